"""Whether an R-R interval can be relied on. A beat that was missed would make a pause of it."""

from firmware_sim.analysis.activity import Activity, steepest_between
from firmware_sim.analysis.limits import LONGEST_PAUSE_S
from firmware_sim.analysis.ticks import TICK_HZ, f32, nearest, ticks
from firmware_sim.core.jit import step

LONGEST_MS = f32(1000 * LONGEST_PAUSE_S)
LONG_MS = f32(1400)  # from here on the trace must show that no beat was missed
SILENCE_MS = f32(2500)  # and from here on the detector must have judged the signal good throughout
TICKS_PER_MS = f32(TICK_HZ / 1000)
QRS_REACH = ticks(128)
T_END, P_END = ticks(450), ticks(160)  # after one R peak, and before the next
QUIET = f32(0.4)  # of the steepness of the smaller QRS


@step
def is_reliable(activity: Activity, r_tick: int, rr_ms: float, rated: bool) -> bool:
    """Of the interval up to `r_tick`. `rated`: the detector gave a heart rate at its end."""
    if rr_ms < LONG_MS:
        return True
    if not rr_ms <= LONGEST_MS or (rr_ms > SILENCE_MS and not rated):
        return False
    before = r_tick - nearest(rr_ms * TICKS_PER_MS)
    qrs = min(
        steepest_between(activity, before - QRS_REACH, before + QRS_REACH),
        steepest_between(activity, r_tick - QRS_REACH, r_tick + QRS_REACH),
    )
    return steepest_between(activity, before + T_END, r_tick - P_END) < QUIET * qrs
