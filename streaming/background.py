"""A pipeline whose kernels compile on a thread of their own, so that a recording need not wait for them."""

import threading

import numpy as np

from firmware_sim.chain.analyser import Analyser
from firmware_sim.core.events import NO_EPISODES, NO_WAVES
from firmware_sim.core.jit import on_first_compile
from firmware_sim.core.structs import Records, Samples
from firmware_sim.detector import most_beats
from streaming.outputs.nn_intervals import MOST_UNLABELLED_BEATS
from streaming.outputs.wording import COMPILER_THREAD
from streaming.pipeline import Pipeline

_POLL_S = 0.1  # on Windows, Ctrl-C cannot break a longer wait
_LONGEST_LEAD_S = 120  # of the chain over the analysis; this bounds the trace that is kept for it


class BackgroundPipeline(Pipeline):
    """Its settings are checked and can be read at once. Give it samples only if it `can_take` them.

    The chain is compiled first, and may run a little ahead of the analysis. Flush it only once it `is_ready`.
    Kernels that are in the cache are loaded before the constructor returns.
    """

    def _load(self) -> None:
        self._chain_loaded, self._loaded = threading.Event(), threading.Event()
        self._failure, self._unanalysed = list[BaseException](), list[tuple[Samples, Records]]()
        loaded_or_compiling = threading.Event()

        def work() -> None:
            try:
                with on_first_compile(loaded_or_compiling.set):
                    self._load_chain()
                    self._chain_loaded.set()
                    self._load_analysis()
            except BaseException as error:
                self._failure.append(error)
            self._loaded.set()
            loaded_or_compiling.set()

        # No daemon: LLVM may crash if Python shuts down around it.
        threading.Thread(target=work, name=COMPILER_THREAD).start()
        while not loaded_or_compiling.wait(_POLL_S):
            pass

    def is_ready(self, wait_s: float = 0.0) -> bool:
        """Waits at most `wait_s` for all the kernels. Raises whatever their compilation raised."""
        ready = self._loaded.wait(wait_s)
        if self._failure:
            raise self._failure[0]
        return ready

    def can_take(self, samples: int) -> bool:
        if self.is_ready():
            return True
        return bool(
            self._chain_loaded.is_set()
            and self._chain.read("now") + samples <= _LONGEST_LEAD_S * self.fs
            and self._chain.read("beat_count") + most_beats(samples, self.fs) <= MOST_UNLABELLED_BEATS
        )

    def _analysed(self, analyser: Analyser, clean: Samples, beats: Records) -> tuple[Records, Records]:
        if not self._loaded.is_set():
            self._unanalysed.append((clean.copy(), beats.copy()))
            return NO_WAVES, NO_EPISODES
        if self._unanalysed:
            traces, found = zip(*self._unanalysed, (clean, beats), strict=True)
            clean, beats = np.concatenate(traces), np.concatenate(found, dtype=beats.dtype)
            self._unanalysed.clear()
        return super()._analysed(analyser, clean, beats)
