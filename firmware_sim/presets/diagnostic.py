"""The `diagnostic` preset. So far it removes the baseline only."""

from firmware_sim.presets.baseline import design, process

__all__ = ["design", "process"]
