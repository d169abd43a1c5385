"""The C header. Types and sizes are written from the dtypes that the kernels use."""

from collections.abc import Mapping
from enum import IntEnum
from importlib import resources
from string import Template

import numpy as np

from firmware_sim.export.stage import Stage


def render(template: str, **values: object) -> str:
    return Template(template_text(template)).substitute(values)


def template_text(name: str) -> str:
    return resources.files("firmware_sim.export").joinpath("templates", name).read_text(encoding="utf-8")


def stage_header(stage: Stage, **values: object) -> str:
    """A stage's part of the header, from its template."""
    name, size = f"ecg_{stage.name}", stage.state.nbytes
    word_bytes = stage.state.dtype.alignment
    for output in stage.outputs:
        whole = "(count)" if output.samples_per_value == 1 else f"(count) / {output.samples_per_value}"
        whole = whole if output.each == 1 else f"{output.each} * {whole}"
        values[f"{output.name}_room"] = f"({whole} + {output.spare})"
        values[f"{output.name}_flush_room"] = output.flush_room
    return render(
        f"{stage.name}.h",
        state_bytes=size,
        state_type=f"typedef struct {{ uint{8 * word_bytes}_t words[{size // word_bytes}]; }} {name};",
        **values,
    )


def c_struct(name: str, dtype: np.dtype[np.void], remarks: Mapping[str, str]) -> str:
    """A struct of numbers, with checks that the C compiler lays it out as numpy does."""
    members, checks = [], [f"sizeof({name}) == {dtype.itemsize}"]
    for field, (kind, offset, *_) in (dtype.fields or {}).items():
        member = f"{'float' if kind == np.float32 else f'{kind.name}_t'} {field};"
        members.append(f"    {member:<26}/* {remarks[field]} */" if field in remarks else f"    {member}")
        checks.append(f"offsetof({name}, {field}) == {offset}")
    return "\n".join(
        ["typedef struct {", *members, f"}} {name};", *(f"ECG_CHECK_LAYOUT({c});" for c in checks)]
    )


def c_enum(name: str, values: type[IntEnum]) -> str:
    members = (f"    {name.upper()}_{value.name} = {value.value}," for value in values)
    return "\n".join(["typedef enum {", *members, f"}} {name};"])
