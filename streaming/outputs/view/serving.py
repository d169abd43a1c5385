"""A web server on a thread of its own, with the rules that the live page and the review page share."""

import asyncio
import errno
import logging
import socket
import threading
from collections.abc import Awaitable, Callable, Mapping
from importlib import resources
from pathlib import PurePath

from aiohttp import web

from streaming.outputs.interface import OutputError
from streaming.outputs.view.access import Access

Route = Callable[[web.BaseRequest], Awaitable[web.StreamResponse]]

FAREWELL_S = 1.0
CLOSING_POLL_S = 0.2
CONTENT_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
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


class PageServer:
    """Serves at `url` from now until `close`. `routes` answer for the names below that address."""

    def __init__(self, name: str, routes: Mapping[str, Route], host: str | None, port: int) -> None:
        self._routes = routes
        self._access = Access(host)
        self._socket = _listen(name, self._access.host, port)
        self.url = self._access.url(self._socket.getsockname()[1])
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._serve, name="ecgstream view", daemon=True)
        self._thread.start()

    def close(self) -> None:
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
            await asyncio.sleep(CLOSING_POLL_S)
        await runner.cleanup()

    async def _answer(self, request: web.BaseRequest) -> web.StreamResponse:
        host, origin = request.headers.get("Host", ""), request.headers.get("Origin")
        if refusal := self._access.refusal(request.path, host, origin):
            return plain(403, refusal)
        if request.method != "GET":
            return plain(405, "This page can only be read.")
        route = self._routes.get(request.path.removeprefix(self._access.root))
        return plain(404, "There is no such page.") if route is None else await route(request)


def packaged(path: str) -> Route:
    """A route to a file below `streaming/outputs`."""

    async def answer(_: web.BaseRequest) -> web.StreamResponse:
        body = resources.files("streaming.outputs").joinpath(path).read_bytes()
        content_type = CONTENT_TYPES[PurePath(path).suffix]
        return web.Response(body=body, content_type=content_type, charset="utf-8", headers=HEADERS)

    return answer


def plain(status: int, text: str) -> web.Response:
    return web.Response(status=status, text=text, headers=HEADERS)


def _listen(name: str, host: str, port: int) -> socket.socket:
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        taken = error.errno == errno.EADDRINUSE
        cause = "it is already in use" if taken else (error.strerror or str(error)).partition(" (while")[0]
        raise OutputError(
            f"cannot serve the {name} on {host}, port {port}: {cause}; choose another port or address"
        ) from error
