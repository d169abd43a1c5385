"""What follows from a beat: its quality and class, what is learned from it, and its report to the caller."""

from firmware_sim.core.fixed_point import OCTAVE, Int, i32, magnitude, since
from firmware_sim.core.jit import Record, step
from firmware_sim.detector.evidence import FAMILIAR, GOOD_QUALITY, TRUSTED_QUALITY, quality_of
from firmware_sim.detector.levels import contrast, is_thin, learn_beat, sharpness
from firmware_sim.detector.repetition import may_follow_a_missed_beat
from firmware_sim.detector.rr_estimate import note_interval
from firmware_sim.detector.sampling import LONG_GAPS, sample_at
from firmware_sim.detector.shapes import ESTABLISHED_BEATS, classify, recurrence
from firmware_sim.detector.signal_state import note_beat
from firmware_sim.detector.state import MEASURES, RECENT_INTERVALS, SPAN
from firmware_sim.detector.waveform import DOUBTFUL, LONE_SAMPLE

ARTEFACT_QUALITY = 30  # too low to move the levels much
NARROWER = 150  # in sharpness, than a usual beat: ectopic beats are wider


@step
def report_beat(detector: Record, beat: Record) -> None:
    last, report = detector.last, detector.beat
    beat.likeness = max(beat.likeness, recurrence(detector, beat))
    quality = quality_of(detector.levels, beat)
    if may_be_artefact(detector, beat):
        quality = min(quality, i32(ARTEFACT_QUALITY))
    elif may_follow_a_missed_beat(detector, beat) if last.exists else contrast(beat) < OCTAVE:
        quality = min(quality, i32(GOOD_QUALITY - 1))
    morphology, novel = classify(detector, beat, quality)
    first_few = detector.classes[detector.dominant].beats < ESTABLISHED_BEATS
    learn_beat(detector.levels, beat, quality >= TRUSTED_QUALITY, first_few)

    rr_samples, both_quality = since(beat.sample, last.sample), min(quality, last.quality)
    # A short gap cannot hide a beat, so the rhythm may count across it. The reported interval never does.
    consecutive = last.exists and not (beat.gaps ^ last.gaps) & LONG_GAPS
    report.rr_samples = rr_samples if last.exists and beat.gaps == last.gaps else 0
    if consecutive and (both_quality >= GOOD_QUALITY or detector.rhythm.known < RECENT_INTERVALS):
        note_interval(detector.rhythm, since(beat.tick, last.tick))
    remember(last, beat, quality)
    note_beat(detector, quality >= GOOD_QUALITY, rr_samples if consecutive else i32(0))

    report.sample, report.reported = beat.sample, sample_at(detector, detector.slot, i32(0))
    report.mean_rr_samples = detector.condition.mean_rr_samples
    report.quality, report.good = quality, quality >= GOOD_QUALITY
    report.morphology, report.dominant, report.novel = morphology, morphology == detector.dominant, novel
    detector.has_beat = 1


@step
def may_be_artefact(detector: Record, beat: Record) -> bool:
    """However clear of the noise the beat is."""
    if beat.waveform >= DOUBTFUL or detector.condition.crackling or beat.level[SPAN] < detector.tone.level:
        return True
    narrow = is_thin(beat) or sharpness(beat.level) > sharpness(detector.levels.qrs) + NARROWER
    if beat.waveform != LONE_SAMPLE and (beat.likeness >= FAMILIAR or not narrow):
        return False
    # What looks like a glitch is believed if it has come before, or just when a beat was due.
    off_time = magnitude(since(beat.tick, detector.last.tick) - detector.rhythm.expected)
    return not (beat.period or 8 * off_time < detector.rhythm.expected)


@step
def remember(last: Record, beat: Record, quality: Int) -> None:
    last.tick_before = last.tick
    last.exists, last.tick, last.sample, last.gaps, last.quality = (
        1,
        beat.tick,
        beat.sample,
        beat.gaps,
        quality,
    )
    for measure in range(MEASURES):
        last.level[measure] = beat.level[measure]
