"""What the rest of the product needs to know about a board."""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

from drivers.boards.frames import Frames
from drivers.source import UNCALIBRATED, Channel


@dataclass(frozen=True)
class Setup:
    """What is known about a stream apart from its frames."""

    greeting: bytes = b""  # the board's answer in the handshake, or the start of a capture
    baud: int | None = None  # None for a capture
    fs: float | None = None  # as given by the user
    leads: tuple[str, ...] = ()  # likewise


@dataclass(frozen=True)
class Layout:
    """What a board's frames hold."""

    channels: tuple[Channel, ...]
    rates: tuple[float, ...]  # the nominal ones, likeliest first; the clock has the last word
    lead: int = 0  # the channel that carries the ECG unless the user names another
    wrap: int = 1  # samples after which the frame counter repeats; 1 if there is none
    notes: tuple[str, ...] = ()  # what the user should know, a line each
    scale_note: str = ""  # what the scale in millivolts takes for granted
    other_firmware: str = ""  # what to try if the trace is too tall to be an ECG
    doubt: str = ""  # why the trace may be no ECG, where other firmware cannot be the reason


class Decoder(ABC):
    """Bytes in, frames out. Any split of the bytes gives the same samples, in bounded memory."""

    layout: Layout | None = None  # some boards' is known only from their first frames
    framed_bytes = 0  # how many bytes so far were parts of good frames

    @abstractmethod
    def feed(self, data: bytes, *, last: bool = False) -> Frames:
        """The frames that `data` completes; with `last`, also those held back for want of a successor."""


@dataclass(frozen=True)
class Handshake:
    """How to wake a board that is silent until asked."""

    hello: tuple[bytes, ...]  # commands that make it say who it is, whether it is idle or streaming
    answer: re.Pattern[bytes]
    patience_s: float  # how long the answer may take
    start: Callable[[Setup], tuple[bytes, ...]]
    stop: bytes
    puzzled: bytes | None = None  # what it says when it has heard a command garbled
    refusal: tuple[bytes, str] | None = None  # what it says when it cannot stream, and what that means
    # One board's hello can be another's command, so an unknown board is greeted from the lowest risk up.
    risk: int = 0
    sets_rate: bool = False  # `start` passes --fs on to the board, which takes only some rates


@dataclass(frozen=True)
class Board:
    name: str
    bauds: tuple[int, ...]  # likeliest first
    decoder: Callable[[Setup], Decoder]
    handshake: Handshake | None = None
    # Where boards share a frame: whether the content of a stream shows that it is from this one.
    telltale: Callable[[bytes], object] | None = None


def raw_channel(name: str, bits: int, unit: str = UNCALIBRATED, counts_per_unit: float = 1) -> Channel:
    """A whole number from the wire that is not a voltage of known scale."""
    return Channel(name, unit, counts_per_unit, bits=bits)


def adc_channel(name: str, bits: int, counts_per_mv: float | None = None) -> Channel:
    """An ADC that counts up from 0. With a known scale, 0 mV is the middle of its range."""
    middle = 2 ** (bits - 1)
    if counts_per_mv is None:
        return Channel(name, UNCALIBRATED, 1, bits=bits, adc_zero=middle)
    return Channel(name, counts_per_unit=counts_per_mv, zero_count=middle, bits=bits, adc_zero=middle)
