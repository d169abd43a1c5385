"""Which rows are the ECG's, in a table that has rows for other signals among them."""

import re
from collections import Counter

import numpy as np
from numpy.typing import NDArray

from drivers.files.text.dialect import Selection, Table
from drivers.files.text.heading import Column
from drivers.files.text.names import is_channel_label, is_plain_lead_name
from drivers.files.text.roles import is_live
from drivers.leads import Content, advances, content_of
from drivers.source import Samples, SourceError

_MOST_LABELS, _MOST_CELLS = 32, 40_000
_OFTEN = 0.05  # of the rows

_Texts = NDArray[np.str_]
_Flags = NDArray[np.bool_]
_Found = Selection | None


def _take_turns(labels: _Texts, values: Samples) -> bool:
    """Whether the labels tell signals apart: values jump where they change, by more than just before."""
    known = ~np.isnan(values)
    labels, values = labels[known], values[known]
    changes = np.flatnonzero(labels[1:] != labels[:-1])
    own_steps = np.full(len(values), np.nan)  # from the previous row that has the same label
    for label in set(labels):
        own_steps[np.flatnonzero(labels == label)[1:]] = np.abs(np.diff(values[labels == label]))
    near = own_steps[changes][~np.isnan(own_steps[changes])]
    factor = 1.5 if len(changes) >= _OFTEN * len(labels) else 4  # a few changes may meet a QRS by chance
    return len(near) >= 3 and bool(np.abs(np.diff(values)[changes]).mean() > factor * near.mean())


def _by_label(index: int, labels: _Texts, values: Samples, untimely: _Flags, asked: str) -> _Found:
    """The rows with one word in column `index`, if that column says which signal each row holds."""
    counts, changes = Counter(labels.tolist()), np.count_nonzero(labels[1:] != labels[:-1])
    if not 2 <= len(counts) <= min(_MOST_LABELS, len(labels) / 8):
        return None
    take_turns, usual = _take_turns(labels, values), max(counts, key=counts.__getitem__)
    chosen = [label for label in counts if asked and label.casefold() == asked.casefold()]
    if chosen and (take_turns or not asked.isdecimal()):
        return Selection(index, chosen[0], was_asked=True)
    common = [label for label, count in counts.items() if count > counts[usual] / 8]
    named = sorted(filter(is_plain_lead_name, common), key=lambda label: content_of(label) is not Content.ECG)
    says_ecg = [label for label in counts if re.search("e[ck]g", label, re.I)] == named[:1] != []
    if named and "" not in common and changes >= 2 and (says_ecg or take_turns):
        return Selection(index, named[0])
    if common == [usual] and untimely[labels != usual].mean() > 0.9 > 2 * untimely.mean():
        return Selection(index, usual)
    if take_turns and changes >= _OFTEN * len(labels):  # rarer ones may mark the beats
        raise SourceError(
            f"the table's rows hold several signals in turn, told apart by column {index}; "
            "give --lead what that column says in the ECG's rows"
        )
    return None


def select_rows(table: Table, body: list[str], lines: Samples, columns: list[Column], asked: str) -> _Found:
    """The columns' first values come from these `lines` of the body, and `asked` may be a label."""
    lead = max(columns, key=lambda c: (not advances(c.values), c.content is Content.ECG, is_live(c)))
    labelling = [index for index in range(table.widths[1]) if index not in table.kinds]
    labelling += [column.index for column in columns if is_channel_label(column.name)]
    if len(lines) < 3 or not (labelling or np.isnan(lead.values).any()):
        return None
    width, label = table.widths[2], asked * all(c.name.casefold() != asked.casefold() for c in columns)
    rows = table.dialect.rows([body[int(n) - table.header_rows - 1] for n in lines[: _MOST_CELLS // width]])
    cells = np.array([[cell.strip()[:40] for cell in (row + [""] * width)[:width]] for row in rows])
    times = next((column.values for column in columns if advances(column.values)), lines)[: len(rows)]
    untimely = np.gradient(times) < 0.75 * np.median(
        np.nan_to_num(np.diff(times))
    )  # squeezed in between two samples
    for index in labelling:
        if found := _by_label(index, cells[:, index], lead.values[: len(rows)], untimely, label):
            return found
    # Rows without the ECG are another signal's if they fill a column that the ECG's rows leave empty.
    filled = cells != ""
    theirs = filled[~filled[:, lead.index]][:, ~filled[filled[:, lead.index]].any(axis=0)]
    is_shared = len(theirs) >= 2 and theirs.any(axis=1).mean() > 0.9 and any(c.says_time for c in columns)
    return Selection(lead.index, None) if is_shared else None
