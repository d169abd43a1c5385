"""Gives every gap its true length, from the frame counter and the clock together.

A counter is exact, but blind to a whole number of its wraps; many boards have none. The clock sees any gap,
but cannot at first tell it from a delay. The two part with time: delayed samples catch up, whereas after a
gap all samples stay late by its length. So frames that come late are held until they do one or the other.
"""

from collections import deque
from dataclasses import dataclass

import numpy as np

from drivers.boards.frames import Frames, no_frames
from drivers.live.rate import Arrival, RateMeter, lateness_s

_LATE_S = 0.1  # less than this is put down to the operating system
_LATE_AT_DAMAGE_S = 0.012  # at a loss in an otherwise smooth flow, the clock is heeded more closely
_UNCERTAINTY_S = 0.02  # of a place that only the clock gives; USB bridges hold bytes for up to 16 ms
_SETTLE_S = 0.75  # lateness that has not shrunk for this long is a gap
_SHRINKING_S = 0.03
_LONGEST_HOLD_S = 30.0
_BURST_S = 0.5  # a silence is no evidence, so it counts as no longer than this
_REFERENCE_S = 2.0  # lateness is taken against the promptest frames of this last while, which follows drift
_RECENT_BATCHES = 16
_OUTAGE_S = 10.0  # samples that are this overdue are given up while the silence lasts
# How closely the clock must bear out a length that the counter allows. A board that was unplugged may have
# restarted its counter.
_AGREEMENT_S, _AGREEMENT_AFTER_UNPLUGGING_S = 0.25, 0.01


@dataclass
class _Batch:
    """Frames that arrived together."""

    frames: Frames
    time_s: float
    end: int  # samples up to its last, leaving out those that only the clock has found missing
    flow_s: float  # like time_s, but with silences cut short
    silence_s: float  # before it
    after_unplugging: bool


