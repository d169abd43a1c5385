"""How far the decoders outrun their wires, and what `attach` costs.

    python -m bench.boards [--seconds 20]

The second part reads /proc, and so needs Linux.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

from bench.timing import best_cpu_s
from drivers.boards import BOARD_NAMES, board_named
from drivers.boards.board import Setup
from drivers.live.source import POLL_PAUSES_S
from drivers.simulator.protocols import firmware_for
from drivers.synthetic import synthetic_ecg

ECGSTREAM = [sys.executable, "-m", "streaming"]
POLL_S = sum(POLL_PAUSES_S) / len(POLL_PAUSES_S)

# Writes bare lines to a pseudo-terminal at the rate given, as the simulator does at 250 Hz.
FAST_LINES = """
import sys
from drivers.simulator.board import SimulatedBoard
from drivers.simulator.demo import noisy_ecg
from drivers.simulator.protocols import Ascii
from drivers.simulator.subject import Subject
from drivers.simulator.terminal import PseudoTerminal
with PseudoTerminal(SimulatedBoard(lambda: Ascii(1000), Subject(noisy_ecg()))) as terminal:
    print(terminal.port, flush=True)
    terminal.play()
"""


def wire_bytes(name, size):
    firmware = firmware_for(name)()
    firmware.hear(0x09)  # starts a BITalino
    cycle = b"".join(firmware.frame(mv, False) for mv in synthetic_ecg(2048 / 250, 250)[0].tolist())
    return (cycle * (size // len(cycle) + 1))[:size]


def times_the_wire(name):
    """Against a link that is full at the board's highest baud rate: in large pieces, and in a live poll's."""
    board = board_named(name)
    bytes_per_s = max(board.bauds) / 10
    data = wire_bytes(name, int(10 * bytes_per_s))

    def decode_in(size):
        decoder = board.decoder(Setup())
        for start in range(0, len(data), size):
            decoder.feed(data[start : start + size])
        assert decoder.framed_bytes > 0.99 * len(data)

    costs_s = best_cpu_s(lambda: decode_in(16384), lambda: decode_in(int(POLL_S * bytes_per_s)))
    return max(board.bauds), *(10 / cost_s for cost_s in costs_s)


@contextmanager
def running(command, **options):
    with subprocess.Popen(command, text=True, **options) as process:
        try:
            yield process
        finally:
            process.terminate()


def cpu_s(pid):
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def peak_mib(pid):
    return int(Path(f"/proc/{pid}/status").read_text().partition("VmHWM:")[2].split()[0]) / 1024


def attach_cost(board_command, flags, seconds):
    """The time to record a tenth of a second and exit; then, once running, the share of a core and memory."""
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with running(board_command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as board:
        attach = [*ECGSTREAM, "attach", board.stdout.readline().strip(), *flags]
        starts_s = []
        for _ in range(3):  # the first may have to compile
            start_s = time.monotonic()
            subprocess.run([*attach, "--duration", "0.1"], check=True, **quiet)
            starts_s.append(time.monotonic() - start_s)
        with (
            tempfile.TemporaryDirectory() as out,
            running([*attach, "--out", out], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as host,
        ):
            for _ in range(5):  # beats
                assert host.stdout.readline()
            before_s = cpu_s(host.pid)
            time.sleep(seconds)
            return min(starts_s), (cpu_s(host.pid) - before_s) / seconds, peak_mib(host.pid)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seconds", type=float, default=20, help="to watch each attach; 0 skips that part")
    seconds = parser.parse_args().seconds

    print(f"{'decoder':<12}{'baud':>8}{'16 KiB pieces':>16}{'live pieces':>14}   (times a full wire)")
    for name in BOARD_NAMES:
        print("{:<12}{:>8}{:>16.0f}{:>14.0f}".format(name, *times_the_wire(name)), flush=True)
    if not seconds:
        return

    simulate = [*ECGSTREAM, "simulate", "--board"]
    cases = {
        "ascii, 250 Hz": ([*simulate, "ascii"], ["--board", "ascii", "--fs", "250"]),
        "olimex, 250 Hz": ([*simulate, "olimex"], ["--board", "olimex"]),
        "cyton, 250 Hz": ([*simulate, "cyton"], ["--board", "cyton"]),
        "ascii, 1000 Hz": ([sys.executable, "-c", FAST_LINES], ["--board", "ascii", "--fs", "1000"]),
    }
    print(f"\n{'attach --out':<16}{'start to exit':>14}{'of a core':>11}{'peak memory':>13}")
    for case, (board_command, flags) in cases.items():
        start_s, share, mib = attach_cost(board_command, flags, seconds)
        print(f"{case:<16}{start_s:>12.2f} s{share:>11.1%}{mib:>9.0f} MiB", flush=True)


if __name__ == "__main__":
    main()
