"""Reads the text of an optimised LLVM module, as far as the kernels use the language."""

import re
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from firmware_sim.export.targets import ExportError

# All that only helps an optimiser, and that C has no way to say.
_HINTS = re.compile(
    r"\b(?:range|captures|dereferenceable(?:_or_null)?|initializes|nofpclass)\((?:[^()]|\([^()]*\))*\) ?"
    r"|, ![\w.]+ !\d+| #\d+|(?<!,) align \d+"
    r"|(?<![\w.%@$])(?:nuw|nsw|nusw|nneg|exact|disjoint|samesign|inbounds|noalias|nocapture|noundef|nonnull|nofree"
    r"|readonly|writeonly|readnone|tail|fastcc|zeroext|signext|returned|(?:local_)?unnamed_addr|dso_local) "
)
_NAME = re.compile(r'([%@])("[^"]*"|[-\w.$]+)')
_LABEL = re.compile(r'^("[^"]*"|[-\w.$]+):.*', re.MULTILINE)
_FUNCTION = re.compile(r"^define (.*?)\n(.*?)^}", re.MULTILINE | re.DOTALL)
_ARRAY = re.compile(r"\[(\d+) x (.*)\]")
_WITH_EFFECT = {"store", "call", "br", "switch", "ret", "unreachable"}
_NO_CODE = re.compile(r"@llvm_(?:lifetime|assume|experimental)")


class Value(NamedTuple):
    type: str
    text: str  # a number, or a name that begins with % or @


class Instruction(NamedTuple):
    result: str  # empty if there is none, or if nothing uses it
    opcode: str
    operands: str


class Function(NamedTuple):
    name: str
    result_type: str
    parameters: list[Value]
    blocks: dict[str, list[Instruction]]  # by label; the first is the entry


class Constant(NamedTuple):
    name: str
    element_type: str
    elements: list[str]


def read_module(source: str) -> tuple[list[Constant], list[Function]]:
    """Local names become %0, %1 and so on, and global ones become valid in C."""
    constants = [_constant(line) for line in source.splitlines() if line.startswith("@")]
    return constants, [_function(head, body) for head, body in _FUNCTION.findall(source)]


def split_operands(text: str) -> list[str]:
    """At the commas that lie outside brackets."""
    parts, depth = [""], 0
    for character in text:
        depth += (character in "([{") - (character in ")]}")
        if character == "," and not depth:
            parts.append("")
        else:
            parts[-1] += character
    return [part.strip() for part in parts if part.strip()]


def typed(operand: str) -> Value:
    kind, _, text = operand.strip().partition(" ")
    return Value(kind, text.strip())


def members(kind: str) -> list[str]:
    """The types in an array or a struct; none for a scalar."""
    if array := _ARRAY.fullmatch(kind):
        return [array[2]] * int(array[1])
    return split_operands(kind[1:-1]) if kind.startswith("{") else []


def alignment_of(kind: str) -> int:
    return max(map(alignment_of, set(members(kind))), default=1) if kind[0] in "[{" else size_of(kind)


def offsets_in(kind: str) -> list[int]:
    """Of each member, and then the size of the whole. A pointer has 4 bytes, as on the model processor."""
    offsets, end = [], 0
    for member in members(kind):
        offsets.append(end + -end % alignment_of(member))
        end = offsets[-1] + size_of(member)
    return [*offsets, end + -end % alignment_of(kind)]


def size_of(kind: str) -> int:
    if array := _ARRAY.fullmatch(kind):
        return int(array[1]) * size_of(array[2])
    if kind.startswith("{"):
        return offsets_in(kind)[-1]
    return 4 if kind in ("float", "ptr") else 1 << max(bits_of(kind) - 1, 7).bit_length() - 3


def bits_of(kind: str) -> int:
    if not re.fullmatch(r"i\d+", kind) or int(kind[1:]) > 64:
        raise ExportError(f"the C export cannot express the type {kind}")
    return int(kind[1:])


def _global_name(name: str) -> str:
    return "@" + re.sub(r"\W", "_", name.strip('"'))


