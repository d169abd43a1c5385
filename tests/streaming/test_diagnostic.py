"""The default preset never invents or hides a heartbeat."""

from dataclasses import replace

import numpy as np
import pytest
import wfdb

from bench.denoising import read_channel, reference_of
from firmware_sim.core.events import BEAT
from firmware_sim.presets.table import PRESETS
from streaming import Pipeline, clean
from tests.firmware_sim.filters.test_qvr_decimated import whole_record_baseline
from tests.streaming.heart import (
    NORMAL,
    P_WAVE,
    QRS,
    T_WAVE,
    VENTRICULAR,
    above_pr,
    around,
    draw_ecg,
    noise,
    sinus_times,
    snr_db,
)

FS, DURATION_S = 360, 60
TIMES = sinus_times(DURATION_S)
LOOK_AHEAD_S = 11 * 64 / FS  # the baseline's, at this rate
CHANGE = 40  # the beat at which something happens, once the template is firm

# Templates can only mislead where the filters are at work, so each promise is also tried in noise.
in_quiet_and_noise = pytest.mark.parametrize(("white_mv", "wander_mv"), [(0.003, 0), (0.03, 0.3)])
at_every_phase = pytest.mark.parametrize("phase", np.arange(8) / 8)


@pytest.fixture(autouse=True, params=["usual templates", "the firmware's few"])
def templates(request, monkeypatch):
    preset = PRESETS["diagnostic"]
    if request.param != "usual templates":
        few = preset.firmware_defaults
        parameters = tuple(
            replace(each, default=few.get(each.name, each.default)) for each in preset.parameters
        )
        monkeypatch.setitem(PRESETS, preset.name, replace(preset, parameters=parameters))


def cleaned(truth, white_mv, wander_mv, **keywords):
    return clean(truth + noise(len(truth), FS, white_mv, wander_mv), FS, **keywords)


def regular(times=TIMES, fs=FS):
    return draw_ecg(fs, DURATION_S, [(time_s, NORMAL) for time_s in times])


def changed(waves):
    return draw_ecg(FS, DURATION_S, [(t, NORMAL if k < CHANGE else waves) for k, t in enumerate(TIMES)])


def st_shifted(shift_mv):
    return changed(NORMAL + [(at_s, 0.025, 0.64 * shift_mv) for at_s in (0.06, 0.1, 0.14, 0.18, 0.22)])


def breathing(phase):
    return 0.3 * np.sin(2 * np.pi * (0.2 * np.arange(DURATION_S * FS) / FS + phase))


def samples_of(times):
    return np.round(np.asarray(times) * FS).astype(int)


@pytest.mark.parametrize(
    ("rr_s", "waves"), [(0.85, NORMAL), (0.45, [(-0.13, 0.018, 0.15), *QRS, (0.2, 0.035, 0.3)])]
)
def test_a_pause_stays_flat(rr_s, waves):
    times = sinus_times(DURATION_S, rr_s)
    last_s = times[times < 30][-1]
    truth = draw_ecg(FS, DURATION_S, [(t, waves) for t in times if not 30 <= t < 34.5])
    assert np.ptp(around(cleaned(truth, 0.001, 0), FS, last_s, 0.45, 4)) < 0.025
    beyond_noise = cleaned(truth, 0.03, 0.3) - cleaned(0 * truth, 0.03, 0.3)
    assert np.ptp(around(beyond_noise, FS, last_s, 0.45, 4)) < 0.12


@pytest.mark.parametrize("pause_s", [1.3, 1.7, 2.1, 3, 8])
def test_a_pause_of_any_length_is_not_bent_towards_the_mean(pause_s):
    times = TIMES + (pause_s - np.diff(TIMES)[CHANGE]) * (np.arange(len(TIMES)) > CHANGE)
    output = cleaned(regular(times[times < 59]), 0.001, 0)
    assert np.ptp(around(output, FS, TIMES[CHANGE], 0.45, pause_s - 0.3)) < 0.025


@at_every_phase
def test_breathing_leaves_little_in_a_pause(phase):
    output = cleaned(regular([t for t in TIMES if not 30 <= t < 34.5]) + breathing(phase), 0.001, 0)
    assert np.ptp(around(output, FS, TIMES[TIMES < 30][-1], 0.45, 4)) < 0.05


