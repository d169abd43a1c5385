"""What follows from a beat: its quality and class, what is learned from it, and its report to the caller."""

from firmware_sim.core.fixed_point import Int, i32, since
from firmware_sim.core.jit import Record, step
from firmware_sim.detector.candidates import ESTABLISHED_BEATS
from firmware_sim.detector.evidence import GOOD_QUALITY, TRUSTED_QUALITY, quality_of
from firmware_sim.detector.levels import learn_beat
from firmware_sim.detector.rr_estimate import note_interval
from firmware_sim.detector.sampling import LONG_GAPS, sample_at
from firmware_sim.detector.shapes import classify
from firmware_sim.detector.signal_state import note_beat
from firmware_sim.detector.state import MEASURES, RECENT_INTERVALS


@step
def report_beat(detector: Record, beat: Record) -> None:
    last, report = detector.last, detector.beat
    quality = quality_of(detector.levels, beat)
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
