"""A stream of Lab Streaming Layer (LSL) as a live source."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from drivers.boards.board import Layout
from drivers.boards.scaling import Scaling, check_positive
from drivers.files.units import printable, stream_unit
from drivers.leads import Content, content_of, likely_leads, list_channels, named_leads
from drivers.liblsl import import_pylsl
from drivers.live.clock import Clock
from drivers.live.rate import Arrival, measure_rate
from drivers.live.read_ahead import ReadAhead
from drivers.live.source import LinkLost
from drivers.live.stamped_source import StampedSource
from drivers.live.stamps import Packet, SampleStamps
from drivers.source import LOWEST_FS, Channel, Samples, Source, SourceError

_RESOLVE_S = 1.0
_RESOLVE_ROUNDS = 5
_OPEN_S = 3.0
_MOST_AT_ONCE = 1024  # samples
_QUICK_MEASURE_S, _MEASURE_S = 1.0, 4.0  # to bear out the stated rate; to go against it
_SAME_AS_STATED = 0.02
_SLEEP_S = 1.0
_OLDEST_S, _NEWEST_S = 60.0, -1.0  # the ages at which a stamp is believed to be on the sender's LSL clock
_POWERS_OF_TEN = {"-3": "mV", "-6": "uV"}  # as MNE-LSL writes units of voltage
_DOUBT = "The stream may state a wrong unit, or hold no ECG in this channel."


def open_lsl(
    name: str = "",
    *,
    fs: float | None = None,
    leads: Sequence[str | int] = (),
    gain: float | None = None,
    notify: Callable[[str], None] = lambda text: None,
) -> Source:
    """Finds an LSL stream on the network and starts reading it.

    `name` is its name or its source ID; by default, the only stream of type ECG is taken. The other arguments
    are those of `open_board`. Raises SourceError.
    """
    check_positive(fs=fs, gain=gain)
    pylsl = import_pylsl()
    notify("Looking for the LSL stream.")
    return ReadAhead(LslSource(pylsl, Clock(), name, fs, leads, gain))


class _Chunk(NamedTuple):
    samples: Samples
    stamps_s: Samples
    arrival_s: float


class _Inlet:
    """One spell of being connected to a stream."""

    def __init__(self, pylsl: Any, stream: Any, clock: Clock) -> None:
        self._pylsl, self._clock = pylsl, clock
        self.name = f"LSL stream {printable(stream.name())}"
        self.stated_hz: float = stream.nominal_srate()
        self._correction_s: float | None = None
        self._clocks_apart_s = clock.now() - pylsl.local_clock()
        try:
            # liblsl's own recovery would hide a restart, and any change of units that came with it.
            self._inlet = pylsl.StreamInlet(stream, recover=False)
            self._inlet.open_stream(_OPEN_S)
            self.channels, self.scales, self.types = _describe(self._inlet.info(_OPEN_S))
        except RuntimeError:
            raise SourceError(f"{self.name} is announced, but does not answer; check the firewall") from None

    def read(self) -> list[_Chunk]:
        """All that is waiting. Raises LinkLost."""
        chunks: list[_Chunk] = []
        # LSL's clock may stand still while the computer sleeps, and its stamps would then hide the gap.
        if self._clock.now() - self._pylsl.local_clock() - self._clocks_apart_s > _SLEEP_S:
            raise LinkLost("The computer has slept")
        self.compare_clocks(0.0)
        try:
            while not chunks or len(chunks[-1].samples) == _MOST_AT_ONCE:
                rows, stamps = self._inlet.pull_chunk(0.0, _MOST_AT_ONCE)
                if not len(stamps):
                    break
                samples, stamps_s, now_s = np.array(rows, np.float64), np.array(stamps), self._clock.now()
                samples[np.isinf(samples)] = np.nan
                chunks.append(_Chunk(samples, np.where(np.isfinite(stamps_s), stamps_s, now_s), now_s))
        except RuntimeError:
            if not chunks:  # else it will fail again at the next read
                raise LinkLost(f"{self.name} has gone") from None
        return chunks

    def compare_clocks(self, patience_s: float) -> None:
        """LSL takes about half a second over its first comparison, and then repeats it in the background."""
        with suppress(RuntimeError):
            self._correction_s = self._inlet.time_correction(patience_s)

    def timed(self, packet: Packet) -> Packet:
        """With its stamp on this computer's clock, if LSL can tell."""
        if self._correction_s is None or packet.taken_s is not None:
            return packet
        taken_s = packet.stamp_s + self._correction_s + self._clock.now() - self._pylsl.local_clock()
        return (
            packet._replace(taken_s=taken_s) if _NEWEST_S < packet.arrival_s - taken_s < _OLDEST_S else packet
        )

    def close(self) -> None:
        self._inlet.close_stream()


