"""Records in, tables and plots out."""

import numpy as np
import wfdb

FS = 360  # of mitdb and nstdb


def read(path, duration_s, start_s=0, channel=0):
    first, end = round(start_s * FS), round((start_s + duration_s) * FS)
    return wfdb.rdrecord(str(path), first, end, [channel]).p_signal[:, 0].copy()


def print_table(header, rows):
    for row in (header, ["---"] * len(header), *rows):
        print(f"| {' | '.join(map(str, row))} |", flush=True)


class Figures:
    """Writes small before-and-after plots to a folder, or nothing if that is None."""

    def __init__(self, folder):
        self.folder = folder

    def draw(self, name, fs, traces, reference=None, marks=(), unit="mV"):
        """A panel a trace. The reference lies behind all but the first; marks go on the last."""
        if self.folder is None:
            return
        from matplotlib.figure import Figure

        figure = Figure(figsize=(8, 1.35 * len(traces) + 0.4), layout="constrained")
        panels = figure.subplots(len(traces), sharex=True)
        for panel, (title, trace) in zip(panels, traces.items(), strict=True):
            time_s = np.arange(len(trace)) / fs
            if reference is not None and panel is not panels[0]:
                panel.plot(time_s, reference, color="0.75", linewidth=2)
            panel.plot(time_s, trace, color="C3" if panel is panels[0] else "C0", linewidth=0.8)
            panel.set_title(title, loc="left", fontsize=10)
            panel.set(ylabel=unit, xlim=(0, time_s[-1]))
            panel.spines[["top", "right"]].set_visible(False)
        panel.plot(np.asarray(marks) / fs, np.full(len(marks), 1.2 * trace.max()), "kv", markersize=4)
        panel.set_xlabel("seconds")
        self.folder.mkdir(parents=True, exist_ok=True)
        figure.savefig(self.folder / f"{name}.png", dpi=80)
