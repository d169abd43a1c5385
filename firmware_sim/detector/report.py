"""What follows from a beat: its quality and class, what is learned from it, and its report to the caller."""

from firmware_sim.core.fixed_point import OCTAVE_Q8, i32, magnitude, q8, since
from firmware_sim.core.jit import step
from firmware_sim.detector.amplitudes import is_thin, learn_beat, prominence_q8, sharpness_q8
from firmware_sim.detector.evidence import GOOD_QUALITY, MATCHED_Q10, TRUSTED_QUALITY, quality_of
from firmware_sim.detector.repetition import may_follow_a_missed_beat
from firmware_sim.detector.rr_estimate import note_interval
from firmware_sim.detector.sampling import LONG_GAPS, sample_at
from firmware_sim.detector.shapes import ESTABLISHED_BEATS, classify, recurrence_q10
from firmware_sim.detector.signal_state import note_beat
from firmware_sim.detector.state import MEASURES, RECENT_INTERVALS, Candidate, Detector, LastBeat
from firmware_sim.detector.waveform import DOUBTFUL, LONE_SAMPLE

ARTEFACT_QUALITY = 30  # too low to move the usual amplitudes much
NARROWER_Q8 = q8(0.586)  # in sharpness, than a usual beat: ectopic beats are wider


@step
def report_beat(detector: Detector, beat: Candidate) -> None:
    last, report = detector.last, detector.beat
    beat.match_q10 = max(beat.match_q10, recurrence_q10(detector, beat))
    quality = quality_of(detector.amplitudes, beat)
    if may_be_artefact(detector, beat):
        quality = min(quality, i32(ARTEFACT_QUALITY))
    elif may_follow_a_missed_beat(detector, beat) if last.exists else prominence_q8(beat) < OCTAVE_Q8:
        quality = min(quality, i32(GOOD_QUALITY - 1))
    morphology, novel = classify(detector, beat, quality)
    first_few = detector.classes[detector.dominant].beats < ESTABLISHED_BEATS
    learn_beat(detector.amplitudes, beat, quality >= TRUSTED_QUALITY, first_few)

    rr_samples, both_quality = since(beat.sample, last.sample), min(quality, last.quality)
    # A short gap cannot hide a beat, so the rhythm may count across it. The reported interval never does.
    consecutive = last.exists and not (beat.gaps ^ last.gaps) & LONG_GAPS
    report.rr_samples = rr_samples if last.exists and beat.gaps == last.gaps else 0
    if consecutive and (both_quality >= GOOD_QUALITY or detector.rr.known < RECENT_INTERVALS):
        note_interval(detector.rr, since(beat.tick, last.tick))
    remember(last, beat, quality)
    note_beat(detector, quality >= GOOD_QUALITY, rr_samples if consecutive else i32(0))

    report.sample, report.reported = beat.sample, sample_at(detector, detector.slot, i32(0))
    report.mean_rr_samples = detector.signal.mean_rr_samples
    report.quality, report.good = quality, quality >= GOOD_QUALITY
    report.morphology, report.dominant, report.novel = morphology, morphology == detector.dominant, novel
    detector.has_beat = 1


@step
def may_be_artefact(detector: Detector, beat: Candidate) -> bool:
    """However clear of the noise the beat is."""
    if beat.waveform >= DOUBTFUL or detector.signal.crackling:
        return True
    narrow = (
        is_thin(beat) or sharpness_q8(beat.log2_q8) > sharpness_q8(detector.amplitudes.qrs_q8) + NARROWER_Q8
    )
    if beat.waveform != LONE_SAMPLE and (beat.match_q10 >= MATCHED_Q10 or not narrow):
        return False
    # What looks like a glitch is believed if it has come before, or just when a beat was due.
    off_time = magnitude(since(beat.tick, detector.last.tick) - detector.rr.expected)
    return not (beat.period or 8 * off_time < detector.rr.expected)


@step
def remember(last: LastBeat, beat: Candidate, quality: int) -> None:
    last.tick_before = last.tick
    last.exists, last.tick, last.sample = 1, beat.tick, beat.sample
    last.gaps, last.quality = beat.gaps, quality
    for measure in range(MEASURES):
        last.log2_q8[measure] = beat.log2_q8[measure]
