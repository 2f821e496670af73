"""Feeds arrays of any types, and of any shapes that broadcast, through a compiled function."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from xr_albedo._engine.caching import cached
from xr_albedo._engine.compiler import machine
from xr_albedo._engine.compiler.code import FLOAT, INTEGER, WIDTH, Program, needed, vector
from xr_albedo._engine.compiler.values import PROGRAM, Lanes, kind_of, operand
from xr_albedo._engine.disk_cache import on_disk
from xr_albedo._engine.memory import empty

_PIECE = 1 << 16  # pixels converted or broadcast at a time
_AHEAD = 512  # bytes. The processor does not follow so many arrays by itself
_TYPES: dict[str, Any] = {FLOAT: np.float32, INTEGER: np.int32}
# The last group overlaps the one before it, so that there is no remainder.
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


class _Compiled(NamedTuple):
    function: Callable[[int, int, int], None]
    outputs: dict[str, Any]
    tables: np.ndarray  # the addresses
    kept: list[np.ndarray]  # of these


def _kind(name: str) -> str:
    return INTEGER if name.endswith("_flag") else FLOAT


def _traced(
    function: Any, names: tuple[str, ...], settings: tuple[Hashable, ...], processor: Any
) -> tuple[bytes, dict[str, Any], list[np.ndarray]]:
    """Return the machine code, the types of its results, and the arrays that it reads."""
    program, at = Program(), {}
    program.block = "group"
    for k, name in enumerate(names):
        # Each input has an address, and a mask that keeps a scalar from moving on.
        address, moves = (program.load("i64", "%arrays", 16 * k + n) for n in (0, 8))
        offset = program.let(f"and i64 %start, {moves}")
        program.prefetch(address, program.let(f"add i64 {offset}, {_AHEAD}"))
        at[name] = Lanes(_kind(name), program.load(vector(_kind(name)), address, offset))
    before, outputs = PROGRAM.set(program), {}
    try:
        with np.errstate(all="ignore"):
            found = function(at, *settings)
        for k, (name, value) in enumerate(found.items(), len(names)):
            kind = FLOAT if kind_of(value) == FLOAT else INTEGER
            address, outputs[name] = program.load("i64", "%arrays", 16 * k), _TYPES[kind]
            program.prefetch(address, program.let(f"add i64 %start, {_AHEAD}"), to_write=True)
            program.store(vector(kind), operand(value, kind), address, "%start")
    finally:
        PROGRAM.reset(before)
    loop = _LOOP.format(body="\n".join(needed(program.lines)), block=program.block, step=4 * WIDTH)
    text = "\n".join([*program.functions.values(), loop])
    return machine.assembled(text), outputs, program.arrays


@cached(32)
def _compiled(function: Any, names: tuple[str, ...], settings: tuple[Hashable, ...]) -> _Compiled:
    # The cache on disk would not see a change in a function from outside the package.
    ours = all(x.__module__.startswith("xr_albedo") for x in (function, *settings) if callable(x))
    trace = on_disk(_traced) if ours else _traced
    code, outputs, arrays = trace(function, names, settings, machine.processor())
    addresses = np.array([x.ctypes.data for x in arrays], np.int64)
    return _Compiled(machine.loaded(code), outputs, addresses, arrays)


def run(
    function: Callable[..., Mapping[str, Any]],
    at: Mapping[str, Any],
    *settings: Hashable,
    shape: tuple[int, ...] = (),
    out: Mapping[str, np.ndarray] | None = None,
) -> dict[str, np.ndarray]:
    """Return ``function(at, *settings)`` in single precision. A name in ``_flag`` is of integers.

    It is compiled once for each set of names and settings, whichever inputs are scalars. The
    results are at least of `shape`. They go into any contiguous arrays that are given as `out`.
    """
    given = {name: np.asarray(at[name]) for name in sorted(at)}
    compiled = _compiled(function, tuple(given), settings)
    shape = np.broadcast_shapes(shape, *(x.shape for x in given.values()))
    found = {k: out[k] if out else empty(shape, kind) for k, kind in compiled.outputs.items()}
    arrays, types = [*given.values()], [_TYPES[_kind(name)] for name in given]
    moving = [k for k, x in enumerate(arrays) if x.size != 1]
    places, results = np.zeros((len(given) + len(found), 2), np.int64), [*found.values()]
    for k in set(range(len(arrays))) - set(moving):
        arrays[k] = np.full(WIDTH, arrays[k].flat[0], types[k])
        places[k, 0] = arrays[k].ctypes.data
    places[moving, 1], done = -1, 0
    pieces = np.nditer(
        [results[0], *(arrays[k] for k in moving)],
        ["external_loop", "buffered", "grow_inner", "zerosize_ok"],
        op_dtypes=[results[0].dtype, *(types[k] for k in moving)],
        order="C",
        casting="unsafe",
        buffersize=_PIECE,
    )
    for piece in pieces:
        held: list[Any] = [*piece] if moving else [piece]
        first = held.pop(0)
        count = max(first.size, WIDTH)
        held = [np.ascontiguousarray(x) if x.size == count else np.resize(x, count) for x in held]
        targets = [x.reshape(-1)[done : done + first.size] for x in results]
        room = [x if x.size == count else np.empty(count, x.dtype) for x in targets]
        places[moving, 0] = [x.ctypes.data for x in held]
        places[len(given) :, 0] = [x.ctypes.data for x in room]
        compiled.function(places.ctypes.data, compiled.tables.ctypes.data, 4 * (count - WIDTH))
        for target, own in zip(targets, room, strict=True):
            if own is not target:
                target[:] = own[: first.size]
        done += first.size
    return found


def _positional(at: Mapping[str, Any], function: Any, *settings: Hashable) -> dict[str, Any]:
    return {"value": function(*settings, *at.values())}


def each(function: Callable[..., Any], arrays: Sequence[Any], *settings: Hashable) -> np.ndarray:
    """Return ``function(*settings, *arrays)``. numpy does it if the precision is to be double."""
    if np.result_type(*arrays, np.float32) != np.float32:
        return function(*settings, *arrays)
    return run(_positional, dict(zip("abcdefgh", arrays, strict=False)), function, *settings)[
        "value"
    ]
