"""What a person sees in the terminal: a live display where there is one to draw on, or else plain lines."""

import os
import stat
import sys
from contextlib import suppress
from typing import TextIO

from streaming.outputs.terminal.commentary import Commentary

CANNOT_DRAW = "This terminal has no escape sequences to draw a trace with; --view shows it in a browser."


def open_commentary(*, data_on_stdout: bool) -> Commentary:
    """The run's commentary on standard error. `data_on_stdout` says that standard output is taken."""
    # The reader of a pipe, such as `jq`, most likely prints to this same terminal.
    shared = _is_pipe(sys.stdout) or (data_on_stdout and sys.stdout.isatty())
    if sys.stderr.isatty() and not shared:
        from streaming.outputs.terminal.display import Display, can_draw

        if can_draw():
            return Display(sys.stderr)
        commentary = Commentary(sys.stderr)
        commentary.tell(CANNOT_DRAW)
        return commentary
    return Commentary(sys.stderr)


def _is_pipe(stream: TextIO) -> bool:
    with suppress(OSError, ValueError):
        return stat.S_ISFIFO(os.fstat(stream.fileno()).st_mode)
    return False
