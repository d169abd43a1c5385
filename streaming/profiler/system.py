"""What the operating system tells of this computer. A fact that it keeps to itself is None."""

import os
import platform
import re
import subprocess
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path

from streaming.profiler.statistics import Report

# The low bits of the Raspberry Pi firmware's get_throttled; 16 places higher, the same since boot.
_PI_THROTTLING = ("under-voltage", "clock capped", "throttled", "soft temperature limit")
_PI_SINCE_BOOT = 16


def describe_system(root: Path = Path("/"), machine: str | None = None) -> Report:
    """The hardware and its present condition, from Linux's /proc and /sys under `root`."""
    machine = machine or platform.machine()
    cpuinfo = _read(root, "proc/cpuinfo") or ""
    cpufreq = "sys/devices/system/cpu/cpu0/cpufreq"
    return {
        "model": _read(root, "proc/device-tree/model") or _read(root, "sys/class/dmi/id/product_name"),
        "processor": _field(cpuinfo, "model name"),
        "machine": machine,
        "emulated": _is_emulated(root, machine, cpuinfo),
        "cores": os.cpu_count(),
        "governor": _read(root, f"{cpufreq}/scaling_governor"),
        "clock_mhz": _thousands(root, f"{cpufreq}/scaling_cur_freq") or _number(_field(cpuinfo, "cpu MHz")),
        "max_clock_mhz": _thousands(root, f"{cpufreq}/cpuinfo_max_freq"),
        "temperature_c": _thousands(root, "sys/class/thermal/thermal_zone0/temp"),
        "throttling": _pi_throttling(root) if _is_pi(root) else _pc_throttling(root),
        "load": _number((_read(root, "proc/loadavg") or "").partition(" ")[0]),
        "os": f"{platform.system()} {platform.release()}",
        "python": platform.python_version(),
        "numba": version("numba"),
    }


def _is_emulated(root: Path, machine: str, cpuinfo: str) -> bool:
    """qemu-user shows a program an ARM processor, but lets it read the kernel's account of the real one."""
    real_is_x86 = "x86" in (_read(root, "sys/devices/system/cpu/modalias") or "") or "vendor_id" in cpuinfo
    return machine.startswith(("aarch64", "arm")) and real_is_x86


def _is_pi(root: Path) -> bool:
    return "Raspberry Pi" in (_read(root, "proc/device-tree/model") or "")


def _pi_throttling(root: Path) -> list[str] | None:
    try:
        text = _read(root, "sys/devices/platform/soc*/soc*:firmware/get_throttled")
        if text is None:
            text = subprocess.check_output(["vcgencmd", "get_throttled"], text=True, timeout=2)
        flags = int(text.rpartition("=")[2], 16)
    except (OSError, ValueError, subprocess.SubprocessError):
        return None
    return [
        f"{cause} now" if flags >> bit & 1 else f"{cause} since boot"
        for bit, cause in enumerate(_PI_THROTTLING)
        if (flags | flags >> _PI_SINCE_BOOT) >> bit & 1
    ]


def _pc_throttling(root: Path) -> list[str] | None:
    count = _number(_read(root, "sys/devices/system/cpu/cpu0/thermal_throttle/core_throttle_count"))
    if count is None:
        return None
    return ["throttled since boot"] if count else []


def _read(root: Path, pattern: str) -> str | None:
    with suppress(OSError):
        for path in root.glob(pattern):
            return path.read_text(encoding="utf-8", errors="replace").strip("\0 \n") or None
    return None


def _field(cpuinfo: str, name: str) -> str | None:
    found = re.search(rf"^{name}\s*: (.+)$", cpuinfo, re.MULTILINE)
    return found[1] if found else None


def _number(text: str | None) -> float | None:
    try:
        return float(text or "")
    except ValueError:
        return None


def _thousands(root: Path, pattern: str) -> float | None:
    value = _number(_read(root, pattern))
    return None if value is None else value / 1000
