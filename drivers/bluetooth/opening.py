"""Opens a strap, if bleak is installed."""

from collections.abc import Callable, Sequence

from drivers.boards.scaling import check_positive
from drivers.extras import import_extra
from drivers.live.read_ahead import ReadAhead
from drivers.source import Source, SourceError


def require_bleak() -> None:
    if not hasattr(import_extra("bleak.exc", "a Polar H10"), "BleakGATTProtocolError"):
        raise SourceError("a Polar H10 needs bleak 3 or later: pip install --upgrade bleak")


def open_polar_h10(
    strap: str | None = None,
    *,
    leads: Sequence[str | int] = (),
    gain: float | None = None,
    notify: Callable[[str], None] = lambda text: None,
) -> Source:
    """Connects to a Polar H10 and starts reading its ECG.

    `strap` is its name, the ID printed on it, or its address; by default, the only one in reach is taken.
    The other arguments are those of `open_board`. Raises SourceError.
    """
    check_positive(gain=gain)
    require_bleak()
    from drivers.bluetooth.radio import Radio
    from drivers.bluetooth.strap_source import StrapSource

    notify("Looking for the strap. It can be found only while it is worn.")
    return ReadAhead(StrapSource(Radio(), (strap or "").strip() or None, leads, gain))
