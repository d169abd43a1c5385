"""Draws the detector's stages on one real beat: python -m bench.detector_stages RECORD PICTURE"""

import argparse

import numpy as np

from firmware_sim.detector.bands import BAND10_DELAY, BAND20_DELAY, BAND30_DELAY, ENVELOPE_TICKS
from firmware_sim.detector.candidates import ENVELOPE_DELAY
from firmware_sim.detector.float_input import detect_block, float_input_init
from firmware_sim.detector.state import IMPULSE_LAG, TICK_HZ

SHOWN_S = (-0.35, 0.55)  # around the R peak


def stages(x, fs):
    """The bands' lines as the detector fills them, its candidates' ticks and scores, and its beats."""
    source, lines, candidates, beats = float_input_init(fs), [], {}, []
    detector = np.asarray(source)["detector"]
    for first in range(0, len(x), 4):
        tick = detector["tick"][0]
        beats.append(detect_block(source[0], x[first : first + 4], last=False)[0])
        new = slice(detector["filled"][0] - (detector["tick"][0] - tick), detector["filled"][0])
        lines.append(np.array([detector[band][0, new] for band in ("band10", "band20", "band30")]))
        queue = detector["queue"][0]
        candidates |= dict(zip(queue["tick"].tolist(), queue["score_q8"].tolist(), strict=True))
    return np.hstack(lines), candidates, np.concatenate(beats)


def main():
    import wfdb
    from matplotlib.figure import Figure

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("record", help="a WFDB record, without its extension")
    parser.add_argument("picture")
    args = parser.parse_args()
    record = wfdb.rdrecord(args.record, channels=[0], sampto=5000)
    x, fs = record.p_signal[:, 0].copy(), record.fs
    x.flags.writeable = False
    (band10, band20, band30), candidates, beats = stages(x, fs)
    beat = beats[10]
    peak_s = beat["sample"] / fs
    tick_s = (np.arange(len(band10)) - IMPULSE_LAG + 0.5) / TICK_HZ - peak_s
    envelope = np.convolve(band20, np.ones(ENVELOPE_TICKS))[: len(band20)]
    rows = [
        ("Input", np.arange(len(x)) / fs - peak_s, x),
        ("10 Hz band", tick_s - BAND10_DELAY / TICK_HZ, band10),
        ("30 Hz band", tick_s - BAND30_DELAY / TICK_HZ, band30),
        ("20 Hz band,\nmagnitude", tick_s - BAND20_DELAY / TICK_HZ, band20),
        ("Envelope", tick_s - ENVELOPE_DELAY / TICK_HZ, envelope),
    ]
    figure = Figure(figsize=(8, 7), layout="constrained")
    panels = figure.subplots(len(rows), sharex=True)
    for axes, (name, time_s, values) in zip(panels, rows, strict=True):
        shown = (time_s > SHOWN_S[0]) & (time_s < SHOWN_S[1])
        axes.plot(1000 * time_s[shown], values[shown], color="#1f4e79")
        axes.set(ylabel=name, yticks=[], xlim=1000 * np.array(SHOWN_S))
    reported_ms = 1000 * (beat["reported"] - beat["sample"]) / fs
    panels[0].plot(0, x[beat["sample"]], "o", color="#c00000", label="the mark")
    panels[0].axvline(reported_ms, color="grey", linestyle="--", label=f"reported after {reported_ms:.0f} ms")
    panels[0].legend()
    for tick, score_q8 in candidates.items():
        if SHOWN_S[0] < (time_s := tick_s[tick - 1]) < SHOWN_S[1]:
            height = np.interp(time_s, rows[-1][1], envelope)
            words = f"score {score_q8 / 256:.1f}" if score_q8 > 0 else "no beat"
            panels[-1].plot(1000 * time_s, height, "o", color="#c00000" if score_q8 > 0 else "grey")
            panels[-1].annotate(
                words, (1000 * time_s, height), (8, 4 - 12 * (score_q8 > 0)), textcoords="offset points"
            )
    panels[-1].set_xlabel("Time from the R peak, ms. Each stage's delay is taken out.")
    figure.savefig(args.picture, dpi=80)


if __name__ == "__main__":
    main()
