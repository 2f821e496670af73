"""Reductions that see each chunk once, so that memory does not grow with what is reduced."""

import itertools
import operator
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph
from numpy.typing import DTypeLike

from xr_albedo._core.blocks import Arrays, chunked_like


@dataclass(frozen=True)
class Fold:
    """A reduction in three steps, of which the second must be associative."""

    start: Callable[[Arrays], Any]  # arrays whose axes are the kept ones, then the reduced ones
    merge: Callable[[list[Any]], Any]
    finish: Callable[[Any], Arrays]  # arrays whose axes are the kept ones, then any new ones
    # Each output's type, and the sizes of its new dimensions.
    outputs: Mapping[str, tuple[DTypeLike, Mapping[Hashable, int]]]
    # For a state that outweighs a thin chunk: join chunks to this length before each start, and
    # merge fewer states at a time.
    batch: int = 1
    fan_in: int = 4


def _start(
    start: Callable[[Arrays], Any],
    dims: Mapping[str, tuple[Hashable, ...]],
    order: tuple[Hashable, ...],
    along: Hashable,
    picks: Sequence[Any],
    *arrays: np.ndarray,
) -> Any:
    """Start on some chunks in a row. `arrays` are the first chunk's inputs, then the next's."""
    at = {}
    for k, (name, own) in enumerate(dims.items()):
        parts = [
            xr.Variable(own, array, fastpath=True).isel({along: pick}, missing_dims="ignore")
            for array, pick in zip(arrays[k :: len(dims)], picks, strict=True)
        ]
        joined = xr.Variable.concat(parts, along) if along in own and parts[1:] else parts[0]
        at[name] = joined.set_dims(order).values
    with np.errstate(all="ignore"):
        return start(at)


def _merge(merge: Callable[[list[Any]], Any], *states: Any) -> Any:
    with np.errstate(all="ignore"):
        return merge(list(states))


def _finish(how: Fold, state: Any) -> tuple[np.ndarray, ...]:
    with np.errstate(all="ignore"):
        found = how.finish(state)
        return tuple(np.asarray(found[k], kind)[None] for k, (kind, _) in how.outputs.items())


def _run(indices: np.ndarray) -> Any:
    """Return indices as a slice if they are one run, which spares a copy."""
    if indices.size and (np.diff(indices) == 1).all():
        return slice(int(indices[0]), int(indices[-1]) + 1)
    return indices


def _pieces(group: np.ndarray | None, chunks: tuple[int, ...]) -> list[tuple[int, Any]]:
    """Return the chunks that hold a group's members, each with their places in it."""
    if group is None:
        return [(k, slice(None)) for k in range(len(chunks))]
    starts = np.cumsum([0, *chunks])
    owner = np.searchsorted(starts, group, "right") - 1
    return [(k, _run(group[owner == k] - starts[k])) for k in np.unique(owner).tolist() or [0]]


def _batches(
    pieces: list[tuple[int, Any]], chunks: tuple[int, ...], length: int
) -> list[list[tuple[int, Any]]]:
    """Join pieces in a row until each lot spans `length`."""
    lots: list[list[tuple[int, Any]]] = []
    for piece in pieces:
        if not lots or sum(chunks[k] for k, _ in lots[-1]) >= length:
            lots.append([])
        lots[-1].append(piece)
    return lots


def _lazily(
    how: Fold,
    inputs: Mapping[str, xr.Variable],
    chunks: Mapping[Hashable, tuple[int, ...]],
    kept: Sequence[Hashable],
    groups: Sequence[np.ndarray | None],
) -> list[da.Array]:
    order, (along, *across) = tuple(chunks), tuple(chunks)[len(kept) :]
    dims = {name: variable.dims for name, variable in inputs.items()}
    arrays = [da.asarray(variable.data, chunks=-1) for variable in inputs.values()]
    token = tokenize(how, dims, order, len(kept), groups, *arrays)
    graph: dict[Any, Any] = {}
    merge, finish = partial(_merge, how.merge), partial(_finish, how)
    tiles = list(np.ndindex(*(len(chunks[dim]) for dim in kept)))
    rest = list(np.ndindex(*(len(chunks[dim]) for dim in across)))
    for g, group in enumerate(groups):
        lots = _batches(_pieces(group, chunks[along]), chunks[along], how.batch)
        starts = [
            (places, partial(_start, how.start, dims, order, along, picks))
            for places, picks in (zip(*lot, strict=True) for lot in lots)
        ]
        for tile in tiles:
            keys: list[Any] = []
            for (places, start), others in itertools.product(starts, rest):
                blocks = [dict(zip(order, (*tile, k, *others), strict=True)) for k in places]
                keys.append((f"start-{token}", g, *blocks[0].values()))
                own = itertools.product(blocks, zip(arrays, dims.values(), strict=True))
                graph[keys[-1]] = (start, *((a.name, *map(b.get, d)) for b, (a, d) in own))
            level = 0
            while len(keys) > 1:
                runs = [keys[k : k + how.fan_in] for k in range(0, len(keys), how.fan_in)]
                keys = [(f"merge-{token}", g, *tile, level, k) for k in range(len(runs))]
                graph |= {key: (merge, *run) for key, run in zip(keys, runs, strict=True)}
                level += 1
            graph[(f"finish-{token}", g, *tile)] = (finish, keys[0])
    layers = HighLevelGraph.from_collections(f"finish-{token}", graph, arrays)
    shared = ((1,) * len(groups), *(chunks[dim] for dim in kept))
    whole = da.Array(layers, f"finish-{token}", shared, meta=np.empty((0,) * len(shared), object))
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
        inputs = {name: chunked_like(variable, guide) for name, variable in inputs.items()}
        arrays: list[Any] = _lazily(how, inputs, guide.chunksizes, kept, members)
    else:
        dims = {name: variable.dims for name, variable in inputs.items()}
        values = [variable.values for variable in inputs.values()]
        picks = [slice(None) if group is None else _run(group) for group in members]
        found = [_finish(how, _start(how.start, dims, order, over[0], [p], *values)) for p in picks]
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
