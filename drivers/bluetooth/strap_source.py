"""A Polar H10 as a live source."""

from collections.abc import Sequence

from drivers.bluetooth import POLAR_H10, pmd
from drivers.bluetooth.connection import Connection
from drivers.bluetooth.radio import Radio
from drivers.boards.board import Layout
from drivers.boards.scaling import Scaling
from drivers.live.source import LinkLost
from drivers.live.stamped_source import StampedSource
from drivers.live.stamps import Packet
from drivers.source import Channel, SourceError

_LAYOUT = Layout(
    (Channel("ECG", counts_per_unit=pmd.COUNTS_PER_MV, bits=pmd.BITS),),
    rates=(pmd.NOMINAL_FS,),
    doubt="Wet the strap's electrodes, and wear it tight.",
)
_FIRST_FRAMES_S = 15.0


class StrapSource(StampedSource):
    """It owns the radio. Its rate is the one that the first stamps show, since straps differ by up to 2 %."""

    _device = "strap"
    _loss_advice = "Bring it closer to the computer, or change its battery."

    def __init__(
        self,
        radio: Radio,
        wanted: str | None = None,
        leads: Sequence[str | int] = (),
        gain: float | None = None,
    ) -> None:
        super().__init__(radio.clock)
        self._radio, self._decoder = radio, pmd.EcgDecoder()
        self._connection = Connection(radio, wanted)
        try:
            packets = self._first_packets()
            self._name, self._address = self._connection.name, self._connection.address
            fs = round(self._decoder.rate_hz, 2)
            self._begin_with(packets, self._name, fs, Scaling(_LAYOUT, fs, leads, gain))
        except BaseException:
            self.close()
            raise

    @property
    def _link_name(self) -> str:
        return self._name

    def _first_packets(self) -> list[Packet]:
        connection = self._connection
        while not (packets := self._packets()):
            if self._stopping.is_set():
                raise LinkLost("stopped")
            if (
                connection.started_s is not None
                and self._clock.now() - connection.started_s > _FIRST_FRAMES_S
            ):
                if self._decoder.discarded:
                    raise SourceError(f"{connection.name} sends its ECG in a form that cannot be read")
                raise SourceError(
                    f"{connection.name} sends no steady ECG; wet its electrodes, and bring it closer"
                )
            self._clock.sleep(self._idle_pause_s)
        return packets

    def _packets(self) -> list[Packet]:
        notifications = self._connection.read()
        return [packet for data, arrival_s in notifications for packet in self._decoder.feed(data, arrival_s)]

    def _last_packets(self) -> list[Packet]:
        return self._decoder.finish()

    def _first_packets_again(self) -> list[Packet]:
        self._connection = Connection(self._radio, self._address)
        try:
            return self._first_packets()
        except SourceError:
            self._decoder.finish()
            self._disconnect()
            return []

    def _disconnect(self) -> None:
        self._connection.close()

    def details(self) -> dict[str, object]:
        return {"board": POLAR_H10, **super().details(), "frames_discarded": self._decoder.discarded}

    def close(self) -> None:
        super().close()
        self._radio.close()
