"""A file of named variables: which are the signal and its times, and which tell its rate, names and units."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from drivers.files.arrays.source import ArraySource, Matrix
from drivers.files.isolation import parse_apart
from drivers.files.request import Request, TextOptions
from drivers.files.units import printable, seconds_per
from drivers.files.unpacked import Unpacked
from drivers.leads import Content, advances, content_of
from drivers.source import Source, SourceError

Fact = TypeVar("Fact")

_FEWEST_SAMPLES = 64
_STUDIED_SAMPLES = 5000
# Names, in lower case and without underscores.
_RATE = re.compile(r"(ecg)?(fs|sr|srate|sfreq|sampl(e|ing)(rate|freq(uency)?))(ecg)?(hz)?")
_NAMES = re.compile(r"(ch(an(nel)?)?|lead|sig(nal)?)(names?|labels?)|labels?|channels|leads")
_UNITS = re.compile(r"units?")
_INTERVAL, _INTERVAL_UNIT = re.compile("isi"), re.compile("isiunits")  # as Biopac's AcqKnowledge names them


class Variables:
    """Each goes by its full name, such as `recording.ecg`. Long arrays wait in the folder, as .npy files."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self.signals: dict[str, Path] = {}
        self.clocks: dict[str, Path] = {}  # vectors that only climb: times, or else marks such as R peaks
        self.numbers: dict[str, float] = {}
        self.texts: dict[str, list[str]] = {}

    def add(self, name: str, value: Any) -> None:
        if isinstance(value, dict):
            for key, field in value.items():
                self.add(f"{name}.{key}", field)
        elif isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype.kind == "O"):
            self._add_cells(name, value if isinstance(value, list) else list(value.ravel()))
        else:
            self._add_array(name, np.squeeze(value))

    def _add_cells(self, name: str, cells: list[Any]) -> None:
        cells = [cell[0] if isinstance(cell, list) and len(cell) == 1 else cell for cell in cells]
        if all(isinstance(cell, str) for cell in cells):
            self._add_array(name, np.array(cells, str))
        else:
            for number, cell in enumerate(cells, 1):
                self.add(f"{name}({number})", cell)

    def _add_array(self, name: str, array: Any) -> None:
        if array.dtype.kind in "US":
            self.texts[name] = [printable(text) for text in array.astype(str).ravel()]
        elif array.dtype.kind in "iuf" and not array.ndim:
            self.numbers[name] = float(array)
        elif array.dtype.kind in "iuf" and array.size and max(array.shape) >= _FEWEST_SAMPLES:
            path = self._folder / f"{len(self.signals) + len(self.clocks)}.npy"
            np.save(path, array)
            climbs = array.ndim == 1 and advances(array[:_STUDIED_SAMPLES].astype(np.float64))
            (self.clocks if climbs else self.signals)[name] = path


def _struct_of(name: str) -> str:
    return name.rpartition(".")[0]


def _field_of(name: str) -> str:
    return name.rpartition(".")[2]


def _nearest(facts: dict[str, Fact], wanted: re.Pattern[str], signal: str) -> list[Fact]:
    """The facts so named in the signal's own struct, or else in the nearest one around it that has any."""
    named = [name for name in facts if wanted.fullmatch(_field_of(name).lower().replace("_", ""))]
    struct = signal
    while struct:
        struct = _struct_of(struct)
        if found := [facts[name] for name in named if _struct_of(name) == struct]:
            return found
    return []


def _stated_rates(variables: Variables, signal: str) -> list[float]:
    rates = _nearest(variables.numbers, _RATE, signal)
    units = [unit for texts in _nearest(variables.texts, _INTERVAL_UNIT, signal) for unit in texts]
    for interval, unit in zip(_nearest(variables.numbers, _INTERVAL, signal), units, strict=False):
        if interval_s := interval * (seconds_per(unit) or 0):
            rates.append(float(f"{1 / interval_s:.7g}"))
    return sorted({rate for rate in rates if 0 < rate < np.inf})


def _choose(variables: Variables, file_name: str, request: Request) -> list[str]:
    """The signal's variable; or several, if they are vectors of one length, side by side in one struct."""
    names = list(variables.signals)
    if not names:
        raise SourceError(
            f"{file_name} holds no signal: no array of {_FEWEST_SAMPLES} numbers or more. If the ECG is in a "
            "table or another object, save it as a plain array"
        )
    if not request.picks:
        shapes = {(_struct_of(name), np.load(path, "r").shape) for name, path in variables.signals.items()}
        if len(shapes) == 1 and len(shapes.pop()[1]) == 1:
            return names
        if len(ecgs := [name for name in names if content_of(_field_of(name)) is Content.ECG]) == 1:
            return ecgs
    name, rest = request.choose(file_name, "array", names)
    rest.check_nothing_to_pick(file_name)
    return [name]


def open_variables(
    read: Callable[[Path, Path], Variables], path: Path, what: str, request: Request, options: TextOptions
) -> Source:
    """`read` gathers a file's variables in a folder, and `what` says what the file should be."""

    def open_in(folder: Path) -> tuple[Source, str]:
        variables = parse_apart(read, path, folder, what)
        chosen = _choose(variables, path.name, request)
        first, texts = chosen[0], variables.texts
        matrices = [Matrix(variables.signals[name], path.name, _field_of(name)) for name in chosen]
        for matrix in matrices:
            matrix.describe(_nearest(texts, _NAMES, first), _nearest(texts, _UNITS, first), len(chosen) == 1)
        beside = [name for name in variables.clocks if _struct_of(name) in (_struct_of(first), "")]
        clocks = [Matrix(variables.clocks[name], path.name, _field_of(name)) for name in beside]
        matrices += [clock for clock in clocks if clock.length == matrices[0].length]
        source = ArraySource(path.name, matrices, _stated_rates(variables, first), request, options)
        is_one_of_several = len(chosen) < len(variables.signals) and not request.picks
        return source, f"reading the array '{printable(_field_of(first))}' (--pick)" * is_one_of_several

    return Unpacked(open_in)
