"""Work on each pixel's observations of one day, or of some days, a tile at a time."""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import xarray as xr
from dask.base import tokenize
from numpy.typing import DTypeLike

from xr_albedo._engine.chunks import graphs
from xr_albedo._engine.chunks.blocks import Arrays, stored_once
from xr_albedo._engine.chunks.graphs import Index, OnDemand

_MOST = 1 << 24  # observations in a task


@dataclass(frozen=True)
class _Regrouping:
    """The three steps: cut each chunk into tiles, work on each group's tile, and join them."""

    name: str
    axes: Mapping[str, Index]
    chunks: tuple[Index, ...]
    along: int  # the axis of the observations
    across: int  # the axis that is cut, or the same if there is no other
    tiles: int
    groups: Sequence[np.ndarray]
    outputs: Mapping[str, DTypeLike]

    @cached_property
    def _places(self) -> np.ndarray:
        """Each observation's chunk and its place in it, and its group and its place in that."""
        sizes, order = np.array(self.chunks[self.along]), np.concatenate(self.groups)
        found = np.empty((4, len(order)), int)
        for row, observations, counts in (
            (0, slice(None), sizes),
            (2, order, list(map(len, self.groups))),
        ):
            owner = np.repeat(np.arange(len(counts)), counts)
            found[row, observations], found[row + 1, observations] = (
                owner,
                np.arange(len(order)) - np.searchsorted(owner, owner),
            )
        return found

    def _with(self, index: Index, value: int) -> Index:
        return (*index[: self.along], value, *index[self.along + 1 :])

    def split_task(self, keys: Callable[[Index], Any], index: Index) -> tuple[Any, ...]:
        size = self.chunks[self.across][index[self.across]]
        cut = slice(*(size * (index[-1] + k) // self.tiles for k in (0, 1)))
        cut = slice(None) if self.tiles == 1 else cut
        return (partial(_split, self.axes, len(self.chunks), self.across, cut), *keys(index[:-1]))

    def work_task(self, function: Any, index: Index) -> tuple[Any, ...]:
        chunk, place = self._places[:2, self.groups[index[self.along]]]
        picks = {int(k): (place[chunk == k], np.flatnonzero(chunk == k)) for k in np.unique(chunk)}
        timed = [name for name, axes in self.axes.items() if self.along in axes]
        pieces = ((f"split-{self.name}", *self._with(index, k)) for k in picks)
        return (
            partial(_work, self.along, timed, list(picks.values()), self.outputs),
            function,
            *pieces,
        )

    def join_task(self, index: Index) -> tuple[Any, ...]:
        first = np.searchsorted(self._places[0], index[self.along])
        group, place = self._places[2:, first : first + self.chunks[self.along][index[self.along]]]
        picks = {int(g): (place[group == g], np.flatnonzero(group == g)) for g in np.unique(group)}
        parts = (
            (f"series-{self.name}", *self._with(index, g), tile)
            for tile in range(self.tiles)
            for g in picks
        )
        return (partial(_join, self.along, self.across, list(picks.values())), *parts)


def _split(axes: Mapping[str, Index], ndim: int, across: int, cut: slice, *arrays: Any) -> Arrays:
    at, where = graphs.aligned(axes, ndim, arrays), (*[slice(None)] * across, cut)
    whole = cut == slice(None)
    return {k: x[where].copy() if across in axes[k] and not whole else x for k, x in at.items()}


def _gathered(axis: int, picks: Sequence[Any], parts: Sequence[np.ndarray]) -> np.ndarray:
    """Return what is picked from each part, at its new places along an axis."""
    first = np.moveaxis(parts[0], axis, 0)
    found = np.empty((sum(len(new) for _, new in picks), *first.shape[1:]), first.dtype)
    for (old, new), part in zip(picks, parts, strict=True):
        found[new] = np.moveaxis(part, axis, 0)[old]
    return np.moveaxis(found, 0, axis)


def _work(
    along: int,
    timed: Sequence[str],
    picks: Any,
    outputs: Mapping[str, DTypeLike],
    function: Any,
    *pieces: Arrays,
) -> list[np.ndarray]:
    at = {**pieces[0], **{k: _gathered(along, picks, [p[k] for p in pieces]) for k in timed}}
    shape = np.broadcast_shapes(*(x.shape for x in at.values()))
    with np.errstate(all="ignore"):
        found = (
            function({name: np.moveaxis(x, along, -1) for name, x in at.items()})
            if all(shape)
            else {}
        )
    return [
        np.broadcast_to(np.moveaxis(np.asarray(found[name], kind), -1, along), shape)
        if found
        else np.empty(shape, kind)
        for name, kind in outputs.items()
    ]


def _join(along: int, across: int, picks: Any, *parts: list[np.ndarray]) -> Any:
    tiles = [parts[k : k + len(picks)] for k in range(0, len(parts), len(picks))]
    results = tuple(
        np.concatenate(
            [_gathered(along, picks, [part[n] for part in tile]) for tile in tiles], across
        )
        for n in range(len(parts[0]))
    )
    return results if len(results) > 1 else results[0]


def _in_memory(
    function: Callable[[Arrays], Arrays],
    inputs: Mapping[str, xr.Variable],
    outputs: Mapping[str, DTypeLike],
    dims: list[Hashable],
    dim: Hashable,
    groups: Sequence[np.ndarray],
    most: int,
) -> dict[str, xr.Variable]:
    order = [dim, *(d for d in dims if d != dim)]
    at = {
        name: x.to_base_variable().set_dims(order).values[..., None] for name, x in inputs.items()
    }
    shape = np.broadcast_shapes(*(x.shape for x in at.values()))
    found = {name: np.empty(shape, kind) for name, kind in outputs.items()}
    timed = [name for name, x in inputs.items() if dim in x.dims]
    for group in groups:
        step = max(1, most // (len(group) * math.prod(shape[2:])))
        for rows in (slice(first, first + step) for first in range(0, shape[1], step)):
            tile = {name: x[:, rows] if x.shape[1] > 1 else x for name, x in at.items()}
            parts = _work(0, timed, [(group, np.arange(len(group)))], outputs, function, tile)
            for whole, part in zip(found.values(), parts, strict=True):
                whole[group, rows] = part
    return {name: xr.Variable(order, x[..., 0]).transpose(*dims) for name, x in found.items()}


def by_group(
    function: Callable[[Arrays], Arrays],
    inputs: Mapping[str, xr.Variable],
    outputs: Mapping[str, DTypeLike],
    dim: Hashable,
    groups: Sequence[np.ndarray],
    most: int = _MOST,
) -> dict[str, xr.Variable]:
    """Apply a function to each group's observations, which lie in order along the last axis.

    The groups hold every observation once. The results have the inputs' order and chunks. A task
    takes about `most` observations.
    """
    variables = list(inputs.values())
    dims = list(dict.fromkeys(d for x in variables for d in x.dims))
    guide = graphs.guide_for(variables, dims)
    if guide is None:
        return _in_memory(function, inputs, outputs, dims, dim, groups, most)
    given, stored, chunks = graphs.Inputs(inputs, guide), stored_once(function), guide.data.chunks
    along = dims.index(dim)
    sizes = [max(c) for k, c in enumerate(chunks) if k != along]
    across = next((k for k, c in enumerate(chunks) if k != along and max(c) > 1), along)
    tiles = -(-math.prod(sizes) * max(map(len, groups)) // most) if across != along else 1
    name = tokenize(
        stored,
        along,
        tiles,
        np.concatenate(groups),
        list(map(len, groups)),
        given.axes,
        *given.arrays,
    )
    steps = _Regrouping(name, given.axes, chunks, along, across, tiles, groups, dict(outputs))
    blocks = guide.data.numblocks
    layers = [
        OnDemand(f"split-{name}", (*blocks, tiles), partial(steps.split_task, given.keys())),
        OnDemand(
            f"series-{name}",
            (*steps._with(blocks, len(groups)), tiles),
            partial(steps.work_task, stored.key),
        ),
        OnDemand(f"join-{name}", blocks, steps.join_task),
    ]
    return given.results(layers, outputs, [stored])
