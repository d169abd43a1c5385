"""The analysis stage as a part of the stream: its records, its timing and its arguments."""

import copy
import pickle
import re

import numba
import numpy as np
import pytest

from firmware_sim.analysis.stage import analysis_init, analysis_process
from firmware_sim.core.events import ANALYSED_BEAT, BEAT
from firmware_sim.presets.table import PRESETS
from streaming import Pipeline, Result, analyse, detect_beats
from tests.streaming.drawn_beats import MARKS, VENTRICULAR, Drawn, draw

FS = 250
MIXED = [Drawn()] * 8 + [VENTRICULAR, Drawn(rr=1.2)] + [Drawn(rr=0.7)] * 8


def streamed(pipeline, x, sizes):
    edges = np.cumsum(np.resize(sizes, len(x)))
    return [pipeline.push(block) for block in np.split(x, edges[edges < len(x)])] + [pipeline.flush()]


def values(records):
    return np.array(records.tolist())


@pytest.mark.parametrize("preset", ["diagnostic", "monitor"])
@pytest.mark.parametrize("sizes", [[1], [7, 300, 0, 64], [1000]])
def test_any_split_gives_the_records_of_the_whole_recording(preset, sizes):
    x, _ = draw(MIXED, FS, noise_mv=0.02)
    x[2600:2700] = np.nan
    results = streamed(Pipeline(FS, preset=preset, analysis=True), x, sizes)
    live, whole = np.concatenate([result.waves for result in results]), analyse(x, FS, preset).beats
    assert (whole["t_end"] > 0).sum() > 14
    np.testing.assert_array_equal(values(live), values(whole))
    np.testing.assert_array_equal(live["sample"], detect_beats(x, FS))


@pytest.mark.parametrize("preset", [name for name, preset in PRESETS.items() if not preset.hides_waves])
def test_a_record_comes_within_its_delay_under_every_preset(preset):
    x, truth = draw([Drawn()] * 20, FS)
    passed, waits, records = 0, [], []
    for result in streamed(Pipeline(FS, preset=preset, analysis=True), x, [4])[:-1]:
        passed += len(result.clean)
        waits += [(passed - sample) / FS for sample in result.waves["sample"]]
        records.append(result.waves)
    assert len(waits) > 10
    assert max(waits[2:]) <= 1.5  # the detector itself reports its first beats later than that
    found = np.concatenate(records)["qrs_onset"] / FS
    np.testing.assert_allclose(found, truth["qrs_onset"][: len(found)], atol=0.03)


@pytest.mark.parametrize("preset", ["sbmm", "fetal"])
def test_a_preset_that_hides_the_waves_says_so(preset):
    with pytest.raises(ValueError, match=f"the {preset} preset has no analysis"):
        Pipeline(FS, preset=preset, analysis=True)


def test_the_stage_changes_nothing_else_and_is_off_unless_asked_for():
    x, _ = draw(MIXED, FS)
    plain, analysed = (streamed(Pipeline(FS, analysis=on), x, [50]) for on in (False, True))
    for without, with_it in zip(plain, analysed, strict=True):
        assert len(without.waves) == 0
        for a, b in zip(without, with_it, strict=True):
            np.testing.assert_array_equal(values(a), values(b))


def test_a_result_with_waves_is_still_a_tuple_of_three():
    result = Pipeline(FS, analysis=True).push(draw(MIXED, FS)[0])
    clean, beats, states = result
    assert isinstance(result, Result)
    assert result[1] is beats
    assert len(Result(clean, beats, states).waves) == 0
    assert len(pickle.loads(pickle.dumps(result)).waves) == len(copy.copy(result).waves) > 5


def test_settings_and_reset_carry_the_stage():
    x, _ = draw(MIXED, FS)
    pipeline = Pipeline(FS, **Pipeline(FS, analysis=True).settings)
    early = pipeline.push(x).waves
    pipeline.reset(first_sample=2**40)
    late = pipeline.push(x).waves
    assert len(late) == len(early) > 5
    np.testing.assert_allclose(late["qrs_onset"] - 2**40, early["qrs_onset"], atol=1)


def test_the_waves_are_those_of_the_chosen_lead():
    with_p, without = draw([Drawn()] * 10, FS)[0], draw([Drawn(p_mv=0)] * 10, FS)[0]
    x = np.column_stack([without, with_p])
    assert (analyse(x, FS).beats["p_peak"] == -1).all()
    assert (analyse(x, FS, wave_lead=1).beats["p_peak"] > 0).all()
    assert (analyse(x, FS, beat_lead=1).beats["p_peak"] > 0).all()


@pytest.mark.parametrize(
    "keywords", [{"analysis": "yes"}, {"wave_lead": 0}, {"analysis": True, "wave_lead": 1}], ids=str
)
def test_bad_keywords_are_named(keywords):
    with pytest.raises(ValueError, match=list(keywords)[-1]):
        Pipeline(FS, **keywords)


@pytest.mark.parametrize("x", [[], [1.0], np.zeros(3000), np.full(3000, np.nan)], ids=len)
def test_no_heart_gives_no_records(x):
    beats = analyse(x, FS).beats
    assert len(beats) == 0
    assert set(MARKS) < set(beats.dtype.names)


@pytest.mark.parametrize("spacing", [1, 13, 60, 2000])
def test_every_given_beat_gets_a_record_with_its_marks_in_order(spacing):
    x = np.random.default_rng(1).normal(size=6000).cumsum()
    x[3000:3020] = np.nan
    given = np.arange(0, len(x), spacing)
    beats = analyse(x, FS, beats=given).beats
    np.testing.assert_array_equal(beats["sample"], given)
    for beat in beats:
        marks = [beat[name] for name in MARKS if beat[name] != -1]
        assert marks == sorted(marks)
        assert all(0 <= mark < len(x) for mark in marks)


def test_the_kernel_uses_no_double_precision_on_a_single_precision_trace():
    state = analysis_init(FS, 0, 1)
    function = numba.njit(_nrt=False, error_model="numpy", no_cpython_wrapper=True)(analysis_process.py_func)
    beat = [(name, "f4" if BEAT[name] == "f8" else BEAT[name]) for name in BEAT.names]
    arguments = (*state, np.empty(0, np.float32), np.empty(0, beat), False, np.empty(0, ANALYSED_BEAT))
    function.compile(tuple(map(numba.typeof, arguments)))
    code = function.inspect_llvm(function.signatures[0])
    assert "fmul float" in code
    assert not re.findall(r".*\bdouble\b.*", code)
