"""The delineator's state. Every position is a tick of a window that has the R peak at R_AT."""

from typing import Annotated

from firmware_sim.analysis.ticks import ticks
from firmware_sim.core.structs import F32, I32, Array, Bool

R_AT, WINDOW = ticks(512), ticks(1344)
MARGIN = ticks(64)  # at each end of the window, so that no filter or shift reaches out of it
TEMPLATES = 4
UNKNOWN = 1 << 20  # an R-R interval: longer than any that matters

Window = Annotated[Array[F32], WINDOW]


class Wave:
    found: Bool
    onset: F32
    peak: F32
    end: F32
    height: F32  # signed


class Scatter:
    """How much one wave of a template differs from beat to beat."""

    power: F32  # the mean square of the difference in slope
    beats: F32  # in that mean
    changes: I32  # beats in a row in which it had changed


class Template:
    slopes: Window  # the mean of the last beats of one shape
    weights: Window  # how many beats each tick is the mean of
    use: F32  # its beats, the older counting less
    p: Scatter
    qrs: Scatter
    t: Scatter


class Smoothed:
    levels: Window
    slopes: Window


class Delineator:
    resolves_waves: Bool  # the input's rate is high enough
    slopes: Window  # of this beat; 0 outside first to last
    first: I32  # the samples from here
    last: I32  # to before here are all present
    shift: I32  # of the window, which aligns the beat with its template
    rr_before: I32
    rr_after: I32
    mean_rr: F32  # of the last beats
    irregularity: F32  # the mean change from one of their intervals to the next, as a share of that
    rhythm_beats: F32  # in those two means
    template: I32  # which one the beat matched, or began
    qrs_misfit: F32  # the energy of its difference from the nearest template, as a share of its own
    previous_t_end: I32  # after that beat's R peak; 0 if it was not found
    p: Wave
    qrs: Wave
    t: Wave
    lone: Wave  # scratch: one that is found on the beat alone
    own: Smoothed  # scratch: one wave of the beat
    usual: Smoothed  # and of its template
    templates: Annotated[Array[Template], TEMPLATES]


LOWEST_RATE_HZ = 90  # below this a QRS has too few samples for its bounds to be told


def delineator_init(delineator: Delineator, fs: float) -> None:
    delineator.resolves_waves = fs >= LOWEST_RATE_HZ