@in_quiet_and_noise
def test_a_false_detection_draws_no_beat(white_mv, wander_mv):
    truth = regular(np.delete(TIMES, CHANGE))
    output = cleaned(truth, white_mv, wander_mv, beats=samples_of(TIMES))
    assert np.ptp(around(output, FS, TIMES[CHANGE], -0.3, 0.5)) < 0.03 + 6 * white_mv


@in_quiet_and_noise
def test_a_beat_that_the_detector_missed_is_not_hidden(white_mv, wander_mv):
    truth = regular()
    output = cleaned(truth, white_mv, wander_mv, beats=samples_of(np.delete(TIMES, CHANGE)))
    height, true_height = (above_pr(x, FS, TIMES[CHANGE], -0.006, 0.006) for x in (output, truth))
    assert height == pytest.approx(true_height, rel=0.03 + white_mv)


@in_quiet_and_noise
@pytest.mark.parametrize("classed", ["by the detector", "as normal"])
def test_the_first_ectopic_beat_keeps_its_shape(white_mv, wander_mv, classed):
    times = TIMES - 0.3 * (np.arange(len(TIMES)) == CHANGE)
    truth = draw_ecg(
        FS, DURATION_S, [(t, VENTRICULAR if k == CHANGE else NORMAL) for k, t in enumerate(times)]
    )
    output = cleaned(truth, white_mv, wander_mv, beats=samples_of(times) if classed == "as normal" else None)
    beat, true_beat = (around(x, FS, times[CHANGE], -0.1, 0.45) for x in (output, truth))
    assert np.corrcoef(beat, true_beat)[0, 1] > 0.99
    assert np.ptp(beat) == pytest.approx(np.ptp(true_beat), rel=0.06)


def test_the_ventricular_beats_of_record_119_keep_their_shape(data):
    x, fs = read_channel(data / "mitdb" / "119")
    labels = wfdb.rdann(str(data / "mitdb" / "119"), "atr", sampto=len(x) - 200)
    output, reference = clean(x, fs), reference_of(x, fs)
    times = labels.sample[np.array(labels.symbol) == "V"] / fs
    likeness = [
        np.corrcoef(*(around(y, fs, t, -0.2, 0.45) for y in (output, reference)))[0, 1] for t in times
    ]
    assert np.median(likeness) > 0.98 and likeness[0] > 0.98


@in_quiet_and_noise
def test_a_p_wave_that_stops_is_gone_at_once(white_mv, wander_mv):
    output = cleaned(changed(QRS + T_WAVE), white_mv, wander_mv)

    def height(t):
        flanks = around(output, FS, t, -0.26, -0.23).mean() + around(output, FS, t, -0.11, -0.08).mean()
        return around(output, FS, t, -0.185, -0.155).mean() - flanks / 2

    assert np.mean([height(t) for t in TIMES[CHANGE - 6 : CHANGE]]) > 0.125
    assert abs(np.mean([height(t) for t in TIMES[CHANGE : CHANGE + 6]])) < 0.012
    assert abs(height(TIMES[CHANGE])) < 0.005 + white_mv


@in_quiet_and_noise
def test_a_p_wave_that_is_not_conducted_stays(white_mv, wander_mv):
    truth = draw_ecg(FS, DURATION_S, [(t, P_WAVE if k == CHANGE else NORMAL) for k, t in enumerate(TIMES)])
    output = cleaned(truth, white_mv, wander_mv)
    assert above_pr(output, FS, TIMES[CHANGE], -0.185, -0.155) > 0.135 - 1.5 * white_mv
    assert np.ptp(around(output, FS, TIMES[CHANGE], -0.06, 0.45)) < 0.03 + 4 * white_mv


@in_quiet_and_noise
@pytest.mark.parametrize("shift_mv", [0.2, -0.2])
def test_an_st_shift_shows_within_two_beats_at_its_true_level(white_mv, wander_mv, shift_mv):
    truth = st_shifted(shift_mv)
    output = cleaned(truth, white_mv, wander_mv)
    levels, true_levels = (np.array([above_pr(x, FS, t, 0.08, 0.14) for t in TIMES]) for x in (output, truth))
    assert true_levels[CHANGE] == pytest.approx(shift_mv, abs=0.01)
    errors = levels - true_levels
    assert np.abs(errors[CHANGE + 1 :]).max() < 0.025 + white_mv
    for first in 10, CHANGE + 1, CHANGE + 15:
        assert abs(errors[first : first + 8].mean()) < 0.025


