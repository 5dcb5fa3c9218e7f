"""Compiling small kernels."""

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property, partial
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys


class _QuickCache(FunctionCache):
    """Loads machine code without first importing the whole compiler, which takes longer than a small analysis.

    The compiler loads itself when it is needed.
    """

    def load_overload(self, signature: Any, context: Any) -> Any:
        with suppress(OSError):
            return self._load_overload(signature, context)
        return None


class _QuickCacheWithRuntime(_QuickCache):
    """For a function that makes arrays, and so needs Numba's runtime, which is compiled anew in each process."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        rtsys.initialize(context)
        return super().load_overload(signature, context)


def quick_to_load(dispatcher: Any) -> Any:
    """The same cached function. With a Numba whose cache is built otherwise, it loads in the usual way."""
    if isinstance(getattr(dispatcher, "_cache", None), FunctionCache) and hasattr(FunctionCache, "_load_overload"):
        needs_runtime = dispatcher.targetoptions.get("_nrt", True)
        dispatcher._cache.__class__ = _QuickCacheWithRuntime if needs_runtime else _QuickCache
    return dispatcher


class Deferred:
    """Stands for a compiled function, which is set up when Python or another one first uses it.

    A run uses few of the hundreds that it imports, and setting each up takes most of a millisecond.
    """

    def __init__(self, set_up: Callable[[Callable[..., Any]], Any], function: Callable[..., Any]) -> None:
        self.py_func = function
        self._set_up = set_up

    @cached_property
    def dispatcher(self) -> Any:
        return self._set_up(self.py_func)

    @property
    def _numba_type_(self) -> Any:
        return numba.typeof(self.dispatcher)

    def __call__(self, *arguments: Any) -> Any:
        return self.dispatcher(*arguments)


def _cached(function: Callable[..., Any], **options: Any) -> Any:
    try:
        return quick_to_load(numba.njit(cache=True, error_model="numpy", **options)(function))
    except RuntimeError:  # nowhere to keep a cache
        return numba.njit(error_model="numpy", **options)(function)


def compiled(function: Callable[..., Any]) -> Any:
    return Deferred(_cached, function)


def compiled_loop(function: Callable[..., Any]) -> Any:
    """For a function that makes no array. It counts no references, and so loads and runs faster."""
    return Deferred(partial(_cached, _nrt=False), function)
