"""The devices that a replay can imitate. This module imports no numpy, so that `--help` can list them."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Device:
    """What a recorder does to an ECG on its way from the skin to the computer."""

    name: str
    fs: float
    band_hz: tuple[float, float]  # the corners of a one-pole high-pass and a two-pole low-pass
    step_uv: float  # of one count
    counts: tuple[int, int]  # the lowest and the highest, with 0 mV at 0
    packet_samples: int
    jitter_s: float  # the most that a packet is late
    loss_percent: float  # of the packets


# docs/files.md says which figures are published and which are assumed.
DEVICES = {
    device.name: device
    for device in (
        Device("ad8232", 192.3, (0.5, 40), 4.44, (-338, 337), 1, 0.004, 0),
        Device("handheld", 300, (0.5, 40), 10_000 / 65_536, (-32_768, 32_767), 15, 0.015, 0.1),
        Device("watch", 512, (0.5, 40), 1, (-4096, 4095), 64, 0.03, 0.1),
        Device("chest-strap", 130, (0.7, 40), 1, (-8192, 8191), 73, 0.045, 0.2),
    )
}