@at_every_phase
@pytest.mark.parametrize("shift_mv", [0.2, -0.2])
def test_under_breathing_every_st_level_is_right_from_the_third_beat_of_a_shift(phase, shift_mv):
    truth = st_shifted(shift_mv)
    error = cleaned(truth + breathing(phase), 0.003, 0) - truth
    assert max(abs(above_pr(error, FS, t, 0.08, 0.14)) for t in TIMES[CHANGE + 2 :]) < 0.025


@in_quiet_and_noise
def test_each_r_amplitude_is_right_when_they_alternate(white_mv, wander_mv):
    tall = P_WAVE + [(at, width, 1.25 * height) for at, width, height in QRS] + T_WAVE
    truth = draw_ecg(FS, DURATION_S, [(t, tall if k % 2 else NORMAL) for k, t in enumerate(TIMES)])
    output = cleaned(truth, white_mv, wander_mv)
    ratios = np.divide(*([above_pr(x, FS, t, -0.006, 0.006) for t in TIMES] for x in (output, truth)))
    assert np.abs(ratios - 1).max() < 0.03 + white_mv
    assert [ratios[::2].mean(), ratios[1::2].mean()] == pytest.approx([1, 1], abs=0.015)


def test_a_small_beat_is_not_drawn_towards_its_template():
    small = [(at, width, 0.55 * height) for at, width, height in VENTRICULAR[:2]] + VENTRICULAR[2:]
    truth = draw_ecg(FS, DURATION_S, [(t, VENTRICULAR if k % 4 else small) for k, t in enumerate(TIMES)])
    output = cleaned(truth, 0.1, 0.3, beats=samples_of(TIMES))
    heights = ([above_pr(x, FS, t, -0.006, 0.006) for t in TIMES[8::4]] for x in (output, truth))
    assert 0.94 < np.divide(*heights).mean() < 1.03


def test_a_class_number_that_is_used_again_forgets_its_old_shape():
    qrs = [(0, 0.016, 1.0)]
    shapes = [NORMAL] * len(TIMES)
    shapes[1:30:2] = [[*qrs, (0.28, 0.06, -0.8)]] * 15
    shapes[43:55:2] = [qrs + T_WAVE] * 6
    beats = np.zeros(len(TIMES), BEAT)
    beats["sample"] = beats["reported"] = samples_of(TIMES)
    beats["morphology"] = [shape is not NORMAL for shape in shapes]
    beats["morphology"][41] = 1  # a normal beat, which noise has made the first of a new class
    beats["dominant"], beats["novel"][[0, 1, 41]] = beats["morphology"] == 0, True
    truth = draw_ecg(FS, DURATION_S, zip(TIMES, shapes, strict=True))
    error = cleaned(truth, 0.03, 0.3, beats=beats) - truth
    assert abs(np.mean([above_pr(error, FS, t, 0.24, 0.32) for t in TIMES[43:55:2]])) < 0.05


def test_a_t_wave_that_stops_leaves_no_ghost():
    output = cleaned(changed(P_WAVE + QRS), 0.003, 0)
    for t in TIMES[CHANGE : CHANGE + 6]:
        flanks = around(output, FS, t, 0.1, 0.14).mean() + around(output, FS, t, 0.44, 0.48).mean()
        assert abs(around(output, FS, t, 0.27, 0.31).mean() - flanks / 2) < 0.005


def test_one_jolt_does_not_flatten_a_t_wave_that_changes_after_it():
    truth = changed(P_WAVE + QRS + [(0.29, 0.045, -0.3)])
    jolt = draw_ecg(FS, DURATION_S, [(TIMES[CHANGE - 6], [(-0.06, 0.3, 5)])])
    error = cleaned(truth + jolt, 0.02, 0.05) - truth
    assert around(error, FS, TIMES[CHANGE], 0, 8.5).std() < 0.04


