"""What holds for every preset in the table."""

import copy
import json
import os
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from drivers.synthetic import synthetic_ecg
from firmware_sim.presets.table import PRESET_NAMES, PRESETS, Parameter
from streaming import Pipeline, SignalState, clean

FS = 250
every_preset = pytest.mark.parametrize("preset", PRESET_NAMES)


def noisy_ecg(duration_s=14, fs=FS, seed=0):
    return synthetic_ecg(duration_s, fs, seed=seed, wander_mv=0.3, hum_mv=0.1, muscle_mv=0.03)[0]


def joined(results):
    return [np.concatenate(part) for part in zip(*results, strict=True)]


def run(pipeline, x, cuts=()):
    return joined([*(pipeline.push(block) for block in np.split(x, cuts)), pipeline.flush()])


def assert_same(results, expected):
    np.testing.assert_array_equal(results[0], expected[0], strict=True)
    for records, wanted in zip(results[1:], expected[1:], strict=True):
        for field in wanted.dtype.names:
            np.testing.assert_array_equal(records[field], wanted[field], err_msg=field)


DAMAGED = np.column_stack([noisy_ecg(), -0.5 * noisy_ecg(seed=1)])
DAMAGED[1500:1700], DAMAGED[2500, 0], DAMAGED[2600, 1] = np.nan, np.inf, np.nan


@every_preset
@settings(max_examples=15)
@given(cuts=st.lists(st.integers(0, len(DAMAGED)), max_size=30).map(sorted), stride=st.integers(1, 400))
def test_any_split_gives_the_same_bits(preset, cuts, stride):
    cuts = sorted([*cuts, *range(0, len(DAMAGED), stride)])
    whole = run(Pipeline(FS, preset=preset, leads=2), DAMAGED)
    assert_same(run(Pipeline(FS, preset=preset, leads=2), DAMAGED, cuts), whole)


@every_preset
def test_a_sample_is_nan_in_the_clean_trace_only_where_it_was_missing(preset):
    np.testing.assert_array_equal(np.isfinite(clean(DAMAGED, FS, preset)), np.isfinite(DAMAGED))


@every_preset
@pytest.mark.parametrize("bad", [np.nan, -np.inf, 1e300])
def test_the_output_recovers_from_a_bad_sample(preset, bad):
    x = noisy_ecg(30)
    expected = clean(x, FS, preset)
    x[5 * FS] = bad
    assert np.abs(clean(x, FS, preset) - expected)[20 * FS :].max() < 0.05


@every_preset
@pytest.mark.parametrize("fs", [100, 192.3, 2000])
def test_the_declared_delay_is_the_longest_wait(preset, fs):
    pipeline = Pipeline(fs, preset=preset)
    x = noisy_ecg(pipeline.delay + 3, fs)
    emitted = np.cumsum([len(pipeline.push(x[at : at + 1]).clean) for at in range(len(x))])
    assert (np.arange(1, len(x) + 1) - emitted).max() == round(pipeline.delay * fs)


@every_preset
@pytest.mark.parametrize("length", [0, 1, 2, 65])
def test_a_short_stream_comes_out_whole(preset, length):
    result = clean(noisy_ecg()[:length], FS, preset)
    assert result.shape == (length,) and np.isfinite(result).all()


@every_preset
@pytest.mark.parametrize("power", [31, 32])
def test_sample_counters_pass_a_power_of_two(preset, power):
    x, start = noisy_ecg(), 2**power - 2048
    pipeline = Pipeline(FS, preset=preset)
    expected = run(pipeline, x)
    expected[1]["sample"] += start
    expected[1]["reported"] += start
    expected[2]["sample"] += start
    pipeline.reset(first_sample=start)
    assert_same(run(pipeline, x, range(0, len(x), 100)), expected)


def test_a_stream_may_start_within_a_hop():
    x, pipeline = noisy_ecg(), Pipeline(FS, preset="baseline")
    pipeline.reset(first_sample=2**31 - 1001)
    np.testing.assert_allclose(run(pipeline, x)[0], clean(x, FS, "baseline"), atol=0.001)


