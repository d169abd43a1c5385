"""A synthetic ECG that has been through a simulated board and the real decoder."""

from dataclasses import replace
from datetime import datetime

from drivers.bluetooth import POLAR_H10
from drivers.bluetooth.opening import require_bleak
from drivers.boards import board_named
from drivers.link.board_source import BoardSource
from drivers.link.connection import Request
from drivers.live.clock import VirtualClock
from drivers.pacing import paced
from drivers.simulator.board import SimulatedBoard
from drivers.simulator.faults import Faults
from drivers.simulator.in_process import SimulatedSocket
from drivers.simulator.protocols import firmware_for
from drivers.simulator.subject import Subject
from drivers.source import Source
from drivers.synthetic import SyntheticSource


def noisy_ecg(seed: int = 0) -> Source:
    """Endless, at 72 beats a minute, with the noise of someone sitting still near mains wiring."""
    return SyntheticSource(None, 1000, seed=seed, wander_mv=0.2, hum_mv=0.06, muscle_mv=0.02)


def synthetic_board(name: str, faults: Faults | None = None) -> SimulatedBoard:
    firmware = firmware_for(name)
    ecg = noisy_ecg(abs(faults.seed) if faults else 0)
    return SimulatedBoard(firmware, Subject(ecg, firmware.ecg_scale), faults)


def open_demo(board: str = "ad8232") -> Source:
    # The board lives in virtual time and is paced afterwards. On a real clock it would run on while the
    # kernels compile, and a newcomer's first demo would be over as soon as it appeared.
    source = _virtual_strap() if board == POLAR_H10 else _virtual_board(board)
    note = "A synthetic ECG at 72 beats a minute, with baseline wander, mains hum and muscle noise."
    source.info = replace(source.info, live=False, notes=(note,), started=datetime.now().astimezone())
    return paced(source)


def _virtual_board(name: str) -> Source:
    clock = VirtualClock()
    return BoardSource(SimulatedSocket(synthetic_board(name), clock), Request(board_named(name)), clock=clock)


def _virtual_strap() -> Source:
    require_bleak()
    from drivers.bluetooth.strap_source import StrapSource
    from drivers.simulator.radio import VirtualRadio, scanner_for
    from drivers.simulator.strap import SimulatedStrap

    strap = SimulatedStrap(Subject(noisy_ecg()))
    source = StrapSource(VirtualRadio(scanner_for([strap])))
    source.info = replace(source.info, name="a simulated Polar H10")
    return source
