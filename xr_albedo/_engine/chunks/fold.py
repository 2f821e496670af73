"""Reductions in one pass, so that memory does not grow with what is reduced."""

import math
import operator
from collections.abc import Hashable, Mapping, Sequence
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph

from xr_albedo._engine.chunks.blocks import chunked_like
from xr_albedo._engine.chunks.fold_tasks import Fold, Tasks, as_run, finished, started
from xr_albedo._engine.chunks.graphs import FOR_A_THREAD, Deferred

_LARGEST_STATE = FOR_A_THREAD / 32  # bytes: a merge holds several, beside the inputs that wait


def _lazily(
    how: Fold,
    inputs: Mapping[str, xr.Variable],
    chunks: Mapping[Hashable, tuple[int, ...]],
    kept: Sequence[Hashable],
    groups: Sequence[np.ndarray | None],
) -> list[da.Array]:
    dims = {name: variable.dims for name, variable in inputs.items()}
    along = tuple(chunks)[len(kept)]
    arrays: list[Any] = []
    sources: list[Any] = []
    for x in inputs.values():
        if x.chunks is None:
            sources.append(
                np.split(x.values, np.cumsum(chunks[along])[:-1]) if x.ndim else [x.values]
            )
        else:
            arrays.append(x.data)
            sources.append(x.data.name)
    small = [x.values for x in inputs.values() if x.chunks is None]
    token = tokenize(how, dims, chunks, len(kept), groups, small, *arrays)
    tasks = Tasks(how, token, sources, dims, dict(chunks), kept, groups)
    name, shape = f"finish-{token}", (len(groups), *(len(chunks[dim]) for dim in kept))
    cuts = math.ceil(tasks.chunk * how.state_bytes / _LARGEST_STATE)
    layer: Any = (
        Deferred(name, shape, partial(tasks.tiled, cuts))
        if cuts > 1
        else tasks.plain(np.ndindex(shape))
    )
    layers = HighLevelGraph.from_collections(name, layer, arrays)
    shared = ((1,) * len(groups), *(chunks[dim] for dim in kept))
    whole = da.Array(layers, name, shared, meta=np.empty((0,) * len(shared), object))
    axes = tuple(range(whole.ndim))
    return [
        da.blockwise(
            *(operator.getitem, tuple(range(whole.ndim + len(new))), whole, axes, k, None),
            new_axes=dict(enumerate(new.values(), whole.ndim)),
            meta=np.empty((0,) * (whole.ndim + len(new)), kind),
            token=name,
        )
        for k, (name, (kind, new)) in enumerate(how.outputs.items())
    ]


def fold(
    how: Fold,
    inputs: Mapping[str, xr.Variable],
    over: Sequence[Hashable],
    groups: Sequence[np.ndarray] | None = None,
) -> dict[str, xr.Variable]:
    """Reduce `inputs` over some dimensions. The chunks are those of the first lazy input.

    With `groups`, which hold indices along the first of `over`, that dimension stays, with one
    entry for each. Groups may overlap or be empty.
    """
    sizes = {dim: size for variable in inputs.values() for dim, size in variable.sizes.items()}
    kept = [dim for dim in sizes if dim not in over]
    order = (*kept, *over)
    members: Sequence[np.ndarray | None] = [None] if groups is None else groups
    if lazy := [variable for variable in inputs.values() if variable.chunks is not None]:
        chunks: dict[Hashable, tuple[int, ...]] = {dim: (size,) for dim, size in sizes.items()}
        for variable in reversed(lazy):
            chunks |= variable.chunksizes
        guide = xr.Variable(
            order, da.empty([sizes[d] for d in order], chunks=[chunks[d] for d in order])
        )
        inputs = {
            name: x if x.chunks is None and set(x.dims) <= {over[0]} else chunked_like(x, guide)
            for name, x in inputs.items()
        }
        arrays: list[Any] = _lazily(how, inputs, guide.chunksizes, kept, members)
    else:
        dims = {name: variable.dims for name, variable in inputs.items()}
        values = [variable.values for variable in inputs.values()]
        picks = [slice(None) if group is None else as_run(group) for group in members]
        found = [
            finished(how, started(how.start, dims, order, over[0], [p], *values)) for p in picks
        ]
        arrays = [np.concatenate(parts) for parts in zip(*found, strict=True)]
    results = {}
    for (name, (_, new)), array in zip(how.outputs.items(), arrays, strict=True):
        if groups is None:
            results[name] = xr.Variable((*kept, *new), array[0])
        else:
            grouped = xr.Variable((over[0], *kept, *new), array)
            results[name] = grouped.transpose(*sizes, ..., missing_dims="ignore")
    return results


def summed(states: list[dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
    """Merge states that are sums."""
    return {key: sum(state[key] for state in states) for key in states[0]}  # type: ignore[misc]
