"""Numba's compiler, without the work that our kernels do not need.

Numba optimises every function twice with all its callees linked in, and turns it into machine code. In a deep
call tree most of the compile time goes to doing that again at each level. Here a kernel stops at LLVM's
intermediate form, and an entry point links each kernel once and optimises the whole once. This leans on
Numba's internals, so compilers.py tries it before any kernel does.
"""

import copy
import functools
from collections.abc import Iterator
from types import SimpleNamespace
from typing import Any

import llvmlite.binding as llvm
import numba
from numba.core import typed_passes, untyped_passes
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import CompilerBase
from numba.core.compiler_machinery import PassManager

from bobw._kernels.lowering import LeanLowering

_PASSES = (
    untyped_passes.TranslateByteCode,
    untyped_passes.FixupArgs,
    untyped_passes.IRProcessing,
    untyped_passes.GenericRewrites,
    untyped_passes.RewriteDynamicRaises,
    untyped_passes.ReconstructSSA,
    typed_passes.NopythonTypeInference,
    typed_passes.PreLowerStripPhis,
    typed_passes.AnnotateTypes,
    LeanLowering,
    typed_passes.NoPythonBackend,
)


class _Library(JITCodeLibrary):
    def _builder(self) -> Any:
        """LLVM's optimiser without unrolling. Most loops here are short, so it would only double the code."""
        config: Any = numba.config
        options = llvm.create_pipeline_tuning_options(speed_level=min(int(config.OPT), 2))
        options.loop_vectorization, options.slp_vectorization = bool(config.LOOP_VECTORIZE), False
        options.loop_unrolling = options.loop_interleaving = False
        return llvm.create_pass_builder(self._codegen._tm, options)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout
        passes = llvm.create_new_module_pass_manager()
        passes.add_sroa_pass()
        passes.add_simplify_cfg_pass()
        passes.run(module, self._builder())


class _Fragment(_Library):
    """The code of a kernel, which stays in LLVM's intermediate form."""

    @property
    def codegen(self) -> Any:
        return SimpleNamespace(set_env=lambda name, environment: None)

    def finalize(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


class _Whole(_Library):
    """The code of an entry point, linked with all its kernels and optimised once."""

    def finalize(self) -> None:
        self._linking_libraries = list(_callees_first(self, set()))[-2::-1]
        super().finalize()

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if function.linkage == llvm.Linkage.linkonce_odr:
                function.linkage = llvm.Linkage.internal  # LLVM may then drop unused arguments.
        builder = self._builder()
        builder.getModulePassManager().run(self._final_module, builder)


def _callees_first(library: Any, seen: set[Any]) -> Iterator[Any]:
    """A library and all that it calls, each after its callees. The linker needs the reverse order, since it
    takes from each library only the functions that have been called by then."""
    seen.add(library)
    for callee in library._linking_libraries if isinstance(library, _Library) else ():
        if callee not in seen:
            yield from _callees_first(callee, seen)
    yield library


@functools.cache
def _with_memory(context: Any) -> Any:
    """A typing context that remembers each call that it has resolved. Numba's own tries every template again
    for each `a[k]` or `x + y`, in each pass over each function."""
    twin, known = copy.copy(context), dict[Any, Any]()

    def resolve(function: Any, arguments: Any, keywords: Any) -> Any:
        if isinstance(function, str):  # Its arguments are values, such as a slice, and not types.
            return context.resolve_function_type(function, arguments, keywords)
        if (key := (function, tuple(arguments), tuple(dict(keywords).items()))) not in known:
            known[key] = context.resolve_function_type(function, arguments, keywords)
        return known[key]

    twin.resolve_function_type = resolve
    return twin


class FragmentPipeline(CompilerBase):
    """The compiler of kernels, which only compiled code calls."""

    library: type[_Library] = _Fragment

    def define_pipelines(self) -> list[PassManager]:
        manager = PassManager("bobw")
        for one in _PASSES:
            manager.add_pass(one)
        manager.finalize()
        return [manager]

    def compile_extra(self, func: Any) -> Any:
        self.state.library = self.library(self.state.targetctx.codegen(), func.__qualname__)
        self.state.library.enable_object_caching()
        self.state.typingctx = _with_memory(self.state.typingctx)
        return super().compile_extra(func)


class EntryPipeline(FragmentPipeline):
    """The compiler of entry points, which Python calls."""

    library = _Whole
