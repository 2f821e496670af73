"""Multilinear interpolation in several tables that share their nodes.

They are packed so that one load takes a cell's four corners on the last two axes, for up to four
tables. Pixels that share a cell, as neighbours mostly do, take a quicker way to the same bits.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from xr_albedo._engine.compiler.code import FLOAT, INTEGER, WIDTH, Code, Program, vector
from xr_albedo._engine.compiler.values import PROGRAM, Lanes, operand

F = np.float32
_NUMBERS, _INDICES = vector(FLOAT), vector(INTEGER)
_ROW = 4 * WIDTH  # bytes
_LARGEST = 16 << 24


def _pack(tables: Sequence[np.ndarray]) -> np.ndarray:
    """Return them as (*axes, last's cell, last but one, end, table), on a cache line."""
    *outer, before, last = tables[0].shape
    shape = (*outer, last - 1, before, 2, 2 if len(tables) <= 2 else 4)
    if 4 * np.prod(shape) > _LARGEST:
        raise ValueError(
            f"A table has {tables[0].shape} nodes, which would take over {_LARGEST >> 20} MB. "
            "Use fewer."
        )
    room = np.zeros(np.prod(shape) + WIDTH, F)
    packed = room[-room.ctypes.data % _ROW // 4 :][: room.size - WIDTH].reshape(shape)
    for k, table in enumerate(tables):
        for end in range(2):
            packed[..., end, k] = table[..., end : last - 1 + end].swapaxes(-1, -2)
    return packed


def _bends(nodes: np.ndarray) -> list[tuple[F, F]]:
    """Return where the spacing changes, and the change in cells per unit."""
    density = 1 / np.diff(np.asarray(nodes, float))
    change = np.diff(density, prepend=0)
    return [(F(nodes[k]), F(change[k])) for k in np.flatnonzero(np.abs(change) > 1e-9 * density)]


def _locate(bends: list[tuple[F, F]], cells: int, x: Any) -> tuple[Any, Any]:
    """Return the cell, and how far along it, which is outside 0 to 1 off the ends."""
    place = (x - bends[0][0]) * bends[0][1]
    for corner, slope in bends[1:]:
        place = place + np.maximum(x - corner, F(0)) * slope
    inside = np.where(place > 0, place, F(0))  # NaN too must land inside the table
    cell = np.floor(np.minimum(inside, F(cells - 1)))
    return cell, place - cell


class _Blend(Code):
    """A function that sums a table's corners by their weights, on all axes but the last two."""

    def __init__(self, program: Program, corners: Sequence[int], size: int, used: int) -> None:
        super().__init__()
        self.program, self.corners, self.size = program, corners, size
        self.wanted = [k for k in range(size) if k % (size // 4) < used]

    def _sum(self, pairs: list[tuple[str, str]], width: int) -> str:
        total = pairs[0][1]
        if pairs[1:]:
            total = self.let(f"fmul {vector(FLOAT, width)} {pairs[0][0]}, {total}")
        for pair in pairs[1:]:
            total = self.let(self.program.intrinsic("fmuladd", *pair, total, width=width))
        return total

    def _cell(self, offset: str) -> str:
        return self.let(f"add i64 %table, {self.let(f'zext i32 {offset} to i64')}")

    def _together(self, offset: str) -> list[str]:
        cell = self._cell(offset)
        return [
            self._sum(
                [(f"%w{n}", self.spread(cell, at + 4 * k)) for n, at in enumerate(self.corners)],
                WIDTH,
            )
            for k in self.wanted
        ]

    def _apart(self, room: str) -> list[str]:
        """Sum for one pixel at a time, and then turn the rows into columns."""
        size, own = self.size, vector(FLOAT, self.size)
        self.store(_INDICES, "%offsets", room, _ROW * WIDTH)
        for n in range(len(self.corners)):
            self.store(_NUMBERS, f"%w{n}", room, _ROW * (WIDTH + 1 + n))
        self.do("br label %pixel")
        self.begin("pixel")
        self.do("%at = phi i64 [0, %apart], [%next, %pixel]")
        sums, here = [], self.let(f"add i64 {room}, %at")
        for part in range(_ROW * WIDTH, _ROW * (WIDTH + 1), 4 * size):
            cell = self._cell(self.load(INTEGER, here, part))
            pairs = [
                (self.spread(here, part + _ROW * (1 + n), size), self.load(own, cell, at))
                for n, at in enumerate(self.corners)
            ]
            sums.append(self._sum(pairs, size))
        row = self.pick(own, sums[0], sums[-1], range(WIDTH))
        self.store(_NUMBERS, row, room, self.let(f"mul i64 %at, {WIDTH}"))
        self.do("%next = add i64 %at, 4")
        self.do(f"br i1 {self.let(f'icmp ult i64 %next, {4 * size}')}, label %pixel, label %turn")
        self.begin("turn")
        rows = [self.load(_NUMBERS, room, _ROW * k) for k in range(size)]
        for span in (1 << k for k in range(size.bit_length() - 1)):  # swap ever larger corners
            keep = [WIDTH + k - span if k & span else k for k in range(WIDTH)]
            for top in (k for k in range(size) if not k & span):
                pair = rows[top], rows[top + span]
                rows[top], rows[top + span] = (
                    self.pick(_NUMBERS, *pair, [k + n for k in keep]) for n in (0, span)
                )
        return [rows[k] for k in self.wanted]

    def _finish(self, rows: list[str], result: str) -> None:
        for part in ("%before", "%last"):
            low, high = rows[: len(rows) // 2], rows[len(rows) // 2 :]
            steps = [self.let(f"fsub {_NUMBERS} {b}, {a}") for a, b in zip(low, high, strict=True)]
            rows = [
                self.let(self.program.intrinsic("fmuladd", step, part, a))
                for step, a in zip(steps, low, strict=True)
            ]
        found = "undef"
        for k, row in enumerate(rows):
            found = self.let(f"insertvalue {result} {found}, {_NUMBERS} {row}, {k}")
        self.do(f"ret {result} {found}")

    def text(self, name: str, result: str) -> str:
        """Return the whole definition."""
        rows = f"[{WIDTH + 1 + len(self.corners)} x {_NUMBERS}]"
        room = self.let(f"ptrtoint {rows}* {self.let(f'alloca {rows}, align {_ROW}')} to i64")
        first = self.pick(_INDICES, "%offsets", "undef", [0] * WIDTH)
        differ = self.any(self.let(f"icmp ne {_INDICES} %offsets, {first}"))
        self.do(f"br i1 {differ}, label %apart, label %together")
        with self.branch("together"):
            self._finish(
                self._together(self.let(f"extractelement {_INDICES} %offsets, i32 0")), result
            )
        with self.branch("apart"):
            self._finish(self._apart(room), result)
        names = ["%before", "%last", *(f"%w{n}" for n in range(len(self.corners)))]
        given = ", ".join([f"i64 %table, {_INDICES} %offsets", *(f"{_NUMBERS} {x}" for x in names)])
        return "\n".join([f"define internal {result} {name}({given}) {{", *self.lines, "}"])


class Table:
    """Some tables on the same rising nodes. Straight lines carry on past the ends."""

    def __init__(self, nodes: Sequence[Any], tables: Sequence[np.ndarray]) -> None:
        if len(nodes) == 1:
            nodes, tables = [*nodes, (0, 1)], [np.stack([x, x], -1) for x in tables]
        self._axes = [(_bends(own), len(own) - 1) for own in nodes]
        fours = [tables[k : k + 4] for k in range(0, len(tables), 4)]
        self._packed = [(_pack(some), len(some)) for some in fours]

    def locate(self, *point: Any) -> list[tuple[Any, Any]]:
        """Find the cells. Ahead of several branches, this spares each of them the search."""
        return [_locate(*axis, x) for axis, x in zip(self._axes, (*point, F(0)), strict=False)]

    def at(self, *point: Any) -> list[Lanes]:
        """Return each table's values."""
        program, found, weights = PROGRAM.get(), [], [F(1)]
        cells, parts = zip(*self.locate(*point), strict=True)
        for part in parts[:-2]:
            weights = [weight * side for weight in weights for side in (F(1) - part, part)]
        for packed, used in self._packed:
            *outer, last, before = packed.strides[:-2]
            corners = tuple(int(np.dot(ends, outer)) for ends in np.ndindex((2,) * len(outer)))
            # All are multiples of 16 bytes, so that floats hold their sum exactly.
            offsets = sum(c * F(s) for c, s in zip(cells, (*outer, before, last), strict=True))
            size, result = 4 * packed.shape[-1], f"{{{', '.join([_NUMBERS] * used)}}}"
            name = "@" + "_".join(map(str, ("blend", used, *corners)))
            if name not in program.functions:
                program.functions[name] = _Blend(program, corners, size, used).text(name, result)
            given = [f"i64 {program.address(packed)}", f"{_INDICES} {operand(offsets, INTEGER)}"]
            given += [f"{_NUMBERS} {operand(x, FLOAT)}" for x in (*parts[-2:], *weights)]
            call = program.let(f"call {result} {name}({', '.join(given)})")
            found += [program.let(f"extractvalue {result} {call}, {k}") for k in range(used)]
        return [Lanes(FLOAT, name) for name in found]