@every_preset
def test_a_copy_made_in_mid_stream_continues_identically(preset):
    x, pipeline = noisy_ecg(), Pipeline(FS, preset=preset)
    pipeline.push(x[:1777])
    twin = copy.deepcopy(pipeline)
    assert_same(run(twin, x[1777:]), run(pipeline, x[1777:]))


@every_preset
def test_running_in_stages_changes_nothing(preset):
    x, pipeline, laps = noisy_ecg(), Pipeline(FS, preset=preset), []
    results = [pipeline.push_in_stages(block, laps.append) for block in np.split(x, range(0, len(x), 50))]
    assert_same(joined([*results, pipeline.flush()]), run(Pipeline(FS, preset=preset), x))
    assert laps[:5] == ["prepare", "call", "detector", "mains", "denoiser"]


@every_preset
def test_every_number_is_checked_by_name_and_works_at_both_ends_of_its_range(preset):
    x = noisy_ecg(6)
    for parameter in PRESETS[preset].parameters:
        if isinstance(parameter, Parameter):
            for value in parameter.low, parameter.high:
                assert np.isfinite(clean(x, FS, preset, **{parameter.name: value})).all()
            message = f"{parameter.name} must be .*from {parameter.low:g} to {parameter.high:g}"
            for value in parameter.low - 1, parameter.high + 1, np.nan, "1", True:
                with pytest.raises(ValueError, match=message):
                    Pipeline(FS, preset=preset, **{parameter.name: value})


@every_preset
def test_the_settings_make_the_same_pipeline_again(preset):
    saved = json.loads(json.dumps(Pipeline(FS, preset=preset, mains=50).settings))
    assert_same(
        run(Pipeline(FS, **saved), noisy_ecg()), run(Pipeline(FS, preset=preset, mains=50), noisy_ecg())
    )


COUNT_ALLOCATIONS = """
import numba
from numba.core.runtime import rtsys
from drivers.synthetic import synthetic_ecg
from streaming import Pipeline
from firmware_sim.presets.table import PRESET_NAMES

def allocations(work):
    before = rtsys.get_allocation_stats().alloc
    work()
    return rtsys.get_allocation_stats().alloc - before

x = synthetic_ecg(20, 250, hum_mv=0.2)[0]
doubled = numba.njit(lambda x: x * 2)
doubled(x)
assert allocations(lambda: doubled(x)) > 0, "the counter does not count"
for preset in PRESET_NAMES:
    pipeline = Pipeline(250, preset=preset)
    assert allocations(lambda: (pipeline.push(x[:8]), pipeline.push(x[8:]), pipeline.flush())) == 0, preset
"""


def test_the_kernels_allocate_nothing():
    environment = os.environ | {"NUMBA_NRT_STATS": "1", "PYTHONPATH": os.pathsep.join(sys.path)}
    subprocess.run([sys.executable, "-c", COUNT_ALLOCATIONS], env=environment, check=True)


def test_a_pipeline_does_not_grow():
    x, pipeline = noisy_ecg(60), Pipeline(FS)
    tracemalloc.start()
    for block in [*np.split(x, range(0, len(x), 8)), np.tile(x, 20)]:
        pipeline.push(block)
    del block
    kept, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert kept < 10_000


def test_results_are_the_callers_to_keep_and_the_input_is_left_alone():
    x, pipeline = noisy_ecg(20), Pipeline(FS)
    x.flags.writeable = False
    first = pipeline.push(x[:2000])
    kept = copy.deepcopy(first)
    pipeline.push(x[2000:4000])
    assert len(first.beats) and len(first.clean)
    assert_same(first, kept)
    np.testing.assert_array_equal(x, noisy_ecg(20))


