"""Has BITalino's own Python package read the simulated board, with one to six channels.

    pip install --no-deps bitalino
    python -m bench.bitalino_check

The package is under the GPL, and asks for a Bluetooth library that a serial port does not need, so it is not
among the project's dependencies. It raises at the first frame whose CRC is wrong.
"""

import numpy as np
from bitalino import BITalino

from drivers.simulator.board import simulated_board
from drivers.synthetic import SyntheticSource, synthetic_ecg
from tests.drivers.rig import on_pseudo_terminal

FRAMES = 1000
SENT_MV = synthetic_ecg(FRAMES / 1000, 1000)[0]


def check(inputs):
    with on_pseudo_terminal(simulated_board("bitalino", SyntheticSource(None, 1000))) as port:
        host = BITalino(port, timeout=10)
        assert host.state()["analogChannels"] == [512] * 6
        host.start(1000, inputs)
        rows = host.read(FRAMES)
        host.stop()
        host.close()
    np.testing.assert_array_equal(rows[:, 0], np.arange(FRAMES) % 16)
    for slot, pin in enumerate(inputs):
        full_scale = 1024 if slot < 4 else 64
        mv = (rows[:, 5 + slot] / full_scale - 0.5) * 3.3 / 1100 * 1000  # from the sensor's data sheet
        np.testing.assert_allclose(mv, SENT_MV if pin == 1 else 0, atol=0.0015)


def main():
    for inputs in ([1], *(list(range(count)) for count in range(2, 7))):
        check(inputs)
        print(f"inputs {inputs}: {FRAMES} frames in order, the ECG within half a count")


if __name__ == "__main__":
    main()
