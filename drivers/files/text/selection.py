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


def _by_label(index: int, labels: _Texts, values: Samples, asked: str, name: str) -> Selection | None:
    """The rows with one word in column `index`, if that column says which signal each row holds."""
    counts, changes = Counter(labels.tolist()), np.count_nonzero(labels[1:] != labels[:-1])
    if not 2 <= len(counts) <= min(_MOST_LABELS, len(labels) / 8):
        return None
    take_turns = _take_turns(labels, values)
    chosen = [label for label in counts if asked and label.casefold() == asked.casefold()]
    if chosen and (take_turns or not asked.isdecimal()):
        return Selection(index, chosen[0], was_asked=True)
    common = [label for label, count in counts.items() if count > max(counts.values()) / 8]
    named = sorted(filter(is_plain_lead_name, common), key=lambda label: content_of(label) is not Content.ECG)
    says_ecg = [label for label in counts if re.search("e[ck]g", label, re.I)] == named[:1] != []
    if changes < 2 or not (says_ecg or take_turns):
        return None
    unknown = [label for label in common if content_of(label) is not Content.OTHER]
    rates = all(re.search(r"hr|rate|bpm|rr|ibi|batt", label, re.I) for label in counts if label not in common)
    if "" not in common and (named or (len(unknown) == 1 and rates)):
        return Selection(index, (named + unknown)[0])
    if changes < _OFTEN * len(labels):  # such as a mark on each beat
        return None
    raise SourceError(
        f"the rows of {name} hold several signals in turn, told apart by column {index}; "
        "give --lead what that column says in the ECG's rows"
    )


def select_rows(
    table: Table, body: list[str], lines: Samples, columns: list[Column], asked: str, name: str
) -> Selection | None:
    """The columns' first values come from these `lines` of the body, and `asked` may be a label."""
    lead = max(columns, key=lambda c: (not advances(c.values), c.content is Content.ECG, is_live(c)))
    labelling = [index for index in range(table.widths[1]) if index not in table.kinds]
    labelling += [column.index for column in columns if is_channel_label(column.name)]
    if not labelling and not np.isnan(lead.values).any():
        return None
    width, is_column = table.widths[2], any(c.name.casefold() == asked.casefold() for c in columns)
    asked = "" if is_column else asked
    rows = table.dialect.rows([body[int(n) - table.header_rows - 1] for n in lines[: _MOST_CELLS // width]])
    cells = np.array([[cell.strip()[:40] for cell in (row + [""] * width)[:width]] for row in rows])
    for index in labelling:
        if selection := _by_label(index, cells[:, index], lead.values[: len(cells)], asked, name):
            return selection
    # Rows without the ECG are another signal's if they fill a column that the ECG's rows leave empty.
    filled = cells != ""
    theirs = filled[~filled[:, lead.index]][:, ~filled[filled[:, lead.index]].any(axis=0)]
    if len(theirs) >= 2 and theirs.any(axis=1).mean() > 0.9 and any(column.says_time for column in columns):
        return Selection(lead.index, None)
    return None
