"""Serves the review page, and answers its questions about a stored run."""

import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Self

from aiohttp import web

from drivers.source import SourceError
from streaming.outputs.fields import Fields, to_json
from streaming.outputs.review.run import MOST_LEADS, ReviewedRun
from streaming.outputs.view.serving import HEADERS, PageServer, Route, packaged, plain

Query = Mapping[str, str]

LONGEST_WINDOW_S = 600
MOST_POINTS = 8000
LAST_SAMPLE = 2**53  # that a page can count to
SHORTEST_REFRESH_S = 1.0
REFRESH_SHARE = 0.1  # of the time, at most, goes to reading a growing run through again
FILES = {
    "": "review/review.html",
    **{name: f"review/{name}" for name in ("review.css", "review.js", "strip.js", "trend.js", "times.js")},
    **{name: f"view/{name}" for name in ("page.css", "paper.js")},
}


class _BadQuestionError(Exception):
    pass


class Review:
    """The review page of the run in `folder`, at `url` from now until `close`. Use it in a `with` block.

    `host` and `port` are as for `LiveView`. If the run is still to be stored, `progress` says how that is
    going, and gives None once it is over.
    """

    def __init__(
        self,
        folder: Path,
        *,
        host: str | None = None,
        port: int = 0,
        progress: Callable[[], str | None] | None = None,
    ) -> None:
        self._folder, self._progress = folder, progress or (lambda: None)
        self._run: ReviewedRun | None = None
        self._stamp: list[tuple[str, int, int, int]] = []
        self._refresh_s = SHORTEST_REFRESH_S
        if progress is None:
            self._open()
        routes = {name: packaged(path) for name, path in FILES.items()}
        answers = {"outline": self._outline, "window": self._window, "finding": self._finding}
        routes |= {name: _route(answer) for name, answer in answers.items()}
        self._server = PageServer("review page", routes, host, port)
        self.url = self._server.url

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._server.close()

    def _open(self) -> ReviewedRun:
        started_s, stamp = time.monotonic(), _stamp(self._folder)
        self._run, self._stamp = ReviewedRun(self._folder), stamp
        self._refresh_s = max(SHORTEST_REFRESH_S, (time.monotonic() - started_s) / REFRESH_SHARE)
        return self._run

    def _opened(self) -> ReviewedRun:
        """A growing run's signal file is replaced if its scale changes, and the old header is then wrong."""

        def signal_files(stamp: list[tuple[str, int, int, int]]) -> list[tuple[str, int]]:
            return [(name, inode) for name, inode, *_ in stamp if name.endswith(".dat")]

        if self._run is None or signal_files(_stamp(self._folder)) != signal_files(self._stamp):
            return self._open()
        return self._run

    def _outline(self, _: Query) -> Fields:
        progress = self._progress()
        try:
            run = self._run if self._run and _stamp(self._folder) == self._stamp else self._open()
        except (SourceError, OSError):
            if progress is None:
                raise
            return {"run": None, "progress": progress, "refresh_s": SHORTEST_REFRESH_S}
        outline = run.outline()
        if progress is not None:
            outline |= {"warnings": [], "remark": "The findings so far. More may follow."}
        refresh_s = self._refresh_s if progress or run.is_growing else None
        return {"run": outline, "progress": progress, "refresh_s": refresh_s}

    def _window(self, query: Query) -> Fields:
        run = self._opened()
        start = _number(query.get("start"), "start", 0, LAST_SAMPLE)
        end = _number(query.get("end"), "end", start + 1, start + round(LONGEST_WINDOW_S * run.fs) + 1)
        points = _number(query.get("points"), "points", 100, MOST_POINTS)
        wanted = query.get("channels", "").split(",")[:MOST_LEADS]
        channels = [_number(text, "a channel", 0, len(run.channels) - 1) for text in wanted]
        return run.window(start, end, channels, points)

    def _finding(self, query: Query) -> Fields | None:
        step = -1 if "before" in query else 1
        sample = _number(query.get("before", query.get("after")), "before or after", -1, LAST_SAMPLE)
        return self._opened().nearest(set(query.get("kinds", "").split(",")) - {""}, sample, step)


def _route(answer: Callable[[Query], object]) -> Route:
    async def route(request: web.BaseRequest) -> web.StreamResponse:
        try:
            return web.Response(
                text=to_json(answer(request.query)), content_type="application/json", headers=HEADERS
            )
        except _BadQuestionError as error:
            return plain(400, str(error))
        except (SourceError, OSError, ValueError) as error:
            return plain(500, f"The run can no longer be read: {error}")

    return route


def _number(text: str | None, name: str, low: int, high: int) -> int:
    with suppress(ValueError):
        if low <= (number := int(text or "")) <= high:
            return number
    raise _BadQuestionError(f"{name} must be a whole number from {low} to {high}.")


def _stamp(folder: Path) -> list[tuple[str, int, int, int]]:
    """Changes whenever the run does."""
    stamp = []
    for path in sorted(folder.glob("*")):
        with suppress(OSError):
            stat = path.stat()
            stamp.append((path.name, stat.st_ino, stat.st_size, stat.st_mtime_ns))
    return stamp
