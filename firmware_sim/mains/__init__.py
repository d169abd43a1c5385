"""A causal mains canceller: it predicts the hum and subtracts the prediction, so it adds no delay.

Once a frame, what the prediction missed corrects the hum's amplitude and phase. A frame that holds a QRS
complex counts for almost nothing, which is why this does not ring as a notch filter does. Harmonics are
powers of the fundamental, so they drift with it and alias as the real ones do. Nothing is subtracted until
the prediction has been seen to help; until then, 50 and 60 Hz are tried in turn.
"""

from firmware_sim.mains.canceller import cancel_mains
from firmware_sim.mains.state import MAINS, new_mains

__all__ = ["MAINS", "cancel_mains", "new_mains"]
