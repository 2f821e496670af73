"""Compiling with numba, for loops that differ from pixel to pixel. The others use `_lanes`.

numba is imported when the first of them is called, since most calls need none.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

from xr_albedo._engine.caching import announce_compiling, cached

T = TypeVar("T")
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract", "nsz"},
    "no_cfunc_wrapper": True,
}
# Those that numba has yet to be told of.
_FORMULAS: list[Callable[..., Any]] = []
_LOOPS: list["_Loop"] = []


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


class _Loop:
    """Stands for numba's dispatcher, in Python and in other loops."""

    dispatcher: Any = None

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function
        functools.update_wrapper(self, function)

    def __call__(self, *given: Any) -> Any:
        if _LOOPS:
            _tell_numba()
        return self.dispatcher(*given)

    def __reduce__(self) -> str:
        return self.function.__qualname__

    @property
    def _numba_type_(self) -> Any:
        return self.dispatcher._numba_type_


@cached(0)  # for its lock
def _tell_numba() -> None:
    """Hand over all the loops at once: while it compiles one, numba must not wait for our lock."""
    numba = _numba()
    inlined = numba.extending.register_jitable(
        forceinline=True, no_cpython_wrapper=True, **_OPTIONS
    )
    while _FORMULAS:
        inlined(_FORMULAS.pop())
    for loop in _LOOPS:
        try:
            loop.dispatcher = numba.njit(cache=True, **_OPTIONS)(loop.function)
        except RuntimeError:
            loop.dispatcher = numba.njit(**_OPTIONS)(loop.function)
    _LOOPS.clear()


def compiled(function: Callable[..., Any]) -> Any:
    """Compile on first use and cache on disk, if there is anywhere to write."""
    _LOOPS.append(loop := _Loop(function))
    return loop


def formula(function: Callable[..., T]) -> Callable[..., T]:
    """Let compiled code inline a small function of numbers. From Python, it takes arrays too."""
    _FORMULAS.append(function)
    return function
