"""numba's cache of one kernel, changed so that no state of its files or its disk can stop a run."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile

from firmware_sim.core.cache import cache_folder
from firmware_sim.core.numba_patches import prepare_to_load

_CHECKSUM_BYTES = hashlib.sha256().digest_size


class _CheckedFiles(IndexDataCacheFile):  # type: ignore[misc]
    """Ends each file in a checksum, which pickle ignores. Damaged machine code would crash when it ran."""

    def _dump(self, content: object) -> bytes:
        data: bytes = super()._dump(content)
        return data + hashlib.sha256(data).digest()

    def _load_data(self, name: str) -> Any:
        data = Path(self._data_path(name)).read_bytes()
        if hashlib.sha256(data[:-_CHECKSUM_BYTES]).digest() != data[-_CHECKSUM_BYTES:]:
            return None
        return super()._load_data(name)

    def _load_index(self) -> Any:
        try:
            return super()._load_index()
        except Exception:  # pickle has no one type for damage
            return {}


class _KernelCache(FunctionCache):  # type: ignore[misc]
    """A kernel that cannot be loaded is compiled again. One that cannot be saved still runs."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _CheckedFiles(self.cache_path, self._impl.filename_base, stamp)

    def load_overload(self, signature: Any, context: Any) -> Any:
        prepare_to_load(context)
        return self._load_overload(signature, context)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(OSError):
            super().save_overload(signature, compiled)


def is_missing_from_disk(dispatcher: Any, arguments: tuple[Any, ...]) -> bool:
    """Whether the kernel has yet to be compiled for these types, and would then be kept in its cache."""
    cache = dispatcher._cache
    if arguments in dispatcher.overloads or not isinstance(cache, _KernelCache):
        return False
    return cache._index_key(arguments, dispatcher.targetctx.codegen()) not in cache._cache_file._load_index()


def cache_on_disk(dispatcher: Any) -> None:
    """Keeps a kernel's machine code in `cache_folder`, if there is room for it."""
    if (folder := cache_folder()) is None:
        return
    # numba picks the folder as the cache is made, so other users of numba in this process keep their own.
    theirs, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    try:
        with suppress(RuntimeError):  # numba found nowhere to write
            cache = _KernelCache(dispatcher.py_func)
            # In a folder of numba's own choice, stale code would outlive a change to the kernels.
            if Path(cache.cache_path).is_relative_to(folder):
                dispatcher._cache = cache
    finally:
        numba.config.CACHE_DIR = theirs
