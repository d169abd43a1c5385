"""Turns a board's frames into the blocks of a source."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from drivers.blocks import LONGEST_BLOCK, missing_blocks, split_by_lead_off
from drivers.boards.board import Layout
from drivers.boards.frames import Frames
from drivers.boards.plausibility import Plausibility
from drivers.leads import named_leads
from drivers.source import MILLIVOLTS, Block, SourceError


def check_positive(**values: float | None) -> None:
    for flag, value in values.items():
        if value is not None and not 0 < value < math.inf:
            raise SourceError(f"--{flag} must be a positive number, not {value:g}")


class Scaling:
    """A layout with the user's choice of leads, and of their gain in counts per millivolt."""

    def __init__(
        self, layout: Layout, fs: float, leads: Sequence[str | int] = (), gain: float | None = None
    ) -> None:
        self.leads = named_leads(layout.channels, leads) if leads else (layout.lead,)
        channels = list(layout.channels)
        self._zero_counts = np.array([channel.zero_count for channel in channels], np.float64)
        self._counts_per_unit = np.array([channel.counts_per_unit or 1.0 for channel in channels], np.float64)
        notes = list(layout.notes)
        if len(channels) > 1 and not leads:
            notes.append(f"Taking {channels[layout.lead].name} as the ECG; --lead names another channel.")
        if gain is not None:
            for lead in self.leads:
                on_grid = channels[lead].counts_per_unit is not None
                channels[lead] = replace(
                    channels[lead], unit=MILLIVOLTS, counts_per_unit=gain if on_grid else None
                )
                self._counts_per_unit[lead] = gain
        elif not channels[self.leads[0]].calibrated:
            notes.append("This board does not tell its gain; for millivolts give --gain COUNTS_PER_MV.")
        elif layout.scale_note:
            notes.append(layout.scale_note)
        self.channels, self.notes = tuple(channels), tuple(notes)
        self._plausibility = Plausibility(channels[self.leads[0]], fs, layout.other_firmware, layout.doubt)

    def blocks(self, frames: Frames, arrival_s: float | None = None) -> Iterator[Block]:
        """The frames in order, cut where an electrode comes off or on, with NaN for what was lost."""
        rows = len(frames.counts)
        for start, stop in pairwise([*sorted({*range(0, rows, LONGEST_BLOCK), *frames.gaps, rows}), rows]):
            yield from missing_blocks(frames.gaps.get(start, 0), len(self.channels))
            if stop == start:
                continue
            samples = (frames.counts[start:stop] - self._zero_counts) / self._counts_per_unit
            if frames.lead_off is None:
                events = self._plausibility.check(samples[:, self.leads[0]])
                taken_s = frames.taken_s if stop == rows else None
                yield Block(samples, events=events, arrival_s=arrival_s, taken_s=taken_s)
            else:
                for block in split_by_lead_off(samples, frames.lead_off[start:stop]):
                    yield replace(block, arrival_s=arrival_s)
