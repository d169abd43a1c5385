"""Which of a source's channels are the ECG leads: those that the user names, or those that say so."""

import re
from collections.abc import Sequence
from enum import Enum, auto

import numpy as np

from drivers.source import MILLIVOLTS, UNCALIBRATED, Channel, Samples, SourceError

_MOST_LISTED = 24

_ECG = re.compile(
    r"e[ck]g|electrocardio|elektrokardio|экг|心电|心電|심전도|(?<![a-z])(lead|ableitung|отведени)"
)
_STANDARD_LEAD = re.compile(r"(ml|d)?i{1,3}|av[rlf]|m?v[1-9]?r?|v[xyz]|(ml|mcl|cm|cc|cs)\d|mcl")
_OTHER_SIGNAL = re.compile(
    r"(?<![a-z])(eeg|eog|emg|ppg|bvp|eda|gsr|abp|art|bp|cvp|pap|icp|co2|s[ap]o2|hr|ecgtohr|rr|rri|ibi|bpm|acc"
    r"|mag|lo|off|temp|(resp|pleth|pulse|press|temper|accel|gyro|batt|status|mark|event|trig|qual|peak"
    r"|label|annot|flow|snor|digital)[a-z]*|heart.?rate)(?![a-z])"
)
_SCALP_ELECTRODE = re.compile(r"(fp|af|f|fc|ft|c|cp|t|tp|p|po|o)(z|\d\d?)([-:_ ].*)?")
_ABDOMINAL = re.compile(r"abd|aecg")
_NOT_ABDOMINAL = re.compile(r"direct|scalp|thora|chest")


class Content(Enum):
    """What a channel's name says that it holds."""

    ECG = auto()
    UNKNOWN = auto()
    OTHER = auto()


def content_of(name: str) -> Content:
    name = name.casefold().strip()
    if _OTHER_SIGNAL.search(name):
        return Content.OTHER
    if _ECG.search(name) or _STANDARD_LEAD.fullmatch(name):
        return Content.ECG
    return Content.OTHER if _SCALP_ELECTRODE.fullmatch(name) else Content.UNKNOWN


def list_channels(channels: Sequence[Channel]) -> str:
    """The channels with their indices, for a message."""
    listed = [f"{index} '{channel.name}'" for index, channel in enumerate(channels[:_MOST_LISTED])]
    unlisted = len(channels) - len(listed)
    return ", ".join(listed) + (f" and {unlisted} more" if unlisted else "")


def find_name(names: Sequence[str], wanted: str | int) -> int | None:
    """The index that a user means: by a name, by an index from 0, or by a word that only one name has."""
    if isinstance(wanted, int):
        return wanted if 0 <= wanted < len(names) else None
    if wanted in names:
        return names.index(wanted)
    folded = [name.casefold() for name in names]
    wanted = wanted.strip().casefold()
    if wanted in folded:
        return folded.index(wanted)
    if re.fullmatch(r"\d{1,9}", wanted):
        return find_name(names, int(wanted))
    word = re.compile(rf"(?<![^\W_]){re.escape(wanted)}(?![^\W_])")
    having = [index for index, name in enumerate(folded) if wanted and word.search(name)]
    return having[0] if len(having) == 1 else None


def named_leads(channels: Sequence[Channel], wanted: Sequence[str | int]) -> tuple[int, ...]:
    """The indices of the channels that the user asked for, each once, in the order asked."""
    leads = []
    for lead in wanted:
        index = find_name([channel.name for channel in channels], lead)
        if index is None:
            raise SourceError(f"there is no lead '{lead}'; give --lead one of {list_channels(channels)}")
        leads.append(index)
    return tuple(dict.fromkeys(leads))


def likely_leads(channels: Sequence[Channel], without: Sequence[int] = ()) -> list[int]:
    """The channels that are named as ECG, or else the voltages that are not named as anything else."""
    contents = {index: content_of(c.name) for index, c in enumerate(channels) if index not in without}
    return [index for index, content in contents.items() if content is Content.ECG] or [
        index
        for index, content in contents.items()
        if content is Content.UNKNOWN and channels[index].unit in (MILLIVOLTS, UNCALIBRATED)
    ]


def ecg_beside(channels: Sequence[Channel], lead: int) -> list[int]:
    """The other channels that are named as ECG, or that differ from this one's name only by a number."""
    stem = channels[lead].name.rstrip("0123456789")
    return [
        index
        for index, channel in enumerate(channels)
        if index != lead
        and (
            content_of(channel.name) is Content.ECG
            or (stem and channel.name.rstrip("0123456789") == stem and channel.unit == MILLIVOLTS)
        )
    ]


def advances(values: Samples) -> bool:
    """Whether a channel climbs like a clock or a counter, which no signal does."""
    steps = np.diff(values[~np.isnan(values)])
    rises = np.count_nonzero(steps > 0)
    return bool(rises >= 2 and np.count_nonzero(steps < 0) <= rises / 7)


def abdominal_leads(channels: Sequence[Channel], likely: Sequence[int]) -> list[int]:
    """The leads for a fetal ECG. A scalp electrode is the answer, and so must never be an input."""
    names = [channel.name.casefold() for channel in channels]
    return [index for index, name in enumerate(names) if _ABDOMINAL.search(name)] or [
        index for index in likely if not _NOT_ABDOMINAL.search(names[index])
    ]
