"""What the readers' tests share."""

from dataclasses import dataclass

import numpy as np

from drivers.files import TextOptions, open_recording
from drivers.source import SourceError, StreamInfo
from drivers.synthetic import synthetic_ecg


@dataclass
class Reading:
    info: StreamInfo
    samples: np.ndarray
    lead_off: np.ndarray
    warnings: list[str]
    error: str | None  # what ended the reading early

    @property
    def lead(self):
        return self.samples[:, self.info.leads[0]]

    @property
    def channel(self):
        return self.info.channels[self.info.leads[0]]


def drain(source):
    blocks, error = [], None
    with source:
        try:
            blocks.extend(source.blocks())
        except SourceError as failure:
            error = str(failure)
    return Reading(
        source.info,
        np.concatenate([np.empty((0, len(source.info.channels))), *(block.samples for block in blocks)]),
        np.repeat([block.lead_off for block in blocks], [len(block.samples) for block in blocks]),
        [event.message for block in blocks for event in block.events],
        error,
    )


def read(path, *, leads=(), fs=None, fetal=False, **text):
    return drain(open_recording(path, leads=leads, fs=fs, fetal=fetal, text=TextOptions(**text)))


def microvolts(fs, duration_s=12):
    """A noisy ECG in whole microvolts, which any layout can write without rounding."""
    signal, _ = synthetic_ecg(duration_s, fs, wander_mv=0.1, muscle_mv=0.01)
    return np.rint(1000 * signal).astype(int)
