"""Episodes, read from the labelled beats. Each is told twice: as it is recognised, and with its end.

The rate and the irregular rhythm are followed by Page's cumulative sum. Each beat votes for or against. An
episode is recognised once the votes for it lead by enough, and it is dated back to where that lead began.
It ends in the same way.
"""

from typing import Annotated

from firmware_sim.analysis.limits import LONGEST_PAUSE_S, MOST_BACKDATED_BEATS, Limits
from firmware_sim.analysis.ticks import HALF, ZERO, f32
from firmware_sim.core.events import LABEL_Q, LABEL_V, ONGOING, AnalysedBeat, Episode, EpisodeKind
from firmware_sim.core.jit import inline, kernel, step
from firmware_sim.core.structs import F32, I32, I64, U32, Array, Bool, allocate

IRREGULAR, PAUSE, BRADYCARDIA, TACHYCARDIA, VENTRICULAR_RUN, BIGEMINY = (int(kind) for kind in EpisodeKind)
KINDS = len(EpisodeKind)
MOST_PER_BEAT = KINDS + 1  # one report of each kind, and a pause brings its end along

# In log odds, tuned on what bench/rhythm trains on
IRREGULAR_BEGINS, IRREGULAR_ENDS = f32(16), f32(12)  # leads
HEAD_START = f32(8)  # a stream may begin in the middle of an episode, and may last only 30 s
LARGEST_VOTE = f32(3)  # neighbouring beats share their evidence
GOING_ON = f32(0.5)  # added to each vote while an episode lasts
CLEARLY_REGULAR = f32(-4)
SURE_VENTRICULAR = f32(2.5)  # the least mean over a run's beats, or bigeminy's
CLEAR_BEATS = 6  # so many must have followed the last Q, because noise can pass for ventricular beats

LATEST_ONSET_S = 10.0  # the votes look back, so they turn up to this long after a rhythm has
RATE_ENDS_MS = f32(5000)
LONGEST_VOTE_MS = f32(3000)  # so that one pause is no bradycardia
LONGEST_DOUBT_S = 3.0  # no episode reaches across more than this of unreliable intervals
LATEST_BEAT_S = LONGEST_PAUSE_S + 5  # no beat that comes later can go on with an episode


class Stretch:
    """An episode of one kind, or what may become one."""

    told: Bool
    start: I64
    end: I64  # of the last beat that added to it
    lead: F32  # of the votes for it; once it is told, of those against
    beats: I32  # since its start; in a run or bigeminy, the ventricular ones


class Episodes:
    pause_ms: F32
    slow_ms: F32
    fast_ms: F32
    rate_ms: F32
    run_beats: I32
    bigeminy_beats: I32
    shortest_irregular: I32  # samples, like the next four
    longest_doubt: I32
    latest_beat: I32
    latest_onset: I32
    doubt: I64  # the unreliable intervals of late, less the reliable ones since
    now: I64  # index of the next clean sample
    previous: I64  # the last beat: its R peak,
    previous_label: U32
    previous_rr_ms: F32
    clear_beats: I32  # since the last Q, up to CLEAR_BEATS
    regular: I64  # the last beat that no irregular rhythm can be dated back beyond
    written: I32  # in this call
    stretches: Annotated[Array[Stretch], KINDS]


def episodes_init(fs: float, limits: Limits, first_sample: int = 0) -> Array[Episodes]:
    states = allocate(Episodes)
    state = states[0]
    state.pause_ms, state.rate_ms = 1000 * limits.pause_s, 1000 * limits.rate_s
    state.slow_ms, state.fast_ms = 60_000 / limits.bradycardia_bpm, 60_000 / limits.tachycardia_bpm
    state.run_beats, state.bigeminy_beats = limits.ventricular_run_beats, limits.bigeminy_beats
    state.shortest_irregular, state.latest_onset = round(limits.irregular_s * fs), round(LATEST_ONSET_S * fs)
    state.longest_doubt, state.latest_beat = round(LONGEST_DOUBT_S * fs), round(LATEST_BEAT_S * fs)
    state.now = state.previous = state.regular = first_sample
    state.clear_beats, irregular = CLEAR_BEATS, state.stretches[IRREGULAR]
    irregular.lead = HEAD_START
    return states


@step
def episodes_advance(
    states: Array[Episodes], beats: Array[AnalysedBeat], samples: int, last: bool, out: Array[Episode]
) -> int:
    """Takes what one call of the analysis stage wrote, and returns how many episodes it wrote.

    samples: how far the clean trace advanced in that call.
    last:    the stream ends here.
    out:     the output. It must hold `MOST_PER_BEAT * len(beats) + KINDS`.
    """
    state = states[0]
    state.written, state.now = 0, state.now + samples
    for index in range(len(beats)):
        _take(state, beats[index], out)
    if last or state.now - state.previous > state.latest_beat:
        _end_all(state, out)
    return state.written


episodes_process = kernel(episodes_advance)


@step
def _take(state: Episodes, beat: AnalysedBeat, out: Array[Episode]) -> None:
    interval = beat.sample - state.previous
    if beat.rr_ms > ZERO:
        state.doubt = max(state.doubt - interval, 0)
        _follow_rate(state, beat, out)
        _follow_irregularity(state, beat, out)
    else:
        state.doubt = min(state.doubt + interval, state.longest_doubt)
        if state.doubt == state.longest_doubt:
            _end_all(state, out)
        state.regular = beat.sample
    _follow_ventricular(state, beat, out)
    state.previous, state.previous_label, state.previous_rr_ms = beat.sample, beat.label, beat.rr_ms


