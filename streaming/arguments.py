"""Turns what callers pass into what the kernels take, or says what is wrong with it."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from firmware_sim.core.events import BEAT, MORPHOLOGY_CLASSES
from firmware_sim.presets.table import Parameter

BeatLead = int | Literal["all"]
Mains = Literal["auto", "off", 50, 60]

_MAINS: dict[object, Mains] = {"auto": "auto", "off": "off", 50: 50, 60: 60, "50": 50, "60": 60}
FLOAT64 = np.dtype(np.float64)


def checked_mains(mains: object) -> Mains:
    try:
        return _MAINS[mains]
    except (KeyError, TypeError):
        raise ValueError(f"mains must be auto, off, 50 or 60, not {mains!r}") from None


def as_samples(block: ArrayLike) -> NDArray[np.float64]:
    """The samples in native float64. Masked ones, and None, are missing."""
    if type(block) is np.ndarray and block.dtype is FLOAT64:
        return block
    given = np.asanyarray(block)
    if given.dtype.kind not in "fiuO":
        raise ValueError(f"samples must be real numbers, not {given.dtype.name}")
    try:
        samples = given.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"samples must be real numbers: {error}") from None
    # Asking for np.ma would import it.
    return np.asarray(samples.filled(np.nan) if hasattr(samples, "filled") else samples)


def as_beats(beats: ArrayLike, end: int, previous: int | None, fs: float) -> NDArray[np.void]:
    """A caller's beats, which must follow the previous one and lie before `end`.

    Bare indices become good beats of one class.
    """
    given = np.asarray(beats)
    if given.ndim != 1 or (given.size and given.dtype != BEAT and given.dtype.kind not in "iu"):
        raise ValueError("beats must be a list of whole sample indices, or the beats of a pipeline")
    if given.dtype == BEAT:
        records = given.copy()
        records["reported"] = np.clip(records["reported"], records["sample"], end - 1)
    else:
        records = np.zeros(len(given), BEAT)
        records["sample"] = records["reported"] = given
        records["rr_ms"] = np.diff(given, prepend=np.nan if previous is None else previous) * 1000 / fs
        records["heart_rate_bpm"], records["quality"] = np.nan, 100
        records["good"] = records["dominant"] = True

    steps = np.diff(records["sample"], prepend=-1 if previous is None else previous, append=end)
    if len(records) and (steps <= 0).any():
        raise ValueError(f"beats must rise, from 0 to below the {end} samples pushed so far")
    if (records["morphology"] >= MORPHOLOGY_CLASSES).any():
        raise ValueError(f"a beat's morphology must be below {MORPHOLOGY_CLASSES}")
    return records


def checked_beat_lead(beat_lead: object, leads: int) -> int:
    """The lead's index. With "all", the first lead places the marks where it can."""
    if not isinstance(beat_lead, str):
        return int(Parameter("beat_lead", 0, 0, leads - 1).checked(beat_lead))
    if beat_lead != "all":
        raise ValueError(
            f'beat_lead must be "all" or a whole number from 0 to {leads - 1}, not {beat_lead!r}'
        )
    return 0
