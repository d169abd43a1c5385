"""Stores a run in a folder, by appending, so that it stays readable however the run ends."""

from streaming.outputs.recorder.folder import Recorder

__all__ = ["Recorder"]
