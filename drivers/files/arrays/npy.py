"""numpy's .npy and .npz files. Nothing in them is ever unpickled."""

from pathlib import Path

import numpy as np

from drivers.files.arrays.source import ArraySource, Matrix
from drivers.files.arrays.variables import Variables, open_variables
from drivers.files.request import Request, TextOptions
from drivers.source import Source


def open_npy(path: Path, request: Request, options: TextOptions) -> Source:
    request.check_nothing_to_pick(path.name)
    return ArraySource(path.name, [Matrix(path, path.name)], [], request, options)


def open_npz(path: Path, request: Request, options: TextOptions) -> Source:
    return open_variables(_read_npz, path, "an .npz file of numbers", request, options)


def _read_npz(path: Path, folder: Path) -> Variables:
    variables = Variables(folder)
    with np.load(path) as arrays:
        for name in arrays:
            try:
                variables.add(name, arrays[name])
            except ValueError as error:
                if "allow_pickle" not in str(error):  # Python objects beside the signal are no damage
                    raise
    return variables
