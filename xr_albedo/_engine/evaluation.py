"""Runs a function of the physics on arrays: compiled where that is possible, else in numpy.

The environment variable ``XR_ALBEDO_ENGINE=numpy`` leaves the compiler out, so that ``print`` and
``pdb`` show the values of the pixels.
"""

import math
import os
import threading
from collections.abc import Callable, Hashable
from functools import partial
from typing import Any, TypeVar

import numpy as np

from xr_albedo._definitions.errors import check_choice, warn
from xr_albedo._engine import trees
from xr_albedo._engine.compiler import machine, program

T = TypeVar("T")
_PIECE = 1 << 15  # pixels that numpy takes at a time, which bounds its hundreds of temporaries
_GIVEN_UP = threading.Lock()  # held for good, once compiling has failed in this process


def _compiler_is_wanted() -> bool:
    asked = os.environ.get("XR_ALBEDO_ENGINE") or "compiled"
    asked = check_choice("XR_ALBEDO_ENGINE", asked, ("compiled", "numpy"))
    return asked == "compiled" and not _GIVEN_UP.locked()


def _input_types(inputs: dict[str, Any]) -> tuple[type, ...]:
    return tuple(
        np.int32 if name.endswith(("flag", "flags")) else np.float32
        for name, given in inputs.items()
        for _ in trees.leaves(given)
    )


def _in_single_precision(shape: tuple[int, ...], value: Any) -> np.ndarray:
    kind = {"f": np.float32, "b": np.bool_}.get(np.asarray(value).dtype.kind, np.int32)
    return np.array(np.broadcast_to(value, shape), kind, order="C")


def _in_numpy(
    function: Callable[..., T], form: Hashable, arrays: list[np.ndarray], types: tuple[type, ...]
) -> T:
    def on(shape: tuple[int, ...], values: list[np.ndarray]) -> T:
        own: Any = (np.array(x, kind) for x, kind in zip(values, types, strict=True))
        with np.errstate(all="ignore"):
            found = function(**trees.filled(form, own))
            return trees.mapped(partial(_in_single_precision, shape), found)

    shape = np.broadcast_shapes(*(x.shape for x in arrays))
    if (size := math.prod(shape)) <= _PIECE:
        return on(shape, arrays)
    flat = [x.reshape(()) if x.size == 1 else np.broadcast_to(x, shape).ravel() for x in arrays]
    pieces = [
        on((min(_PIECE, size - first),), [x[first : first + _PIECE] if x.ndim else x for x in flat])
        for first in range(0, size, _PIECE)
    ]
    return trees.mapped(lambda *parts: np.concatenate(parts).reshape(shape), *pieces)


def evaluate(function: Callable[..., T], /, *settings: Hashable, **inputs: Any) -> T:
    """Return ``function(*settings, **inputs)`` in single precision, broadcast to one shape.

    Parameters
    ----------
    function
        It may use arithmetic, ``np.where``, the ufuncs that `tracer` lists and the functions in
        `arrays`. It may use Python's ``if`` and ``for`` on whatever is the same for all pixels.
    settings
        What is the same for all pixels. The function is compiled once for each set of them.
    inputs
        Arrays that broadcast against each other, which may be nested in tuples and lists, as the
        results may be. A name that ends in "flag" or "flags" is of integers.
    """
    inputs = dict(sorted(inputs.items()))
    form, types = trees.structure(inputs), _input_types(inputs)
    arrays = [np.asarray(x) for x in trees.leaves(inputs)]
    if _compiler_is_wanted():
        try:
            return program.compiled(function, settings, form, types).run(arrays)
        except machine.CannotCompile as error:
            if _GIVEN_UP.acquire(blocking=False):
                warn(
                    f"xr_albedo cannot compile its kernels on this machine ({error}), so they run "
                    "in numpy: to the same results, but many times more slowly. To choose that "
                    "with no warning, set XR_ALBEDO_ENGINE=numpy."
                )
    return _in_numpy(partial(function, *settings), form, arrays, types)


def evaluate_keeping_precision(
    function: Callable[..., T], /, *settings: Hashable, **inputs: Any
) -> T:
    """Do as `evaluate`, but leave the work to numpy if an input is in double precision."""
    if np.result_type(*inputs.values(), np.float32) != np.float32:
        return function(*settings, **inputs)
    return evaluate(function, *settings, **inputs)
