"""Public names that load at first use, because numpy and numba take longer to import than --help may run."""

import importlib
import sys
from collections.abc import Callable
from typing import Any


def lazy_names(
    package: str, names_by_module: dict[str, list[str]]
) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """A package's `__getattr__` and `__dir__`."""
    homes = {name: module for module, names in names_by_module.items() for name in names}
    namespace = vars(sys.modules[package])

    def load(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        module = importlib.import_module(homes[name])
        namespace[name] = module if homes[name] == f"{package}.{name}" else getattr(module, name)
        return namespace[name]

    return load, lambda: sorted({*namespace, *homes})
