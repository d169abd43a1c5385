"""What can be made to go wrong with a simulated board."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple


class Fault(NamedTuple):
    usual: float
    meaning: str
    highest: float = 6000
    lowest: float = 0


FAULTS = {
    "lost-bytes": Fault(12, "times a minute that a few bytes go missing"),
    "corrupt-bytes": Fault(12, "times a minute that a byte is changed"),
    "lost-frames": Fault(4, "times a minute that up to 3 s of frames go missing"),
    "bursts": Fault(0.5, "seconds for which bytes are held back, then sent together", highest=60),
    "clock": Fault(-0.3, "per cent by which the board's clock runs fast", highest=50, lowest=-50),
    "lead-off": Fault(2, "times a minute that an electrode is off for 2 to 4 s"),
    "unplug": Fault(1, "times a minute that the board is unplugged for 1 to 4 s"),
    "slow-boot": Fault(2, "seconds for which the board is deaf and mute after its port opens", highest=600),
    "baud": Fault(1, "1 to garble the bytes unless the host's baud rate is right", highest=1),
}


@dataclass(frozen=True)
class Faults:
    """Each is described in FAULTS; 0 is off. Their times are drawn from `seed`."""

    lost_bytes: float = 0
    corrupt_bytes: float = 0
    lost_frames: float = 0
    bursts: float = 0
    clock: float = 0
    lead_off: float = 0
    unplug: float = 0
    slow_boot: float = 0
    baud: float = 0
    seed: int = 0


def parse_faults(words: Iterable[str], seed: int = 0) -> Faults:
    """From words such as `unplug`, `clock=-2.4` and `all`."""
    chosen: dict[str, float] = {}
    for word in words:
        name, _, text = word.partition("=")
        if word == "all":
            chosen = {name: fault.usual for name, fault in FAULTS.items()} | chosen
            continue
        if name not in FAULTS:
            raise ValueError(f"there is no fault {name!r}; choose from {', '.join(FAULTS)}, or all")
        fault = FAULTS[name]
        try:
            chosen[name] = float(text) if text else fault.usual
        except ValueError:
            chosen[name] = math.nan
        if not fault.lowest <= chosen[name] <= fault.highest:
            raise ValueError(f"the fault {name} takes a number from {fault.lowest:g} to {fault.highest:g}")
    return Faults(**{name.replace("-", "_"): value for name, value in chosen.items()}, seed=seed)
