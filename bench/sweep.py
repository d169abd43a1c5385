"""Searches for the detector's blind spots among synthetic hearts: python -m bench.sweep [--map FILE]"""

import argparse
from collections import Counter
from dataclasses import dataclass

import numpy as np

from bench.hearts import QRS_SHAPES, Heart
from bench.scoring import TOLERANCE_S, f1_percent, match_beats

STRETCH_S = 30  # of each heart
SAMPLE_RATES = (40, 49, 62.5, 97, 125, 200, 250, 360, 500, 1000)
TROUBLES = ("none", "none", "none", "noise", "impulses", "hum")
RIGHT_F1 = 98
RATE_TOLERANCE = 0.1
BRIEF_S = 3
STEADY_S = 10
RATE_BEATS = 9  # the rate is a mean over eight intervals, so it follows a change this late


@dataclass(frozen=True)
class Case:
    seed: int
    fs: float
    hearts: tuple  # one, or two with a sudden change between them
    trouble: str

    def signal(self):
        """The samples in millivolts, and the beat times of each heart."""
        rng = np.random.default_rng([self.seed, 1])
        x, times_s = np.zeros(round(len(self.hearts) * STRETCH_S * self.fs)), []
        for number, heart in enumerate(self.hearts, 1):
            first_s = times_s[-1][-1] + max(60 / heart.bpm, 0.45) if times_s else rng.uniform(0.3, 0.9)
            times_s.append(heart.beat_times(first_s, number * STRETCH_S - 0.1, rng))
            heart.draw(x, self.fs, times_s[-1])
        return x + self._trouble(len(x), rng), times_s

    def _trouble(self, count, rng):
        time_s = np.arange(count) / self.fs
        x = rng.normal(0, 0 if self.trouble == "none" else 0.005, count)
        if self.trouble == "noise":
            x += rng.normal(0, rng.uniform(0.01, 0.05), count) + 0.3 * np.sin(2 * np.pi * 0.3 * time_s)
        elif self.trouble == "hum":
            x += rng.uniform(0.05, 0.4) * np.sin(2 * np.pi * rng.choice([16.7, 50, 60]) * time_s + 1)
        elif self.trouble == "impulses":
            samples = max(round(rng.uniform(0.0005, 0.004) * self.fs), 1)
            for first in rng.integers(0, count, round(time_s[-1])):
                x[first : first + samples] += rng.choice([-1, 1]) * rng.uniform(1, 8)
        return x


def random_heart(rng):
    qrs_ms = rng.uniform(50, 200)
    return Heart(
        bpm=rng.uniform(25, 300),
        qrs_ms=qrs_ms,
        shape=str(rng.choice(list(QRS_SHAPES))),
        p_height=rng.uniform(0, 0.25),
        t_height=rng.uniform(-0.6, 0.8 if qrs_ms < 120 else 0.3),  # a wide beat's T wave points away from it
        height_mv=rng.uniform(0.7, 1.4),
    )


def random_case(seed):
    rng = np.random.default_rng(seed)
    hearts = tuple(random_heart(rng) for _ in range(2 if rng.random() < 0.25 else 1))
    return Case(seed, float(rng.choice(SAMPLE_RATES)), hearts, str(rng.choice(TROUBLES)))


@dataclass(frozen=True)
class Outcome:
    case: Case
    f1: float
    shown: float  # the share of the settled time with a rate
    wrong_s: float  # the longest that a wrong rate stood
    steady: bool  # it stood for longer than one beat's error can last, or for STEADY_S

    @property
    def verdict(self):
        if self.steady:
            return "wrong"
        if self.wrong_s >= BRIEF_S:
            return "briefly wrong"
        if self.shown < 0.5:
            return "withheld"
        return "right" if self.f1 >= RIGHT_F1 else "rate only"


def shown_rates(beats, changes, fs, at_s):
    """What a display shows at these times: the last beat's rate, while the signal is good and beats come."""
    from streaming import SignalState

    last = np.searchsorted(beats["reported"], at_s * fs, side="right")
    rates = np.append(np.nan, beats["heart_rate_bpm"])[last]
    fresh = at_s - np.append(0, beats["sample"] / fs)[last] < 3.5
    states = np.append(SignalState.STARTING, changes["state"])
    good = states[np.searchsorted(changes["sample"], at_s * fs, side="right")] == SignalState.GOOD
    return np.where(good & fresh, rates, np.nan)


def longest_run(flags):
    edges = np.flatnonzero(np.diff(np.concatenate([[0], flags, [0]])))
    return int(max(edges[1::2] - edges[::2], default=0))


