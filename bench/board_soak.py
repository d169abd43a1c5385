"""A simulated board with every fault on, in virtual time: is each sample delivered in its place, or lost?

    python -m bench.board_soak [--hours 1] [--seed 0] [--board NAME ...]

The firmware is made to send each sample's own number in place of an ECG, so that every delivered sample tells
where in time it belongs.
"""

import argparse
from dataclasses import dataclass

import numpy as np

from drivers.boards import board_named
from drivers.link.board_source import BoardSource
from drivers.link.connection import Request
from drivers.live.clock import VirtualClock
from drivers.simulator.board import SimulatedBoard
from drivers.simulator.faults import parse_faults
from drivers.simulator.in_process import SimulatedSocket
from drivers.simulator.protocols import firmware_for

# Each board's counts for a millivolt, the count for none, and how many numbers its range has room for.
BOARDS = {
    "cyton": (24 * (2**23 - 1) / 4500, 0, 2**16),
    "olimex": (292, 512, 1000),
    "chords": (250, 512, 1000),
    "bitalino": (1024 * 1.1 / 3.3, 512, 1000),
    "healthypi4": (1000 / 24.617, 0, 2**14),
    "ascii": (225.28, 512, 900),
}
_LOWEST = {"ascii": 100}


class Numbering:
    """A subject whose voltage is the number of the sample."""

    def __init__(self, name, speed):
        self._counts_per_mv, self._rest, self.period = BOARDS[name]
        self.lowest, self._speed = _LOWEST.get(name, 0), speed

    def prepare(self, fs):
        self.true_fs = fs * self._speed

    def at(self, time_s):
        number = round(time_s * self.true_fs)
        return (self.lowest + number % self.period - self._rest) / self._counts_per_mv


@dataclass
class Account:
    taken: int = 0  # by the board's clock, from the first delivered sample to the last
    delivered: int = 0
    lead_off: int = 0
    lost: int = 0
    reconnects: int = 0
    altered: int = 0  # delivered with a value that the cable changed, which no checksum showed
    slips: int = 0  # places where the record gains or loses samples against the board's clock
    worst_slip: int = 0
    drift: int = 0  # all slips together: positive if the record is too long


def soak(name, seconds, seed=0, faults=("all",)):
    faults, clock = parse_faults(faults, seed), VirtualClock()
    subject = Numbering(name, 1 + faults.clock / 100)
    socket = SimulatedSocket(SimulatedBoard(firmware_for(name), subject, faults), clock)
    with BoardSource(socket, Request(board_named(name)), clock=clock) as source:
        channel, pieces, flags = source.info.channels[0], [], []
        for block in source.blocks():
            pieces.append(block.samples[:, 0] * (channel.counts_per_unit or 1) + channel.zero_count)
            flags.append(np.full(len(block.samples), block.lead_off))
            if clock.now() >= seconds:
                source.stop()
    counts, lead_off = np.rint(np.concatenate(pieces)), np.concatenate(flags)
    # Boards with no flag for it go to their rail while an electrode is off.
    lead_off |= counts == {"cyton": 2**23 - 1}.get(name, 1023 if subject.period <= 1000 else np.inf)
    account = _audit(counts - subject.lowest, lead_off, subject.period)
    account.reconnects = source.details()["reconnects"]
    return account


def _audit(numbers, lead_off, period):
    places = np.flatnonzero(np.isfinite(numbers) & ~lead_off)
    offsets = (places - numbers[places]) % period
    # A sample is as it was sent if a neighbour lies at the same offset from its own number.
    agrees = np.diff(offsets) == 0
    intact = np.append(agrees, False) | np.append(False, agrees)
    slips = (np.diff(offsets[intact]) + period // 2) % period - period // 2
    first, last = places[intact][[0, -1]]
    span = slice(first, last + 1)
    return Account(
        taken=int(last + 1 - first - slips.sum()),
        delivered=int(np.count_nonzero((places >= first) & (places <= last))),
        lead_off=int(lead_off[span].sum()),
        lost=int((np.isnan(numbers) & ~lead_off)[span].sum()),
        altered=int((~intact).sum()),
        slips=int(np.count_nonzero(slips)),
        worst_slip=int(np.abs(slips).max()),
        drift=int(slips.sum()),
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--hours", type=float, default=1)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--board", action="append", choices=BOARDS)
    args = parser.parse_args()
    print(f"{'board':<11}", *(f"{column:>10}" for column in vars(Account())))
    for name in args.board or BOARDS:
        account = soak(name, 3600 * args.hours, args.seed)
        print(f"{name:<11}", *(f"{value:>10}" for value in vars(account).values()), flush=True)


if __name__ == "__main__":
    main()
