"""MATLAB's files: up to version 7 through SciPy, and version 7.3, which is HDF5, through `h5py`."""

from pathlib import Path
from typing import Any

import numpy as np

from drivers.extras import import_extra
from drivers.files.arrays.variables import Variables, open_variables
from drivers.files.request import Request, TextOptions
from drivers.source import Source

_HDF5_VERSION = 2  # as SciPy numbers them


def open_matlab(path: Path, request: Request, options: TextOptions) -> Source:
    return open_variables(_read_matlab, path, "a MATLAB file", request, options)


def _read_matlab(path: Path, folder: Path) -> Variables:
    from scipy.io import matlab

    with path.open("rb") as file:
        if matlab.matfile_version(file)[0] == _HDF5_VERSION:
            with import_extra("h5py", "a MATLAB file of version 7.3").File(path, "r") as root:
                content = _from_hdf5(root)
        else:
            content = matlab.loadmat(file, simplify_cells=True)
    variables = Variables(folder)
    for name, value in _without_labchart_packing(content).items():
        if not name.startswith("__"):
            variables.add(name, value)
    return variables


def _from_hdf5(node: Any) -> Any:
    """A variable as SciPy gives it. HDF5 has MATLAB's axes the other way round."""
    if hasattr(node, "keys"):
        return {name: _from_hdf5(node[name]) for name in node if not name.startswith("#")}
    if node.attrs.get("MATLAB_empty"):
        return None
    values = np.asarray(node[()]).T
    if values.dtype.kind == "O":  # a cell array, of references
        return [_from_hdf5(node.file[reference]) for reference in values.ravel()]
    if node.attrs.get("MATLAB_class") == b"char":
        return ["".join(map(chr, row)) for row in np.atleast_2d(values)]
    return values


def _without_labchart_packing(content: dict[str, Any]) -> dict[str, Any]:
    """LabChart joins all its channels and blocks end to end in `data`, which would read as one signal."""
    if not {"data", "datastart", "dataend", "samplerate"} <= content.keys():
        return content
    starts, ends, rates = (np.ravel(content[key], "F") for key in ("datastart", "dataend", "samplerate"))
    titles = [str(title).strip() for title in np.ravel(content.get("titles", "data"))]
    return {
        f"block {index // len(titles) + 1}, channel {index % len(titles) + 1}": {
            titles[index % len(titles)]: np.ravel(content["data"])[int(start) - 1 : int(end)],
            "fs": rate,
        }
        for index, (start, end, rate) in enumerate(zip(starts, ends, rates, strict=True))
        if start > 0
    }
