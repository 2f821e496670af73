"""The few array functions that the physics needs beyond numpy's own.

Each is ordinary numpy on ordinary arrays. Under the compiler it gives the same values, sooner.
"""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, TypeAlias, TypeVar

import numpy as np

from xr_albedo._engine import trees
from xr_albedo._engine.compiler import tracer

T = TypeVar("T")
Field: TypeAlias = Any  # one quantity at some pixels: a numpy array or a numpy scalar


def only_where(condition: Field, work: Callable[[], T], otherwise: Any) -> T:
    """Return ``np.where(condition, work(), otherwise)``, for each array that `work` returns.

    The compiler skips the work for a group of pixels in which none needs it. `otherwise` is nested
    as the result is, or is one value for all of it.
    """
    if isinstance(condition, tracer.Traced):
        return tracer.branch(condition, work, otherwise)
    return trees.mapped(
        partial(np.where, condition), trees.mapped(tracer.rounded, work()), otherwise
    )


def weighted_sum(shares: Iterable[Field], works: Iterable[Callable[[], T] | None]) -> T:
    """Return the sum of ``share * work()``, for each array that the works return.

    A share of 0 adds nothing, even where its work gives NaN. Nor does a work that is None.
    """

    def weighted(share: Field, work: Callable[[], T]) -> T:
        return trees.mapped(lambda value: share * value, work())

    pairs = [(share, work) for share, work in zip(shares, works, strict=True) if work]
    if not tracer.is_tracing():  # numpy can skip only the work that no pixel needs
        pairs = [(share, work) for share, work in pairs if np.any(share)] or pairs[:1]
    parts = [only_where(share != 0, partial(weighted, share, work), 0.0) for share, work in pairs]
    return trees.mapped(lambda *terms: sum(terms), *parts)


def take(table: np.ndarray, index: Field) -> Field:
    """Return ``table.flat[index]`` as int32, for a table of bytes. The index is held within it."""
    index = np.clip(index, 0, table.size - 1)
    if isinstance(index, tracer.Traced):
        return tracer.gathered(table, index)
    return table.ravel()[index].astype(np.int32)


def parameter(value: Any) -> Field:
    """Return a number that differs between sensors, which then all share one compiled program."""
    return tracer.loaded(value) if tracer.is_tracing() else np.float32(value)
