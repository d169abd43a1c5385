"""The serial boards. A decoder takes bytes and knows nothing of ports or clocks."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from drivers.boards.board import Board

# Each board's module, which defines it under its name in capitals. Modules load late, so that the names cost
# nothing. When a stream fits two boards, the earlier one is taken.
_MODULES = {
    "ascii": "text",
    "ad8232": "ad8232",
    "olimex": "olimex",
    "healthypi4": "protocentral",
    "healthypi5": "protocentral",
    "ads1292r": "protocentral",
    "max30003": "lookalikes",
    "cyton": "cyton",
    "chords": "chords",
    "bitalino": "bitalino",
    "spikerbox": "spikerbox",
    "max30001": "lookalikes",
    "ads1293": "lookalikes",
    "ecgstream": "recorder",
}

BOARD_NAMES = tuple(_MODULES)

__all__ = ["BOARD_NAMES"]


def board_named(name: str) -> Board:
    if name not in _MODULES:
        from drivers.source import SourceError

        raise SourceError(f"there is no board called {name!r}; choose from {', '.join(BOARD_NAMES)}")
    board: Board = getattr(import_module(f"{__name__}.{_MODULES[name]}"), name.upper())
    return board
