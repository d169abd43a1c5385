"""Back ends for bleak that reach simulated straps, and no Bluetooth adapter."""

import asyncio
import selectors
from collections.abc import Callable, Sequence
from typing import Any

from bleak.backends.characteristic import BleakGATTCharacteristic
from bleak.backends.client import BaseBleakClient
from bleak.backends.scanner import AdvertisementData, BaseBleakScanner
from bleak.backends.service import BleakGATTService, BleakGATTServiceCollection
from bleak.exc import BleakError

from drivers.bluetooth import pmd
from drivers.bluetooth.radio import Radio
from drivers.live.clock import VirtualClock
from drivers.simulator.strap import SimulatedStrap

_ADVERTISING_S = 0.25
_EXCHANGE_S = 0.03  # a request and its answer
_MTU = 232


class SimulatedScanner(BaseBleakScanner):
    straps: Sequence[SimulatedStrap] = ()

    def __init__(self, callback: Any, service_uuids: list[str] | None, *_: object, **__: object) -> None:
        super().__init__(callback, service_uuids)

    async def start(self) -> None:
        self._listener = asyncio.create_task(self._listen())

    async def stop(self) -> None:
        self._listener.cancel()

    async def _listen(self) -> None:
        while True:
            for strap in self.straps:
                if strap.in_reach() and not strap.connected:
                    heard = AdvertisementData(strap.name, {}, {}, [], None, -60, ())
                    device = self.create_or_update_device(
                        strap.address, strap.address, strap.name, strap, heard
                    )
                    self.call_detection_callbacks(device, heard)
            await asyncio.sleep(_ADVERTISING_S)


class SimulatedClient(BaseBleakClient):
    characteristics: Sequence[str] = (pmd.CONTROL_POINT, pmd.DATA)

    def __init__(self, device: Any, **options: Any) -> None:
        super().__init__(device, **options)
        self._strap: SimulatedStrap = device.details
        self._listeners: dict[str, Callable[[bytearray], None]] = {}

    @property
    def mtu_size(self) -> int:
        return _MTU

    @property
    def is_connected(self) -> bool:
        return self.services is not None

    async def connect(self, pair: bool, **_: Any) -> None:
        await asyncio.sleep(_EXCHANGE_S)
        if not self._strap.in_reach():
            raise TimeoutError
        self.services = BleakGATTServiceCollection()
        self.services.add_service(service := BleakGATTService(None, 0, pmd.SERVICE))
        for handle, uuid in enumerate(self.characteristics, 1):
            self.services.add_characteristic(
                BleakGATTCharacteristic(None, handle, uuid, ["notify"], lambda: _MTU - 3, service)
            )
        self._strap.connect(lambda data: self.notify(pmd.DATA, data), self._dropped)

    async def disconnect(self) -> None:
        if self.is_connected:
            self._strap.disconnect()
            self._dropped()

    def _dropped(self) -> None:
        self.services = None
        if self._disconnected_callback is not None:
            self._disconnected_callback()

    def notify(self, uuid: str, data: bytes) -> None:
        if self.is_connected and uuid in self._listeners:
            self._listeners[uuid](bytearray(data))

    async def start_notify(self, characteristic: BleakGATTCharacteristic, callback: Any, **_: Any) -> None:
        self._listeners[characteristic.uuid] = callback

    async def stop_notify(self, characteristic: BleakGATTCharacteristic) -> None:
        del self._listeners[characteristic.uuid]

    async def write_gatt_char(
        self, characteristic: BleakGATTCharacteristic, data: Any, response: bool
    ) -> None:
        if characteristic.uuid != pmd.CONTROL_POINT or not response:
            raise BleakError("Write not permitted")
        reply = self._strap.command(bytes(data))
        asyncio.get_running_loop().call_later(_EXCHANGE_S, self.notify, pmd.CONTROL_POINT, reply)

    async def _unsupported(self, *_: Any, **__: Any) -> Any:
        raise BleakError("The simulated strap does not support this")

    pair = unpair = read_gatt_char = read_gatt_descriptor = write_gatt_descriptor = _unsupported


def scanner_for(straps: Sequence[SimulatedStrap]) -> type[SimulatedScanner]:
    """bleak takes a back end as a class."""
    return type(SimulatedScanner.__name__, (SimulatedScanner,), {"straps": straps})


class VirtualRadio(Radio):
    """Its loop has no thread, and runs only while its clock is slept on. So an hour takes seconds."""

    def __init__(self, scanner_backend: Any, client_backend: Any = SimulatedClient) -> None:
        self.scanner_backend, self.client_backend = scanner_backend, client_backend
        self.clock = clock = _LoopClock()
        self.loop = clock.loop

    def close(self) -> None:
        self.loop.close()


class _LoopClock(VirtualClock):
    def __init__(self) -> None:
        super().__init__()
        now, pass_time = self.now, super().sleep

        class Selector(selectors.SelectSelector):
            def select(self, timeout: float | None = None) -> list[Any]:
                pass_time(timeout or 0.0)
                return []

        class Loop(asyncio.SelectorEventLoop):
            def time(self) -> float:
                return now()

        self.loop = Loop(Selector())

    def sleep(self, seconds: float) -> None:
        self.loop.call_later(seconds, self.loop.stop)
        self.loop.run_forever()
