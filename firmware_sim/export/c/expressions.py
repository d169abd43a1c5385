"""One LLVM instruction as a C expression that is defined for every input.

LLVM may compute a value that means nothing, as long as it is not used. C may not. So every integer is
unsigned, a shift's count is masked, and an address is an integer until the moment that it is used.
"""

import math
import re

from firmware_sim.export.c.ir import Value, bits_of, members, offsets_in, size_of, split_operands, typed
from firmware_sim.export.llvm.narrowing import float_of
from firmware_sim.export.targets import ExportError

_UNSIGNED = {"add": "+", "sub": "-", "mul": "*", "udiv": "/", "urem": "%", "and": "&", "or": "|", "xor": "^"}
_SIGNED = {"sdiv": "/", "srem": "%"}
_FLOATING = {"fadd": "+", "fsub": "-", "fmul": "*", "fdiv": "/"}
_RELATIONS = {"eq": "==", "ne": "!=", "lt": "<", "le": "<=", "gt": ">", "ge": ">="}
_OPPOSITES = {"eq": "ne", "ne": "eq", "lt": "ge", "le": "gt", "gt": "le", "ge": "lt"}
_WORDS = {"true": 1, "false": 0, "null": 0, "poison": 0, "undef": 0}

# Functions of templates/support.c.
_SUPPORTED = {
    "fabs_f32": "absolute",
    "sqrt_f32": "square_root",
    "copysign_f32": "with_sign_of",
    "fptosi_sat_i32_f32": "saturated",
}


def c_type(kind: str) -> str:
    return {"ptr": "uintptr_t", "float": "float", "void": "void"}.get(kind) or f"uint{8 * size_of(kind)}_t"


def c_name(name: str) -> str:
    return name[1:] if name[0] == "@" else f"v{name[1:]}"


def c_value(value: Value) -> str:
    kind, text = value
    if text[0] in "%@":
        return f"(uintptr_t){c_name(text)}" if text[0] == "@" else c_name(text)
    if text.startswith("getelementptr"):
        return f"({_address(split_operands(text[text.index('(') + 1 : -1]))})"
    if kind == "float":
        return _float(float(_WORDS[text]) if text in _WORDS else float_of(text))
    bits = 32 if kind == "ptr" else bits_of(kind)
    return f"{(_WORDS[text] if text in _WORDS else int(text)) % 2**bits}u{'ll' if bits > 32 else ''}"


def expression(opcode: str, text: str) -> tuple[str, str]:
    """The type of the result, and its C."""
    kind, code = _untrimmed(opcode, text)
    if kind in ("void", "float", "ptr"):
        return kind, code
    bits = bits_of(kind)
    if bits != 8 * size_of(kind) and opcode not in ("icmp", "fcmp", "select", "and", "or", "xor"):
        code = f"({code}) & {2**bits - 1}u"
    return kind, f"({c_type(kind)})({code})"


def _untrimmed(opcode: str, text: str) -> tuple[str, str]:
    if opcode == "call":
        return _call(text)
    operands = split_operands(text)
    if opcode == "getelementptr":
        return "ptr", _address(operands)
    if opcode in ("load", "store"):
        return _access(opcode, operands)
    if opcode == "select":
        condition, yes, no = map(typed, operands)
        return yes.type, f"{c_value(condition)} ? {c_value(yes)} : {c_value(no)}"
    if opcode in ("icmp", "fcmp"):
        predicate, first = operands[0].split(" ", 1)
        return "i1", _comparison(predicate, typed(first), Value(typed(first).type, operands[1]))
    if " to " in text:
        source, kind = text.split(" to ")
        return kind, _conversion(opcode, typed(source), kind)
    first_value = typed(operands[0])
    if opcode in ("freeze", "fneg"):
        return first_value.type, f"{'-' * (opcode == 'fneg')}({c_value(first_value)})"
    return first_value.type, _arithmetic(opcode, first_value, Value(first_value.type, operands[-1]))


def _float(value: float) -> str:
    if math.isfinite(value):
        return f"{value:.9e}f"  # nine digits tell any two apart
    bits = "0x7fc00000" if math.isnan(value) else "0x7f800000" if value > 0 else "0xff800000"
    return f"float_of_bits({bits}u)"


def _unsigned(value: Value) -> str:
    """At least as wide as an int, so that C does not promote it to a signed type."""
    return f"(uint32_t){c_value(value)}" if size_of(value.type) < 4 else c_value(value)


def _signed(value: Value) -> str:
    bits, width = bits_of(value.type), 8 * size_of(value.type)
    if bits == width:
        return f"(int{width}_t){c_value(value)}"
    sign = f"{1 << bits - 1}u"
    return f"(int{max(width, 32)}_t)(({_unsigned(value)} ^ {sign}) - {sign})"