@inline
def _follow_rate(state: Episodes, beat: AnalysedBeat, out: Array[Episode]) -> None:
    if beat.rr_ms >= state.pause_ms:
        pause = state.stretches[PAUSE]
        pause.start, pause.end = state.previous, beat.sample
        _begin(state, PAUSE, out)
        _end(state, PAUSE, out)
    # An early beat and the wait after it cancel in the mean of two intervals.
    mean_ms = HALF * (beat.rr_ms + state.previous_rr_ms) if state.previous_rr_ms > ZERO else beat.rr_ms
    vote = min(beat.rr_ms, LONGEST_VOTE_MS)
    for kind, beyond in ((BRADYCARDIA, mean_ms > state.slow_ms), (TACHYCARDIA, mean_ms < state.fast_ms)):
        if _count(state, kind, beat.sample, vote if beyond else -vote, RATE_ENDS_MS, out) >= state.rate_ms:
            _begin(state, kind, out)


@inline
def _follow_irregularity(state: Episodes, beat: AnalysedBeat, out: Array[Episode]) -> None:
    irregular, log_odds = state.stretches[IRREGULAR], beat.irregular_log_odds
    if irregular.told:
        log_odds += GOING_ON
    if irregular.told or log_odds < CLEARLY_REGULAR:
        state.regular = beat.sample
    vote = min(max(log_odds, -LARGEST_VOTE), LARGEST_VOTE)
    lead = _count(state, IRREGULAR, beat.sample, vote, IRREGULAR_ENDS, out)
    if not irregular.told and irregular.beats == 1:
        irregular.start = min(irregular.start, max(state.regular, irregular.start - state.latest_onset))
    if lead >= IRREGULAR_BEGINS and irregular.end - irregular.start >= state.shortest_irregular:
        _begin(state, IRREGULAR, out)
    elif not irregular.told and irregular.beats >= MOST_BACKDATED_BEATS:
        _end(state, IRREGULAR, out)


@step
def _count(state: Episodes, kind: int, sample: int, vote: float, ends: float, out: Array[Episode]) -> float:
    """Counts the vote of the interval up to `sample`. Returns the lead of an episode that is not yet told."""
    stretch = state.stretches[kind]
    if stretch.told:
        stretch.lead = max(stretch.lead - vote, ZERO)
        if stretch.lead == ZERO:
            stretch.end = sample
        elif stretch.lead >= ends:
            _end(state, kind, out)
        return ZERO
    if stretch.lead == ZERO or stretch.beats == 0:
        stretch.start, stretch.beats = state.previous, 0
    stretch.lead, stretch.beats = max(stretch.lead + vote, ZERO), stretch.beats + 1
    if vote > ZERO:
        stretch.end = sample
    return stretch.lead


@inline
def _follow_ventricular(state: Episodes, beat: AnalysedBeat, out: Array[Episode]) -> None:
    ventricular, follows = beat.label == LABEL_V, ZERO < beat.rr_ms < state.pause_ms
    state.clear_beats = 0 if beat.label == LABEL_Q else min(state.clear_beats + 1, CLEAR_BEATS)
    if not (follows and ventricular):
        _end(state, VENTRICULAR_RUN, out)
    if not follows or beat.label == LABEL_Q or ventricular == (state.previous_label == LABEL_V):
        _end(state, BIGEMINY, out)
    if ventricular:
        _extend(state, VENTRICULAR_RUN, beat, state.run_beats, out)
        if state.previous_label != LABEL_V:
            _extend(state, BIGEMINY, beat, state.bigeminy_beats, out)


@step
def _extend(state: Episodes, kind: int, beat: AnalysedBeat, fewest: int, out: Array[Episode]) -> None:
    stretch = state.stretches[kind]
    stretch.end = beat.sample
    if stretch.told:
        return
    if stretch.beats == 0:
        stretch.start = beat.sample
    stretch.beats, stretch.lead = stretch.beats + 1, stretch.lead + beat.label_log_odds - SURE_VENTRICULAR
    if stretch.beats >= fewest and stretch.lead > ZERO and state.clear_beats == CLEAR_BEATS:
        _begin(state, kind, out)


@step
def _begin(state: Episodes, kind: int, out: Array[Episode]) -> None:
    stretch = state.stretches[kind]
    stretch.told, stretch.lead = True, ZERO
    _tell(state, kind, ONGOING, out)


@step
def _end(state: Episodes, kind: int, out: Array[Episode]) -> None:
    stretch = state.stretches[kind]
    if stretch.told:
        _tell(state, kind, stretch.end, out)
    stretch.told, stretch.lead, stretch.beats = False, ZERO, 0


@step
def _end_all(state: Episodes, out: Array[Episode]) -> None:
    for kind in range(KINDS):
        _end(state, kind, out)


@inline
def _tell(state: Episodes, kind: int, end: int, out: Array[Episode]) -> None:
    episode = out[state.written]
    episode.kind, episode.start, episode.end = kind, state.stretches[kind].start, end
    state.written += 1
