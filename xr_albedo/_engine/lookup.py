"""Multilinear interpolation in tables that share their nodes."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from xr_albedo._engine.arrays import Field
from xr_albedo._engine.compiler import interpolation, tracer

_CACHE_LINE = 64  # bytes
_LARGEST = 16 << 24  # bytes: beyond this, float32 cannot hold each cell's offset exactly


class Position(NamedTuple):
    """Where a value lies along an axis."""

    cell: Field  # the index of the node below it, as a float
    fraction: Field  # of the way to the next node; outside 0 to 1 beyond the ends


class Axis:
    """The rising nodes of one dimension."""

    def __init__(self, nodes: Any) -> None:
        density = 1 / np.diff(np.asarray(nodes, float))  # cells per unit
        change = np.diff(density, prepend=0)
        bends = np.flatnonzero(np.abs(change) > 1e-9 * density)
        self._bends = [(float(nodes[k]), float(change[k])) for k in bends]
        self._last_cell = len(nodes) - 2

    def locate(self, value: Field) -> Position:
        """Find a value's cell. Its index is a broken line in the value, so this needs no search."""
        (first, density), *others = self._bends
        index = (value - first) * density
        for node, change in others:
            index = index + np.maximum(value - node, 0) * change
        inside = np.where(index > 0, index, 0)  # NaN too must land inside the table
        cell = np.floor(np.minimum(inside, self._last_cell))
        return Position(cell, index - cell)


def _packed(tables: Sequence[np.ndarray]) -> np.ndarray:
    """Interleave up to four tables, so that one load takes a cell's corners on the last two axes.

    The axes are the outer ones, the last one's cells, the last but one, the cell's two ends, and
    the tables.
    """
    *outer, before, last = tables[0].shape
    shape = (*outer, last - 1, before, 2, 2 if len(tables) <= 2 else 4)
    size = 4 * math.prod(shape)
    if size > _LARGEST:
        raise ValueError(
            f"A table has {tables[0].shape} nodes, which would take over {_LARGEST >> 20} MB. "
            "Use fewer."
        )
    room = np.zeros(size + _CACHE_LINE, np.uint8)
    packed = room[-room.ctypes.data % _CACHE_LINE :][:size].view(np.float32).reshape(shape)
    for k, table in enumerate(tables):
        for end in range(2):
            packed[..., end, k] = table[..., end : last - 1 + end].swapaxes(-1, -2)
    return packed


def _interpolated(packed: np.ndarray, count: int, positions: Sequence[Position]) -> list[Field]:
    """Sum each cell's corners by their weights, in numpy."""
    *outer, before, last = positions
    rows = packed.reshape(-1, *packed.shape[-2:])  # each holds a cell's two ends on the last axis
    *outer_steps, last_step, before_step = (step // rows.strides[0] for step in packed.strides[:-2])
    corners: list[tuple[Field, Field]] = [(last.cell * last_step, np.float32(1))]  # row and weight
    for (cell, fraction), step in zip((*outer, before), (*outer_steps, before_step), strict=True):
        corners = [
            (row + (cell + upper) * step, weight * share)
            for row, weight in corners
            for upper, share in enumerate((1 - fraction, fraction))
        ]
    ends: Any = sum(
        np.expand_dims(weight, (-1, -2)) * rows.take(np.intp(row), axis=0)
        for row, weight in corners
    )
    return [
        ends[..., 0, k] + last.fraction * (ends[..., 1, k] - ends[..., 0, k]) for k in range(count)
    ]


class LookupTable:
    """Some tables on the same nodes. Straight lines join the nodes, and carry on past the ends."""

    def __init__(self, nodes: Sequence[Any], tables: Sequence[np.ndarray]) -> None:
        self.axes = [Axis(along) for along in nodes]
        if len(nodes) == 1:  # the packing needs two axes
            tables = [np.stack([table, table], -1) for table in tables]
        fours = [tables[k : k + 4] for k in range(0, len(tables), 4)]
        self._packed = [(_packed(some), len(some)) for some in fours]

    def at(self, *point: Field) -> list[Field]:
        """Return each table's values, given a coordinate for each axis."""
        return self.between(*(axis.locate(x) for axis, x in zip(self.axes, point, strict=True)))

    def between(self, *positions: Position) -> list[Field]:
        """Return each table's values, at positions that have been located already."""
        if len(positions) == 1:
            positions = (*positions, Position(np.float32(0), np.float32(0)))
        traced = any(isinstance(fraction, tracer.Traced) for _, fraction in positions)
        interpolate = interpolation.traced if traced else _interpolated
        return [x for packed, count in self._packed for x in interpolate(packed, count, positions)]
