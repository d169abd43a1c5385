"""More to learn from than a few dozen patients give: their other lead, noise, other rates, other rhythms."""

from dataclasses import replace

import numpy as np
from scipy import signal

from bench.rhythm.records import Recording, within

BEFORE_S, AFTER_S = 0.3, 0.5  # what is cut out around a beat
REARRANGED_BEATS = 500


def one_lead(recording, lead):
    return replace(recording, x=recording.x[:, lead : lead + 1])


def excerpt(recording, start, end):
    kept = (recording.beats >= start) & (recording.beats < end)
    spans = {name: getattr(recording, name) - start for name in ("fibrillation", "flutter", "unscored")}
    beats, classes = recording.beats[kept] - start, recording.classes[kept]
    return replace(recording, x=recording.x[start:end], beats=beats, classes=classes, **spans)


def resampled(recording, fs, speed=1.0):
    """As if it had been recorded at `fs` from a heart that is `speed` times as fast."""
    up, down = round(fs), round(recording.fs * speed)
    names = ("beats", "fibrillation", "flutter", "unscored")
    times = {name: np.round(getattr(recording, name) * (up / down)) for name in names}
    return replace(recording, x=signal.resample_poly(recording.x, up, down), fs=fs, **times)


def turning(both, rng):
    """A lead between the two, whose direction changes now and then, as it does with the posture."""
    knots = np.cumsum(np.column_stack([rng.uniform(10, 90, 200), rng.uniform(0.5, 10, 200)])) * both.fs
    angles = np.interp(np.arange(len(both.x)), knots[1:-1], np.repeat(rng.normal(0, 0.7, 199), 2))
    x = both.x - np.median(both.x, axis=0)
    return replace(both, x=(np.cos(angles) * x[:, 0] + np.sin(angles) * x[:, 1])[:, None])


