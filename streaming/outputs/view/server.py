"""Serves the live page from a thread of its own, and streams the run to it as server-sent events."""

import asyncio
import errno
import logging
import socket
import threading
from contextlib import suppress
from importlib import resources
from typing import Self

from aiohttp import web

from streaming.outputs.fields import to_json
from streaming.outputs.interface import Output, OutputError, Update
from streaming.outputs.run_events import Summary
from streaming.outputs.status import Status
from streaming.outputs.view.access import Access
from streaming.outputs.view.feed import Cursor, Feed

FRAME_EVERY_S = 0.05
STALLED_S = 20.0  # a browser that takes nothing for this long is cut off; it can come back
FAREWELL_S = 1.0
MOST_BROWSERS = 32
FILES = {
    "": ("page.html", "text/html"),
    "page.css": ("page.css", "text/css"),
    "page.js": ("page.js", "text/javascript"),
    "paper.js": ("paper.js", "text/javascript"),
}
HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'self'; img-src data:; base-uri 'none'; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}

# A malformed request is not worth a traceback across the terminal's display.
_log = logging.getLogger(__name__)
_log.addHandler(logging.NullHandler())


class LiveView(Output):
    """The live page of one run, at `url` from now until `close`. Use it in a `with` block.

    It is for this computer only, unless `host` names an address to listen on; `url` then holds a token.
    """

    def __init__(self, *, host: str | None = None, port: int = 0) -> None:
        self._access = Access(host)
        self._socket = _listen(self._access.host, port)
        self.url = self._access.url(self._socket.getsockname()[1])
        self._may_return = port != 0 and host is None  # a later run can have the same address
        self._feed: Feed | None = None
        self._ended = False
        self._browsers = 0
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._serve, name="ecgstream view", daemon=True)
        self._thread.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def start(self, status: Status) -> None:
        self._feed = Feed(status)

    def write(self, update: Update) -> None:
        assert self._feed is not None
        self._feed.add(update)

    def finish(self, summary: Summary) -> None:
        self._ended = True

    def close(self) -> None:
        """Tells the browsers that the run is over, and stops serving."""
        self._ended = True
        self._closing.set()
        self._thread.join()

    def _serve(self) -> None:
        with self._socket:
            asyncio.run(self._serve_until_closed())

    async def _serve_until_closed(self) -> None:
        server = web.Server(self._answer, logger=_log, access_log=None)
        runner = web.ServerRunner(server, shutdown_timeout=FAREWELL_S)
        await runner.setup()
        await web.SockSite(runner, self._socket).start()
        while not self._closing.is_set():
            await asyncio.sleep(4 * FRAME_EVERY_S)
        await runner.cleanup()

    async def _answer(self, request: web.BaseRequest) -> web.StreamResponse:
        host, origin = request.headers.get("Host", ""), request.headers.get("Origin")
        if refusal := self._access.refusal(request.path, host, origin):
            return _plain(403, refusal)
        if request.method != "GET":
            return _plain(405, "This page can only be read.")
        name = request.path.removeprefix(self._access.root)
        if name == "stream":
            return await self._stream(request)
        if name not in FILES:
            return _plain(404, "There is no such page.")
        file, content_type = FILES[name]
        body = resources.files("streaming.outputs.view").joinpath(file).read_bytes()
        return web.Response(body=body, content_type=content_type, charset="utf-8", headers=HEADERS)

    async def _stream(self, request: web.BaseRequest) -> web.StreamResponse:
        if self._browsers >= MOST_BROWSERS:
            return _plain(503, f"{MOST_BROWSERS} browsers are watching already.")
        response = web.StreamResponse(headers={**HEADERS, "Content-Type": "text/event-stream"})
        self._browsers += 1
        try:
            await response.prepare(request)
            await self._send_run(response, request.query.get("channel", ""))
        except (ConnectionError, TimeoutError):
            if request.transport is not None:
                request.transport.abort()
        finally:
            self._browsers -= 1
        return response

    async def _send_run(self, response: web.StreamResponse, wanted_channel: str) -> None:
        async def send(kind: str, content: object) -> None:
            async with asyncio.timeout(STALLED_S):
                await response.write(f"event: {kind}\ndata: {to_json(content)}\n\n".encode())

        while self._feed is None and not self._ended:
            await send("waiting", {})
            await asyncio.sleep(4 * FRAME_EVERY_S)
        if (feed := self._feed) is not None:
            cursor = Cursor(feed.info.leads[0])
            with suppress(ValueError):
                cursor.channel = range(len(feed.info.channels)).index(int(wanted_channel))
            await send("opening", feed.opening(cursor))
            while not self._ended:
                await send("frame", feed.frame(cursor))
                await asyncio.sleep(FRAME_EVERY_S)
            await send("frame", feed.frame(cursor))
        await send("ended", {"may_return": self._may_return})


def _plain(status: int, text: str) -> web.Response:
    return web.Response(status=status, text=text, headers=HEADERS)


def _listen(host: str, port: int) -> socket.socket:
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        taken = error.errno == errno.EADDRINUSE
        cause = "it is already in use" if taken else (error.strerror or str(error)).partition(" (while")[0]
        raise OutputError(
            f"cannot serve the live page on {host}, port {port}: {cause}; choose another port or address"
        ) from error
