"""The steps of a `fold`, and the dask tasks that take them."""

import itertools
import math
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import DTypeLike

from xr_albedo._engine.chunks.blocks import Arrays
from xr_albedo._engine.chunks.graphs import Index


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
    state_bytes: int = 0  # for each pixel, if that is so much that a chunk may need cutting


def started(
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


def finished(how: Fold, state: Any) -> tuple[np.ndarray, ...]:
    with np.errstate(all="ignore"):
        found = how.finish(state)
        return tuple(np.asarray(found[k], kind)[None] for k, (kind, _) in how.outputs.items())


def as_run(indices: np.ndarray) -> Any:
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
    return [(k, as_run(group[owner == k] - starts[k])) for k in np.unique(owner).tolist() or [0]]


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


def _piece(source: str | list[np.ndarray], index: Sequence[Any]) -> Any:
    return (source, *index) if isinstance(source, str) else source[index[0] if index else 0]


def _cut(axes: Sequence[int | None], cut: slice, *arrays: np.ndarray) -> list[np.ndarray]:
    pairs = zip(arrays, axes, strict=True)
    return [x if k is None else x[(*[slice(None)] * k, cut)].copy() for x, k in pairs]


def _spread(start: Callable[..., Any], *chunks: list[np.ndarray]) -> Any:
    return start(*itertools.chain(*chunks))


def _rejoined(axis: int, *parts: tuple[np.ndarray, ...]) -> tuple[np.ndarray, ...]:
    return tuple(np.concatenate(same, 1 + axis) for same in zip(*parts, strict=True))


@dataclass(frozen=True)
class Tasks:
    """Spells out a fold. A result's index is its group, and then its chunk of the kept axes."""

    how: Fold
    token: str
    # The name of each input's array, or a small one's pieces. As chunks that all tiles share,
    # those would lead dask to work on all tiles at once.
    sources: Sequence[str | list[np.ndarray]]
    dims: Mapping[str, tuple[Hashable, ...]]
    chunks: Mapping[Hashable, tuple[int, ...]]
    kept: Sequence[Hashable]
    groups: Sequence[np.ndarray | None]

    @cached_property
    def _starts(self) -> list[list[tuple[Any, Any]]]:
        """For each group, each batch's chunks and its first step."""
        order, along = tuple(self.chunks), tuple(self.chunks)[len(self.kept)]
        lengths = self.chunks[along]
        return [
            [
                (places, partial(started, self.how.start, self.dims, order, along, picks))
                for lot in _batches(_pieces(group, lengths), lengths, self.how.batch)
                for places, picks in [zip(*lot, strict=True)]
            ]
            for group in self.groups
        ]

    def _batches_for(self, index: Index) -> Iterator[tuple[Any, list[list[Any]]]]:
        """Yield each first step, and the keys of its inputs, chunk by chunk."""
        rest = np.ndindex(*map(len, list(self.chunks.values())[len(self.kept) + 1 :]))
        for (places, start), others in itertools.product(self._starts[index[0]], rest):
            blocks = [dict(zip(self.chunks, (*index[1:], k, *others), strict=True)) for k in places]
            inputs = list(zip(self.sources, self.dims.values(), strict=True))
            yield start, [[_piece(x, [*map(b.get, own)]) for x, own in inputs] for b in blocks]

    def _merged(self, starts: Iterable[Any], last: tuple[Any, ...]) -> dict[Any, Any]:
        graph = {(f"start-{self.token}", *last[1:], k): task for k, task in enumerate(starts)}
        keys, fan_in, merge = list(graph), self.how.fan_in, partial(_merge, self.how.merge)
        while len(keys) > 1:
            runs = [keys[k : k + fan_in] for k in range(0, len(keys), fan_in)]
            keys = [(f"merge-{self.token}", *last[1:], len(runs), k) for k in range(len(runs))]
            graph |= {key: (merge, *run) for key, run in zip(keys, runs, strict=True)}
        return graph | {last: (partial(finished, self.how), keys[0])}

    def plain(self, indices: Iterable[Index]) -> dict[Any, Any]:
        """Return the tasks of some results."""
        graph: dict[Any, Any] = {}
        for index in indices:
            starts = ((start, *itertools.chain(*keys)) for start, keys in self._batches_for(index))
            graph |= self._merged(starts, (f"finish-{self.token}", *index))
        return graph

    @property
    def chunk(self) -> int:
        """The pixels in the largest chunk."""
        return math.prod(max(self.chunks[dim]) for dim in self.kept)

    def tiled(self, cuts: int, indices: Sequence[Index]) -> dict[Any, Any]:
        """Do as `plain`, but cut each chunk into tiles, which are reduced apart and joined again.

        Each chunk is still made once. Its tiles wait for their turn, on disk if dask sees fit.
        """
        dim = max(self.kept, key=lambda dim: max(self.chunks[dim]))
        axis, graph = self.kept.index(dim), dict[Any, Any]()
        axes = [own.index(dim) if dim in own else None for own in self.dims.values()]
        for index in indices:
            batches, length = list(self._batches_for(index)), self.chunks[dim][index[1 + axis]]
            tiles = [(f"tile-{self.token}", *index, k) for k in range(max(1, min(cuts, length)))]
            for k, tile in enumerate(tiles):
                rows = slice(length * k // len(tiles), length * (k + 1) // len(tiles))
                cut, starts = partial(_cut, axes, rows), []
                for n, (start, keys) in enumerate(batches):
                    pieces = [(f"cut-{self.token}", *tile[1:], n, m) for m in range(len(keys))]
                    graph |= {piece: (cut, *x) for piece, x in zip(pieces, keys, strict=True)}
                    starts.append((partial(_spread, start), *pieces))
                graph |= self._merged(starts, tile)
            graph[f"finish-{self.token}", *index] = (partial(_rejoined, axis), *tiles)
        return graph
