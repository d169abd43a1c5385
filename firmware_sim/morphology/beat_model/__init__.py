"""What the heart is expected to draw: each detected beat's template, fitted and laid end to end.

Unlike SBMM's, these templates are not stretched. From one beat to the next the P and T waves keep their
distance from the R peak, however irregular the rhythm, and so a beat can be drawn before the next is known.

Beside the expected trace runs its trust, from 0 to 1: how surely a departure from it is noise.
"""

from firmware_sim.morphology.beat_model.drawing import hold_level
from firmware_sim.morphology.beat_model.placing import place_beats
from firmware_sim.morphology.beat_model.state import BeatModel, dominant_beat, learn_beats, new_beat_model

__all__ = [
    "BeatModel",
    "dominant_beat",
    "hold_level",
    "learn_beats",
    "new_beat_model",
    "place_beats",
]