class Timeline:
    def __init__(self, fs: float, wrap: int = 1, *, stamped: bool = False) -> None:
        """With `stamped`, a frame's time is the device's own stamp, which no buffer can make late."""
        self.meter = RateMeter(fs)
        self.leaking = False  # set while frames are known to go missing a few at a time, with no sign of it
        self._fs, self._wrap, self._stamped = fs, wrap, stamped
        self._held: deque[_Batch] = deque()
        self._newest: _Batch | None = None
        self._unplugged = False
        self._found_by_clock = 0  # samples
        self._harmless_silences_s: deque[float] = deque(maxlen=_RECENT_BATCHES)  # those that hid no loss
        self._promptest: deque[tuple[float, Arrival]] = deque()  # by flow_s, each later than the one before

    def add(self, frames: Frames, time_s: float) -> list[Frames]:
        """Takes the frames that have just arrived. Returns those whose place in time is now known."""
        if not frames.span:
            return []
        before = self._newest or _Batch(frames, time_s, 0, 0.0, 0.0, False)
        silence_s = time_s - before.time_s
        flow_s = before.flow_s + min(silence_s, _BURST_S)
        self._newest = _Batch(frames, time_s, before.end + frames.span, flow_s, silence_s, self._unplugged)
        self._unplugged = False
        self._held.append(self._newest)
        released = self._release(wait=True)
        # A backlog drains faster than the board samples, and a sketch prints `!` faster than numbers.
        if frames.lead_off is None and not self.leaking and (not self._held or self.meter.rate_hz is None):
            self.meter.add(Arrival(time_s, self._newest.end))
        return released

    def flush(self) -> list[Frames]:
        """All that is held, placed by what is known so far."""
        return self._release(wait=False)

    def unplugged(self) -> None:
        """The next frames come after a gap, and their counter need not follow on."""
        self._unplugged = self._newest is not None

    def idle(self, time_s: float) -> list[Frames]:
        """Nothing has arrived. Through a long outage this keeps the record growing, with missing samples."""
        if self._newest is None or time_s - self._newest.time_s < _OUTAGE_S:
            return []
        released = self.flush()
        overdue = self._samples_late(Arrival(time_s - _OUTAGE_S, self._newest.end + self._found_by_clock))
        lost = int(overdue) // self._wrap * self._wrap  # whole wraps leave the counter's evidence intact
        if lost > 0:
            self._found_by_clock += lost
            released.append(no_frames(lost))
        return released

    @property
    def _rate_hz(self) -> float:
        # A sender that is far too fast is emptying a backlog, and says nothing about the board's clock.
        return min(self.meter.rate_hz or self._fs, 1.05 * self._fs)

    def _arrival(self, batch: _Batch) -> Arrival:
        return Arrival(batch.time_s, batch.end + self._found_by_clock)

    def _samples_late(self, arrival: Arrival) -> float:
        return lateness_s(arrival, self._promptest[0][1], self._rate_hz) * self._rate_hz

    def _release(self, wait: bool) -> list[Frames]:
        released = []
        while self._held:
            if self._may_follow_gap(self._held[0]):
                lateness = [self._samples_late(self._arrival(batch)) for batch in self._held]
                if self._held[0].after_unplugging or min(lateness) > self._tolerance(self._held[0]):
                    settled = self._has_settled(lateness)
                    if wait and not settled:
                        break
                    if not self._precedes_gap(lateness) and (settled or not self._may_be_short_burst()):
                        self._insert_gap(lateness)
            released.append(self._accept(self._held.popleft()))
        return released

    def _tolerance(self, batch: _Batch) -> float:
        """The lateness, in samples, that proves nothing."""
        late_s = _LATE_AT_DAMAGE_S if batch.frames.gaps and batch.silence_s < _BURST_S / 2 else _LATE_S
        return max(late_s * self._fs, self._wrap / 2, 4)

    def _may_follow_gap(self, batch: _Batch) -> bool:
        """A loss leaves a mark or a silence. Lateness that creeps up without either is a slow sender."""
        if not self._promptest:
            return False
        marked = self.leaking or batch.after_unplugging or bool(batch.frames.gaps)
        # The frames before a silence may have waited to be read, which makes it seem shorter.
        return marked or batch.silence_s * self._fs > 0.7 * self._tolerance(batch)

    def _has_settled(self, lateness: list[float]) -> bool:
        flow_s = self._held[-1].flow_s
        older = [late for late, b in zip(lateness, self._held, strict=True) if flow_s - b.flow_s >= _SETTLE_S]
        if not older or self.meter.rate_hz is None:
            return flow_s - self._held[0].flow_s > _REFERENCE_S
        shrinking = min(older) - min(lateness) > _SHRINKING_S * self._fs
        return not shrinking or flow_s - self._held[0].flow_s > _LONGEST_HOLD_S

    def _precedes_gap(self, lateness: list[float]) -> bool:
        """A burst that a loss has cut short looks late too, but the frames after it are later still."""
        if len(lateness) < 2 or self._held[0].after_unplugging or self._stamped:
            return False
        return min(lateness[1:]) - lateness[0] > self._tolerance(self._held[1])

    def _may_be_short_burst(self) -> bool:
        """The last burst of a stream is seldom full, so it looks late, and nothing follows to clear it."""
        first = self._held[0]
        marked = first.after_unplugging or any(batch.frames.gaps for batch in self._held)
        return not marked and first.silence_s <= self._longest_burst_s

    @property
    def _longest_burst_s(self) -> float:
        return max(self._harmless_silences_s, default=0.0) + _LATE_S

    def _place_of_gap(self, lateness: list[float]) -> tuple[Frames, int]:
        """At the silence, unless frames waited in a full buffer, or for their burst. Those come after the
        silence but before the loss."""
        first = self._held[0]
        if first.after_unplugging or self._stamped:
            return first.frames, 0
        # The samples beyond those that the board has taken since the silence ended.
        backlog = first.frames.span + lateness[0] - min(lateness)
        if backlog > self._longest_burst_s * self._fs and (place := self._end_of_backlog(backlog)):
            return place
        if 0 in first.frames.gaps:
            return first.frames, 0
        for batch, late in zip(self._held, lateness, strict=True):
            if gaps := batch.frames.gaps:
                return batch.frames, max(gaps, key=gaps.__getitem__)
            if late - min(lateness) <= _LATE_S * self._fs:  # no backlog any more
                break
        return first.frames, min(first.frames.begun_earlier, len(first.frames.counts))

    def _end_of_backlog(self, backlog: float) -> tuple[Frames, int] | None:
        """A full buffer keeps its oldest bytes. The clock shows about where they end. A loss that the decoder
        saw there shows it exactly, and so does the end of a read that emptied the port."""
        start = self._held[0].end - self._held[0].frames.span
        marks, ends = [], []
        for batch in self._held:
            frames, lost = batch.frames, 0
            beyond = batch.end - frames.span - start - backlog  # how far the batch begins past the estimate
            ends.append((abs(beyond), frames))
            for row in sorted(frames.gaps):
                lost += max(frames.gaps[row], 0)
                marks.append((abs(beyond + row + lost), frames, row))
        if marks:
            distance, frames, row = min(marks, key=lambda mark: mark[0])
            if distance <= self._longest_burst_s * self._fs or self._wrap > 1:
                return frames, row
        distance, frames = min(ends, key=lambda end: end[0])
        if distance <= _UNCERTAINTY_S * self._fs + 1:
            frames.counts[: frames.begun_earlier] = np.nan  # half from before the loss, and half from after
            return frames, 0
        for batch in self._held:
            if (after := round(batch.end - start - backlog)) >= 0:
                row, unsure = max(len(batch.frames.counts) - after, 0), round(_UNCERTAINTY_S * self._fs) + 1
                batch.frames.counts[max(row - unsure, 0) : row + unsure] = (
                    np.nan
                )  # they may lie on either side
                return batch.frames, row
        return None

    def _insert_gap(self, lateness: list[float]) -> None:
        first, missing = self._held[0], min(lateness)
        frames, row = self._place_of_gap(lateness)
        counted = frames.gaps.get(row, 0)
        by_clock = max(counted, 0) + missing
        by_counter = counted + round((by_clock - counted) / self._wrap) * self._wrap
        agreement_s = _AGREEMENT_AFTER_UNPLUGGING_S if first.after_unplugging else _AGREEMENT_S
        length = by_counter if abs(by_counter - by_clock) <= agreement_s * self._fs else round(by_clock)
        frames.gaps[row] = max(length, 1)
        self._found_by_clock += frames.gaps[row] - max(counted, 0)

    def _accept(self, batch: _Batch) -> Frames:
        if not batch.frames.gaps:
            self._harmless_silences_s.append(batch.silence_s)
        arrival, promptest = self._arrival(batch), self._promptest
        while promptest and lateness_s(arrival, promptest[-1][1], self._rate_hz) <= 0:
            promptest.pop()
        promptest.append((batch.flow_s, arrival))
        while batch.flow_s - promptest[0][0] > _REFERENCE_S:
            promptest.popleft()
        return batch.frames
