"""From the host's LLVM IR to an object file for an ARM processor or the host, or to C.

numba widens integers to 64 bits. Here they are narrowed again only where LLVM proves that the result is the
same, so a missing cast in a kernel costs instructions, never correctness.
"""

import re
from collections.abc import Sequence
from importlib import resources

import llvmlite.binding as llvm

from firmware_sim.export.c.translation import translate
from firmware_sim.export.elf import ObjectFile
from firmware_sim.export.llvm.lowering import lower
from firmware_sim.export.llvm.native import host_machine
from firmware_sim.export.stage import Stage
from firmware_sim.export.targets import TARGETS, Target

_MOST_ROUNDS = 4

# llvmlite cannot set sections or named attributes, so these are written into the text of the IR.
_FUNCTION = re.compile(r"^(define .*) \{$", re.MULTILINE)
_CONSTANT = re.compile(r"^(@\S+ = (?:internal|private) .*constant .*)$", re.MULTILINE)


def build_object(stages: Sequence[Stage], target: Target) -> bytes:
    """A relocatable ELF object with sections for each stage, so that a linker can drop an unused one."""
    machine = _machine_for(target)
    module = _parse("", machine)
    for stage in stages:
        lowered = lower(stage)
        if target.is_thumb and len(stage.outputs) > 1:
            _return_through_memory(lowered, stage)
        module.link_in(_in_own_sections(_optimised(lowered, stage, machine, stage.symbols), stage.name))
    # Only code generation shows which helpers the processor needs.
    helpers = ObjectFile(machine.emit_object(module.clone())).undefined_symbols
    module.link_in(_runtime(helpers, machine))
    for function in module.functions:
        if function.name in helpers and not function.is_declaration:
            function.linkage = "internal"  # the program's own C library keeps its versions
    module.verify()
    code = bytes(machine.emit_object(module))
    # GNU ld warns if one object has this empty note and others, like a bare-metal C library's, lack it.
    return code.replace(b".note.GNU-stack", b".note.ecgstream") if target.is_thumb else code


def build_host_object(stage: Stage) -> bytes:
    """An object that this computer can load, with all the stage's functions but `init`."""
    machine, symbols = host_machine(), [stage.symbol(verb) for verb in stage.kernels()]
    return bytes(machine.emit_object(_optimised(lower(stage), stage, machine, symbols)))


def build_c(stages: Sequence[Stage]) -> bytes:
    """Portable C. It is optimised as for a Cortex-M4, which stands for any 32-bit processor."""
    machine = _machine_for(TARGETS["cortex-m4"])
    modules = [str(_optimised(lower(stage), stage, machine, stage.symbols)) for stage in stages]
    return translate(stages, modules).encode()


def _machine_for(target: Target) -> llvm.TargetMachine:
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    # Thumb takes addresses from literal pools, which is smaller. AArch64 code may go into a Linux program.
    options = {"features": "+no-movt", "reloc": "static"} if target.is_thumb else {"reloc": "pic"}
    return llvm.Target.from_triple(target.triple).create_target_machine(
        cpu=target.name, codemodel="small", **options
    )


def _return_through_memory(module: llvm.ModuleRef, stage: Stage) -> None:
    """A 32-bit ARM returns a struct of two counts at an address that the caller passes first."""
    for symbol in stage.symbol("process"), stage.symbol("flush"):
        function = module.get_function(symbol)
        function.name = inner = f"{symbol}.counts"
        given = ", ".join(f"{each.type} %a{place}" for place, each in enumerate(function.arguments))
        wrapper = f"""declare i64 @{inner}({given})
define void @{symbol}(ptr %result, {given}) {{
  %counts = call i64 @{inner}({given})
  store i64 %counts, ptr %result, align 4
  ret void
}}"""
        module.link_in(llvm.parse_assembly(wrapper))


def _optimised(
    lowered: llvm.ModuleRef, stage: Stage, machine: llvm.TargetMachine, keep: Sequence[str]
) -> llvm.ModuleRef:
    # numba forbids inlining a kernel into its C wrapper. Inlined, the wrapper's calls to Python prove dead.
    source = re.sub(r"\bnoinline\b", "nounwind", str(lowered))
    module = _optimise(_FUNCTION.sub(r"\1 minsize {", source) if stage.smallest else source, machine, keep)
    for value in (*module.functions, *module.global_variables):
        if value.linkage.name == "internal":
            value.name = f"{stage.name}.{_python_name(value.name)}"
    return module


def _runtime(helpers: Sequence[str], machine: llvm.TargetMachine) -> llvm.ModuleRef:
    source = resources.files(__package__).joinpath("runtime.ll").read_text(encoding="utf-8")
    return _in_own_sections(_optimise(source, machine, keep=helpers), "runtime")


def _in_own_sections(module: llvm.ModuleRef, name: str) -> llvm.ModuleRef:
    source = _FUNCTION.sub(rf'\1 section ".text.ecg_{name}" {{', str(module))
    return llvm.parse_assembly(_CONSTANT.sub(rf'\1, section ".rodata.ecg_{name}"', source))


def _parse(source: str, machine: llvm.TargetMachine) -> llvm.ModuleRef:
    module = llvm.parse_assembly(source)
    module.triple = machine.triple
    module.data_layout = str(machine.target_data)
    return module


def _optimise(source: str, machine: llvm.TargetMachine, keep: Sequence[str]) -> llvm.ModuleRef:
    """What is left of a module when only the functions in `keep` are called from outside."""
    # "no-builtins" keeps LLVM from turning loops into library calls.
    module = _parse(_FUNCTION.sub(r'\1 nounwind optsize "no-builtins" {', source), machine)
    for value in (*module.functions, *module.global_variables):
        if not value.is_declaration and value.name not in keep:
            value.linkage = "internal"
    tuning = llvm.create_pipeline_tuning_options(speed_level=2)
    tuning.loop_unrolling = tuning.loop_vectorization = tuning.slp_vectorization = False
    # Each round proves, for more of numba's calls, that they cannot fail; then the calls to Python go.
    for _ in range(_MOST_ROUNDS):
        builder = llvm.create_pass_builder(machine, tuning)
        builder.getModulePassManager().run(module, builder)
        if not any(each.is_declaration and not each.name.startswith("llvm.") for each in module.functions):
            break
    return module


def _python_name(mangled: str) -> str:
    """The function's own name out of numba's, for whoever reads a link map or a backtrace."""
    name, rest = mangled, mangled.removeprefix("_ZN")
    while length := re.match(r"\d+", rest):
        end = length.end() + int(length.group())
        name, rest = rest[length.end() : end], rest[end:]
    return name
