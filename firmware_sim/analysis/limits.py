"""Where an episode begins. It imports nothing heavy, so that --help can show it."""

from typing import NamedTuple


class Limits(NamedTuple):
    pause_s: float = 3.0  # the shortest R-R interval that is a pause
    bradycardia_bpm: float = 50.0
    tachycardia_bpm: float = 100.0
    rate_s: float = 15.0  # how long the rate must stay beyond either of those
    irregular_s: float = 8.0  # the shortest irregular rhythm
    ventricular_run_beats: int = 3
    bigeminy_beats: int = 3  # ventricular ones, each parted from the next by one other beat


LONGEST_PAUSE_S = 15.0  # the detector takes a longer silence for a loose lead
MOST_BACKDATED_BEATS = 600  # of an irregular rhythm, when it is recognised

RANGES = {
    "pause_s": (1.5, LONGEST_PAUSE_S),
    "bradycardia_bpm": (20, 200),
    "tachycardia_bpm": (40, 300),
    "rate_s": (2, 3600),
    "irregular_s": (0, 120),
    "ventricular_run_beats": (2, 1000),
    "bigeminy_beats": (2, 1000),
}
