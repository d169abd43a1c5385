"""Beats from all leads together."""

import json

import numpy as np
import pytest

from bench.scoring import f1_percent, match_beats, reference_beats
from streaming import Pipeline, SignalState, analyse, clean, detect_beats
from streaming.cli import main
from tests.firmware_sim.detector.waves import P_WAVE, VENTRICULAR, assert_beats, draw, every

FS = 360
TIMES_S = every(0.8, 60)
SECOND_LEAD = (*P_WAVE, (-0.02, 0.2, 0.008), (0.025, -0.8, 0.012), (0.26, 0.2, 0.05))


def leads(count=2):
    others = [draw(TIMES_S, 60, waves=SECOND_LEAD, noise_mv=0.01, seed=seed) for seed in range(1, count)]
    return np.column_stack([draw(TIMES_S, 60, noise_mv=0.01), *others])


def run(x, sizes=(), **settings):
    pipeline = Pipeline(FS, preset="baseline", leads=x.shape[1], beat_lead="all", **settings)
    results = [*map(pipeline.push, np.split(x, sizes)), pipeline.flush()]
    return [np.concatenate(part) for part in zip(*results, strict=True)]


def loosen(lead, kind):
    rng = np.random.default_rng(0)
    pops = np.convolve(rng.normal(0, 1, len(lead)) * (rng.random(len(lead)) < 0.02), np.hanning(25), "same")
    lead[:] = {"missing": np.nan, "rail": 5.0, "faint": rng.normal(0, 0.002, len(lead)), "motion": pops}[kind]


@pytest.mark.parametrize("kind", ["missing", "rail", "faint", "motion"])
@pytest.mark.parametrize("loose", [0, 1])
@pytest.mark.parametrize("start_s", [0, 20.2])
def test_one_loose_electrode_costs_nothing(start_s, loose, kind):
    x = leads()
    loosen(x[round(start_s * FS) : 40 * FS, loose], kind)
    _, beats, states = run(x)
    assert_beats(beats, TIMES_S, within_s=0.13 if kind == "motion" else 0.03)
    assert np.isfinite(beats["rr_ms"][1:]).all()
    np.testing.assert_allclose(beats["heart_rate_bpm"][5:], 75, rtol=0.03)
    assert states["state"][-1] == SignalState.GOOD
    assert states["sample"][-1] < 5 * FS


def test_the_mark_and_the_class_stay_when_the_first_lead_fails():
    x = leads()
    x[20 * FS :, 0] = np.nan
    beats = run(x)[1]
    assert_beats(beats, TIMES_S, within_s=0.006)
    assert len(set(beats["morphology"])) == 1
    assert beats["dominant"].all()


def test_many_noisy_leads_do_not_outvote_one_clean_lead():
    x = np.random.default_rng(0).normal(0, 0.5, (60 * FS, 12))
    x[:, 7] = leads()[:, 0]
    assert_beats(run(x)[1], TIMES_S, between_s=(3, 60))


def test_a_ventricular_beat_that_one_lead_barely_shows_is_kept():
    early_s, normal_s = TIMES_S[10:-1:9] + 0.45, np.delete(TIMES_S, np.s_[11::9])
    normal = [draw(normal_s, 60, noise_mv=0.01, seed=seed) for seed in (0, 1)]
    x = np.column_stack(normal) + np.outer(draw(early_s, 60, waves=VENTRICULAR), [0.25, 1])
    beats = run(x)[1]
    assert_beats(beats, np.concatenate([normal_s, early_s]), within_s=0.03)
    assert (~beats["dominant"]).sum() == len(early_s)


def test_no_interval_spans_a_gap_in_every_lead():
    x = leads(3)
    x[round(20.2 * FS) : round(23.4 * FS)] = np.nan
    _, beats, states = run(x)
    assert list(np.flatnonzero(np.isnan(beats["rr_ms"]))) == [0, np.searchsorted(TIMES_S, 20.2)]
    assert SignalState.MISSING in states["state"]


@pytest.mark.parametrize("pieces", [7, 3000])
def test_any_split_gives_the_same_bits(pieces):
    x = leads(3) + np.random.default_rng(1).normal(0, 0.25, (60 * FS, 3))
    x[5000:5400, 1] = x[9000:9020] = np.nan
    cuts = np.sort(np.random.default_rng(2).integers(0, len(x), pieces))
    (trace, *events), (whole_trace, *whole_events) = run(x, cuts), run(x)
    np.testing.assert_array_equal(trace, whole_trace)
    for parts, whole in zip(events, whole_events, strict=True):
        for field in whole.dtype.names:
            np.testing.assert_array_equal(parts[field], whole[field])


def test_every_entry_point_takes_all():
    x = leads()
    x[20 * FS : 40 * FS, 0] = np.nan
    found = run(x)[1]["sample"]
    np.testing.assert_array_equal(detect_beats(x, FS, beat_lead="all"), found)
    np.testing.assert_array_equal(analyse(x, FS, "baseline").beats["sample"], found)
    np.testing.assert_array_equal(clean(x, FS, "baseline", beat_lead="all"), run(x)[0])
    assert len(detect_beats(x, FS)) < len(found) == len(detect_beats(x, FS, beat_lead=1))
    np.testing.assert_array_equal(detect_beats(x[:, 1], FS, beat_lead="all"), detect_beats(x[:, 1], FS))
    with pytest.raises(ValueError, match='beat_lead must be "all" or a whole number from 0 to 1'):
        detect_beats(x, FS, beat_lead="both")


def test_the_command_names_the_flag_and_then_takes_every_ecg_channel(tmp_path, capsys):
    x = np.column_stack([leads(), np.sin(np.arange(60 * FS) / 200)])
    x[20 * FS : 40 * FS, 0] = 0
    np.savetxt(tmp_path / "two.csv", x, "%.3f", ",", header="II,V1,Resp", comments="")
    replay = ["replay", str(tmp_path / "two.csv"), "--fs", "360", "--speed", "max", "--preset", "baseline"]
    assert main(replay) == 0
    assert "--beat-lead all" in capsys.readouterr().err
    assert main([*replay, "--beat-lead", "all", "--out", str(tmp_path / "run")]) == 0
    assert "finding beats in leads 'II', 'V1'" in capsys.readouterr().err
    assert json.loads((tmp_path / "run" / "summary.json").read_text())["beats"] == len(TIMES_S)


def test_two_real_leads_in_motion_beat_either_alone(data):
    import wfdb

    record = data / "nstdb" / "119e06"
    x, labels = wfdb.rdrecord(str(record)).p_signal, reference_beats(record).samples
    scores = []
    for beat_lead in 0, 1, "all":
        found = detect_beats(x, FS, beat_lead=beat_lead)
        scores.append(f1_percent(len(match_beats(labels, found, 54)[0]), len(labels), len(found)))
    assert scores[2] > max(99, *scores[:2])
