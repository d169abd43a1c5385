"""A causal mains canceller: it predicts the hum and subtracts the prediction, so it adds no delay.

Once a frame, the prediction's error, or innovation, corrects Kalman filters of the hum's amplitude and phase.
A frame with a QRS complex counts for almost nothing, so this does not ring as a notch does. Harmonics are
powers of the fundamental, so they drift with it and alias as the real ones do. Nothing is subtracted until
the prediction has been seen to help; until then, 50 and 60 Hz are tried in turn.

The constants were tuned with bench/papers/hum.py.
"""

from firmware_sim.mains.canceller import mains_process
from firmware_sim.mains.state import Canceller, mains_init

__all__ = ["Canceller", "mains_init", "mains_process"]
