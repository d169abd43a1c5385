"""Where samples come from: boards, straps, LSL streams, files, replay pacing and simulated devices."""

from typing import TYPE_CHECKING

from drivers.lazy import lazy_names

if TYPE_CHECKING:
    from drivers.bluetooth.opening import open_polar_h10
    from drivers.boards import BOARD_NAMES
    from drivers.boards.capture import open_capture
    from drivers.devices import DEVICES
    from drivers.files import TextOptions, open_recording
    from drivers.imitation import DeviceSource
    from drivers.link import open_board
    from drivers.lsl_inlet import open_lsl
    from drivers.pacing import paced
    from drivers.source import Block, Channel, Source, SourceError, SourceEvent, StreamInfo
    from drivers.synthetic import SyntheticSource, synthetic_ecg

__all__ = [
    "BOARD_NAMES",
    "DEVICES",
    "Block",
    "Channel",
    "DeviceSource",
    "Source",
    "SourceError",
    "SourceEvent",
    "StreamInfo",
    "SyntheticSource",
    "TextOptions",
    "open_board",
    "open_capture",
    "open_lsl",
    "open_polar_h10",
    "open_recording",
    "paced",
    "synthetic_ecg",
]

__getattr__, __dir__ = lazy_names(
    __name__,
    {
        "drivers.bluetooth.opening": ["open_polar_h10"],
        "drivers.boards": ["BOARD_NAMES"],
        "drivers.boards.capture": ["open_capture"],
        "drivers.devices": ["DEVICES"],
        "drivers.files": ["TextOptions", "open_recording"],
        "drivers.imitation": ["DeviceSource"],
        "drivers.link": ["open_board"],
        "drivers.lsl_inlet": ["open_lsl"],
        "drivers.pacing": ["paced"],
        "drivers.source": ["Block", "Channel", "Source", "SourceError", "SourceEvent", "StreamInfo"],
        "drivers.synthetic": ["SyntheticSource", "synthetic_ecg"],
    },
)
