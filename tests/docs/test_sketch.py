"""The Arduino sketch in the docs."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

from tests.drivers.rig import ScriptedSocket, attach, record_for, timed

SKETCH = Path(__file__).parents[2] / "docs" / "ad8232_250hz" / "ad8232_250hz.ino"
AVR = Path("/usr/share/arduino/hardware/arduino/avr")


@pytest.mark.arm
def test_it_builds_for_an_uno(tmp_path):
    if not (shutil.which("avr-gcc") and AVR.is_dir()):
        pytest.skip("needs Debian's gcc-avr, avr-libc and arduino-core-avr")
    core = AVR / "cores" / "arduino"
    uno = ["-mmcu=atmega328p", "-DF_CPU=16000000L", "-Os", "-ffunction-sections", "-fdata-sections"]
    uno += [f"-I{core}", f"-I{AVR / 'variants' / 'standard'}"]
    cpp = ["-std=gnu++11", "-fno-exceptions", "-fno-threadsafe-statics"]
    sources = ["main.cpp", "HardwareSerial.cpp", "HardwareSerial0.cpp", "Print.cpp"]

    def gcc(*words):
        subprocess.run(["avr-gcc", *uno, *words], cwd=tmp_path, check=True)

    gcc("-c", *cpp, "-Wall", "-Wextra", "-Werror", "-include", "Arduino.h", "-x", "c++", SKETCH)
    gcc("-c", *cpp, *(core / name for name in sources))
    gcc(
        "-c",
        "-std=gnu11",
        *(core / f"{name}.c" for name in ("wiring", "wiring_analog", "wiring_digital", "hooks")),
    )
    gcc("-Wl,--gc-sections", *tmp_path.glob("*.o"), "-o", "sketch.elf")
    assert (tmp_path / "sketch.elf").read_bytes().startswith(b"\x7fELF")


@pytest.mark.parametrize("lead_off_lines", [0, 100])
def test_lines_like_its_own_are_read_in_millivolts_with_their_gaps(lead_off_lines):
    readings = [338 + round(100 * np.sin(n)) for n in range(1000)]
    lines = [b"ECG:%d,n:%d\r\n" % (reading, n % 256) for n, reading in enumerate(readings)]
    lines[:lead_off_lines] = [b"!\r\n"] * lead_off_lines
    lines[600:603] = [None] * 3
    lines[766:770] = [None] * 4  # across the counter's wrap
    socket = ScriptedSocket(timed(lines, 250), baud=115200)
    recording = record_for(attach(socket, "ad8232", baud=115200, fs=250), socket, 4.1)
    assert recording.gaps == [(600, 3), (766, 4)]
    assert recording.samples[100:600, 0] == pytest.approx((np.array(readings[100:600]) - 338) / 225.28)
