"""Turn a kernel and all that it calls into machine code once.

Left to itself, Numba optimises each function and makes machine code of it, and then does both
again inside every caller, which took most of the time spent compiling. Here a function that
compiled code calls is only translated to LLVM's language, and finished as a part of its caller.
"""

from collections.abc import Callable
from typing import Any

from numba import types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher

from eegstore.compiled.cache import CodeCache


class Kernel(CPUDispatcher):  # type: ignore[misc]
    """A function as Python calls it."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        options = {**options, "no_cfunc_wrapper": True}
        self._part = _Part(function, {}, {**options, "no_cpython_wrapper": True}, _PartCompiler)
        super().__init__(function, {}, options, _KernelCompiler)
        self._cache = CodeCache(function)

    @property
    def _numba_type_(self) -> Any:
        return types.Dispatcher(self._part)

    def compile(self, sig: Any) -> Any:
        with global_compiler_lock, self._cache.turn:
            return super().compile(sig)

    def __reduce__(self) -> str:
        return str(self.__qualname__)  # by name, so that a worker finds it in its own cache


class _Part(CPUDispatcher):  # type: ignore[misc]
    """A function as compiled code calls it."""

    def add_overload(self, cres: Any) -> None:
        self.overloads[tuple(cres.signature.args)] = cres


class _Library(JITCodeLibrary):  # type: ignore[misc]
    counts_references = True

    def _optimize_functions(self, ll_module: Any) -> None:
        # This early round is there to prune reference counts before they hinder the main one.
        if self.counts_references:
            super()._optimize_functions(ll_module)
        else:
            ll_module.data_layout = self._final_module.data_layout


class _PartLibrary(_Library):
    def _optimize_final_module(self) -> None:
        if self.counts_references:
            super()._optimize_final_module()

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _KernelCompiler(Compiler):  # type: ignore[misc]
    library_class = _Library

    def compile_extra(self, func: Any) -> Any:
        library = self.library_class(self.state.targetctx.codegen(), func.__qualname__)
        library.counts_references = self.state.flags.nrt
        library.enable_object_caching()
        self.state.library = library
        return super().compile_extra(func)


class _PartCompiler(_KernelCompiler):
    library_class = _PartLibrary

    def compile_extra(self, func: Any) -> Any:
        self.state.flags.no_compile = True
        result = super().compile_extra(func)._replace(entry_point=object())  # only ever a key
        result.target_context.insert_user_function(
            result.entry_point, result.fndesc, [result.library]
        )
        return result
