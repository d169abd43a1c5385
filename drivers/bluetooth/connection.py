"""Finds a strap, starts its ECG, and always tells it to stop."""

import asyncio
import atexit
import threading
from collections import deque
from contextlib import suppress

from bleak import BleakClient, BleakScanner
from bleak.backends.device import BLEDevice
from bleak.backends.scanner import AdvertisementData
from bleak.exc import (
    BleakBluetoothNotAvailableError,
    BleakCharacteristicNotFoundError,
    BleakError,
    BleakGATTProtocolError,
    BleakGATTProtocolErrorCode,
)

from drivers.bluetooth import pmd
from drivers.bluetooth.radio import Radio
from drivers.files.units import printable
from drivers.live.source import LinkLost
from drivers.source import SourceError

_MODEL = "Polar H10"  # a strap's name is this, and then the ID that is printed on it
_SCAN_S = 10.0
_OTHERS_S = 2.0  # after the first strap, for a second one to show itself
_CONNECT_S = 20.0
_START_S = 30.0  # the user may have to agree to pairing
_REPLY_S = 5.0
_FAREWELL_S = 2.0
_POLL_S = 0.05
_NEEDS_PAIRING = (
    BleakGATTProtocolErrorCode.INSUFFICIENT_AUTHENTICATION,
    BleakGATTProtocolErrorCode.INSUFFICIENT_ENCRYPTION,
)


