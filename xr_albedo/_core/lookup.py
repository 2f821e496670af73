"""Multilinear interpolation in a pair of tables, for a block of pixels at a time.

A table is packed so that one load of eight numbers takes a cell's four corners on the last two
axes, for both tables of the pair. numba does not find such vector instructions by itself, so
`interpolate` spells them out, in LLVM's portable form.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from xr_albedo._core.jit import BLOCK, ZERO, F, emitted, stage

_LOAD = 8  # numbers in a cell's last two axes
_AT_ONCE = 4  # changes of spacing that one loop takes
_INDEX = cgutils.intp_t
_GROUP = 16  # pixels blended together


class Axes(NamedTuple):
    """Turns values into places among the nodes, with one term for each change of spacing."""

    corner: np.ndarray  # (axis, term): where the spacing changes
    slope: np.ndarray  # (axis, term): the change there, in cells per unit
    terms: np.ndarray
    last_cell: np.ndarray


def axes(nodes: Sequence[np.ndarray]) -> Axes:
    """Describe rising nodes, one array for each axis."""
    corner, slope = np.zeros((2, len(nodes), max(_AT_ONCE, *map(len, nodes))), F)
    terms = np.zeros(len(nodes), np.int64)
    for k, values in enumerate(nodes):
        density = 1 / np.diff(values.astype(float))
        change = np.diff(density, prepend=0)
        keep = np.flatnonzero(np.abs(change) > 1e-9 * density)
        terms[k] = keep.size
        corner[k, : keep.size], slope[k, : keep.size] = values[keep], change[keep]
    return Axes(corner, slope, terms, np.array([len(values) - 2 for values in nodes], F))


@stage
def locate(axes: Axes, k: int, x: np.ndarray, row: int, cell: np.ndarray, part: np.ndarray) -> None:
    """Find the cell of ``x[row]`` on axis `k`, and the part of it, outside 0 to 1 off the ends."""
    c, s, last, more = axes.corner, axes.slope, axes.last_cell[k], axes.terms[k] > _AT_ONCE
    if more:  # only on a user's own nodes
        for i in range(BLOCK):
            part[k, i] = 0
            for term in range(_AT_ONCE, axes.terms[k]):
                part[k, i] += max(x[row, i] - c[k, term], ZERO) * s[k, term]
    c0, c1, c2, c3 = c[k, 0], c[k, 1], c[k, 2], c[k, 3]
    s0, s1, s2, s3 = s[k, 0], s[k, 1], s[k, 2], s[k, 3]
    for i in range(BLOCK):
        value = x[row, i]
        place = (value - c0) * s0 + max(value - c1, ZERO) * s1 + max(value - c2, ZERO) * s2
        place += max(value - c3, ZERO) * s3 + (part[k, i] if more else ZERO)
        inside = place if place > 0 else ZERO  # NaN too must land inside the table
        index = np.int32(inside if inside < last else last)
        cell[k, i] = index
        part[k, i] = place - F(index)


def pack(tables: Sequence[np.ndarray]) -> np.ndarray:
    """Pack like tables by pairs, as (pair, *axes, last's cell, last but one, end, table)."""
    *outer, before, last = tables[0].shape
    packed = np.zeros((-(-len(tables) // 2), *outer, last - 1, before, 2, 2), F)
    for k, table in enumerate(tables):
        for end in range(2):
            packed[k // 2, ..., end, k % 2] = table[..., end : last - 1 + end].swapaxes(-1, -2)
    return packed


class _Writer:
    """Writes the instructions of `interpolate`. Both of its ways give the same bits."""

    def __init__(self, builder: Any, table: Any, parts: Any, starts: list[Any]) -> None:
        self._builder, self._table, self._parts, self._starts = builder, table.data, parts, starts
        self._outer = len(starts) - 2
        sizes = cgutils.unpack_tuple(builder, table.strides)
        self.strides = [builder.ashr(size, _INDEX(2)) for size in sizes[: len(starts)]]
        self.strides[-2:] = self.strides[:-3:-1]

    def pointer(self, start: Any, offset: Any, count: int) -> Any:
        """Return a pointer to `count` neighbouring numbers."""
        vector = ir.VectorType(start.type.pointee, count)
        return self._builder.bitcast(self._builder.gep(start, [offset]), vector.as_pointer())

    def load(self, start: Any, offset: Any, count: int) -> Any:
        return self._builder.load(self.pointer(start, offset, count), align=4)

    def pick(self, first: Any, second: Any, lanes: Sequence[int]) -> Any:
        mask = ir.Constant(ir.VectorType(cgutils.int32_t, len(lanes)), list(lanes))
        return self._builder.shuffle_vector(first, second, mask)

    def spread(self, start: Any, offset: Any, count: int) -> Any:
        """Return one number in every lane."""
        one = self.load(start, offset, 1)
        return self.pick(one, one, [0] * count)

    def _mix(self, low: Any, high: Any, share: Any) -> Any:
        step = self._builder.fmul(self._builder.fsub(high, low), share, flags=["contract"])
        return self._builder.fadd(low, step, flags=["contract"])

    def _shares(self, axis: int, pixel: Any, count: int) -> Any:
        return self.load(self._parts, self._builder.add(self._starts[axis], pixel), count)

    def _outer_axes(
        self, places: list[Any], corner: Callable, share: Callable, axis: int = 0
    ) -> list[Any]:
        """Blend several places in step, so that none waits for another."""
        if axis == self._outer:
            return [corner(place) for place in places]
        beyond = [self._builder.gep(place, [self.strides[axis]]) for place in places]
        low, high = (self._outer_axes(side, corner, share, axis + 1) for side in (places, beyond))
        return [
            self._mix(a, b, share(axis, k)) for k, (a, b) in enumerate(zip(low, high, strict=True))
        ]

    def _last_axes(self, rows: list[Any], pixel: Any) -> list[Any]:
        for axis in (-2, -1):
            share, half = self._shares(axis, pixel, rows[0].type.count), len(rows) // 2
            rows = [self._mix(rows[k], rows[half + k], share) for k in range(half)]
        return rows

    def in_one_cell(self, offset: Any, pixel: Any) -> list[Any]:
        """Return both tables for a group whose pixels share a cell, as neighbours mostly do."""
        cell = self._builder.gep(self._table, [offset])
        rows = self._outer_axes(
            [self._builder.gep(cell, [_INDEX(k)]) for k in range(_LOAD)],
            lambda place: self.spread(place, _INDEX(0), _GROUP),
            lambda axis, _: self._shares(axis, pixel, _GROUP),
        )
        return self._last_axes(rows, pixel)

    def apart(self, offsets: list[Any], pixel: Any) -> list[Any]:
        """Return both tables for `_LOAD` pixels, each with a cell of its own."""
        rows = []
        for first in range(0, _LOAD, 4):
            own = [self._builder.add(pixel, _INDEX(first + k)) for k in range(4)]
            rows += self._outer_axes(
                [self._builder.gep(self._table, [offset]) for offset in offsets[first : first + 4]],
                lambda place: self.load(place, _INDEX(0), _LOAD),
                lambda axis, k, own=own: self.spread(
                    self._parts, self._builder.add(self._starts[axis], own[k]), _LOAD
                ),
            )
        for size in (1, 2, 4):  # transpose, by swapping the corners of ever larger squares
            keep = [k if not k & size else _LOAD + k - size for k in range(_LOAD)]
            for top in (k for k in range(_LOAD) if not k & size):
                pair = rows[top], rows[top + size]
                rows[top], rows[top + size] = (
                    self.pick(*pair, [k + n for k in keep]) for n in (0, size)
                )
        return self._last_axes(rows, pixel)


def _emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    table, cells, parts, out = (
        context.make_array(signature.args[k])(context, builder, arguments[k]) for k in (0, 2, 3, 4)
    )
    starts = [builder.mul(k, _INDEX(BLOCK)) for k in cgutils.unpack_tuple(builder, arguments[1])]
    write = _Writer(builder, table, parts.data, starts)
    corners = cgutils.alloca_once(builder, cgutils.int32_t, BLOCK)
    with cgutils.for_range(builder, _INDEX(BLOCK)) as loop:  # LLVM vectorises this one itself
        corner = cgutils.int32_t(0)
        for start, stride in zip(starts, write.strides, strict=True):
            index = builder.load(builder.gep(cells.data, [builder.add(start, loop.index)]))
            corner = builder.add(corner, builder.mul(index, builder.trunc(stride, corner.type)))
        builder.store(corner, builder.gep(corners, [loop.index]))

    def offset(pixel: Any, k: int = 0) -> Any:
        return builder.zext(
            builder.load(builder.gep(corners, [builder.add(pixel, _INDEX(k))])), _INDEX
        )

    def store(found: list[Any], pixel: Any) -> None:
        for k, row in zip(cgutils.unpack_tuple(builder, arguments[5]), found, strict=True):
            at = builder.add(builder.mul(k, _INDEX(BLOCK)), pixel)
            builder.store(row, write.pointer(out.data, at, row.type.count), align=4)

    with cgutils.for_range_slice(builder, *map(_INDEX, (0, BLOCK, _GROUP))) as (first, _):
        differ = builder.icmp_unsigned(
            "!=", write.load(corners, first, _GROUP), write.spread(corners, first, _GROUP)
        )
        with builder.if_else(
            cgutils.is_null(builder, builder.bitcast(differ, ir.IntType(_GROUP)))
        ) as (alike, unlike):
            with alike:
                store(write.in_one_cell(offset(first), first), first)
            with (
                unlike,
                cgutils.for_range_slice(
                    builder, first, builder.add(first, _INDEX(_GROUP)), _INDEX(_LOAD)
                ) as (pixel, _),
            ):
                store(write.apart([offset(pixel, k) for k in range(_LOAD)], pixel), pixel)


@emitted
def interpolate(typing: Any, table: Any, on: Any, cell: Any, part: Any, out: Any, rows: Any) -> Any:
    """Fill two `rows` of `out` from one packed pair, whose axes are the rows `on` of `cell`."""
    if table.ndim != len(on) + 2 or any(array.layout != "C" for array in (table, cell, part, out)):
        return None
    axes, pair = types.UniTuple(types.intp, len(on)), types.UniTuple(types.intp, 2)
    return types.void(table, axes, cell, part, out, pair), _emit
