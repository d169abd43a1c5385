"""Serves the live page from a thread of its own, and streams the run to it as server-sent events."""

import asyncio
from contextlib import suppress
from typing import Self

from aiohttp import web

from streaming.outputs.fields import to_json
from streaming.outputs.interface import Output, Update
from streaming.outputs.run_events import Summary
from streaming.outputs.status import Status
from streaming.outputs.view.feed import Cursor, Feed
from streaming.outputs.view.serving import HEADERS, PageServer, packaged, plain

FRAME_EVERY_S = 0.05
STALLED_S = 20.0  # a browser that takes nothing for this long is cut off; it can come back
MOST_BROWSERS = 32
FILES = {"": "page.html", "page.css": "page.css", "page.js": "page.js", "paper.js": "paper.js"}


class LiveView(Output):
    """The live page of one run, at `url` from now until `close`. Use it in a `with` block.

    It is for this computer only, unless `host` names an address to listen on; `url` then holds a token.
    """

    def __init__(self, *, host: str | None = None, port: int = 0) -> None:
        self._may_return = port != 0 and host is None  # a later run can have the same address
        self._feed: Feed | None = None
        self._ended = False
        self._browsers = 0
        files = {name: packaged(f"view/{file}") for name, file in FILES.items()}
        self._server = PageServer("live page", {**files, "stream": self._stream}, host, port)
        self.url = self._server.url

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
        self._server.close()

    async def _stream(self, request: web.BaseRequest) -> web.StreamResponse:
        if self._browsers >= MOST_BROWSERS:
            return plain(503, f"{MOST_BROWSERS} browsers are watching already.")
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