class LslSource(StampedSource):
    _device = "stream"
    _patience_s = 10.0  # what a stalled network holds back comes later, unless the inlet is given up
    _loss_advice = "Check the device, and the program that publishes it."

    def __init__(
        self,
        pylsl: Any,
        clock: Clock,
        name: str,
        fs: float | None = None,
        leads: Sequence[str | int] = (),
        gain: float | None = None,
    ) -> None:
        super().__init__(clock)
        self._pylsl = pylsl
        stream, self._other_uids = _find(pylsl, name)
        self._identity = _identity(stream)
        self._inlet = inlet = _Inlet(pylsl, stream, self._clock)
        try:
            chosen = named_leads(inlet.channels, leads) if leads else (_likeliest_lead(inlet, stream.type()),)
            self._scales = inlet.scales.copy()
            if gain is not None:  # it applies to the stream's own numbers
                self._scales[list(chosen)] = 1.0
            chunks = self._first_chunks()
            fs, notes = (fs, ()) if fs else self._choose_rate(chunks, inlet.stated_hz)
            if fs < LOWEST_FS:
                raise SourceError(
                    f"{inlet.name} has {fs:.3g} samples a second, and an ECG needs at least {LOWEST_FS}"
                )
            inlet.compare_clocks(_OPEN_S)
            layout = Layout(inlet.channels, (fs,), lead=chosen[0], notes=notes, doubt=_DOUBT)
            self._sample_stamps = SampleStamps(np.concatenate([chunk.stamps_s for chunk in chunks]), fs)
            scaling = Scaling(layout, fs, leads, gain)
            self._begin_with(self._cut(chunks), f"lsl:{printable(stream.name())}", fs, scaling)
        except BaseException:
            self.close()
            raise

    @property
    def _link_name(self) -> str:
        return self._inlet.name

    def _first_chunks(self) -> list[_Chunk]:
        deadline_s = self._clock.now() + self._patience_s
        while not (chunks := self._inlet.read()):
            if self._stopping.is_set() or self._clock.now() > deadline_s:
                raise SourceError(f"{self._inlet.name} sends no samples; start its device")
            self._clock.sleep(self._idle_pause_s)
        return chunks

    def _choose_rate(self, chunks: list[_Chunk], stated_hz: float) -> tuple[float, tuple[str, ...]]:
        """The stream's own, unless both clocks go against it. Adds to `chunks` what comes meanwhile."""
        by_stamps = by_arrivals = None
        while (span_s := self._clock.now() - chunks[0].arrival_s) < _MEASURE_S:
            self._clock.sleep(self._idle_pause_s)
            try:
                chunks += self._inlet.read()
            except LinkLost:
                break
            if span_s >= _QUICK_MEASURE_S:
                by_stamps, by_arrivals = _measured_rates(chunks)
                if _agree(by_stamps, stated_hz) or _agree(by_arrivals, stated_hz):
                    return stated_hz, ()
        believed = by_arrivals is None or _agree(by_stamps, by_arrivals, 5 * _SAME_AS_STATED)
        measured_hz = by_stamps if believed else by_arrivals
        if measured_hz is None:
            if not stated_hz > 0:
                raise SourceError(
                    f"{self._inlet.name} states no rate, and none can be measured; give --fs HZ"
                )
            return stated_hz, (f"The rate could not be measured; assuming {stated_hz:g} Hz.",)
        stated = f"{stated_hz:g} Hz" if stated_hz else "no rate"
        fs = round(measured_hz, 1)
        return fs, (f"The stream states {stated}; going by the measured {fs:g} Hz.",)

    def _cut(self, chunks: list[_Chunk]) -> list[Packet]:
        return [
            self._inlet.timed(packet)
            for samples, stamps_s, arrival_s in chunks
            for packet in self._sample_stamps.packets(samples * self._scales, stamps_s, arrival_s)
        ]

    def _packets(self) -> list[Packet]:
        return self._cut(self._inlet.read())

    def _first_packets_again(self) -> list[Packet]:
        streams = [
            stream
            for stream in self._pylsl.resolve_streams(_RESOLVE_S)
            if _identity(stream) == self._identity and stream.uid() not in self._other_uids
        ]
        if len({stream.uid() for stream in streams}) != 1:
            return []
        changed = SourceError(f"{self._inlet.name} came back changed; start a new run")
        if streams[0].channel_format() == self._pylsl.cf_string:
            raise changed
        try:
            inlet = _Inlet(self._pylsl, streams[0], self._clock)
        except SourceError:
            return []
        before, self._inlet = self._inlet, inlet
        same_scales = np.array_equal(inlet.scales, before.scales)
        if inlet.channels != before.channels or not same_scales or inlet.stated_hz != before.stated_hz:
            raise changed
        try:
            return self._cut(self._first_chunks())
        except SourceError:
            self._disconnect()
            return []

    def _disconnect(self) -> None:
        self._inlet.close()