def _constant(line: str) -> Constant:
    found = re.match(r'@("[^"]*"|\S+) = .*?constant \[\d+ x (\w+)\] (?:\[(.*?)\]|c"(.*?)")', line)
    if not found:
        raise ExportError(f"the C export cannot express the constant {line[:60]}")
    name, kind, listed, string = found.groups()
    if string is None:
        return Constant(_global_name(name), kind, [typed(each).text for each in listed.split(",")])
    characters = re.findall(r"\\\\|\\..|.", string)
    codes = [int(each[1:], 16) if len(each) == 3 else ord(each[0]) for each in characters]
    return Constant(_global_name(name), kind, list(map(str, codes)))


def _function(head: str, body: str) -> Function:
    numbers: dict[str, int] = {}

    def renamed(found: re.Match[str]) -> str:
        return _global_name(found[2]) if found[1] == "@" else f"%{numbers.setdefault(found[2], len(numbers))}"

    head = _HINTS.sub("", _NAME.sub(renamed, head))
    if not _LABEL.match(body):  # an entry block with no name has the next free number
        body = f"{sum(name.isdecimal() for name in numbers)}:\n{body}"
    body = _HINTS.sub("", _NAME.sub(renamed, _LABEL.sub(r"label %\1", body)))
    body = re.sub(r"\n(?:    |  (?=\]))", " ", body)  # the cases of a switch
    signature = re.match(r"(?:internal )?(.*?) *(@\w+)\((.*)\)", head)
    assert signature is not None
    blocks: dict[str, list[Instruction]] = {}
    for result, opcode, operands in re.findall(r"^ *(?:(%\d+) = )?(\w+) ?(.*)", body, re.MULTILINE):
        if opcode == "label":
            block = blocks[operands] = []
        elif not _NO_CODE.search(operands) and not operands.startswith("ptr null,"):  # numba's None
            block += _member_by_member(Instruction(result, opcode, operands))
    _drop_unused(blocks)
    return Function(signature[2], signature[1], list(map(typed, split_operands(signature[3]))), blocks)


def _member_by_member(line: Instruction) -> Iterator[Instruction]:
    """A tuple that the optimiser has left whole becomes a value for each of its members."""
    result, opcode, operands = line
    whole = re.match(r"(\{[^{}]*\}|\[[^][]*\]),? (.*)", operands)
    if whole and opcode in ("load", "store"):
        yield from _access_members(line, whole[1], split_operands(whole[2]))
        return
    if not whole or opcode not in ("insertvalue", "extractvalue", "phi"):
        yield line
        return
    kinds, (first, *rest) = members(whole[1]), split_operands(whole[2])
    if opcode == "extractvalue":
        yield Instruction(result, "freeze", f"{kinds[int(rest[0])]} {_member(first, int(rest[0]))}")
        return
    for place, kind in enumerate(kinds):
        if opcode == "phi":
            choices = (split_operands(choice[1:-1]) for choice in (first, *rest))
            listed = ", ".join(f"[{_member(value, place)}, {origin}]" for value, origin in choices)
            yield Instruction(_member(result, place), "phi", f"{kind} {listed}")
        else:
            value = rest[0] if place == int(rest[1]) else f"{kind} {_member(first, place)}"
            yield Instruction(_member(result, place), "freeze", value)


def _access_members(line: Instruction, whole: str, operands: list[str]) -> Iterator[Instruction]:
    *stored, address, alignment = operands
    for place, (kind, offset) in enumerate(zip(members(whole), offsets_in(whole), strict=False)):
        aligned = min(int(typed(alignment).text), size_of(kind))
        where = f"ptr getelementptr (i8, {address}, i32 {offset}), align {aligned}"
        if stored:
            yield Instruction("", "store", f"{kind} {_member(stored[0], place)}, {where}")
        else:
            yield Instruction(_member(line.result, place), "load", f"{kind}, {where}")


def _member(value: str, place: int) -> str:
    if value[0] == "%":
        return f"{value}9{place:05}"  # beyond any other value's number
    return typed(split_operands(value[1:-1])[place]).text if value[0] in "[{" else "undef"


def _drop_unused(blocks: dict[str, list[Instruction]]) -> None:
    """What only the hints used. A C compiler would warn of it."""
    while True:
        lines = [line for block in blocks.values() for line in block]
        uses = Counter(name for line in lines for name in re.findall(r"%\d+", line.operands))
        if all(uses[line.result] for line in lines if line.result):
            return
        for block in blocks.values():
            block[:] = [
                line if uses[line.result] else line._replace(result="")
                for line in block
                if uses[line.result] or line.opcode in _WITH_EFFECT
            ]