@pytest.mark.parametrize("record", ["100", "103", "119", "219"])
def test_st_level_and_r_amplitude_are_right_in_real_records(data, record):
    x, fs = read_channel(data / "mitdb" / record)
    labels = wfdb.rdann(str(data / "mitdb" / record), "atr", sampfrom=360, sampto=len(x) - 360)
    times = labels.sample[np.array(labels.symbol) == "N"] / fs
    truth = reference_of(x, fs)
    output = cleaned(truth, 0.02, 0.3)
    st, true_st = (np.array([above_pr(y, fs, t, 0.07, 0.11) for t in times]) for y in (output, truth))
    r, true_r = (np.array([above_pr(y, fs, t, -0.002, 0.002) for t in times]) for y in (output, truth))
    assert np.median(np.abs(st - true_st)) < 0.025
    assert np.median(np.abs(r / true_r - 1)) < 0.03


def test_with_no_beats_it_is_its_two_filters_alone():
    time_s = np.arange(20 * FS) / FS
    flutter = 0.5 * np.sin(2 * np.pi * 4 * time_s) + noise(len(time_s), FS, 0, 0.3)
    plain = flutter - whole_record_baseline(flutter, FS, 0.35, LOOK_AHEAD_S)
    assert np.abs(clean(flutter, FS, beats=[], smoothing=0) - plain).max() < 0.005
    assert np.abs(clean(flutter, FS, beats=[]) - plain)[FS:-FS].max() < 0.03


@pytest.mark.parametrize("corner_hz", [0.05, 0.15, 0.35, 1, 5])
def test_half_the_amplitude_passes_within_an_octave_above_the_corner(corner_hz):
    def passed(hz):
        wave = np.sin(2 * np.pi * hz * np.arange(120 * FS) / FS)
        return np.ptp(clean(wave, FS, beats=[], corner_hz=corner_hz, smoothing=0)[30 * FS : -30 * FS]) / 2

    assert passed(0.8 * corner_hz) < 0.5 < passed(2 * corner_hz)


@in_quiet_and_noise
def test_when_the_beats_stop_it_falls_back_without_a_jump(white_mv, wander_mv):
    x = regular() + noise(DURATION_S * FS, FS, white_mv, wander_mv)
    output = clean(x, FS, beats=samples_of(TIMES[:15]), smoothing=0)
    removed = x - output
    assert np.abs(np.diff(removed)).max() < 0.005
    assert np.abs(removed - whole_record_baseline(x, FS, 0.35, LOOK_AHEAD_S))[45 * FS :].max() < 0.01


@pytest.mark.parametrize("gap_s", [0.02, 0.5, 6])
def test_a_gap_leaves_no_jump_at_its_edges(gap_s):
    truth = regular()
    x = truth + noise(len(truth), FS, 0.003, 0.2)
    first = round((TIMES[CHANGE] - 0.01) * FS)
    x[first : first + round(gap_s * FS)] = np.nan
    error = (clean(x, FS) - truth)[20 * FS :]
    assert np.nanmax(np.abs(np.diff(error))) < 0.03
    assert np.nanmax(np.abs(error - np.nanmedian(error))) < 0.15


def test_the_waves_of_atrial_fibrillation_survive():
    rng = np.random.default_rng(0)
    times = 0.6 + np.cumsum(rng.uniform(0.4, 1.1, 75))
    time_s = np.arange(DURATION_S * FS) / FS
    f_waves = 0.05 * np.sin(2 * np.pi * 6 * time_s + 3 * np.sin(time_s))
    ventricles = draw_ecg(FS, DURATION_S, [(t, QRS + T_WAVE) for t in times[times < 59]])
    output = cleaned(ventricles + f_waves, 0.02, 0.3)
    assert np.cov(output - ventricles, f_waves)[0, 1] / f_waves.var() > 0.75
    assert snr_db(output, ventricles + f_waves, FS) > 16


def test_the_template_is_the_dominant_beat():
    pipeline = Pipeline(1000)
    assert pipeline.template() is None
    beats = [(t, NORMAL if k % 4 else VENTRICULAR) for k, t in enumerate(TIMES)]
    pipeline.push(draw_ecg(1000, DURATION_S, beats) + noise(DURATION_S * 1000, 1000, 0.03))
    template = pipeline.template()
    truth = np.roll(draw_ecg(1000, 2, [(1, NORMAL)]), template.argmax() - 1000)[: len(template)]
    assert len(template) > 700 and np.corrcoef(template, truth)[0, 1] > 0.98
