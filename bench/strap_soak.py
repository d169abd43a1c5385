"""A simulated Polar H10 on a bad radio link, in virtual time: is each sample in its place, or lost?

    python -m bench.strap_soak [--hours 1] [--seed 0]

The strap sends each sample's own number in place of an ECG, through bleak and the real source.
"""

import argparse
import math
from dataclasses import dataclass

import numpy as np

from drivers.bluetooth.strap_source import StrapSource
from drivers.simulator.faults import Faults
from drivers.simulator.radio import VirtualRadio, scanner_for
from drivers.simulator.strap import SimulatedStrap

_PERIOD = 20_000  # how many numbers the strap's range has room for


class NumberingStrap(SimulatedStrap):
    """Its own subject, which keeps the number of every sample that it has sent."""

    def __init__(self, faults=None, **options):
        super().__init__(self, faults, **options)
        self.sent = []

    def prepare(self, fs):
        pass

    def at(self, time_s):
        self.sent.append(round(time_s * self.true_fs))
        return self.sent[-1] % _PERIOD / 1000


@dataclass
class Account:
    fs: float  # as the source measured it
    taken: int  # by the strap, from the first delivered sample to the last
    delivered: int
    lost: int
    discarded: int  # sent in that time, but not delivered
    reconnects: int
    slips: int  # places where the record gains or loses samples against the strap
    worst_slip: int


def soak(seconds, seed=0, clock=2.0, forgetful=False):
    """The strap samples `clock` per cent fast. A forgetful one resets its stamps whenever the link drops."""
    strap = NumberingStrap(Faults(lost_frames=4, unplug=1, clock=clock, seed=seed))
    strap.powers_down_s = 0 if forgetful else math.inf
    radio, pieces = VirtualRadio(scanner_for([strap])), []
    with StrapSource(radio) as source:
        for block in source.blocks():
            pieces.append(block.samples[:, 0])
            if radio.clock.now() >= seconds:
                source.stop()
    record = np.rint(1000 * np.concatenate(pieces))
    places = np.flatnonzero(np.isfinite(record))
    slips = (np.diff(places - record[places]) + _PERIOD // 2) % _PERIOD - _PERIOD // 2
    numbers = np.array(strap.sent)
    first = numbers[numbers % _PERIOD == record[places[0]]][0]
    last = numbers[numbers % _PERIOD == record[places[-1]]][-1]
    return Account(
        fs=source.info.fs,
        taken=int(last + 1 - first),
        delivered=len(places),
        lost=int(np.isnan(record[: places[-1]]).sum()),
        discarded=int(np.count_nonzero((numbers >= first) & (numbers <= last))) - len(places),
        reconnects=source.details()["reconnects"],
        slips=int(np.count_nonzero(slips)),
        worst_slip=int(np.abs(slips).max()),
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--hours", type=float, default=1)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    for clock, forgetful in (2.0, False), (-2.0, False), (2.0, True):
        account = soak(3600 * args.hours, args.seed, clock, forgetful)
        print(f"{clock:+g} %, stamps {'reset' if forgetful else 'kept'}: {account}", flush=True)


if __name__ == "__main__":
    main()
