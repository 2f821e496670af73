"""Running a function that needs each pixel's neighbours, whatever the chunks."""

import itertools
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from dask.base import tokenize
from numpy.typing import DTypeLike

from xr_albedo._engine.chunks import graphs
from xr_albedo._engine.chunks.blocks import Arrays, pixelwise, stored_once
from xr_albedo._engine.chunks.graphs import Index, OnDemand

_THIN = 0.04  # of a chunk: rims that are quicker to work twice than to join to it


def _on_images(function: Callable[[Arrays], Arrays], axes: Index, at: Arrays) -> Arrays:
    last = range(-len(axes), 0)
    arrays = (np.moveaxis(x, axes, last) for x in np.broadcast_arrays(*at.values()))
    found = function(dict(zip(at, arrays, strict=True)))
    return {name: np.moveaxis(x, last, axes) for name, x in found.items()}


def _box(first: np.ndarray, end: np.ndarray) -> tuple[slice, ...]:
    return tuple(map(slice, first, end))


def _pasted(pieces: Mapping[Index, list[np.ndarray]], first: Any, end: Any) -> list[np.ndarray]:
    """Return a box of some arrays, from pieces of them that are keyed by their corners."""
    found = [np.empty(tuple(end - first), x.dtype) for x in next(iter(pieces.values()))]
    for corner, arrays in pieces.items():
        low, high = np.maximum(first, corner), np.minimum(end, np.add(corner, arrays[0].shape))
        for whole, part in zip(found, arrays, strict=True) if (low < high).all() else ():
            whole[_box(low - first, high - first)] = part[_box(low - corner, high - corner)]
    return found


@dataclass(frozen=True)
class _Halo:
    """The two steps for an image in several chunks: each gives its rims, and takes the others'."""

    name: str
    axes: Mapping[str, Index]
    depths: Index  # by axis
    blocks: Index
    outputs: Mapping[str, DTypeLike]

    def _sides(self) -> list[Index]:
        return list(itertools.product(*((-1, 0, 1) if depth else (0,) for depth in self.depths)))

    def _whole(self, arrays: Sequence[Any]) -> list[np.ndarray]:
        return list(
            np.broadcast_arrays(*graphs.aligned(self.axes, len(self.depths), arrays).values())
        )

    def rims(self, *arrays: Any) -> dict[Index, list[np.ndarray]]:
        """Return what the neighbour on each side needs of a chunk."""
        whole, found = self._whole(arrays), {}
        for side in filter(any, self._sides()):
            cuts = [
                (slice(None), slice(-d, None), slice(d))[k]
                for k, d in zip(side, self.depths, strict=True)
            ]
            found[side] = [x[tuple(cuts)].copy() for x in whole]
        return found

    def work(self, sides: list[Index], function: Callable[[Arrays], Arrays], *given: Any) -> Any:
        """Run the function on a chunk within its neighbours' rims, which come first.

        A large chunk is not copied. It goes alone, and then its borders go again with the rims.
        """
        own = self._whole(given[len(sides) :])
        shape, depths = np.array(own[0].shape), np.array(self.depths)
        pieces = {(0,) * own[0].ndim: own}
        for side, rims in zip(sides, given, strict=False):
            corner = np.select([np.greater(side, 0), np.less(side, 0)], [shape, -depths])
            pieces[tuple(corner)] = rims[tuple(-k for k in side)]
        before, after = (np.any(np.equal(sides, k), 0) * depths for k in (-1, 1))

        def within(first: np.ndarray, end: np.ndarray) -> list[np.ndarray]:
            wider = np.maximum(first - depths, -before), np.minimum(end + depths, shape + after)
            found = function(dict(zip(self.axes, _pasted(pieces, *wider), strict=True)))
            return [found[name][_box(first - wider[0], end - wider[0])] for name in self.outputs]

        borders = [np.array(side) for side in sides if np.count_nonzero(side) == 1]
        with np.errstate(all="ignore"):
            if (depths / shape).sum() > _THIN:
                borders, results = [], within(0 * shape, shape)
            else:
                found = function(dict(zip(self.axes, own, strict=True)))
                results = [found[name] for name in self.outputs]
            results = [*map(partial(np.require, requirements="CW"), results, self.outputs.values())]
            for way in borders:
                first, end = (way > 0) * (shape - depths), np.where(way < 0, depths, shape)
                for whole, part in zip(results, within(first, end), strict=True):
                    whole[_box(first, end)] = part
        return tuple(results) if len(results) > 1 else results[0]

    def rims_task(self, keys: Callable[[Index], Any], index: Index) -> tuple[Any, ...]:
        return (self.rims, *keys(index))

    def work_task(
        self, keys: Callable[[Index], Any], function: Any, index: Index
    ) -> tuple[Any, ...]:
        others = {
            side: tuple(map(sum, zip(index, side, strict=True)))
            for side in self._sides()
            if any(side)
        }
        others = {
            s: at
            for s, at in others.items()
            if all(0 <= k < n for k, n in zip(at, self.blocks, strict=True))
        }
        rims = ((f"rims-{self.name}", *at) for at in others.values())
        return (partial(self.work, list(others)), function, *rims, *keys(index))


def _no_thinner(sizes: Index, least: int) -> Index:
    """Join chunks until each is at least so long."""
    joined = [0]
    for size in sizes:
        joined += [0] * (joined[-1] >= least)
        joined[-1] += size
    return (*joined[:-2], sum(joined[-2:])) if joined[-1] < least else tuple(joined)


def around(
    function: Callable[[Arrays], Arrays],
    inputs: Mapping[str, xr.Variable],
    outputs: Sequence[str],
    reach: Mapping[Hashable, int],
    dtype: DTypeLike = np.float32,
) -> dict[str, xr.Variable]:
    """Apply a function that needs each pixel's neighbours, as far as `reach`.

    It gets arrays of one shape, whose last axes are the dimensions in `reach`.
    """
    variables, types = list(inputs.values()), dict.fromkeys(outputs, dtype)
    dims = list(dict.fromkeys(dim for x in variables for dim in x.dims))
    work = partial(_on_images, function, tuple(map(dims.index, reach)))
    asked = graphs.guide_for(variables, dims)
    if asked is None:
        return pixelwise(work, inputs, types)
    guide = asked.chunk({d: _no_thinner(asked.chunksizes[d], n) for d, n in reach.items()})
    blocks = guide.data.numblocks
    depths = tuple(reach.get(dim, 0) * (count > 1) for dim, count in zip(dims, blocks, strict=True))
    if any(depths):
        given, stored = graphs.Inputs(inputs, guide), stored_once(work)
        halo = _Halo(
            tokenize(stored, depths, types, given.axes, *given.arrays),
            given.axes,
            depths,
            blocks,
            types,
        )
        layers = [
            OnDemand(f"rims-{halo.name}", blocks, partial(halo.rims_task, given.keys())),
            OnDemand(
                f"around-{halo.name}", blocks, partial(halo.work_task, given.keys(), stored.key)
            ),
        ]
        found = given.results(layers, types, [stored])
    else:
        found = pixelwise(work, inputs, types, like=guide, heavy=True)
    return {name: x.chunk(asked.chunksizes) for name, x in found.items()}
