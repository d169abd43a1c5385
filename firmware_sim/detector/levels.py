"""How large beats are, and how large everything else is."""

from firmware_sim.core.fixed_point import OCTAVE, Int, clamp, i32, scaled
from firmware_sim.core.jit import Record, inline, step
from firmware_sim.detector.state import FAST, MEASURES, SHARP, SLOW, SPAN

# How much of the way a level moves towards each new measure, in 1/64.
NOISE_RISE = 18
NOISE_FALL = 10
QRS_RISE = 12
QRS_FALL = 16
DOUBTFUL_RISE = 4
DOUBTFUL_FALL = 3
GAIN_JUMP = 40

QUIETEST = 4 * OCTAVE  # below the QRS: less noise than this tells nothing more
THIN = -870  # the sharp band over the fast one; a normal QRS has about -970
UNMISTAKABLE = 950  # likeness


@inline
def contrast(candidate: Record) -> Int:
    """How far it stands above what lies just before and after it."""
    return i32(candidate.level[FAST] - (i32(candidate.before + candidate.after) >> 1))


@inline
def size(levels: Record, candidate: Record, measure: int) -> Int:
    """Against a usual beat."""
    return i32(candidate.level[measure] - levels.qrs[measure])


@inline
def above_noise(levels: Record, candidate: Record, measure: int) -> Int:
    return i32(candidate.level[measure] - levels.noise[measure])


@inline
def clearance(levels: Record, measure: int) -> Int:
    """How far a usual beat stands above the noise."""
    return i32(levels.qrs[measure] - levels.noise[measure])


@inline
def sharpness(level: Record) -> Int:
    """Narrow waves have more of the fast band."""
    return i32(level[FAST] - level[SLOW])


@inline
def is_thin(candidate: Record) -> bool:
    """Narrower than nineteen QRS complexes in twenty."""
    return bool(candidate.level[SHARP] - candidate.level[FAST] > THIN)


@step
def learn_noise(levels: Record, candidate: Record) -> None:
    for measure in range(MEASURES):
        change = i32(max(candidate.level[measure], levels.qrs[measure] - QUIETEST) - levels.noise[measure])
        levels.noise[measure] += scaled(change, NOISE_RISE if change > 0 else NOISE_FALL, 6)


@step
def learn_beat(levels: Record, beat: Record, trusted: bool, first_few: bool) -> None:
    """One beat moves the levels little, so an artefact cannot blind the detector."""
    reach, larger = i32(OCTAVE), size(levels, beat, FAST)
    if not trusted and larger >= 0:
        pace = DOUBTFUL_RISE if contrast(beat) >= 3 * OCTAVE else 0  # noise adds to a beat's size
    elif not trusted:
        pace = DOUBTFUL_FALL
    elif larger > OCTAVE and (first_few or (beat.likeness > UNMISTAKABLE and beat.over_like > OCTAVE)):
        pace, reach = GAIN_JUMP, i32(16 * OCTAVE)  # the same beat, far larger: the gain has changed
    else:
        pace = QRS_RISE if larger >= 0 else QRS_FALL
    for measure in range(MEASURES):
        levels.qrs[measure] += scaled(clamp(size(levels, beat, measure), -reach, reach), pace, 6)
    # Quiet on both sides of a beat shows that a burst of noise is over.
    levels.noise[FAST] = min(levels.noise[FAST], max(beat.before, beat.after) + 2 * OCTAVE)


@step
def start_levels(levels: Record, beat: Record) -> None:
    """A first guess at all the levels, from one beat."""
    clear = clamp(contrast(beat) - OCTAVE // 2, 0, QUIETEST)
    for measure in range(MEASURES):
        levels.qrs[measure] = beat.level[measure]
    levels.noise[FAST], levels.noise[SHARP] = beat.level[FAST] - clear, beat.level[SHARP] - clear
    levels.noise[SLOW] = beat.level[SLOW] - min(clear, 2 * OCTAVE)  # T waves count as noise
    levels.noise[SPAN] = beat.level[SPAN] - OCTAVE
    levels.known = 1
