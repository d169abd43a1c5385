"""The serial transport: finding a board, keeping true time, and outliving a pulled plug."""

from drivers.link.opening import open_board

__all__ = ["open_board"]