def test_beats_state_and_rate_come_from_the_chosen_lead():
    x, r_peaks = synthetic_ecg(20, FS, heart_rate_bpm=60)
    pipeline = Pipeline(FS, leads=2, beat_lead=1)
    assert pipeline.heart_rate_bpm is None and pipeline.state is SignalState.STARTING
    early = pipeline.push(np.column_stack([np.zeros_like(x), x]))
    assert pipeline.heart_rate_bpm == pytest.approx(60, abs=4) and pipeline.state is SignalState.GOOD
    np.testing.assert_allclose(joined([early, pipeline.flush()])[1]["sample"], r_peaks, atol=3)


def test_lead_off_reaches_the_detector():
    x, pipeline = noisy_ecg(), Pipeline(FS)
    pipeline.push(x)
    assert SignalState.LEAD_OFF in pipeline.push(x[:FS], lead_off=True).states["state"]
    assert pipeline.heart_rate_bpm is None


def test_any_array_of_numbers_is_a_block():
    counts = np.round(noisy_ecg() * 200)
    expected = clean(counts, FS)
    for same in counts.astype(np.int16), counts.astype(">f4"), counts.tolist(), np.repeat(counts, 2)[::2]:
        np.testing.assert_array_equal(clean(same, FS), expected)
    np.testing.assert_array_equal(clean(counts[:, None], FS), expected[:, None], strict=True)
    np.testing.assert_array_equal(clean(np.array([counts, counts]).T, FS)[:, 1], expected)
    np.testing.assert_array_equal(np.isnan(clean(np.ma.masked_less(counts, -50), FS)), counts < -50)


def test_clean_is_the_pipeline_over_a_whole_array():
    x = np.tile(DAMAGED, (10, 1))
    np.testing.assert_array_equal(clean(x, FS), run(Pipeline(FS, leads=2), x)[0], strict=True)
    with pytest.raises(ValueError, match="transpose"):
        clean(x.T, FS)


def test_a_flushed_stream_takes_no_more_until_it_is_reset():
    x, pipeline = noisy_ecg(), Pipeline(FS)
    first = run(pipeline, x)
    assert [len(part) for part in pipeline.flush()] == [0, 0, 0]
    with pytest.raises(ValueError, match="reset"):
        pipeline.push(x)
    pipeline.reset()
    assert_same(run(pipeline, x), first)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"fs": 39}, "fs must be from 40 to 20000, not 39"),
        ({"fs": np.nan}, "fs must be"),
        ({"preset": "best"}, "preset must be one of diagnostic, "),
        ({"mains": 55}, "mains must be auto, off, 50 or 60"),
        ({"leads": 1.5}, "leads must be a whole number"),
        ({"beat_lead": 1}, "beat_lead must be a whole number from 0 to 0"),
        ({"colour": 1}, "has no parameter 'colour'; it has "),
    ],
)
def test_a_bad_setting_is_refused_by_name(keywords, message):
    with pytest.raises(ValueError, match=message):
        Pipeline(**{"fs": FS} | keywords)


@pytest.mark.parametrize("block", [1.0, np.zeros((2, 5)), np.zeros((5, 1, 1)), ["a"], [1j], [[1], [2, 3]]])
def test_a_bad_block_is_refused_and_costs_nothing(block):
    x, pipeline = noisy_ecg(), Pipeline(FS)
    with pytest.raises(ValueError):
        pipeline.push(block)
    assert_same(run(pipeline, x), run(Pipeline(FS), x))


def test_blocks_of_any_layout_may_follow_one_another():
    x = np.round(1000 * synthetic_ecg(12, 360)[0])
    layouts = (
        np.asarray,
        lambda block: np.repeat(block, 2)[::2],
        lambda block: block[::-1].copy()[::-1],
        lambda block: block.astype(">f8"),
        lambda block: block.astype(np.int64),
        lambda block: block[:, None],
        lambda block: np.frombuffer(block.tobytes()),
    )
    pipeline, pieces = Pipeline(360), []
    for index, block in enumerate(x.reshape(-1, 8)):
        given = layouts[index // 2 % len(layouts)](block)
        pieces.append(pipeline.push(given).clean)
        assert pieces[-1].ndim == given.ndim
    pieces.append(pipeline.flush().clean)
    assert np.array_equal(np.concatenate([piece.ravel() for piece in pieces]), clean(x, 360))
