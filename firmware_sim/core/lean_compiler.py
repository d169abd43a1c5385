"""numba's compiler, less the work that kernels do not need.

numba optimises every function and turns it into machine code, together with everything that it calls, so a
step ten calls deep is built ten times. Only kernels are ever run, so steps stay plain LLVM code, and are
optimised once, in the kernel that they are linked into.
"""

import gc
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from types import SimpleNamespace
from typing import Any

import llvmlite.binding as llvm
import numba
from numba.core import typed_passes, types, untyped_passes
from numba.core.base import BaseContext
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.types.functions import BaseFunction

# These serve closures, exceptions, array expressions and reference counts. No kernel has any.
_NEEDLESS_PASSES = (
    untyped_passes.IRProcessing,
    untyped_passes.WithLifting,
    untyped_passes.InlineClosureLikes,
    untyped_passes.RewriteSemanticConstants,
    untyped_passes.RewriteDynamicRaises,
    untyped_passes.MakeFunctionToJitFunction,
    untyped_passes.FindLiterallyCalls,
    untyped_passes.LiteralUnroll,
    untyped_passes.LiteralPropagationSubPipelinePass,
    typed_passes.InlineOverloads,
    typed_passes.NopythonRewrites,
    typed_passes.NoPythonSupportedFeatureValidation,
    typed_passes.IRLegalization,
    typed_passes.DumpParforDiagnostics,
)
_OBJECTS_BETWEEN_COLLECTIONS = 200_000  # at Python's 700, a quarter of the time goes to collecting garbage


class _StepLibrary(JITCodeLibrary):  # type: ignore[misc]
    """One function's code, as numba wrote it."""

    codegen = SimpleNamespace(set_env=lambda name, environment: None)
    _shared_module: Any

    def add_ir_module(self, module: Any) -> None:
        self._final_module.link_in(llvm.parse_assembly(str(module)))

    def finalize(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self.finalize()
        return 0

    def _get_module_for_linking(self) -> Any:
        """For a caller that is neither a step nor a kernel, such as the export's entry points."""
        if self._shared_module is None:
            self._shared_module = self._final_module.clone()
            _link(self._shared_module, self._linking_libraries, "linkonce_odr", keep=set())
        return self._shared_module


class _KernelLibrary(JITCodeLibrary):  # type: ignore[misc]
    def _optimize_functions(self, module: Any) -> None:
        pass

    def finalize(self) -> None:
        own = {function.name for function in self._final_module.functions if not function.is_declaration}
        for name in own:  # or its wrapper for Python would take in a second copy
            self.get_function(name).add_function_attribute("noinline")
        _link(self._final_module, self._linking_libraries, "internal", keep=own)
        tuning = llvm.create_pipeline_tuning_options(speed_level=3)
        # LLVM unrolls a short loop before it looks for vector instructions. SLP packs such lines again.
        tuning.loop_vectorization = tuning.slp_vectorization = True
        tuning.loop_interleaving = False  # a hop is too short for several vectors at a time
        builder = llvm.create_pass_builder(self._codegen._tm, tuning)
        builder.getModulePassManager().run(self._final_module, builder)
        self._finalize_final_module()


def _link(module: Any, libraries: list[Any], linkage: str, keep: set[str]) -> None:
    """Adds each library once, with all that it calls. Functions that are not to be kept get the linkage."""
    waiting, seen = list(libraries), set()
    while waiting:
        library = waiting.pop()
        if library in seen:
            continue
        seen.add(library)
        if isinstance(library, _StepLibrary):
            waiting += library._linking_libraries
            module.link_in(library._final_module, preserve=True)
        else:
            module.link_in(library._get_module_for_linking(), preserve=True)
    for function in module.functions:
        if not function.is_declaration and function.name not in keep:
            function.linkage = linkage


class _LeanCompiler(Compiler):  # type: ignore[misc]
    def define_pipelines(self) -> list[Any]:
        [pipeline] = super().define_pipelines()
        pipeline.passes = [entry for entry in pipeline.passes if entry[0] not in _NEEDLESS_PASSES]
        pipeline.finalize()
        return [pipeline]


class StepCompiler(_LeanCompiler):
    def compile_extra(self, function: Any) -> Any:
        self.state.flags.noalias = isinstance(self, VectorStepCompiler)
        self.state.library = _StepLibrary(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


class VectorStepCompiler(StepCompiler):
    """LLVM packs an unrolled loop only in a small function, and only if its arrays cannot overlap."""

    def compile_extra(self, function: Any) -> Any:
        result = super().compile_extra(function)
        result.library.get_function(result.fndesc.mangled_name).add_function_attribute("noinline")
        return result


class KernelCompiler(_LeanCompiler):
    def compile_extra(self, function: Any) -> Any:
        codegen = self.state.targetctx.codegen()
        self.state.library = _KernelLibrary(codegen, function.__qualname__)
        self.state.library.enable_object_caching()
        with _shortcuts(codegen):
            return super().compile_extra(function)


@contextmanager
def _shortcuts(codegen: Any) -> Iterator[None]:
    """Changes to numba as a whole. They last only while we hold its compiler's lock."""
    with numba.core.compiler_lock.global_compiler_lock, ExitStack() as undo:

        def replace(owner: object, name: str, value: object) -> None:
            undo.callback(setattr, owner, name, getattr(owner, name))
            setattr(owner, name, value)

        replace(codegen, "_library_class", _StepLibrary)  # for numba's own steps, such as `min`
        # numba prints every struct in full for each overload that it tries in vain.
        replace(types.Record, "__repr__", lambda _: "Record")
        # It would work out anew, at every `+`, what the sum of two integers is, and how that is done.
        for owner, name in (
            (BaseFunction, "get_call_type"),
            (BaseContext, "get_abi_sizeof"),
            (BaseContext, "get_function"),
        ):
            replace(owner, name, _remembering(getattr(owner, name)))
        undo.callback(gc.set_threshold, *gc.get_threshold())
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
        yield


def _remembering(method: Callable[..., Any]) -> Callable[..., Any]:
    known: dict[object, Any] = {}

    def remembered(owner: object, *arguments: object, **keywords: object) -> Any:
        key = id(owner), *map(_hashable, (*arguments, keywords))
        if key not in known:
            known[key] = owner, method(owner, *arguments, **keywords)
        return known[key][1]

    return remembered


def _hashable(argument: object) -> object:
    if isinstance(argument, dict):
        return tuple(argument.items())
    return tuple(argument) if isinstance(argument, list) else argument