def _identity(stream: Any) -> tuple[str, ...]:
    """What stays the same when a stream's program is restarted."""
    return stream.name(), stream.source_id(), stream.hostname()


def _find(pylsl: Any, name: str) -> tuple[Any, set[str]]:
    """The stream, and the unique IDs of the others, none of which may ever be taken for it."""
    for _ in range(_RESOLVE_ROUNDS):
        streams = {stream.uid(): stream for stream in pylsl.resolve_streams(_RESOLVE_S)}
        if found := [stream for stream in streams.values() if _is_wanted(stream, name)]:
            break
    if not found:
        wanted = f"called {name!r}" if name else "of type ECG"
        advice = (
            f"there is {_listed(list(streams.values()))}" if streams else "start it, and check the firewall"
        )
        raise SourceError(f"no LSL stream {wanted} was found; {advice}")
    if len(found) > 1:
        raise SourceError(f"several LSL streams fit; give lsl: and the name or ID of one of {_listed(found)}")
    if found[0].channel_format() == pylsl.cf_string or not found[0].channel_count():
        raise SourceError(f"LSL stream {printable(found[0].name())} holds text, and no samples")
    return found[0], set(streams) - {found[0].uid()}


def _is_wanted(stream: Any, name: str) -> bool:
    return name in (stream.name(), stream.source_id()) if name else content_of(stream.type()) is Content.ECG


def _listed(streams: list[Any]) -> str:
    described = (
        f"'{printable(s.name())}' (ID '{printable(s.source_id())}', on {printable(s.hostname())})"
        for s in streams
    )
    return ", ".join(sorted(described))


def _describe(stream: Any) -> tuple[tuple[Channel, ...], Samples, list[str]]:
    """The channels, the factors that take their values to their units, and their types."""
    channels, scales, types = [], [], []
    entry = stream.desc().child("channels").child("channel")  # one that is absent reads as empty
    for index in range(stream.channel_count()):
        stated_unit = entry.child_value("unit")
        unit, scale = stream_unit(_POWERS_OF_TEN.get(stated_unit, stated_unit))
        channels.append(Channel(printable(entry.child_value("label")) or f"ch{index + 1}", unit))
        scales.append(scale)
        types.append(entry.child_value("type"))
        entry = entry.next_sibling("channel")
    return tuple(channels), np.array(scales), types


def _likeliest_lead(inlet: _Inlet, stream_type: str) -> int:
    channels, content = inlet.channels, content_of(stream_type)
    typed = [index for index, kind in enumerate(inlet.types) if content_of(kind) is Content.ECG]
    named = [index for index, channel in enumerate(channels) if content_of(channel.name) is Content.ECG]
    if typed or named:
        return (typed or named)[0]
    if content is Content.ECG:
        return next(iter(likely_leads(channels)), 0)
    if len(channels) == 1 and Content.OTHER not in (content, content_of(channels[0].name)):
        return 0
    raise SourceError(f"{inlet.name} names no ECG channel; give --lead one of {list_channels(channels)}")


def _measured_rates(chunks: list[_Chunk]) -> tuple[float | None, float | None]:
    """By the sender's stamps, and by this computer's clock."""
    totals = np.cumsum([len(chunk.samples) for chunk in chunks]).tolist()
    by_stamps = [
        Arrival(float(chunk.stamps_s[-1]), total) for chunk, total in zip(chunks, totals, strict=True)
    ]
    by_arrivals = [Arrival(chunk.arrival_s, total) for chunk, total in zip(chunks, totals, strict=True)]
    return measure_rate(by_stamps), measure_rate(by_arrivals)


def _agree(measured_hz: float | None, rate_hz: float, tolerance: float = _SAME_AS_STATED) -> bool:
    return measured_hz is not None and abs(measured_hz - rate_hz) <= tolerance * rate_hz
