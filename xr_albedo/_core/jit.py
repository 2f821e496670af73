"""Compiling with numba, for loops that differ from pixel to pixel. The others use `_lanes`.

numba is imported when the first of them is called, since most calls need none.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

from xr_albedo._core.caching import announce_compiling, cached

T = TypeVar("T")
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract", "nsz"},
    "no_cfunc_wrapper": True,
}
_FORMULAS: list[Callable[..., Any]] = []  # that numba has yet to be told of


@cached()
def _numba() -> Any:
    import numba.extending
    from numba.core import event

    class Notice(event.Listener):
        """Code that comes from the cache raises no event."""

        def on_start(self, happening: event.Event) -> None:
            if happening.data["dispatcher"].py_func.__module__.startswith("xr_albedo"):
                announce_compiling()

        def on_end(self, happening: event.Event) -> None:
            pass

    event.register("numba:compile", Notice())
    return numba


@cached()
def _dispatcher(function: Callable[..., Any]) -> Any:
    numba = _numba()
    inlined = numba.extending.register_jitable(
        forceinline=True, no_cpython_wrapper=True, **_OPTIONS
    )
    while _FORMULAS:
        inlined(_FORMULAS.pop())
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        return numba.njit(**_OPTIONS)(function)


class _Loop:
    """Stands for numba's dispatcher, in Python and in other loops."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function
        functools.update_wrapper(self, function)

    def __call__(self, *given: Any) -> Any:
        return _dispatcher(self.function)(*given)

    def __reduce__(self) -> str:
        return self.function.__qualname__

    @property
    def _numba_type_(self) -> Any:
        return _dispatcher(self.function)._numba_type_


def compiled(function: Callable[..., Any]) -> Any:
    """Compile on first use and cache on disk, if there is anywhere to write."""
    return _Loop(function)


def formula(function: Callable[..., T]) -> Callable[..., T]:
    """Let compiled code inline a small function of numbers. From Python, it takes arrays too."""
    _FORMULAS.append(function)
    return function
