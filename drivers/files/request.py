"""What a user asks of a file reader, and the limits that all the readers share."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from drivers.leads import abdominal_leads, find_name, list_channels, named_leads
from drivers.source import Channel, Samples, SourceError, StreamInfo

MOST_CHANNELS = 512
LONGEST_GAP_S = 24 * 3600
BLOCK_VALUES = 1 << 15  # samples times channels in a block, about
_MOST_CHOICES_IN_LINE = 6


@dataclass(frozen=True)
class Request:
    """The choices that hold for every format."""

    leads: Sequence[str | int] = ()
    fs: float | None = None
    fetal: bool = False  # without `leads`, take all the abdominal ones
    picks: tuple[str, ...] = ()  # among the recordings that a file holds, from the outside in

    def __post_init__(self) -> None:
        if self.fs is not None and not 0 < self.fs < math.inf:
            raise SourceError(f"--fs must be a rate in hertz above 0, not {self.fs:g}")

    def choose(
        self, name: str, noun: str, likely: Sequence[str], others: Sequence[str] = ()
    ) -> tuple[str, "Request"]:
        """One of the things in a file, and the request that is left for what lies within that thing.

        The `likely` ones are listed, and go by their numbers too. The `others` go by their names alone.
        """
        pick = self.picks[0] if self.picks else None
        if pick is not None and (len(likely) > 1 or not pick.isdecimal()):
            for names in (likely, () if pick.isdecimal() else others):
                if (index := find_name(names, pick)) is not None:
                    return names[index], replace(self, picks=self.picks[1:])
        if len(likely) == 1:
            return likely[0], self
        listed = [f"{index} '{choice}'" for index, choice in enumerate(likely)]
        unlisted = listed[_MOST_CHOICES_IN_LINE:]
        cause = f"holds {len(likely)} {noun}s" if pick is None else f"has no one {noun} '{pick}'"
        error = SourceError(
            f"{name} {cause}; give --pick the number or name of one: "
            f"{', '.join(listed[:_MOST_CHOICES_IN_LINE])}{f' and {len(unlisted)} more' * bool(unlisted)}"
        )
        for line in listed if unlisted else ():
            error.add_note(line)
        raise error

    def check_nothing_to_pick(self, name: str) -> None:
        if self.picks not in ((), ("0",)):
            raise SourceError(f"there is no '{self.picks[0]}' to pick in {name}; leave out that --pick")

    def choose_leads(self, name: str, channels: Sequence[Channel], likely: Sequence[int]) -> tuple[int, ...]:
        """The leads that were asked for, or else the best of the `likely` channels, which comes first."""
        if self.leads:
            return named_leads(channels, self.leads)
        leads = abdominal_leads(channels, likely) if self.fetal else likely[:1]
        if not leads:
            raise SourceError(
                f"{name} holds no {'abdominal ' * self.fetal}ECG that can be recognised: its channels are "
                f"{list_channels(channels)}; to read one anyway, give --lead"
            )
        return tuple(leads)

    def describe_leads(self, channels: Sequence[Channel], leads: Sequence[int]) -> str:
        names = ", ".join(f"'{channels[lead].name}'" for lead in leads)
        return f"{'abdominal ' * self.fetal}lead{'s' * (len(leads) > 1)} {names} of {len(channels)} (--lead)"


@dataclass(frozen=True)
class TextOptions:
    """How to read a text table. Whatever is left unset is worked out from the file."""

    encoding: str | None = None
    separator: str | None = None  # one character; " " stands for any run of blanks
    decimal: str | None = None  # "." or ","
    header_rows: int | None = None  # lines before the first sample
    time_column: str | None = None  # a name, an index from 0, or "none"
    time_unit: str | None = None  # such as "ms"
    unit: str | None = None  # such as "uV", or "counts"
    empty_rows: str | None = None  # "skip" or "missing"


def check_channel_count(name: str, count: int) -> None:
    if count > MOST_CHANNELS:
        raise SourceError(f"{name} has {count} channels, and the limit is {MOST_CHANNELS}; export fewer")


def missing_samples(count: int, width: int) -> Iterator[Samples]:
    """A gap of any length, in pieces of bounded size."""
    size = max(1, BLOCK_VALUES // width)
    for start in range(0, count, size):
        yield np.full((min(size, count - start), width), np.nan)


def plan_stream(
    name: str, channels: Sequence[Channel], rates: Sequence[float], request: Request, likely: Sequence[int]
) -> tuple[StreamInfo, list[int]]:
    """The stream for a file whose channels each have a rate, and which of the channels it carries.

    A stream has one rate, that of its leads. Channels at other rates are left out, not given false samples.
    """
    if not channels:
        raise SourceError(f"{name} holds no ECG: it has no signal channels, only annotations or a header")
    leads = request.choose_leads(name, channels, likely)
    fs = rates[leads[0]]
    if not 0 < fs < math.inf:
        raise SourceError(f"{name} has a damaged header: it gives a sample rate of {fs:g} Hz")
    if any(rates[lead] != fs for lead in leads):
        listed = ", ".join(f"'{channels[lead].name}' at {rates[lead]:g} Hz" for lead in leads)
        raise SourceError(f"the leads differ in rate ({listed}); give --lead only those of one rate")
    carried = [index for index, rate in enumerate(rates) if rate == fs]

    notes = []
    if not request.leads and len(channels) > 1:
        notes.append(f"using {request.describe_leads(channels, leads)}")
    if len(carried) < len(channels):
        others = [f"'{c.name}' at {rate:g} Hz" for c, rate in zip(channels, rates, strict=True) if rate != fs]
        notes.append(f"not read or stored, as a run has one rate ({fs:g} Hz): {', '.join(others)}")
    if request.fs not in (None, fs):
        notes.append(f"reading at {request.fs:g} Hz as asked, though the file says {fs:g} Hz")
    info = StreamInfo(
        name,
        request.fs or fs,
        tuple(channels[index] for index in carried),
        tuple(carried.index(lead) for lead in leads),
        notes=tuple(notes),
    )
    return info, carried
