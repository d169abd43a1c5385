"""Compiles kernels on two cores. numba compiles one at a time, so a second process fills its cache.

That process only saves time: whatever it fails to leave in the cache is compiled here.
"""

import importlib
import os
import pickle
import subprocess
import sys
import threading
import time
from collections import deque
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import IO, cast

from firmware_sim.core.cache_files import is_missing_from_disk
from firmware_sim.core.linking import Call

_PROGRAM = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import take_orders; take_orders()"
_POLL_S = 0.1  # on Windows, Ctrl-C cannot break a longer wait
_PATIENCE_S = 30.0  # for the helper's last kernel, beyond as long again as our own took


def compile_together(calls: Iterable[Call]) -> None:
    """Compiles the calls that the cache lacks, if there are several. They are begun in the order given."""
    waiting = deque(call for call in calls if is_missing_from_disk(*call))
    if len(waiting) < 2 or not (helper := _start_helper()):
        return
    first, second = waiting.popleft(), waiting.popleft()
    feeder = threading.Thread(target=_feed, args=(helper, second, waiting), daemon=True)
    feeder.start()
    started_s = time.monotonic()
    try:
        first.machine_code()
        while call := _next(waiting):
            call.machine_code()
        deadline_s = 2 * time.monotonic() - started_s + _PATIENCE_S
        while feeder.is_alive() and time.monotonic() < deadline_s:
            feeder.join(_POLL_S)
    finally:
        helper.kill()
        feeder.join()
        with suppress(OSError):
            helper.communicate()


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _next(waiting: deque[Call]) -> Call | None:
    try:
        return waiting.popleft()
    except IndexError:
        return None


def _start_helper() -> subprocess.Popen[bytes] | None:
    # In a bundled application, the executable is that application.
    bundled = hasattr(sys, "frozen") or not Path(sys.executable or "").name.lower().startswith("python")
    if bundled or usable_cores() < 2:
        return None
    try:
        return subprocess.Popen(
            [sys.executable, "-c", _PROGRAM, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )
    except (OSError, ValueError):
        return None


def _feed(helper: subprocess.Popen[bytes], call: Call | None, waiting: deque[Call]) -> None:
    orders, answers = cast(IO[bytes], helper.stdin), cast(IO[bytes], helper.stdout)
    with suppress(OSError, LookupError):
        while call:
            module = call.kernel.py_func.__module__
            names = [name for name, value in vars(sys.modules[module]).items() if value is call.kernel]
            orders.write(b"." + pickle.dumps((module, names[0], call.arguments)))
            orders.flush()
            call = _next(waiting) if answers.read(1) else None


def take_orders() -> None:
    """The second process. It reads and compiles in turn: on Windows, a waiting read blocks imports."""
    while sys.stdin.buffer.read(1):
        module, name, arguments = pickle.load(sys.stdin.buffer)
        getattr(importlib.import_module(module), name).compile(arguments)
        os.write(sys.stdout.fileno(), b".")
