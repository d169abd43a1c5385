"""A pipeline whose kernel compiles on a thread of its own, so that a recording need not wait for it."""

import threading

from firmware_sim.core.jit import on_first_compile
from streaming.outputs.wording import COMPILER_THREAD
from streaming.pipeline import Pipeline

_POLL_S = 0.1  # on Windows, Ctrl-C cannot break a longer wait


class BackgroundPipeline(Pipeline):
    """Its settings are checked and can be read at once. Give it no samples until `is_ready`.

    A kernel that is in the cache is loaded before the constructor returns.
    """

    def _load_kernel(self) -> None:
        self._loaded, self._failure = threading.Event(), list[BaseException]()
        loaded_or_compiling, load = threading.Event(), super()._load_kernel

        def work() -> None:
            try:
                with on_first_compile(loaded_or_compiling.set):
                    load()
            except BaseException as error:
                self._failure.append(error)
            self._loaded.set()
            loaded_or_compiling.set()

        # No daemon: LLVM may crash if Python shuts down around it.
        threading.Thread(target=work, name=COMPILER_THREAD).start()
        while not loaded_or_compiling.wait(_POLL_S):
            pass

    def is_ready(self, wait_s: float = 0.0) -> bool:
        """Waits at most `wait_s` for the kernel. Raises whatever its compilation raised."""
        ready = self._loaded.wait(wait_s)
        if self._failure:
            raise self._failure[0]
        return ready
