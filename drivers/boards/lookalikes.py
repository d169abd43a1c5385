"""ProtoCentral's MAX30003, MAX30001 and ADS1293 boards. Each sends three 32-bit words in the same frame, so
only the words themselves tell the board, and the version of its library."""

import re
import struct
from collections.abc import Callable, Sequence
from itertools import pairwise

from drivers.boards.board import Board, Layout, Setup, raw_channel
from drivers.boards.frames import FrameList
from drivers.boards.openview import DATA, UNCONFIRMED, EnvelopeDecoder, Fields, Payloads
from drivers.source import Channel

_MAX3000X_COUNTS_PER_MV = 2**17 / 1000  # 1 V over 17 bits, before the amplifier's gain
_ADS1293_COUNTS_PER_MV = 2**23 * 3.5 / 4800  # 2 x 2.4 V over 23 bits, behind a gain of 3.5
_ADS1293_LARGEST_COUNT = 400 * _ADS1293_COUNTS_PER_MV  # its inputs take 400 mV

_SPLIT_WORD_ZEROS = 0xFFFC  # older libraries put a sample's upper 16 bits above these, and two below
_TAG_BITS = 6  # below the sample, in a word from the chip's FIFO
_TAG_MASK, _FIFO_EMPTY = 0b111_000, 0b110_000
_VOTES_TO_SETTLE = 16
_RATES = (raw_channel("rr_interval", 16, "ms"), raw_channel("heart_rate", 16, "bpm"))


class _Packing:
    """Whether the ECG words are split. They vote, so that one damaged word cannot decide."""

    def __init__(self) -> None:
        self._votes = 0

    def is_split(self, word: int) -> bool:
        looks_split = not word & _SPLIT_WORD_ZEROS
        if abs(self._votes) < _VOTES_TO_SETTLE and not 0 <= word <= 3:  # those fit any packing
            self._votes += 1 if looks_split else -1
        return self._votes > 0 if self._votes else looks_split


def _joined(word: int) -> int:
    return (word >> 16) * 4 + (word & 3)


class Max30003Decoder(EnvelopeDecoder):
    layout = Layout(
        (Channel("ECG", counts_per_unit=20 * _MAX3000X_COUNTS_PER_MV, bits=18), *_RATES),
        rates=(125, 128),
        notes=("The stock sketch skips some of the chip's 128 samples a second, unseen.",),
        scale_note=UNCONFIRMED,
    )

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._packing = _Packing()

    def _payloads(self) -> Payloads:
        return {(DATA, "iH2xH2x"): self._read}

    def _read(self, fields: Fields, found: FrameList) -> None:
        word, *rates = fields
        if self._packing.is_split(word):
            found.rows.append((_joined(word), *rates))
        elif word & _TAG_MASK != _FIFO_EMPTY:  # then the sketch has asked too soon, and no time has passed
            found.rows.append((word >> _TAG_BITS, *rates))


class Max30001Decoder(EnvelopeDecoder):
    layout = Layout(
        (
            Channel("ECG", counts_per_unit=80 * _MAX3000X_COUNTS_PER_MV, bits=18),
            raw_channel("bioz", 32),
            *_RATES,
        ),
        rates=(128,),
        scale_note=UNCONFIRMED,
    )

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._packing = _Packing()
        self._bioz = 0

    def _payloads(self) -> Payloads:
        return {(DATA, "iiHH"): self._read}

    def _read(self, fields: Fields, found: FrameList) -> None:
        word, bioz, beats, rr_ms = fields
        if (beats, rr_ms) == (0xFF, 0):  # the older sketch's mark on every other frame, which has no BioZ
            beats = 0
        else:
            self._bioz = bioz
        found.rows.append((_joined(word) if self._packing.is_split(word) else word, self._bioz, rr_ms, beats))


def _ads1293_layout(third: str, rates: tuple[float, ...]) -> Layout:
    leads = tuple(
        Channel(name, counts_per_unit=_ADS1293_COUNTS_PER_MV, bits=24) for name in ("I", "II", third)
    )
    other_rates = "A sketch that is set to 40, 80, 160, 320, 640 or 1280 samples a second needs --gain 9333."
    return Layout(leads, rates, lead=1, scale_note=f"{UNCONFIRMED} {other_rates}")


