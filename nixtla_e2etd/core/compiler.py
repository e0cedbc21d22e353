"""Spares numba the work that only delays a first run.

numba compiles each helper to machine code, although only its callers' copies ever run. These
classes override methods of its own: if a later version drops one, compiling is merely slower.
"""

import gc
from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.types import unliteral


class KernelCompiler(Compiler):
    def compile_extra(self, func: Any) -> Any:
        was_collecting = gc.isenabled()
        gc.disable()  # the compiler makes millions of objects, which each collection would visit
        try:
            return super().compile_extra(func)
        finally:
            if was_collecting:
                gc.enable()


class _LinkedLibrary(JITCodeLibrary):
    """Is optimised and turned into machine code only as a part of its callers."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True
        if self._get_module_for_linking() is not self._final_module:  # the callers get a copy
            for function in self._final_module.functions:
                if not function.is_declaration:
                    function.linkage = "available_externally"
        super()._finalize_final_module()


class HelperCompiler(KernelCompiler):
    def compile_extra(self, func: Any) -> Any:
        self.state.library = _LinkedLibrary(self.state.targetctx.codegen(), func.__qualname__)
        return super().compile_extra(func)


def ignore_literals(dispatcher: Any) -> None:
    """Otherwise a counter that starts at 0 compiles each helper that it is passed to twice."""
    template = dispatcher.get_call_template
    dispatcher.get_call_template = lambda args, kws: template(tuple(map(unliteral, args)), kws)
