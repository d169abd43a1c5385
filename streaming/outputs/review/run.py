"""What the review page asks of a stored run: its outline, a window of it, and the next finding."""

import math
from collections.abc import Sequence
from collections.abc import Set as AbstractSet
from pathlib import Path

import numpy as np

from drivers.files.run_folder import RunFolder, names_in
from drivers.leads import likely_leads
from drivers.source import Channel, Samples, SourceError
from streaming.medians import INTERVALS, MARKS
from streaming.outputs.fields import Fields
from streaming.outputs.review.table import Columns, Spans, Table
from streaming.outputs.stored_record import StoredRecord
from streaming.outputs.tally import CAUTION, COLOURS, NAMES, OTHER_SHAPE, Tally
from streaming.outputs.trend import Trend
from streaming.outputs.view.points import extremes, packed
from streaming.outputs.wording import BAD_KINDS, EPISODES, LABELS, STATES

MOST_LEADS = 16  # on the page at once
MARGIN_S = 1.0  # a beat just outside a window may have a wave inside it
PIECE_VALUES = 1 << 17  # read at a time
BEAT_COLUMNS = ("sample", "heart_rate_bpm", "good", "dominant", "rr_ms", "morphology")


class ReviewedRun:
    """A stored run as it was when it was opened. It may be damaged, or still growing."""

    def __init__(self, path: Path) -> None:
        folder = self._folder = RunFolder(path)
        if folder.raw.frames is None:
            raise SourceError(f"another program has converted the signal in {path}; add --reanalyse")
        self.fs = folder.raw.header.fs
        if not 0 < self.fs < math.inf:
            raise SourceError(f"the run in {path} is damaged: its header gives a rate of {self.fs:g} Hz")
        self._raw, self._clean = StoredRecord(folder.raw), StoredRecord(folder.clean)
        self.length = max(self._raw.length, self._clean.length)
        self.channels = _channels(folder)
        self._likely = likely_leads(self.channels)
        known = folder.leads and all(0 <= lead < len(self.channels) for lead in folder.leads)
        self._cleaned = folder.leads[: self._clean.channels] if known else []
        self._leads = folder.leads if known else self._likely[:1] or [0]
        self._beats = Table(path / "beats.csv", BEAT_COLUMNS, (), _beat_spans)
        self._waves = Table(path / "waves.csv", ("sample", *MARKS, *INTERVALS), ("label",), _label_spans)
        self._events = Table(path / "events.csv", ("start", "end"), ("kind", "message"), self._event_spans)
        self._trend, self._tally = Trend(self.length, self.fs), Tally(self.fs, self.length)
        self._beat_count = 0
        self._scan()

    @property
    def is_growing(self) -> bool:
        """Or else it was cut off, which looks the same."""
        return not self._folder.summary.get("ended")

    def _scan(self) -> None:
        was_good = self._folder.summary.get("good_signal_fraction") != 0 or self.is_growing
        for columns, spans in self._beats.scan(BEAT_COLUMNS[:4]):
            self._beat_count += int(np.count_nonzero(spans.starts < self.length))
            self._count(spans)
            if was_good:  # release 1.0.0 stored rates even for a signal that never was
                self._trend.add_rates(columns["sample"], columns["heart_rate_bpm"])
        for table, numbers in ((self._waves, ("sample",)), (self._events, ("start", "end"))):
            for _, spans in table.scan(numbers):
                self._count(spans)

    def _count(self, spans: Spans) -> None:
        ends = np.minimum(spans.ends, self.length)
        for kind in COLOURS.keys() & set(spans.kinds.tolist()):
            chosen = (spans.kinds == kind) & (spans.starts < ends)
            self._tally.add(kind, spans.starts[chosen], ends[chosen])
            self._trend.add_stretches(kind, spans.starts[chosen], ends[chosen])

    def _event_spans(self, columns: Columns) -> Spans:
        """An event of no length gets one sample, so that a window can hold it."""
        ends = np.fmin(columns["end"], self.length)
        return Spans(columns["kind"], columns["start"], np.maximum(ends, columns["start"] + 1))

    def outline(self) -> Fields:
        summary = self._folder.summary
        source, settings = (_mapping(summary.get(name)) for name in ("source", "settings"))
        warnings = self._folder.warnings
        torn = [table.path.name for table in (self._beats, self._waves) if table.damaged]
        if torn and not warnings:
            warnings.append(f"some rows of {' and '.join(torn)} cannot be read; using the rest")
        if summary.get("error"):
            warnings.append(str(summary["error"]))
        findings = self._tally.findings()
        good = summary.get("good_signal_fraction")
        # Release 1.0.0, which has no `rr_intervals`, took its rates over the dominant class alone.
        has_rates = "rr_intervals" in summary and not warnings
        notes = source.get("notes") if isinstance(source.get("notes"), list) else None
        return {
            "name": str(source.get("name") or self._folder.path.resolve().name),
            "fs": self.fs,
            "length": self.length,
            "started": summary.get("started") if self._has_clock_time() else None,
            "channels": [
                {"name": channel.name, "calibrated": channel.calibrated, "cleaned": index in self._cleaned}
                for index, channel in enumerate(self.channels)
            ],
            "leads": list(dict.fromkeys([*self._leads, *self._likely]))[:MOST_LEADS],
            "wave_channel": dict(enumerate(self._leads)).get(settings.get("wave_lead", 0), self._leads[0]),
            "has_waves": not self._waves.is_empty,
            "clean_length": self._clean.length,
            "beats": self._beat_count,
            "labels": LABELS if self._tally.labelled_beats else None,
            "rates_bpm": {
                which: summary.get(f"{which}_heart_rate_bpm") if has_rates else None
                for which in ("mean", "lowest", "highest")
            },
            "trend": self._trend.rates(),
            "findings": [
                {**found._asdict(), "group": _group(found.kind), "lane": self._trend.lane(found.kind)}
                for found in findings
            ],
            "colours": COLOURS,
            "remark": self._tally.remark(good if isinstance(good, int | float) else None, not warnings),
            "caution": CAUTION,
            "warnings": [f"Warning: {text}." for text in warnings],
            "notes": notes or [],
        }

    def _has_clock_time(self) -> bool:
        """Only a board's header has one. For a file, `started` is when it was replayed."""
        return len(self._folder.raw.header_path.read_bytes().partition(b"\n")[0].split()) > 4

    def window(self, start: int, end: int, channels: Sequence[int], points: int) -> Fields:
        """These samples of these channels, thinned to about `points`, with all that was found in them."""
        stride = max(1, (end - start) // points)  # samples to a point
        bucket = 1 if stride == 1 else 2 * stride
        start, end = start // bucket * bucket, -(-end // bucket) * bucket
        cleaned = [channel for channel in channels if channel in self._cleaned]
        raw = _thinned(self._raw, start, end, channels, bucket)
        clean = _thinned(self._clean, start, end, [self._cleaned.index(c) for c in cleaned], bucket)
        margin = round(MARGIN_S * self.fs)
        around = start - margin, min(end + margin, self.length)
        waves = {wave["sample"]: wave for wave in self._waves.between(*around)}
        events = self._events.between(start, min(end, self.length + 1))
        return {
            "start": start,
            "stride": stride,
            "raw": dict(zip(channels, map(packed, raw), strict=True)),
            "clean": dict(zip(cleaned, map(packed, clean), strict=True)),
            "beats": [beat | waves.get(beat["sample"], {}) for beat in self._beats.between(*around)],
            "events": [
                {
                    **event,
                    "end": np.fmin(event["end"], self.length),
                    "name": NAMES.get(event["kind"]) or event["message"] or event["kind"],
                    "group": _group(event["kind"]),
                }
                for event in events
                if event["kind"] in NAMES or event["kind"] not in STATES
            ],
        }

    def nearest(self, kinds: AbstractSet[str], sample: int, step: int) -> Fields | None:
        """The first finding of these kinds after `sample`, or with a `step` of -1 the last before it."""
        sample = min(sample, self.length)
        rows = (table.nearest(kinds, sample, step) for table in (self._events, self._waves, self._beats))
        found = [row for row in rows if row and row[1] < self.length]
        if not found:
            return None
        kind, start, end = min(found, key=lambda row: step * row[1])
        return {"kind": kind, "start": start, "end": end}


def _channels(folder: RunFolder) -> list[Channel]:
    signals, names = folder.raw.header.signals, names_in(folder.summary)
    names = names if len(names) == len(signals) else [signal.name for signal in signals]
    return [Channel(name, signal.unit) for name, signal in zip(names, signals, strict=True)]


def _mapping(value: object) -> Fields:
    return value if isinstance(value, dict) else {}


def _group(kind: str) -> str:
    if kind in EPISODES:
        return "episode"
    return "signal" if kind in BAD_KINDS else "beat" if kind in NAMES else "message"


def _beat_spans(columns: Columns) -> Spans:
    uncommon = (columns["good"] == 1) & (columns["dominant"] == 0)
    return Spans(np.where(uncommon, OTHER_SHAPE, ""), columns["sample"], columns["sample"] + 1)


def _label_spans(columns: Columns) -> Spans:
    return Spans(columns["label"], columns["sample"], columns["sample"] + 1)


def _thinned(record: StoredRecord, start: int, end: int, channels: Sequence[int], bucket: int) -> Samples:
    """A row for each channel, with the extremes of each `bucket` samples."""
    if not channels:
        return np.empty((0, 0))
    step = max(1, PIECE_VALUES // max(record.channels, 1) // bucket) * bucket
    pieces = (record.read(at, min(at + step, end), channels) for at in range(start, end, step))
    if bucket > 1:
        pieces = (extremes(piece.reshape(-1, bucket)).reshape(len(channels), -1) for piece in pieces)
    return np.hstack(list(pieces))