def judge(case, detect):
    x, times_s = case.signal()
    beats, changes = detect(x, case.fs)
    true = np.rint(np.concatenate(times_s) * case.fs)
    matched = len(match_beats(true, beats["sample"], int(TOLERANCE_S * case.fs))[0])
    shown, wrong_s, steady, step_s = [], 0.0, False, 0.1
    for number, (heart, own_s) in enumerate(zip(case.hearts, times_s, strict=True)):
        settled_s = own_s[min(RATE_BEATS if number else 4, len(own_s) - 2)] + 0.5
        rates = shown_rates(beats, changes, case.fs, np.arange(settled_s, own_s[-1], step_s))
        shown.extend(np.isfinite(rates))
        stood_s = step_s * longest_run(np.abs(rates / heart.bpm - 1) > RATE_TOLERANCE)
        steady |= stood_s > np.clip((RATE_BEATS + 1) * 60 / heart.bpm, BRIEF_S, STEADY_S)
        wrong_s = max(wrong_s, stood_s)
    return Outcome(case, f1_percent(matched, len(true), len(beats)), float(np.mean(shown)), wrong_s, steady)


def through_pipeline(x, fs):
    from streaming import Pipeline

    pipeline = Pipeline(fs, preset="baseline", mains="off")
    results = pipeline.push(x), pipeline.flush()
    return np.concatenate([r.beats for r in results]), np.concatenate([r.states for r in results])


def is_plain(case):
    return case.trouble == "none" and all(30 <= heart.bpm <= 250 for heart in case.hearts)


def print_table(outcomes):
    groups = {"all": outcomes, "noise-free, 30 to 250 bpm": [o for o in outcomes if is_plain(o.case)]}
    plain = groups["noise-free, 30 to 250 bpm"]
    groups["  of them, from 97 Hz up"] = [o for o in plain if o.case.fs >= 97]
    groups["  of them, with a sudden change"] = [o for o in plain if len(o.case.hearts) > 1]
    groups["over 250 bpm"] = [o for o in outcomes if any(heart.bpm > 250 for heart in o.case.hearts)]
    for trouble in TROUBLES[3:]:
        for name, wanted in ((f"{trouble}, from 97 Hz up", True), (f"{trouble}, under 97 Hz", False)):
            groups[name] = [o for o in outcomes if o.case.trouble == trouble and (o.case.fs >= 97) == wanted]
    faults = "withheld", "briefly wrong", "wrong"
    print(f"{'':<34}{'cases':>7}{f'F1 >= {RIGHT_F1}, %':>15}", *(f"{fault:>14}" for fault in faults))
    for name, group in groups.items():
        verdicts = Counter(outcome.verdict for outcome in group)
        right = 100 * sum(outcome.f1 >= RIGHT_F1 for outcome in group) / max(len(group), 1)
        print(f"{name:<34}{len(group):>7}{right:>15.1f}", *(f"{verdicts[fault]:>14}" for fault in faults))


def draw_map(outcomes, path):
    from matplotlib.figure import Figure

    looks = {
        "right": ("beats and rate right", "#9ecae1", ".", 14),
        "rate only": (f"rate right, F1 under {RIGHT_F1} %", "#08519c", ".", 22),
        "withheld": ("rate withheld", "#e69f00", "s", 12),
        "briefly wrong": ("briefly wrong", "#7b3294", "^", 22),
        "wrong": ("rate wrong", "#c00000", "x", 40),
    }
    figure = Figure(figsize=(11, 7), layout="constrained")
    for axes, trouble in zip(figure.subplots(2, 2, sharex=True, sharey=True).flat, TROUBLES[2:], strict=True):
        for verdict, (label, colour, marker, size) in looks.items():
            hearts = [
                o.case.hearts[-1] for o in outcomes if (o.case.trouble, o.verdict) == (trouble, verdict)
            ]
            axes.scatter(
                [h.bpm for h in hearts], [h.qrs_ms for h in hearts], size, colour, marker, label=label
            )
        axes.set_title("No noise" if trouble == "none" else f"With {trouble}")
    figure.supxlabel("Heart rate, bpm")
    figure.supylabel("QRS width, ms")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=len(looks))
    figure.savefig(path, dpi=80)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=3000)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--map", metavar="FILE", help="draw the outcomes into this picture")
    args = parser.parse_args()
    seeds = range(args.first_seed, args.first_seed + args.cases)
    outcomes = [judge(random_case(seed), through_pipeline) for seed in seeds]
    print_table(outcomes)
    for outcome in outcomes:
        if outcome.verdict == "wrong":
            print(f"wrong for {outcome.wrong_s:.1f} s: {outcome.case}")
    if args.map:
        draw_map(outcomes, args.map)


if __name__ == "__main__":
    main()