class Ads1293Decoder(EnvelopeDecoder):
    """Library 2 sends counts about 0. Library 1 sends the chip's own codes, whose middle and scale depend on
    settings that differ from sketch to sketch."""

    _THREE_ELECTRODES = _ads1293_layout("III", rates=(200,))
    _FIVE_ELECTRODES = _ads1293_layout("V1", rates=())  # only an edited sketch sends these, at any rate
    _LIBRARY_1 = Layout(tuple(raw_channel(name, 25) for name in ("I", "II", "V1")), rates=(), lead=1)

    def _payloads(self) -> Payloads:
        return {(DATA, "iii"): self._read}

    def _read(self, fields: Fields, found: FrameList) -> None:
        if self.layout is None:
            first, second, third = fields
            if third == second - first:
                self.layout = self._THREE_ELECTRODES
            elif min(map(abs, fields)) > _ADS1293_LARGEST_COUNT:
                self.layout = self._LIBRARY_1
            else:
                self.layout = self._FIVE_ELECTRODES
        if self.layout is self._LIBRARY_1:  # it takes the top bit of a code for a sign
            fields = tuple(code + 2**24 if code < -(2**22) else code for code in fields)
        found.rows.append(fields)


_PAYLOAD = re.compile(rb"\x0a\xfa\x0c\x00\x02(.{12})\x00\x0b", re.DOTALL)
_FEWEST_FRAMES = 24


def sender(data: bytes) -> str | None:
    """The one board that could have sent these frames. None if that is in doubt, as with a flat trace."""
    frames = [struct.unpack("<iii", payload) for payload in _PAYLOAD.findall(data)]
    if len(frames) < _FEWEST_FRAMES:
        return None
    first, second, third = zip(*frames, strict=True)
    split = _mostly(first, lambda word: not word & _SPLIT_WORD_ZEROS)
    tagged = _mostly(first, lambda word: word & 7 == 7) or _mostly(first, lambda word: word & 7 == 0)
    packed = (split or tagged) and len(set(first)) > 4  # a flat trace can look so by chance
    marked = _mostly(third, lambda word: word in (0, 0xFF)) and _changes(third) > 0.8
    # A heart rate changes once a beat, and BioZ at every other frame. A lead changes all the time.
    could_be = {
        "max30003": (split or tagged)
        and not marked
        and _mostly(range(len(frames)), lambda n: _are_rates(second[n], third[n])),
        "max30001": marked
        or (
            not packed
            and _mostly(first, lambda word: abs(word) <= 2**17)
            and _mostly(third, lambda word: _are_rates(word >> 16, word & 0xFFFF) and not 0 < word < 2**16)
            and (any(third) or _changes(second) < 0.6)
        ),
        "ads1293": not (packed or marked)
        and all(_mostly(words, lambda word: abs(word) < 2**24) for words in (first, second, third))
        and (_changes(second) >= 0.6 or _changes(third) >= 0.3),
    }
    names = [name for name, possible in could_be.items() if possible]
    return names[0] if len(names) == 1 else None


def _mostly(words: Sequence[int], holds: Callable[[int], bool]) -> bool:
    """All but a few, which may be damaged."""
    return sum(map(holds, words)) >= 0.9 * len(words)


def _changes(words: Sequence[int]) -> float:
    return sum(earlier != later for earlier, later in pairwise(words)) / (len(words) - 1)


def _are_rates(rr_ms: int, bpm: int) -> bool:
    """They are 0 until the chip has found a beat."""
    return 0 <= rr_ms < 2**16 and bpm >= 0 and (rr_ms * bpm == 0 or 50_000 < rr_ms * bpm < 70_000)


MAX30003 = Board("max30003", (57600, 115200), Max30003Decoder, telltale=lambda d: sender(d) == "max30003")
MAX30001 = Board("max30001", (115200, 57600), Max30001Decoder, telltale=lambda d: sender(d) == "max30001")
ADS1293 = Board("ads1293", (115200, 57600), Ads1293Decoder, telltale=lambda d: sender(d) == "ads1293")
