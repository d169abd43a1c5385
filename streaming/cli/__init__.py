"""The `ecgstream` command. It only parses, wires and prints."""

from streaming.cli.main import main

__all__ = ["main"]