def _arithmetic(opcode: str, a: Value, b: Value) -> str:
    if opcode in _FLOATING:
        return f"{c_value(a)} {_FLOATING[opcode]} {c_value(b)}"
    if opcode in _UNSIGNED:
        return f"{_unsigned(a)} {_UNSIGNED[opcode]} {_unsigned(b)}"
    if opcode in _SIGNED:
        return f"{_signed(a)} {_SIGNED[opcode]} {_signed(b)}"
    if opcode in ("shl", "lshr", "ashr"):
        count = b.text if b.text.isdecimal() else f"({c_value(b)} & {max(8 * size_of(a.type), 32) - 1}u)"
        return (
            f"{(_signed if opcode == 'ashr' else _unsigned)(a)} {'<<' if opcode == 'shl' else '>>'} {count}"
        )
    raise ExportError(f"the C export cannot express the instruction {opcode}")


def _comparison(predicate: str, a: Value, b: Value) -> str:
    if a.type != "float":
        view = _signed if predicate[0] == "s" else c_value
        return f"{view(a)} {_RELATIONS[predicate[-2:]]} {view(b)}"
    x, y, relation = c_value(a), c_value(b), predicate[1:]
    if predicate in ("ord", "uno"):
        unordered = " || ".join(
            f"{c_value(each)} != {c_value(each)}" for each in (a, b) if each.text[0] == "%"
        )
        return unordered if predicate == "uno" else f"!({unordered})"
    if predicate[0] == "u":  # which holds for NaN too
        return f"!({_comparison('o' + _OPPOSITES[relation], a, b)})"
    return f"{x} < {y} || {x} > {y}" if relation == "ne" else f"{x} {_RELATIONS[relation]} {y}"


def _conversion(opcode: str, value: Value, kind: str) -> str:
    if opcode in ("zext", "trunc", "ptrtoint"):
        return c_value(value)
    if opcode == "sext":
        return _signed(value)
    if opcode in ("sitofp", "uitofp"):
        return f"(float){(_signed if opcode == 'sitofp' else c_value)(value)}"
    if opcode == "bitcast" and {value.type, kind} == {"float", "i32"}:
        return f"{'float_of_bits' if kind == 'float' else 'bits_of_float'}({c_value(value)})"
    raise ExportError(f"the C export cannot express {opcode} from {value.type} to {kind}")


def _address(operands: list[str]) -> str:
    kind, base, *indices = operands
    terms, offset = [c_value(typed(base))], 0
    for depth, index in enumerate(map(typed, indices)):
        if depth and kind.startswith("{"):
            offset, kind = offset + offsets_in(kind)[int(index.text)], members(kind)[int(index.text)]
            continue
        kind = members(kind)[0] if depth else kind
        if index.text[0] == "%":
            terms.append(f"(uintptr_t){_signed(index)}" + f" * {size_of(kind)}u" * (size_of(kind) > 1))
        else:
            offset += int(index.text) * size_of(kind)
    return " + ".join(terms) + f" {'-' if offset < 0 else '+'} {abs(offset)}u" * (offset != 0)


def _access(opcode: str, operands: list[str]) -> tuple[str, str]:
    first, address, alignment = map(typed, operands)
    if first.type == "ptr" or members(operands[0]) or int(alignment.text) < size_of(first.type):
        raise ExportError(f"the C export cannot {opcode} {operands[0]}, {operands[2]}")
    if opcode == "load":
        return first.type, f"LOAD({c_type(first.type)}, {c_value(address)})"
    return "void", f"STORE({c_type(first.type)}, {c_value(address)}, {c_value(first)})"


def _call(text: str) -> tuple[str, str]:
    found = re.fullmatch(r"(.*?) *@(\w+)\((.*)\)", text)
    assert found is not None
    kind, callee, arguments = found[1], found[2], list(map(typed, split_operands(found[3])))
    if callee.startswith("llvm_") and callee[5:] not in _SUPPORTED:
        return kind, _intrinsic(callee[5:], arguments)
    return kind, f"{_SUPPORTED.get(callee[5:], callee)}({', '.join(map(c_value, arguments))})"


def _intrinsic(name: str, arguments: list[Value]) -> str:
    operation, first = re.sub(r"_(?:i\d+|p0).*", "", name), arguments[0]
    a, b, c = [*map(c_value, arguments), "", ""][:3]
    if operation in ("memcpy", "memmove", "memset"):
        return f"{'fill' if operation == 'memset' else 'move'}_bytes({a}, {b}, (uint32_t){c})"
    if operation in ("smin", "smax", "umin", "umax"):
        predicate = operation[0] + ("lt" if operation.endswith("min") else "gt")
        return f"{_comparison(predicate, first, arguments[1])} ? {a} : {b}"
    if operation == "abs":
        return f"{_signed(first)} < 0 ? 0u - {a} : {a}"
    if operation == "usub_sat":
        return f"{a} > {b} ? {_unsigned(first)} - {b} : 0u"
    if operation == "ctlz" and bits_of(first.type) <= 32:
        return f"leading_zeros({a}) - {32 - bits_of(first.type)}u"
    if operation == "fshl" and arguments[2].text.isdecimal():
        count = int(arguments[2].text)
        return f"{_unsigned(first)} << {count} | {_unsigned(arguments[1])} >> {bits_of(first.type) - count}"
    raise ExportError(f"the C export cannot express llvm.{name}")
