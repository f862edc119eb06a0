"""A Numba pipeline for functions that only compiled code calls.

Numba optimises every function with all its callees linked in, and turns it into machine code. In a deep
call tree most of the compile time goes to doing that again at each level. This pipeline stops at LLVM's
intermediate form, so the work is done once, in the entry point. Like cache.py, it leans on Numba's
internals, which is why pyproject.toml holds Numba to one minor version.
"""

from types import SimpleNamespace
from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _Fragment(JITCodeLibrary):
    @property
    def codegen(self) -> Any:
        return SimpleNamespace(set_env=lambda name, environment: None)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


class FragmentPipeline(Compiler):
    def compile_extra(self, func: Any) -> Any:
        self.state.library = _Fragment(self.state.targetctx.codegen(), func.__qualname__)
        return super().compile_extra(func)
