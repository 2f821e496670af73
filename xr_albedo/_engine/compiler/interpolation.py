"""Writes the code that interpolates in a packed `LookupTable`.

One load takes a cell's four corners on the last two axes, for up to four tables. Pixels that share
a cell, as neighbours mostly do, take a quicker way to the same bits.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from xr_albedo._engine.compiler.code import FLOAT, INTEGER, WIDTH, Code, Program, vector
from xr_albedo._engine.compiler.tracer import PROGRAM, Traced, operand

_NUMBERS, _INDICES = vector(FLOAT), vector(INTEGER)
_ROW = 4 * WIDTH  # bytes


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


def traced(packed: np.ndarray, count: int, positions: Sequence[Any]) -> list[Traced]:
    """Return the values of the first `count` tables, at a cell and a fraction along each axis."""
    program, weights = PROGRAM.get(), [1.0]
    cells, fractions = zip(*positions, strict=True)
    for fraction in fractions[:-2]:
        weights = [weight * side for weight in weights for side in (1 - fraction, fraction)]
    *outer, last, before = packed.strides[:-2]
    corners = tuple(int(np.dot(ends, outer)) for ends in np.ndindex((2,) * len(outer)))
    # All are multiples of 16 bytes, so that floats hold their sum exactly.
    offsets = sum(cell * step for cell, step in zip(cells, (*outer, before, last), strict=True))
    size, result = 4 * packed.shape[-1], f"{{{', '.join([_NUMBERS] * count)}}}"
    name = "@" + "_".join(map(str, ("blend", count, *corners)))
    if name not in program.functions:
        program.functions[name] = _Blend(program, corners, size, count).text(name, result)
    given = [f"i64 {program.address(packed)}", f"{_INDICES} {operand(offsets, INTEGER)}"]
    given += [f"{_NUMBERS} {operand(x, FLOAT)}" for x in (*fractions[-2:], *weights)]
    call = program.let(f"call {result} {name}({', '.join(given)})")
    return [Traced(FLOAT, program.let(f"extractvalue {result} {call}, {k}")) for k in range(count)]
