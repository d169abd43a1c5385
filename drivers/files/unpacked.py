"""A source that reads from a temporary folder."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

from drivers.source import Block, Source


class Unpacked(Source):
    """`open_in` fills the folder, and returns the source and a note, if any. Closing removes the folder."""

    def __init__(self, open_in: Callable[[Path], tuple[Source, str]]) -> None:
        with ExitStack() as stack:
            folder = stack.enter_context(TemporaryDirectory(prefix="ecgstream-", ignore_cleanup_errors=True))
            self.inner, note = open_in(Path(folder))
            stack.enter_context(self.inner)
            self._resources = stack.pop_all()
        self.info = replace(self.inner.info, notes=(*filter(None, [note]), *self.inner.info.notes))

    def blocks(self) -> Iterator[Block]:
        return self.inner.blocks()

    def details(self) -> dict[str, object]:
        return self.inner.details()

    def close(self) -> None:
        self._resources.close()
