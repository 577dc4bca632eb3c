"""The compiler's options, in one place.

Without numba's runtime a kernel cannot allocate, and arrays are not reference-counted. Only an
`entry` can be called from Python.
"""

from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar, cast

import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

from hpcbold._methods.common.kernels.cache import cache_directory

_Function = TypeVar("_Function", bound=Callable[..., Any])

#: One element of a structured array, whose fields read and write as attributes.
Record: TypeAlias = Any
#: A float, or a complex number where the model is complex.
Number: TypeAlias = Any


class _Library(JITCodeLibrary):
    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:
            if not function.is_declaration:
                function.attributes.add("optsize")
        super().add_ir_module(module)


class _ShortLoops(Compiler):
    """Does not unroll loops. Ours take a few turns, and unrolled they mispredict several times."""

    def define_pipelines(self) -> Any:
        self.state.library = _Library(self.state.targetctx.codegen(), "kernel")
        self.state.library.enable_object_caching()
        return super().define_pipelines()


_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "fastmath": {"contract"}}
_OPTIONS["pipeline_class"] = _ShortLoops
_INTERNAL = _OPTIONS | {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def _for_any_integer(function: Any) -> Any:
    """Widen every integer argument, since numba would compile anew for each type and constant."""
    find = function.get_call_template

    def find_for_wide(arguments: Any, keywords: Any) -> Any:
        wide = (numba.intp if isinstance(x, numba.types.Integer) else x for x in arguments)
        return find(tuple(wide), keywords)

    function.get_call_template = find_for_wide
    return function


def inline(function: _Function) -> _Function:
    """Compile into every caller, since passing a tuple of arrays costs more than a small move."""
    return cast(_Function, _for_any_integer(numba.njit(forceinline=True, **_INTERNAL)(function)))


def macro(function: _Function) -> _Function:
    """Paste into every caller before types are known. Only so can a function return a slice."""
    return cast(_Function, numba.njit(inline="always", **_INTERNAL)(function))


def outline(function: _Function) -> _Function:
    """Compile once, for work that is long or rare."""
    return cast(_Function, _for_any_integer(numba.njit(**_INTERNAL)(function)))


def entry(function: _Function) -> _Function:
    """Compile for calls from Python, and keep the result on disk."""
    before, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(cache_directory())
    try:
        options = _OPTIONS | {"cache": True, "nogil": True, "no_cfunc_wrapper": True}
        compiled = numba.njit(**options)(function)
    finally:
        numba.config.CACHE_DIR = before
    _load_without_compiler(compiled._cache)
    return cast(_Function, compiled)


def _load_without_compiler(cache: Any) -> None:
    """Numba imports all that it can compile before it reads a kernel: a quarter of a start."""

    def load(signature: Any, context: Any) -> Any:
        with cache._guard_against_spurious_io_errors():
            return cache._load_overload(signature, context)
        return None

    if hasattr(cache, "_load_overload") and hasattr(cache, "_guard_against_spurious_io_errors"):
        cache.load_overload = load
