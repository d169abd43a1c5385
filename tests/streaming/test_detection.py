"""The detector against the labels of PhysioNet's databases, and `detect_beats` as a function."""

import numpy as np
import pytest
import wfdb
from scipy.signal import resample_poly
from wfdb.processing import compare_annotations

from bench.accuracy import Score, live_beats, read_records, score_beats, score_peaks
from bench.scoring import Reference, match_beats, reference_beats
from drivers.synthetic import synthetic_ecg
from streaming import detect_beats


def score_of(folder):
    scores = (score_beats(labels, live_beats(x, fs), fs) for _, x, fs, labels in read_records(folder))
    return sum(scores, Score())


def test_mit_bih_arrhythmia(data):
    score = score_of(data / "mitdb")
    assert score.counts["labelled"] > 109_000
    assert score.f1 >= 99.85
    assert score.timing_p95_ms <= 20
    assert score.percent("prompt", "matched") >= 95
    assert score.percent("good_matched", "labelled") >= 95
    assert score.ventricular_f1 >= 90


def test_noise_stress(data):
    score = score_of(data / "nstdb")
    assert score.counts["labelled"] > 25_000
    assert score.f1 >= 94
    assert score.percent("good_matched", "good") >= 99
    assert score.percent("prompt", "matched") >= 95


def test_supraventricular_arrhythmia_at_128_hz(data):
    assert score_of(data / "svdb").f1 >= 99.9


@pytest.mark.parametrize("fs", [128, 250, 500])
def test_hard_records_score_as_well_at_other_rates(data, fs):
    total = Score()
    for _, x, native, labels in read_records(data / "mitdb", names=["105", "200", "210", "222", "228"]):
        moved = Reference(np.round(labels.samples * fs / native).astype(int), labels.symbols, labels.unscored)
        total += score_peaks(moved, detect_beats(resample_poly(x, fs, native, padtype="line"), fs), fs)[0]
    assert total.f1 >= 99.7


def test_our_scorer_agrees_with_that_of_wfdb(data):
    record = data / "nstdb" / "118e06"
    labels = reference_beats(record).samples
    peaks = detect_beats(wfdb.rdrecord(str(record)).p_signal, 360)
    theirs = compare_annotations(labels, peaks, 55)  # its window leaves out the limit
    assert theirs.fp > 10
    assert len(match_beats(labels, peaks, 54)[0]) == theirs.tp


def test_closest_pairs_are_matched_first_and_once():
    labels, found = match_beats([100, 140, 400], [125, 135, 700], 30)
    assert (list(labels), list(found)) == ([0, 1], [0, 1])


def test_it_finds_the_beats_of_the_pipeline():
    x, peaks = synthetic_ecg(60, 250, wander_mv=0.3, hum_mv=0.2, muscle_mv=0.03)
    np.testing.assert_allclose(detect_beats(x, 250), peaks, atol=1)
    np.testing.assert_array_equal(detect_beats(x, 250), live_beats(x, 250)["sample"])


def test_lists_integers_views_and_several_leads_are_taken():
    x = np.round(200 * synthetic_ecg(10, 250)[0])
    for form in list(x), x.astype(np.int16), np.repeat(x, 2)[::2], np.column_stack([x, 0 * x]):
        np.testing.assert_array_equal(detect_beats(form, 250), detect_beats(x, 250))
    assert len(detect_beats(x, 250)) >= 11
    assert detect_beats([], 250).shape == (0,)


@pytest.mark.parametrize("fs", [39, 20_001, 0, float("nan")])
def test_a_rate_out_of_range_is_refused_with_the_range(fs):
    with pytest.raises(ValueError, match="40 to 20000 Hz"):
        detect_beats(np.zeros(10), fs)


@pytest.mark.parametrize("shape", [(), (2, 1000), (5, 5, 5)])
def test_a_wrong_shape_is_refused(shape):
    with pytest.raises(ValueError, match="shape"):
        detect_beats(np.zeros(shape), 250)
