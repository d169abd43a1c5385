"""How large beats are, and how large everything else is."""

from firmware_sim.core.fixed_point import OCTAVE_Q8, clamp, i32, q6, q8, q10, scaled
from firmware_sim.core.jit import inline, step
from firmware_sim.core.structs import Array
from firmware_sim.detector.state import BAND10, BAND20, BAND30, HEIGHT, MEASURES, Amplitudes, Candidate

# How much of the way an amplitude moves towards each new measure. Faster follows artefacts too.
NOISE_RISE_Q6 = q6(0.28)
NOISE_FALL_Q6 = q6(0.16)
QRS_RISE_Q6 = q6(0.19)
QRS_FALL_Q6 = q6(0.25)
DOUBTFUL_RISE_Q6 = q6(0.06)
DOUBTFUL_FALL_Q6 = q6(0.05)
GAIN_JUMP_Q6 = q6(0.62)

QUIETEST_Q8 = q8(4)  # below the QRS: less noise than this tells nothing more
THIN_Q8 = q8(-3.4)  # the 30 Hz band over the 20 Hz one; a normal QRS has about -3.8
CLOSE_MATCH_Q10 = q10(0.928)  # noise seldom correlates so well; less skips the runner-up too soon


@inline
def prominence_q8(candidate: Candidate) -> int:
    """How far it stands above what lies just before and after it."""
    return i32(candidate.log2_q8[BAND20] - (i32(candidate.before_q8 + candidate.after_q8) >> 1))


@inline
def size_q8(amplitudes: Amplitudes, candidate: Candidate, measure: int) -> int:
    """Against a usual beat."""
    return i32(candidate.log2_q8[measure] - amplitudes.qrs_q8[measure])


@inline
def above_noise_q8(amplitudes: Amplitudes, candidate: Candidate, measure: int) -> int:
    return i32(candidate.log2_q8[measure] - amplitudes.noise_q8[measure])


@inline
def snr_q8(amplitudes: Amplitudes, measure: int) -> int:
    """How far a usual beat stands above the noise."""
    return i32(amplitudes.qrs_q8[measure] - amplitudes.noise_q8[measure])


@inline
def sharpness_q8(log2_q8: Array[int]) -> int:
    """Narrow waves have more of the 20 Hz band."""
    return i32(log2_q8[BAND20] - log2_q8[BAND10])


@inline
def is_thin(candidate: Candidate) -> bool:
    """Narrower than nineteen QRS complexes in twenty."""
    return bool(candidate.log2_q8[BAND30] - candidate.log2_q8[BAND20] > THIN_Q8)


@step
def learn_noise(amplitudes: Amplitudes, candidate: Candidate) -> None:
    for measure in range(MEASURES):
        change = i32(
            max(candidate.log2_q8[measure], amplitudes.qrs_q8[measure] - QUIETEST_Q8)
            - amplitudes.noise_q8[measure]
        )
        amplitudes.noise_q8[measure] += scaled(change, NOISE_RISE_Q6 if change > 0 else NOISE_FALL_Q6, 6)


@step
def learn_beat(amplitudes: Amplitudes, beat: Candidate, trusted: bool, first_few: bool) -> None:
    """One beat moves the amplitudes little, so an artefact cannot blind the detector."""
    reach, larger = i32(OCTAVE_Q8), size_q8(amplitudes, beat, BAND20)
    if not trusted and larger >= 0:
        pace = DOUBTFUL_RISE_Q6 if prominence_q8(beat) >= 3 * OCTAVE_Q8 else 0  # noise adds to a beat's size
    elif not trusted:
        pace = DOUBTFUL_FALL_Q6
    elif larger > OCTAVE_Q8 and (
        first_few or (beat.match_q10 > CLOSE_MATCH_Q10 and beat.over_class_q8 > OCTAVE_Q8)
    ):
        pace, reach = GAIN_JUMP_Q6, i32(16 * OCTAVE_Q8)  # the same beat, far larger: the gain has changed
    else:
        pace = QRS_RISE_Q6 if larger >= 0 else QRS_FALL_Q6
    for measure in range(MEASURES):
        amplitudes.qrs_q8[measure] += scaled(
            clamp(size_q8(amplitudes, beat, measure), -reach, reach), pace, 6
        )
    # Quiet on both sides of a beat shows that a burst of noise is over.
    amplitudes.noise_q8[BAND20] = min(
        amplitudes.noise_q8[BAND20], max(beat.before_q8, beat.after_q8) + 2 * OCTAVE_Q8
    )


@step
def start_amplitudes(amplitudes: Amplitudes, beat: Candidate) -> None:
    """A first guess at all the amplitudes, from one beat."""
    clear_q8 = clamp(prominence_q8(beat) - OCTAVE_Q8 // 2, 0, QUIETEST_Q8)
    for measure in range(MEASURES):
        amplitudes.qrs_q8[measure] = beat.log2_q8[measure]
    amplitudes.noise_q8[BAND20], amplitudes.noise_q8[BAND30] = (
        beat.log2_q8[BAND20] - clear_q8,
        beat.log2_q8[BAND30] - clear_q8,
    )
    # T waves count as noise.
    amplitudes.noise_q8[BAND10] = beat.log2_q8[BAND10] - min(clear_q8, 2 * OCTAVE_Q8)
    amplitudes.noise_q8[HEIGHT] = beat.log2_q8[HEIGHT] - OCTAVE_Q8
    amplitudes.known = 1