def with_noise(recording, noise, rng):
    """Bursts of recorded noise, some of them as large as the beats."""
    x, length = recording.x[:, 0], len(recording.x)
    size = np.median(np.ptp(x[: length // 1000 * 1000].reshape(-1, 1000), axis=1))
    knots = np.arange(0, length, round(4 * recording.fs))
    gains = np.interp(np.arange(length), knots, rng.choice([0, 0.02, 0.05, 0.1, 0.2, 0.35], len(knots)))
    piece = np.resize(np.roll(noise, rng.integers(len(noise))), length) / noise.std()
    return replace(recording, x=(x + size * gains * piece)[:, None])


def with_loose_lead(recording, noise, rng):
    """The lead holds nothing but noise for a while, again and again. What is found there is no beat."""
    x, length = recording.x[:, 0], len(recording.x)
    knots = np.arange(0, length, round(12 * recording.fs))
    loose = np.arange(len(knots)) % 2 == 1
    stretch = np.arange(length) // knots[1]
    gains = (x.std() * np.exp(rng.uniform(-4, 1.5, len(knots))))[stretch] / noise.std()
    x = np.where(loose[stretch], gains * np.resize(np.roll(noise, rng.integers(len(noise))), length), x)
    kept = ~loose[recording.beats // knots[1]]
    return replace(recording, x=x[:, None], beats=recording.beats[kept], classes=recording.classes[kept])


def rearranged(both, rhythm, rng):
    """The patient's own normal beats at the times of a made-up rhythm. None if too few are fit for it.

    `rhythm` gives each beat's interval, and its kind: N, S, V, or A for a normal one in fibrillation.
    """
    fs, gaps = both.fs, np.diff(both.beats)
    fit = (both.classes[1:-1] == "N") & (np.minimum(gaps[:-1], gaps[1:]) > 0.65 * fs)
    if fit.sum() < 100 or len(both.fibrillation):
        return None
    intervals_s, kinds = map(np.array, zip(*rhythm(rng), strict=True))
    peaks = np.round((1 + np.cumsum(intervals_s)) * fs).astype(int)
    sources = np.resize(np.roll(both.beats[1:-1][fit], -rng.integers(fit.sum())), len(peaks))
    offsets = np.arange(-round(BEFORE_S * fs), round(AFTER_S * fs))
    time_s, made, lead = offsets / fs, np.zeros(peaks[-1] + 2 * len(offsets)), int(rng.random() < 0.25)
    taper, atrial = signal.windows.tukey(len(time_s), 0.15), np.interp(time_s, [-0.08, -0.055], [1, 0])
    p_gain, p_delay = rng.uniform(-1, 0.7), round(rng.uniform(0, 0.05) * fs)
    sinus_gain = rng.choice([1, 0.6, 0.3])
    foci = [_ventricular_focus(time_s, lead, rng) for _ in range(4)]
    for index, (peak, source, kind) in enumerate(zip(peaks, sources, kinds, strict=True)):
        leads = both.x[source + offsets]
        leads = leads - np.linspace(
            leads[: len(leads) // 25].mean(0), leads[-len(leads) // 25 :].mean(0), len(leads)
        )
        beat, p = leads[:, lead] * (1 - atrial), leads[:, lead] * atrial
        if kind == "V":
            beat = foci[index // 150 % 4 if rng.random() < 0.85 else 3](leads * (1 - atrial)[:, None])
        elif kind != "A":
            beat = beat + sinus_gain * (p if kind == "N" else p_gain * np.roll(p, p_delay))
        made[peak + offsets] += beat * taper
    size = np.ptp(made[: 10 * round(fs)])
    in_fibrillation = (kinds != "N") & ("A" in kinds)
    spans = (peaks - 0.25 * fs)[np.flatnonzero(np.diff(in_fibrillation, prepend=False))].reshape(-1, 2)
    fibrillates = within(spans, np.arange(len(made)))
    for band_hz, share in (((1, 40), 0.012), ((4, 9), 0.03 * fibrillates)):
        band = signal.butter(2, band_hz, "band", fs=fs, output="sos")
        noise = signal.sosfilt(band, rng.normal(size=len(made)))
        made += size * share * rng.uniform(0.2, 1) * noise / noise.std()
    return Recording(both.name, made[:, None], fs, peaks, np.where(kinds == "A", "N", kinds), spans)


def _ventricular_focus(time_s, lead, rng):
    """Makes a normal beat wider, turns its axis, and gives it a T wave that opposes its QRS."""
    widening, angle = rng.uniform(1.3, 2.3), rng.normal(0, 1.3)
    gain, t_gain, t_peak_s = rng.lognormal(0.1, 0.35), rng.uniform(0.1, 0.5), rng.uniform(0.2, 0.3)
    qrs_only = np.interp(time_s, [0.06, 0.1], [1, 0])

    def ventricular(leads):
        turned = (np.cos(angle) * leads[:, lead] + np.sin(angle) * leads[:, 1 - lead]) * qrs_only
        qrs = np.interp(time_s / widening, time_s, turned)
        qrs *= gain * np.ptp(leads[:, lead]) / np.ptp(qrs)
        t_height = -t_gain * np.ptp(qrs) * qrs.sum() / np.abs(qrs).sum()
        return qrs + t_height * np.exp(-(((time_s - t_peak_s) / 0.09) ** 2))

    return ventricular


def ventricular_ectopy(rng):
    """Single beats, bigeminy, pairs and runs, which come early or hardly so."""
    sinus_s, most_between, beats = rng.uniform(0.6, 1.2), rng.choice([1, 3, 12]), []
    coupling = rng.uniform(0.55, 0.9)
    while len(beats) < REARRANGED_BEATS:
        beats.append((sinus_s * (2 - coupling) * rng.normal(1, 0.04), "N"))
        beats += [(sinus_s * rng.normal(1, 0.03), "N") for _ in range(rng.integers(most_between))]
        count = rng.choice([1, 2, 4, 15], p=[0.88, 0.06, 0.04, 0.02])
        beats += [(max(sinus_s * coupling * rng.normal(1, 0.05), 0.36), "V") for _ in range(count)]
    return beats


def atrial_ectopy(rng):
    """Single early beats, which reset the sinus node."""
    sinus_s, most_between, beats = rng.uniform(0.65, 1.2), rng.choice([1, 3, 12]), []
    while len(beats) < REARRANGED_BEATS:
        beats.append((sinus_s * rng.uniform(1, 1.25), "N"))
        beats += [(sinus_s * rng.normal(1, 0.025), "N") for _ in range(rng.integers(most_between))]
        beats.append((sinus_s * rng.uniform(0.6, 0.88), "S"))
    return beats


def atrial_runs(rng):
    """An ectopic focus that takes over for a few beats, or for most of them."""
    sinus_s, longest_run, most_between = rng.uniform(0.7, 1.9), rng.choice([3, 8, 20]), rng.choice([1, 3, 12])
    ectopic_s, beats = max(sinus_s * rng.uniform(0.35, 0.75), 0.4), []
    while len(beats) < REARRANGED_BEATS:
        beats.append((sinus_s * rng.uniform(1, 1.35), "N"))
        beats += [(sinus_s * rng.normal(1, 0.03), "N") for _ in range(rng.integers(most_between))]
        beats += [(ectopic_s * rng.normal(1, 0.04), "S") for _ in range(1 + rng.integers(longest_run))]
    return beats


def mixed_ectopy(rng):
    """Early beats of both kinds, at no fixed time, in a sinus rhythm that is itself uneven."""
    sinus_s, sway, beats = rng.uniform(0.6, 1.0), rng.uniform(0.02, 0.08), []
    chances = rng.dirichlet([6, 1, 2])
    while len(beats) < REARRANGED_BEATS:
        kind = rng.choice(["N", "S", "V"], p=chances)
        beats.append((sinus_s * (rng.normal(1, sway) if kind == "N" else rng.uniform(0.6, 0.85)), kind))
        if kind != "N":
            beats.append((sinus_s * rng.uniform(1, 1.35), "N"))
    return beats


def uneven_sinus(rng):
    """Breathing sways the rate, and now and then a beat is dropped."""
    count = REARRANGED_BEATS
    breath = np.sin(np.cumsum(rng.normal(rng.uniform(0.6, 1.6), 0.3, count)))
    intervals_s = rng.uniform(0.6, 1.3) * (1 + rng.uniform(0.02, 0.16) * breath + rng.normal(0, 0.015, count))
    dropped = rng.random(count) < rng.choice([0, 0.03, 0.15])
    return [(interval_s, "N") for interval_s in intervals_s * np.where(dropped, rng.uniform(1.6, 2.2), 1)]


def fibrillation(rng):
    """It comes and goes, and some patients have ventricular beats in it."""
    mean_s, spread, sinus_s = rng.uniform(0.45, 1.15), rng.uniform(0.08, 0.28), rng.uniform(0.7, 1.1)
    ventricular, beats = rng.choice([0, 0.05, 0.2]), []
    while len(beats) < REARRANGED_BEATS:
        for _ in range(rng.integers(20, 80)):
            interval_s, kind = mean_s * rng.lognormal(0, spread), "V" if rng.random() < ventricular else "A"
            beats.append((max(interval_s * (0.75 if kind == "V" else 1), 0.3), kind))
        beats += [(sinus_s * rng.normal(1, 0.025), "N") for _ in range(rng.integers(10, 30))]
    return beats


RHYTHMS = atrial_runs, atrial_ectopy, ventricular_ectopy, mixed_ectopy, uneven_sinus, fibrillation
