"""Running a library's parser in a process of its own.

The parsers of MATLAB files and workbooks load a whole file, and a damaged one can crash them or make them ask
for any amount of memory. Apart, that costs one line of error, and the memory comes back before the run.
"""

import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TypeVar, cast

from drivers.source import SourceError

Parsed = TypeVar("Parsed")

MOST_MEMORY_BYTES = 2 << 30

_CHILD = (
    "import pickle, sys; sys.path[:] = pickle.load(sys.stdin.buffer); "
    "from drivers.files.isolation import serve; serve()"
)


def parse_apart(parse: Callable[[Path, Path], Parsed], path: Path, folder: Path, what: str) -> Parsed:
    """The result of `parse(path, folder)`, which leaves anything large in the folder.

    `what` is what the file should be, such as "a workbook".
    """
    job = pickle.dumps(sys.path) + pickle.dumps((parse, path, folder, MOST_MEMORY_BYTES))
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}  # each thread's buffers would count as memory
    done = subprocess.run(
        [sys.executable, "-P", "-c", _CHILD], input=job, capture_output=True, env=environment
    )
    result = pickle.loads(done.stdout) if done.returncode == 0 else RuntimeError()
    if isinstance(result, SourceError | OSError):
        raise result
    if isinstance(result, MemoryError) or b"memory allocation" in done.stderr:  # the second is Rust's
        raise SourceError(
            f"{path.name} is damaged, or takes over {MOST_MEMORY_BYTES >> 20} MiB to unpack, the limit; "
            "save the ECG alone, or as CSV"
        )
    if isinstance(result, Exception):
        raise SourceError(f"{path.name} is truncated or damaged, or is not {what}; save or copy it again")
    return cast(Parsed, result)


def serve() -> None:
    """The other process: a job comes in, and its result or its error goes out."""
    parse, path, folder, most_bytes = pickle.load(sys.stdin.buffer)
    answer, sys.stdout = sys.stdout.buffer, sys.stderr
    if sys.platform == "linux":
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        with suppress(ValueError):  # the limit is lower already
            resource.setrlimit(resource.RLIMIT_DATA, (most_bytes, most_bytes))
    try:
        result = parse(path, folder)
    except SourceError as error:
        result = error
    except MemoryError:
        result = MemoryError()
    except Exception as error:  # a parser raises whatever a damaged file leads it into
        result = error if isinstance(error, OSError) and error.strerror else RuntimeError()
    answer.write(pickle.dumps(result))
    answer.flush()