class Connection:
    """One spell of a strap being connected. It comes about on the radio's loop, in the background.

    `wanted` is a strap's name, ID or address, or None for the only one in reach.
    """

    def __init__(self, radio: Radio, wanted: str | None) -> None:
        self.name, self.address = f"the {_MODEL}", ""
        self.started_s: float | None = None  # when the strap agreed to send
        self._radio, self._wanted = radio, wanted
        self._notifications: deque[tuple[bytes, float]] = deque()
        self._replies: asyncio.Queue[bytes] = asyncio.Queue()
        self._interrupted = asyncio.Event()
        self._cause = ""  # of the end
        self._leaving = False
        self._ended = threading.Event()
        radio.loop.call_soon_threadsafe(self._launch)
        atexit.register(self.close)  # a strap that is left on runs its battery flat

    def read(self) -> list[tuple[bytes, float]]:
        """The notifications since the last call, each with its arrival. After the last, raises LinkLost."""
        if self._ended.is_set() and not self._notifications:
            raise LinkLost(self._cause or f"the link to {self.name} was closed")
        return [self._notifications.popleft() for _ in range(len(self._notifications))]

    def close(self) -> None:
        if not self._ended.is_set() and not self._radio.loop.is_closed():
            self._radio.loop.call_soon_threadsafe(self._cancel)
            for _ in range(round(3 * _FAREWELL_S / _POLL_S)):
                if not self._ended.is_set():
                    self._radio.clock.sleep(_POLL_S)
        atexit.unregister(self.close)

    def _launch(self) -> None:
        self._task = self._radio.loop.create_task(self._run())
        self._task.add_done_callback(lambda _: self._ended.set())

    def _cancel(self) -> None:
        if not self._leaving:  # the farewell must not be cut short
            self._leaving = True
            self._task.cancel()

    async def _run(self) -> None:
        try:
            await self._stream(await self._find())
        except Exception as error:  # each system's back end has errors of its own
            self._cause = self._explain(error)

    async def _find(self) -> BLEDevice:
        straps: dict[str, tuple[str, BLEDevice]] = {}
        found = asyncio.Event()

        def seen(device: BLEDevice, advertisement: AdvertisementData) -> None:
            name = printable(advertisement.local_name or device.name or "")
            if name.startswith(_MODEL) or self._is_wanted(device.address):
                straps[device.address] = name or device.address, device
                if self._is_wanted(device.address, name):
                    found.set()

        async with BleakScanner(seen, backend=self._radio.scanner_backend):
            with suppress(TimeoutError):
                await asyncio.wait_for(found.wait(), _SCAN_S)
                await asyncio.sleep(0 if self._wanted else _OTHERS_S)

        listed = ", ".join(f"{name} ({address})" for address, (name, _) in sorted(straps.items()))
        chosen = [(name, device) for name, device in straps.values() if self._is_wanted(device.address, name)]
        if len(chosen) > 1:
            raise SourceError(f"several straps are in reach; name one of {listed}")
        if straps and not chosen:
            raise SourceError(f"no strap called {self._wanted!r} is in reach; there is {listed}")
        if not chosen:
            raise SourceError(
                f"no {_MODEL} is in reach; wet its electrodes, put it on, and close other apps that use it"
            )
        self.name, device = chosen[0]
        self.address = device.address
        return device

    def _is_wanted(self, address: str, name: str = "") -> bool:
        if self._wanted is None:
            return bool(name)
        names = address, name, name.removeprefix(_MODEL).strip()
        return self._wanted.casefold() in map(str.casefold, names)

    async def _stream(self, device: BLEDevice) -> None:
        client = BleakClient(
            device,
            lambda _: self._interrupt(f"{self.name} has dropped the link"),
            timeout=_CONNECT_S,
            backend=self._radio.client_backend,
        )
        try:
            await client.connect()
            self._cause = ""  # some systems drop and retry while they connect
            self._interrupted.clear()
            async with asyncio.timeout(_START_S):
                await self._start(client)
            self.started_s = self._radio.clock.now()
            await self._interrupted.wait()
        finally:
            self._leaving = True
            await self._say_farewell(client)

    async def _start(self, client: BleakClient) -> None:
        clock, subscribed = self._radio.clock, set()
        listeners = {
            pmd.CONTROL_POINT: lambda _, data: self._hear(bytes(data)),
            pmd.DATA: lambda _, data: self._notifications.append((bytes(data), clock.now())),
        }

        async def subscribe_and_ask() -> int:
            for characteristic, listener in listeners.items():
                if characteristic not in subscribed:
                    await client.start_notify(characteristic, listener)
                    subscribed.add(characteristic)
            return await self._ask(client, pmd.START_ECG)

        try:
            status = await subscribe_and_ask()
        except BleakGATTProtocolError as error:
            if error.code not in _NEEDS_PAIRING:
                raise
            await client.pair()
            status = await subscribe_and_ask()
        if status == pmd.ALREADY_SO:  # an earlier run could not stop it
            await self._ask(client, pmd.STOP_ECG)
            self._notifications.clear()
            status = await self._ask(client, pmd.START_ECG)
        if status != pmd.SUCCESS:
            raise SourceError(f"{self.name} does not start its ECG: {pmd.refusal(status)}")

    async def _ask(self, client: BleakClient, command: bytes) -> int:
        """The status with which the strap answers."""
        await client.write_gatt_char(pmd.CONTROL_POINT, command, response=True)
        async with asyncio.timeout(_REPLY_S):
            while (status := pmd.reply_status(await self._replies.get(), command)) is None:
                pass
        return status

    def _hear(self, message: bytes) -> None:
        if not pmd.announces_stop(message):
            self._replies.put_nowait(message)
        elif self.started_s is not None:
            self._interrupt(f"{self.name} has stopped its ECG")

    def _interrupt(self, cause: str) -> None:
        if not self._leaving:
            self._cause = cause
            self._interrupted.set()

    async def _say_farewell(self, client: BleakClient) -> None:
        with suppress(Exception):
            async with asyncio.timeout(_FAREWELL_S):
                if client.is_connected:
                    await self._ask(client, pmd.STOP_ECG)
        with suppress(Exception):
            async with asyncio.timeout(_FAREWELL_S):
                await client.disconnect()

    def _explain(self, error: Exception) -> str:
        detail = printable(str(error.args[-1] if isinstance(error, BleakGATTProtocolError) else error))
        if isinstance(error, SourceError):
            return str(error)
        if isinstance(error, BleakCharacteristicNotFoundError):
            return f"{self.name} offers no ECG; update its firmware with Polar's app"
        if isinstance(error, BleakBluetoothNotAvailableError):
            detail = printable(error.args[0])
        elif self.address and isinstance(error, TimeoutError):
            return f"{self.name} does not answer; bring it closer, and close any other app that uses it"
        elif self.address or not isinstance(error, BleakError | OSError):
            return f"the link to {self.name} failed ({detail.rstrip('.') or type(error).__name__}); try again"
        return f"Bluetooth is not available ({detail.rstrip('.')}); switch it on, and let this program use it"
