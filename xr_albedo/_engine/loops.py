"""Compiling with numba, for the loops that differ from pixel to pixel, as those of the fits do.

numba is imported when the first of them is called, since most calls need none. Its cache on disk
is not used: that holds pickles, and misses a changed constant or a change in another file.
With ``NUMBA_DISABLE_JIT=1``, the loops run as plain Python.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

from xr_albedo._engine.caching import cached, compiling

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


class _Loop:
    """Stands for numba's dispatcher, in Python and in other loops."""

    dispatcher: Any = None

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function
        functools.update_wrapper(self, function)

    def __call__(self, *given: Any) -> Any:
        if _LOOPS:
            _tell_numba()
        if getattr(self.dispatcher, "signatures", None) == []:
            from numba import typeof

            with compiling():
                self.dispatcher.compile(tuple(map(typeof, given)))
        return self.dispatcher(*given)

    def __reduce__(self) -> str:
        return self.function.__qualname__

    @property
    def _numba_type_(self) -> Any:
        return self.dispatcher._numba_type_


@cached(0)  # for its lock
def _tell_numba() -> None:
    """Hand over all the loops at once: while it compiles one, numba must not wait for our lock."""
    import numba.extending

    inlined = numba.extending.register_jitable(
        forceinline=True, no_cpython_wrapper=True, **_OPTIONS
    )
    while _FORMULAS:
        inlined(_FORMULAS.pop())
    for loop in _LOOPS:
        loop.dispatcher = numba.njit(**_OPTIONS)(loop.function)
    _LOOPS.clear()


def compiled(function: Callable[..., Any]) -> Any:
    """Compile a loop when it is first used."""
    _LOOPS.append(loop := _Loop(function))
    return loop


def formula(function: Callable[..., T]) -> Callable[..., T]:
    """Let compiled code inline a small function of numbers. From Python, it takes arrays too."""
    _FORMULAS.append(function)
    return function
