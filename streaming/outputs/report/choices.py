"""What a few pages show of a run of any length: which strips, which shapes, which episodes."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from drivers.source import Samples
from streaming.outputs.report.stored import StoredRun
from streaming.outputs.run_events import Event
from streaming.outputs.tally import OTHER_SHAPE
from streaming.outputs.wording import BAD_KINDS, EPISODES, LABELS, lasting

STRIP_S = 10.0
USUAL_STRIPS = 8
MOST_STRIPS = 12  # for a run with many kinds of finding
MOST_SHAPES = 6
BEATS_A_TEMPLATE = 200
BEFORE_R_S, AFTER_R_S = 0.3, 0.5


@dataclass(frozen=True)
class Shape:
    """The beats of one class, for as long as its number stood for one shape."""

    morphology: int
    beats: NDArray[np.void]

    @property
    def examples(self) -> NDArray[np.int64]:
        """R peaks spread over the run; those of good beats, if there are any."""
        good = self.beats["good"]
        samples = self.beats["sample"][good] if good.any() else self.beats["sample"]
        return samples[:: -(-len(samples) // BEATS_A_TEMPLATE)]


def commonest_shapes(run: StoredRun) -> list[Shape]:
    shapes = []
    for morphology in np.unique(run.beats["morphology"]).tolist():
        beats = run.beats[run.beats["morphology"] == morphology]
        shapes += [
            Shape(morphology, part) for part in np.split(beats, np.flatnonzero(beats["novel"])) if len(part)
        ]
    shapes.sort(key=lambda shape: (shape.beats["good"].sum(), len(shape.beats)), reverse=True)
    return shapes[:MOST_SHAPES]


def template(run: StoredRun, shape: Shape) -> Samples:
    """The median clean beat, or an empty array if none is whole."""
    before, after = round(BEFORE_R_S * run.fs), round(AFTER_R_S * run.fs)
    windows = np.array([run.clean.read(peak - before, peak + after) for peak in shape.examples.tolist()])
    whole = windows[np.isfinite(windows).all(axis=1)]
    return np.median(whole, axis=0) if len(whole) else np.empty(0)


def bad_stretches(run: StoredRun) -> list[Event]:
    return [event for event in run.events if event.kind in BAD_KINDS and event.length]


def episodes(run: StoredRun) -> list[Event]:
    return [event for event in run.events if event.kind in EPISODES and event.length]


def longest_of_each_kind(events: list[Event], count: int) -> list[Event]:
    """The kinds take turns, so that many long episodes of one do not crowd out a short one of another."""
    taken, ranked = Counter[str](), []
    for event in sorted(events, key=lambda event: -event.length):
        ranked.append((taken[event.kind], event))
        taken[event.kind] += 1
    return [event for _, event in sorted(ranked, key=lambda pair: pair[0])[:count]]


def stretches_by_kind(run: StoredRun) -> dict[str, tuple[NDArray[np.float64], NDArray[np.float64]]]:
    """The starts and ends of each kind of finding. A beat lasts one sample."""
    peaks = {label: run.beats["sample"][run.labels == label] for label in LABELS}
    peaks[OTHER_SHAPE] = run.beats["sample"][run.beats["good"] & ~run.beats["dominant"]]
    stretches = {kind: (samples + 0.0, samples + 1.0) for kind, samples in peaks.items()}
    for kind in (*EPISODES, *BAD_KINDS):
        events = [(e.start, e.start + e.length) for e in run.events if e.kind == kind and e.length]
        starts, ends = np.array(events, np.float64).reshape(-1, 2).T
        stretches[kind] = starts, ends
    return stretches


def strips(run: StoredRun, shapes: list[Shape]) -> list[tuple[int, str]]:
    """The first sample and the title of each strip. A short run is shown whole."""
    length = round(STRIP_S * run.fs)
    if run.length <= USUAL_STRIPS * length:
        return [(start, "") for start in range(0, run.length, length)]
    chosen: dict[int, str] = {}
    found = list(_findings(run))
    most = MOST_STRIPS if len(found) > USUAL_STRIPS / 2 else USUAL_STRIPS
    for sample, title in (*found, *_other_moments(run, shapes)):
        start = round(round(sample / run.fs - STRIP_S / 2) * run.fs)  # on a whole second
        start = min(max(start, 0), run.length - length)
        if same := [other for other in chosen if abs(other - start) < length / 4]:
            chosen[same[0]] += f"; {title}" if title else ""
        elif len(chosen) < most:
            chosen[start] = title
    return sorted((start, title.removeprefix("; ")) for start, title in chosen.items())


def _findings(run: StoredRun) -> Iterator[tuple[int, str]]:
    """The middle of the longest episode of each kind, the second longest pause, and a V and an S beat."""
    for kind, name in EPISODES.items():
        of_kind = sorted((e for e in episodes(run) if e.kind == kind), key=lambda event: -event.length)
        for episode, rank in zip(
            of_kind, ("longest", "second longest")[: 1 + (kind == "pause")], strict=False
        ):
            which = f" (the {rank} of {len(of_kind):,})" * (len(of_kind) > 1)
            title = f"{name.lower()}, {lasting(episode.length / run.fs)}{which}"
            yield episode.start + episode.length // 2, title
    for label in "VS":
        beats = run.beats[run.labels == label]
        beats = beats[beats["good"]] if beats["good"].any() else beats
        if len(beats):
            yield int(beats["sample"][len(beats) // 2]), f"a {LABELS[label]} beat ({label})"


def _other_moments(run: StoredRun, shapes: list[Shape]) -> Iterator[tuple[int, str]]:
    """The most telling first."""
    beats = run.beats
    rated = run.rated_beats[run.rated_beats["good"]]
    if len(rated):
        rates = rated["heart_rate_bpm"]
        lead_in = round(0.3 * STRIP_S * run.fs)  # a rate is taken over the beats before
        yield int(rated["sample"][rates.argmin()]) - lead_in, "slowest stretch"
        yield int(rated["sample"][rates.argmax()]) - lead_in, "fastest stretch"
    timed = beats[1:][beats["good"][1:] & beats["good"][:-1] & np.isfinite(beats["rr_ms"][1:])]
    if len(rated) and len(timed):
        longest = timed[timed["rr_ms"].argmax()]
        rr_s = float(longest["rr_ms"]) / 1000
        yield int(longest["sample"] - rr_s * run.fs / 2), f"longest R-R between good beats, {rr_s:.2f} s"
    if bad := bad_stretches(run):
        worst = max(bad, key=lambda event: event.length)
        yield worst.start, f"start of the longest bad stretch ({BAD_KINDS[worst.kind].lower()})"
    for shape in [] if run.is_labelled else shapes[1:4]:
        yield int(shape.examples[len(shape.examples) // 2]), f"a beat of class {shape.morphology}"
    for fraction in (0, 1, 1 / 2, 1 / 4, 3 / 4):
        yield round(fraction * run.length), ""
