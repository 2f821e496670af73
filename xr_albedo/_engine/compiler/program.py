"""Puts a traced function in a loop over the pixels, and feeds arrays to the compiled loop."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from xr_albedo._engine import trees
from xr_albedo._engine.caching import cached
from xr_albedo._engine.compiler import machine
from xr_albedo._engine.compiler.code import BOOLEAN, FLOAT, INTEGER, WIDTH, Program, needed, vector
from xr_albedo._engine.compiler.tracer import PROGRAM, Traced, kind_of, operand

_PIECE = 1 << 16  # pixels converted or broadcast at a time
_AHEAD = 512  # bytes. The processor does not follow so many arrays by itself
# For each input and then each result, %arrays holds an address and a mask. The mask is 0 for a
# scalar, which keeps it from moving on. The last group of pixels overlaps the one before it, so
# that there is no remainder.
_LOOP = """define void @run(i64 %arrays, i64 %tables, i64 %last) {{
entry:
br label %group
group:
%start = phi i64 [0, %entry], [%next, %{block}]
{body}
%after = add i64 %start, {step}
%short = icmp ult i64 %last, %after
%next = select i1 %short, i64 %last, i64 %after
%more = icmp ult i64 %start, %last
br i1 %more, label %group, label %done
done:
ret void
}}"""


@dataclass(frozen=True)
class Compiled:
    """A function as machine code, for one set of settings and inputs."""

    loop: Callable[[int, int, int], None]
    input_types: tuple[type, ...]
    result_form: Hashable
    result_kinds: tuple[str, ...]
    tables: list[np.ndarray]  # which the loop reads

    def run(self, arrays: Sequence[np.ndarray]) -> Any:
        """Return the function's results for inputs that broadcast against each other."""
        shape = np.broadcast_shapes(*(x.shape for x in arrays))
        results = [np.empty(shape, "f4" if kind == FLOAT else "i4") for kind in self.result_kinds]
        tables = np.array([table.ctypes.data for table in self.tables], np.int64)
        moving = [k for k, x in enumerate(arrays) if x.size != 1]
        scalars: dict[int, np.ndarray] = {
            k: np.full(WIDTH, x.flat[0], self.input_types[k])
            for k, x in enumerate(arrays)
            if x.size == 1
        }
        places = np.zeros((len(arrays) + len(results), 2), np.int64)
        places[list(scalars), 0] = [x.ctypes.data for x in scalars.values()]
        places[moving, 1] = -1
        pieces: Any = np.nditer(
            [results[0], *(arrays[k] for k in moving)],
            ["external_loop", "buffered", "grow_inner", "zerosize_ok"],
            op_dtypes=[results[0].dtype, *(self.input_types[k] for k in moving)],
            order="C",
            casting="unsafe",
            buffersize=_PIECE,
        )
        done = 0
        for piece in pieces:
            first, *inputs = piece if moving else [piece]
            size, padded = first.size, max(first.size, WIDTH)
            inputs = [
                np.ascontiguousarray(x) if size == padded else np.resize(x, padded) for x in inputs
            ]
            targets = [x.reshape(-1)[done : done + size] for x in results]
            outputs = targets if size == padded else [np.empty(padded, x.dtype) for x in targets]
            places[moving, 0] = [x.ctypes.data for x in inputs]
            places[len(arrays) :, 0] = [x.ctypes.data for x in outputs]
            self.loop(places.ctypes.data, tables.ctypes.data, 4 * (padded - WIDTH))
            if outputs is not targets:
                for target, output in zip(targets, outputs, strict=True):
                    target[:] = output[:size]
            done += size
        pairs = zip(results, self.result_kinds, strict=True)
        typed = (x.astype(bool) if kind == BOOLEAN else x for x, kind in pairs)
        return trees.filled(self.result_form, typed)


def _read(program: Program, place: int, kind: str) -> Traced:
    address, moves = (program.load("i64", "%arrays", 16 * place + n) for n in (0, 8))
    offset = program.let(f"and i64 %start, {moves}")
    program.prefetch(address, program.let(f"add i64 {offset}, {_AHEAD}"))
    return Traced(kind, program.load(vector(kind), address, offset))


def _write(program: Program, place: int, value: Any) -> None:
    kind = FLOAT if kind_of(value) == FLOAT else INTEGER
    address = program.load("i64", "%arrays", 16 * place)
    program.prefetch(address, program.let(f"add i64 %start, {_AHEAD}"), to_write=True)
    program.store(vector(kind), operand(value, kind), address, "%start")


@cached(64)
def compiled(
    function: Callable[..., Any],
    settings: tuple[Hashable, ...],
    input_form: Hashable,
    input_types: tuple[type, ...],
) -> Compiled:
    """Trace a function and compile it. Raise `machine.CannotCompile` if LLVM fails."""
    program = Program()
    program.block = "group"
    kinds = (INTEGER if kind is np.int32 else FLOAT for kind in input_types)
    inputs = trees.filled(input_form, (_read(program, k, kind) for k, kind in enumerate(kinds)))
    before = PROGRAM.set(program)
    try:
        with np.errstate(all="ignore"):
            found = function(*settings, **inputs)
            for place, value in enumerate(results := trees.leaves(found), len(input_types)):
                _write(program, place, value)
    finally:
        PROGRAM.reset(before)
    loop = _LOOP.format(body="\n".join(needed(program.lines)), block=program.block, step=4 * WIDTH)
    return Compiled(
        machine.callable_from("\n".join([*program.functions.values(), loop])),
        input_types,
        trees.structure(found),
        tuple(map(kind_of, results)),
        program.arrays,
    )
