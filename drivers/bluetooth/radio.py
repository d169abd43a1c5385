"""Where bleak runs."""

import asyncio
import threading
from typing import Any

from drivers.live.clock import Clock


class Radio:
    """The computer's Bluetooth. bleak needs an event loop, which gets a thread of its own."""

    def __init__(self, scanner_backend: Any = None, client_backend: Any = None) -> None:
        """The back ends are bleak's; by default, those for this system."""
        self.scanner_backend, self.client_backend = scanner_backend, client_backend
        self.clock = Clock()
        self.loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self.loop.run_forever, name="bluetooth", daemon=True)
        self._thread.start()

    def close(self) -> None:
        if not self.loop.is_closed():
            self.loop.call_soon_threadsafe(self.loop.stop)
            self._thread.join()
            self.loop.close()
