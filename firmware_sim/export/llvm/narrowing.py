"""Single precision for kernels that are written in double: in their LLVM IR, `double` comes to mean `float`.

A microcontroller's floating-point unit has single precision alone, and in numba one bare `1.0` makes a whole
expression double. So the type is changed here, once, and `packing` does the same to the state.

- A constant beyond the range of single precision becomes the nearest that is neither 0 nor infinite. A guard
  such as `+ 1e-300` so keeps its meaning.
- A number that is converted to an integer saturates at 32 bits. Sample indices stay 64-bit integers.
- What a C library would have to supply is replaced by the functions below, so every target has the same bits.
"""

import re
import struct
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types

_SMALLEST, _LARGEST = float(np.finfo(np.float32).tiny), float(np.finfo(np.float32).max)
_NUMBER = re.compile(r"(?<![\w.%@\"$])(?:0x[0-9A-F]{16}|-?\d\.\d+e[+-]\d+)\b")
_TO_INTEGER = "i32 @llvm.fptosi.sat.i32.f32(float"
_DECLARATIONS = f"declare {_TO_INTEGER})", "declare float @llvm.sqrt.f32(float)"
_WORD_RANGE = 2.0**32
_WHOLE_FROM = 2.0**23  # every float32 of this size is a whole number
_FRACTION_BITS, _BIAS = 23, 127

_REWRITES = [
    (r"(?<![\w.])double\b", "float"),
    (r"(@llvm\.[\w.]+)\.f64\b", r"\1.f32"),
    (r"\bfp(?:ext|trunc) (float \S+ to float)", r"bitcast \1"),
    (
        r'%"?([^\s"]+)"? = fpto[su]i float (\S+) to i64',
        rf'%"whole.\1" = call {_TO_INTEGER} \2)\n  %"\1" = sext i32 %"whole.\1" to i64',
    ),
    (r"\bfptosi float (\S+) to i32", rf"call {_TO_INTEGER} \1)"),
    (r"\b[su]itofp (i64 \S+) to float", r"call float @ecg_from_int64(\1)"),
    (r"call float @sqrtf?\(", "call float @llvm.sqrt.f32("),
    (r"call float @(?:llvm\.|numba_)?(rint|floor|ceil|log2|ldexp)(?:\.f32|f)?\(", r"call float @ecg_\1("),
]


def narrow(source: str) -> str:
    """The text of an unoptimised module, which must hold the SUBSTITUTES, in single precision."""
    constants: list[str] = []
    code: list[str] = []
    for line in source.splitlines():
        (constants if line.startswith("@") and ' c"' in line else code).append(line)
    text = _NUMBER.sub(_single_constant, "\n".join(code))
    for pattern, replacement in _REWRITES:
        text = re.sub(pattern, replacement, text)
    declared: set[str] = set()
    lines = []
    for line in (*text.splitlines(), *_DECLARATIONS, *constants):
        if declaration := re.match(r"declare .*?(@[^(]+)\(", line):
            if declaration[1] in declared:
                continue
            declared.add(declaration[1])
        lines.append(line)
    return "\n".join(lines)


def _single_constant(found: re.Match[str]) -> str:
    value = float_of(found[0])
    if value and np.isfinite(value):
        value = float(np.float32(np.copysign(min(max(abs(value), _SMALLEST), _LARGEST), value)))
    return f"0x{struct.pack('>d', value).hex().upper()}"


def float_of(literal: str) -> float:
    """The value of a floating-point constant of the IR."""
    if literal.startswith("0x"):
        return float(struct.unpack(">d", int(literal, 16).to_bytes(8))[0])
    return float(literal)


def _from_int64(value: int) -> Any:
    low = np.int32(value)
    if low == value:
        return np.float32(low)
    return np.float32(np.int32(value >> 32)) * _WORD_RANGE + np.float32(np.uint32(value))


def _rint(value: float) -> float:
    """Adding a large number makes the processor round, with ties to even."""
    if not abs(value) < _WHOLE_FROM:
        return value
    return (value + _WHOLE_FROM) - _WHOLE_FROM if value >= 0 else (value - _WHOLE_FROM) + _WHOLE_FROM


def _floor(value: float) -> Any:
    whole = np.float32(np.int32(value)) if abs(value) < _WHOLE_FROM else value
    return whole - 1.0 if whole > value else whole


def _ceil(value: float) -> Any:
    whole = np.float32(np.int32(value)) if abs(value) < _WHOLE_FROM else value
    return whole + 1.0 if whole < value else whole


def _log2(value: float) -> Any:
    """For a positive number, to about 1e-6: the exponent, and a series in the fraction."""
    bits = np.float32(value).view(np.int32)
    exponent = np.int32((bits >> _FRACTION_BITS) - _BIAS)
    fraction = np.int32(bits - (exponent << _FRACTION_BITS)).view(np.float32)
    ratio = (fraction - 1.0) / (fraction + 1.0)
    square = ratio * ratio
    series = 1.0 + square * (1 / 3 + square * (1 / 5 + square * (1 / 7 + square * (1 / 9))))
    return np.float32(exponent) + 2.8853900817779268 * ratio * series  # 2 / ln 2


def _ldexp(value: float, exponent: int) -> float:
    for _ in range(min(abs(exponent), 4 * _BIAS)):
        value *= 2.0 if exponent > 0 else 0.5
    return value


_FLOAT = types.float32
SUBSTITUTES: dict[str, tuple[Any, Callable[..., Any]]] = {
    "ecg_from_int64": (_FLOAT(types.int64), _from_int64),
    "ecg_rint": (_FLOAT(_FLOAT), _rint),
    "ecg_floor": (_FLOAT(_FLOAT), _floor),
    "ecg_ceil": (_FLOAT(_FLOAT), _ceil),
    "ecg_log2": (_FLOAT(_FLOAT), _log2),
    "ecg_ldexp": (_FLOAT(_FLOAT, types.intc), _ldexp),
}
