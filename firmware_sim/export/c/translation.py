"""From the optimised IR of some stages to C99: a variable for each value, and a label for each block."""

import re
import textwrap
from collections import defaultdict
from collections.abc import Iterator, Sequence

from firmware_sim.export.c.expressions import c_name, c_type, c_value, expression
from firmware_sim.export.c.header import render, template_text
from firmware_sim.export.c.ir import (
    Constant,
    Function,
    Instruction,
    Value,
    read_module,
    size_of,
    split_operands,
    typed,
)
from firmware_sim.export.stage import RESULT_BITS, Stage
from firmware_sim.export.targets import ExportError

_WIDTH = 110


def translate(stages: Sequence[Stage], modules: Sequence[str]) -> str:
    """`modules` holds the text of each stage's module."""
    code = "\n\n".join(part for pair in zip(stages, modules, strict=True) for part in _stage(*pair))
    return render("ecgstream.c", support=_support_for(code), code=code)


def _stage(stage: Stage, module: str) -> Iterator[str]:
    if outside := re.findall(r"^declare .*?@(?!llvm\.)([\w.]+)", module, re.MULTILINE):
        raise ExportError(f"the C would need {', '.join(outside[:6])}")
    constants, functions = read_module(re.sub(rf"@ecg_{stage.name}_", f"@{stage.name}_entry_", module))
    yield f"/* The {stage.name} stage ".ljust(_WIDTH - 3, "-") + " */"
    yield from map(_constant, constants)
    yield "\n".join(f"{_head(function)};" for function in functions)
    yield from (_FunctionWriter(function).text() for function in functions)
    yield from (_public_function(stage, verb) for verb in ("init", "process", "flush"))


def _support_for(code: str) -> str:
    """The functions that are called; a compiler warns of any other. Each calls only earlier ones."""
    needed: list[str] = []
    for function in reversed(template_text("support.c").split("\n\n")[1:]):
        (name,) = re.findall(r"^static .* (\w+)\(", function, re.MULTILINE)
        if re.search(rf"\b{name}\(", "".join([code, *needed])):
            needed.insert(0, function.strip())
    return "\n\n".join(needed)


def _public_function(stage: Stage, verb: str) -> str:
    """The function as the header has it, around the one that takes addresses as integers."""
    name, parameters = f"ecg_{stage.name}", [(f"ecg_{stage.name} *", "state")]
    for given in stage.inputs if verb == "process" else ():
        parameters += [(f"const {given.c_type} *", given.name), ("uint32_t ", f"{given.name}_count")]
    for output in stage.outputs if verb != "init" else ():
        parameters.append((f"{output.c_type} *", output.name))
    arguments = ", ".join("(uintptr_t)" * kind.endswith("*") + each for kind, each in parameters)
    call = f"{stage.name}_entry_{verb}({arguments})"
    if verb == "init":
        result, lines = "void", [f"{call};"]
    elif len(stage.outputs) == 1:
        result, lines = "int32_t", [f"return (int32_t){call};"]
    else:
        result = f"{name}_result"
        counts = f"{{(int32_t)(uint32_t)both, (int32_t)(both >> {RESULT_BITS})}}"
        lines = [f"uint64_t both = {call};", f"{result} result = {counts};", "return result;"]
    return _definition(f"{result} {name}_{verb}({', '.join(map(''.join, parameters))})", lines)


def _constant(constant: Constant) -> str:
    name, kind, elements = constant
    values = _wrapped(", ".join(c_value(Value(kind, element)) for element in elements))
    return f"static const ALIGNED {c_type(kind)} {c_name(name)}[] = {{\n    {values}\n}};"


def _head(function: Function) -> str:
    parameters = ", ".join(f"{c_type(kind)} {c_name(name)}" for kind, name in function.parameters)
    return _wrapped(f"static {c_type(function.result_type)} {c_name(function.name)}({parameters or 'void'})")


def _definition(head: str, lines: Sequence[str]) -> str:
    return "\n".join([head, "{", *(line if line.endswith(":") else f"    {line}" for line in lines), "}"])


def _wrapped(text: str) -> str:
    return "\n    ".join(textwrap.wrap(text, _WIDTH - 4))


class _FunctionWriter:
    """A phi becomes two variables. Each jump sets the one, and the block then copies it to the other."""

    def __init__(self, function: Function) -> None:
        self._function = function
        self._variables: dict[str, list[str]] = defaultdict(list)  # by their type in C
        self._on_jump: dict[tuple[str, str], dict[str, str]] = defaultdict(dict)
        for label, block in function.blocks.items():
            for phi in (line for line in block if line.opcode == "phi"):
                kind, choices = typed(phi.operands)
                self._variables[c_type(kind)] += [c_name(phi.result), f"{c_name(phi.result)}_next"]
                for value, origin in (split_operands(choice[1:-1]) for choice in split_operands(choices)):
                    self._on_jump[origin, label][f"{c_name(phi.result)}_next"] = c_value(Value(kind, value))

    def text(self) -> str:
        body: list[str] = []
        for label, block in self._function.blocks.items():
            body += [f"block{label[1:]}:"] if body else []
            body += [line for instruction in block for line in self._statements(label, instruction)]
        used = set(re.findall(r"\bv\d+\b", " ".join(body)))
        unused = [f"(void){c_name(n)};" for _, n in self._function.parameters if c_name(n) not in used]
        declared = [_wrapped(f"{kind} {', '.join(names)};") for kind, names in self._variables.items()]
        return _definition(_head(self._function), [*declared, *unused, *body])

    def _statements(self, label: str, instruction: Instruction) -> Iterator[str]:
        result, opcode, operands = instruction
        if opcode in ("br", "switch"):
            yield from self._branch(label, opcode, operands)
        elif opcode in ("ret", "unreachable"):
            value = c_value(typed(operands)) if opcode == "ret" and operands != "void" else "0"
            yield "return;" if self._function.result_type == "void" else f"return {value};"
        elif opcode == "phi":
            yield f"{c_name(result)} = {c_name(result)}_next;"
        elif opcode == "alloca":
            name, words = c_name(result), -(-size_of(split_operands(operands)[0]) // 8)
            self._variables["uint64_t"].append(f"{name}_memory[{max(words, 1)}]")
            self._variables["uintptr_t"].append(name)
            yield f"{name} = (uintptr_t){name}_memory;"
        else:
            kind, code = expression(opcode, operands)
            if result:
                self._variables[c_type(kind)].append(c_name(result))
            yield (
                f"{c_name(result)} = {code};"
                if result
                else f"(void){code};"
                if kind != "void"
                else f"{code};"
            )

    def _branch(self, label: str, opcode: str, operands: str) -> Iterator[str]:
        first, *others = (self._jump(label, target) for target in re.findall(r"label (%\d+)", operands))
        if not others:
            yield first
            return
        value = typed(split_operands(operands)[0])
        if opcode == "br":
            yield from (f"if ({c_value(value)}) {{ {first} }}", others[0])
            return
        for number, jump in zip(
            re.findall(r"(-?\d+), label", operands.partition("[")[2]), others, strict=True
        ):
            yield f"if ({c_value(value)} == {c_value(Value(value.type, number))}) {{ {jump} }}"
        yield first

    def _jump(self, origin: str, target: str) -> str:
        moves = "".join(f"{name} = {value}; " for name, value in self._on_jump[origin, target].items())
        return f"{moves}goto block{target[1:]};"
