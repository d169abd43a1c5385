"""A live source whose device stamps its own samples."""

from abc import abstractmethod

from drivers.boards.frames import Frames
from drivers.boards.scaling import Scaling
from drivers.live.clock import Clock
from drivers.live.source import LiveSource
from drivers.live.stamps import Packet, StampClock
from drivers.live.timeline import Timeline
from drivers.source import StreamInfo


class StampedSource(LiveSource):
    """Its frames are placed by their stamps. A subclass connects, and then calls `_begin_with`."""

    _idle_pause_s = 0.05  # a packet that waits to be read keeps its time
    _loss_advice = ""

    def __init__(self, clock: Clock) -> None:
        super().__init__(clock)
        self._stamps = StampClock()
        self._placed: list[tuple[float, Frames]] = []  # what came while connecting
        self._told: set[str] = set()

    def _begin_with(self, packets: list[Packet], name: str, fs: float, scaling: Scaling) -> None:
        self._begin(fs, scaling, Timeline(fs, stamped=True))
        self._placed = self._place(packets)
        time_s, frames = self._placed[0]
        taken_s = time_s + self._offset_s if packets[0].taken_s is None else packets[0].taken_s
        started = self._clock.as_datetime(taken_s - (frames.span - 1) / fs)
        self.info = StreamInfo(
            name, fs, scaling.channels, scaling.leads, live=True, notes=scaling.notes, started=started
        )

    @abstractmethod
    def _packets(self) -> list[Packet]:
        """Those that have come since the last call. Raises LinkLost."""

    def _last_packets(self) -> list[Packet]:
        """What the decoder was holding back."""
        return []

    @abstractmethod
    def _first_packets_again(self) -> list[Packet]:
        """Those of a new connection, or none if the attempt fails."""

    def _read(self) -> list[tuple[float, Frames]]:
        placed, self._placed = self._placed, []
        return placed or self._place(self._packets())

    def _read_rest(self) -> list[tuple[float, Frames]]:
        return self._place(self._last_packets())

    def _connect_again(self) -> bool:
        self._stamps.reconnected()
        self._placed = self._place(self._first_packets_again())
        return bool(self._placed)

    def _place(self, packets: list[Packet]) -> list[tuple[float, Frames]]:
        times_s = self._stamps.times_s(packets)
        self._offset_s = self._stamps.offset_s
        for time_s, packet in zip(times_s, packets, strict=True):
            taken_s = time_s + self._offset_s if packet.taken_s is None else packet.taken_s
            packet.frames.taken_s = self._clock.as_monotonic(taken_s)
        return [(time_s, packet.frames) for time_s, packet in zip(times_s, packets, strict=True)]

    def _warnings(self, now_s: float, *, silent: bool) -> list[str]:
        fs, warnings = self.info.fs, {}
        if (share := self._flow.lasting_share) is not None:
            warnings["flow"] = f"Only {share:.0%} of the {self._device}'s samples arrive. {self._loss_advice}"
        if (rate_hz := self._flow.other_rate_hz) is not None:
            warnings["rate"] = (
                f"The {self._device} now sends {rate_hz:.1f} samples a second, not {fs:g}, so heart rates"
                f" read {abs(fs / rate_hz - 1):.1%} too {'high' if rate_hz < fs else 'low'}."
            )
        news = [text for kind, text in warnings.items() if kind not in self._told]
        self._told.update(warnings)
        return news

    def details(self) -> dict[str, object]:
        measured_hz = self._timeline.meter.rate_hz
        return {"measured_fs": measured_hz and round(measured_hz, 3), "reconnects": self._reconnects}
