"""The C that goes with an object. Types and sizes are written from the dtypes that the kernels use."""

from collections.abc import Mapping
from enum import IntEnum
from importlib import resources
from string import Template
from typing import Any

import numpy as np

from firmware_sim.export.stage import Stage


def render(template: str, **values: object) -> str:
    text = resources.files(__package__).joinpath("templates", template).read_text(encoding="utf-8")
    return Template(text).substitute(values)


def stage_header(stage: Stage, **values: object) -> str:
    """A stage's part of the header, from its template."""
    name, size = f"ecg_{stage.name}", stage.state.nbytes
    word_bytes = stage.state.dtype.alignment
    outputs = "(count)" if stage.samples_per_output == 1 else f"(count) / {stage.samples_per_output}"
    return render(
        f"{stage.name}.h",
        state_bytes=size,
        state_type=f"typedef struct {{ uint{8 * word_bytes}_t words[{size // word_bytes}]; }} {name};",
        room=f"({outputs} + {stage.spare_outputs})",
        flush_room=stage.flush_outputs,
        **values,
    )


def c_struct(name: str, dtype: np.dtype[np.void], remarks: Mapping[str, str]) -> str:
    """A struct of integers, with checks that the C compiler lays it out as numpy does."""
    members, checks = [], [f"sizeof({name}) == {dtype.itemsize}"]
    for field, (kind, offset, *_) in (dtype.fields or {}).items():
        members.append(f"    {f'{kind.name}_t {field};':<26}/* {remarks[field]} */")
        checks.append(f"offsetof({name}, {field}) == {offset}")
    return "\n".join(
        ["typedef struct {", *members, f"}} {name};", *(f"ECG_CHECK_LAYOUT({c});" for c in checks)]
    )


def c_enum(name: str, values: type[IntEnum]) -> str:
    members = (f"    {name.upper()}_{value.name} = {value.value}," for value in values)
    return "\n".join(["typedef enum {", *members, f"}} {name};"])


def offset_of(dtype: np.dtype[Any], *path: str) -> int:
    """Where a field of nested records lies, in bytes."""
    total = 0
    for field in path:
        assert dtype.fields is not None
        dtype, offset, *_ = dtype.fields[field]
        total += offset
    return total
