"""What follows from a beat: its class, its quality, and its entry in the outbox."""

from firmware_sim.detector import tune as T
from firmware_sim.detector.arithmetic import i32, since, u32
from firmware_sim.detector.condition import note_beat
from firmware_sim.detector.evidence import learn_beat, quality_of
from firmware_sim.detector.rhythm import note_interval
from firmware_sim.detector.shapes import classify
from firmware_sim.detector.state import OUTBOX
from firmware_sim.jit import Record, step

GOOD_QUALITY = 50


@step
def report_beat(detector: Record, beat: Record) -> None:
    last = detector.last
    quality = quality_of(detector, beat)
    good = quality >= GOOD_QUALITY
    morphology, novel = classify(detector, beat, quality)
    trusted = quality >= detector.tune[T.TRUST]
    learn_beat(detector, beat, trusted)
    rr_samples = i32(0)
    if last.exists and beat.gaps == last.gaps:
        rr_samples = since(beat.sample, last.sample)
        if (trusted and last.trusted) or detector.rhythm.known < 4:
            note_interval(detector.rhythm, since(beat.tick, last.tick))
    good_rr_samples = rr_samples if good and last.good else i32(0)
    last.tick_before, last.trusted = last.tick, trusted
    last.tick, last.sample, last.gaps = beat.tick, beat.sample, beat.gaps
    last.fast, last.span, last.good, last.exists = beat.fast, beat.span, good, 1
    last.sharpness = beat.fast - beat.slow
    note_beat(detector, good, good_rr_samples)

    entry = detector.outbox[detector.outgoing & (OUTBOX - 1)]
    detector.outgoing += 1
    detector.news = 1
    entry.sample, entry.reported = beat.sample, u32(detector.samples)
    entry.rr_samples, entry.mean_rr_samples = rr_samples, detector.condition.mean_rr_samples
    entry.quality, entry.good = quality, good
    entry.morphology, entry.dominant, entry.novel = morphology, morphology == detector.dominant, novel
