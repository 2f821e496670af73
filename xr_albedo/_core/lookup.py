"""Multilinear interpolation in a pair of tables, for a block of pixels at a time.

A table is packed so that one load of eight numbers takes a cell's four corners on the last two
axes, for both tables of the pair. numba does not find such vector instructions by itself, so
`interpolate` spells them out, in LLVM's portable form.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from xr_albedo._core.jit import BLOCK, ZERO, F, compiled

_WIDTH = 8  # numbers in a load, and pixels blended together


class Axes(NamedTuple):
    """Turns values into places among the nodes, with one term for each change of spacing."""

    corner: np.ndarray  # (axis, term): where the spacing changes
    slope: np.ndarray  # (axis, term): the change there, in cells per unit
    terms: np.ndarray
    last_cell: np.ndarray


def axes(nodes: Sequence[np.ndarray]) -> Axes:
    """Describe rising nodes, one array for each axis."""
    corner, slope = np.zeros((2, len(nodes), max(map(len, nodes))), F)
    terms = np.zeros(len(nodes), np.int64)
    for k, values in enumerate(nodes):
        density = 1 / np.diff(values.astype(float))
        change = np.diff(density, prepend=0)
        keep = np.flatnonzero(np.abs(change) > 1e-9 * density)
        terms[k] = keep.size
        corner[k, : keep.size], slope[k, : keep.size] = values[keep], change[keep]
    return Axes(corner, slope, terms, np.array([len(values) - 2 for values in nodes], F))


@compiled
def locate(axes: Axes, k: int, x: np.ndarray, row: int, cell: np.ndarray, part: np.ndarray) -> None:
    """Find the cell of ``x[row]`` on axis `k`, and the part of it, outside 0 to 1 off the ends."""
    corner, slope, last = axes.corner[k, 0], axes.slope[k, 0], axes.last_cell[k]
    for i in range(BLOCK):
        part[k, i] = (x[row, i] - corner) * slope
    for term in range(1, axes.terms[k]):
        corner, slope = axes.corner[k, term], axes.slope[k, term]
        for i in range(BLOCK):
            part[k, i] += max(x[row, i] - corner, ZERO) * slope
    for i in range(BLOCK):
        place = part[k, i]
        inside = place if place > 0 else ZERO  # NaN too must land inside the table
        index = np.int32(inside if inside < last else last)
        cell[k, i] = index
        part[k, i] = place - F(index)


def pack(tables: Sequence[np.ndarray]) -> np.ndarray:
    """Pack tables of one shape by pairs, as (pair, *axes, last's cell, last but one, end, table)."""
    *outer, before, last = tables[0].shape
    packed = np.zeros((-(-len(tables) // 2), *outer, last - 1, before, 2, 2), F)
    for k, table in enumerate(tables):
        for end in range(2):
            packed[k // 2, ..., end, k % 2] = table[..., end : last - 1 + end].swapaxes(-1, -2)
    return packed


class _Vectors:
    """Writes the vector instructions that `interpolate` is made of."""

    def __init__(self, builder: Any) -> None:
        self._builder = builder

    def at(self, start: Any, offset: Any, count: int = _WIDTH) -> Any:
        """Return a pointer to `count` neighbouring numbers."""
        vector = ir.VectorType(start.type.pointee, count)
        return self._builder.bitcast(self._builder.gep(start, [offset]), vector.as_pointer())

    def load(self, start: Any, offset: Any, count: int = _WIDTH) -> Any:
        return self._builder.load(self.at(start, offset, count), align=4)

    def pick(self, first: Any, second: Any, lanes: Sequence[int]) -> Any:
        mask = ir.Constant(ir.VectorType(cgutils.int32_t, len(lanes)), list(lanes))
        return self._builder.shuffle_vector(first, second, mask)

    def mix(self, low: Any, high: Any, share: Any) -> Any:
        step = self._builder.fmul(self._builder.fsub(high, low), share, flags=["contract"])
        return self._builder.fadd(low, step, flags=["contract"])

    def transposed(self, rows: list[Any]) -> list[Any]:
        for size in (1, 2, 4):  # swap the off-diagonal quarters of ever larger squares
            keep = [k if not k & size else _WIDTH + k - size for k in range(_WIDTH)]
            for top in (k for k in range(_WIDTH) if not k & size):
                pair = rows[top], rows[top + size]
                rows[top], rows[top + size] = (
                    self.pick(*pair, [k + n for k in keep]) for n in (0, size)
                )
        return rows


@intrinsic
def interpolate(typing: Any, table: Any, on: Any, cell: Any, part: Any, out: Any, row: Any) -> Any:
    """Fill ``out[row : row + 2]`` from one packed pair, whose axes are the rows `on` of `cell`."""
    rank = len(on)
    if table.ndim != rank + 2 or any(array.layout != "C" for array in (table, cell, part, out)):
        return None

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        values, cells, parts, result = (
            context.make_array(signature.args[k])(context, builder, arguments[k])
            for k in (0, 2, 3, 4)
        )
        size, vectors = cgutils.intp_t, _Vectors(builder)
        strides = [builder.ashr(s, size(2)) for s in cgutils.unpack_tuple(builder, values.strides)]
        strides[rank - 2 :] = strides[rank - 1], strides[rank - 2]
        starts = [builder.mul(k, size(BLOCK)) for k in cgutils.unpack_tuple(builder, arguments[1])]
        corners = cgutils.alloca_once(builder, cgutils.int32_t, BLOCK)

        with cgutils.for_range(builder, size(BLOCK)) as loop:  # LLVM vectorises this one itself
            corner = cgutils.int32_t(0)
            for start, stride in zip(starts, strides, strict=True):
                index = builder.load(builder.gep(cells.data, [builder.add(start, loop.index)]))
                corner = builder.add(corner, builder.mul(index, builder.trunc(stride, corner.type)))
            builder.store(corner, builder.gep(corners, [loop.index]))

        def blend(pixels: list[Any], places: list[Any], axis: int) -> list[Any]:
            """Blend along the outer axes, for all pixels in step so that none waits for another."""
            if axis == rank - 2:
                return [vectors.load(place, size(0)) for place in places]
            low = blend(pixels, places, axis + 1)
            high = blend(
                pixels, [builder.gep(place, [strides[axis]]) for place in places], axis + 1
            )
            shares = [vectors.load(parts.data, builder.add(starts[axis], i), 1) for i in pixels]
            spread = [vectors.pick(share, share, [0] * _WIDTH) for share in shares]
            return [vectors.mix(*three) for three in zip(low, high, spread, strict=True)]

        with cgutils.for_range_slice(builder, size(0), size(BLOCK), size(_WIDTH)) as (first, _):
            pixels = [builder.add(first, size(k)) for k in range(_WIDTH)]
            offsets = [builder.zext(builder.load(builder.gep(corners, [i])), size) for i in pixels]
            places = [builder.gep(values.data, [offset]) for offset in offsets]
            rows = vectors.transposed(
                [
                    v
                    for k in range(0, _WIDTH, 4)
                    for v in blend(pixels[k : k + 4], places[k : k + 4], 0)
                ]
            )
            for start in starts[-2:]:
                share, half = vectors.load(parts.data, builder.add(start, first)), len(rows) // 2
                rows = [vectors.mix(rows[k], rows[half + k], share) for k in range(half)]
            for k, found in enumerate(rows):
                offset = builder.add(
                    builder.mul(builder.add(arguments[5], size(k)), size(BLOCK)), first
                )
                builder.store(found, vectors.at(result.data, offset), align=4)

    return types.void(table, types.UniTuple(types.intp, rank), cell, part, out, types.intp), emit
