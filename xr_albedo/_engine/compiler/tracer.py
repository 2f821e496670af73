"""Stand-ins for arrays of float32, int32 or bool, which write code in place of computing.

They do as numpy does, or refuse by name. numpy's own rules decide whether an operation is on
floats, integers or booleans. There are three differences, all within rounding:

- Floats and integers have 32 bits, also where numpy would take 64.
- A product that is added to something is fused with the sum. Nothing else is rearranged, so an
  expression gives the same bits in every program, and for a pixel in any place.
- The sign of a zero is not kept.
"""

from collections.abc import Callable
from contextvars import ContextVar
from functools import partial
from typing import Any, NoReturn, TypeVar

import numpy as np

from xr_albedo._engine import trees
from xr_albedo._engine.compiler.code import BOOLEAN, FLOAT, INTEGER, WIDTH, Program, literal, vector

T = TypeVar("T")
PROGRAM: ContextVar[Program] = ContextVar("program")
DTYPES: dict[str, Any] = {BOOLEAN: np.bool_, INTEGER: np.int32, FLOAT: np.float32}
_KINDS = {"b": BOOLEAN, "i": INTEGER, "u": INTEGER, "f": FLOAT}
_CASTS = {(BOOLEAN, INTEGER): "zext", (BOOLEAN, FLOAT): "uitofp", (INTEGER, FLOAT): "sitofp"}
# LLVM's instruction for floats, for integers and for booleans; None where there is none.
_INSTRUCTIONS: dict[Any, tuple[str | None, str | None, str | None]] = {
    np.add: ("fadd", "add", "or"),
    np.subtract: ("fsub", "sub", None),
    np.multiply: ("fmul", "mul", "and"),
    np.divide: ("fdiv", None, None),
    np.bitwise_and: (None, "and", "and"),
    np.bitwise_or: (None, "or", "or"),
    np.bitwise_xor: (None, "xor", "xor"),
    np.less: ("fcmp olt", "icmp slt", "icmp ult"),
    np.less_equal: ("fcmp ole", "icmp sle", "icmp ule"),
    np.greater: ("fcmp ogt", "icmp sgt", "icmp ugt"),
    np.greater_equal: ("fcmp oge", "icmp sge", "icmp uge"),
    np.equal: ("fcmp oeq", "icmp eq", "icmp eq"),
    np.not_equal: ("fcmp une", "icmp ne", "icmp ne"),
}
_NEUTRAL = {("fadd", FLOAT): 0, ("fmul", FLOAT): 1, ("and", BOOLEAN): 1, ("or", BOOLEAN): 0}
_FUNCTIONS_OF_FLOATS: dict[Any, str] = {
    np.absolute: "fabs",
    np.power: "pow",
    **{f: f.__name__ for f in (np.sqrt, np.rint, np.floor, np.exp, np.log, np.log10)},
    **{f: f.__name__ for f in (np.sin, np.cos)},
}


def _refuse(what: str, instead: str = "Write it with the operations that it knows") -> NoReturn:
    raise TypeError(
        f"The compiler of xr_albedo does not know {what}. {instead}, or set XR_ALBEDO_ENGINE=numpy."
    )


class Traced(np.lib.mixins.NDArrayOperatorsMixin):
    """One quantity in a group of pixels."""

    __slots__ = ("factors", "kind", "name")

    def __init__(self, kind: str, name: str, factors: tuple[Any, ...] = ()) -> None:
        self.kind, self.name = kind, name
        self.factors = factors  # if it is a product, which a sum may be fused with

    @property
    def dtype(self) -> np.dtype:
        """The type of the array that it stands for."""
        return np.dtype(DTYPES[self.kind])

    def __repr__(self) -> str:
        return f"<traced {self.dtype}: set XR_ALBEDO_ENGINE=numpy to see values>"

    def __bool__(self) -> bool:
        _refuse("`if` on pixels, of which each has a value of its own", "Use np.where")

    def __array__(self, *given: Any, **named: Any) -> np.ndarray:
        _refuse("np.asarray, or any function that needs the values at once")

    def __array_ufunc__(self, ufunc: Any, method: str, *given: Any, **named: Any) -> Any:
        name = f"np.{ufunc.__name__}"
        if method != "__call__":
            _refuse(f"{name}.{method}")
        if "out" in named:
            _refuse(f"{name} with out=, or in place", "Write x = x + y for x += y")
        if named:
            _refuse(f"{name} with {next(iter(named))}=")
        return _apply(ufunc, given)

    def __array_function__(self, function: Any, types: Any, given: Any, named: Any) -> Any:
        if function not in (np.where, np.clip):
            _refuse(f"np.{function.__name__}")
        if named or len(given) != 3:
            _refuse(f"np.{function.__name__} with other than three positional arguments")
        if function is np.clip:
            return np.minimum(np.maximum(given[0], given[1]), given[2])
        return _where(*given)

    def astype(self, dtype: Any, copy: bool = True) -> "Traced":
        """Convert as numpy does. As there, a float beyond the integers gives any integer."""
        if np.dtype(dtype) not in DTYPES.values():
            _refuse(f"astype({np.dtype(dtype)})", "Use float32, int32 or bool")
        kind = _KINDS[np.dtype(dtype).kind]
        return Traced(kind, operand(self, kind))


def is_tracing() -> bool:
    """Say whether a function is being called on stand-ins."""
    return PROGRAM.get(None) is not None


def _type_of(value: Any) -> Any:
    """Return what numpy's rules of promotion take a stand-in or a constant for."""
    if isinstance(value, Traced):
        return value.dtype
    if type(value) in (int, float):
        return type(value)
    constant = np.asarray(value)
    if constant.ndim or constant.dtype.kind not in _KINDS:
        _refuse(f"the constant {value!r:.40}", "Pass an array as an input, or use take()")
    return constant.dtype


def kind_of(*values: Any) -> str:
    """Return the kind that holds all of these."""
    kinds = {_KINDS[np.dtype(_type_of(value)).kind] for value in values}
    return next(kind for kind in (FLOAT, INTEGER, BOOLEAN) if kind in kinds)


def operand(value: Any, kind: str) -> str:
    """Return a stand-in or a constant, converted to some kind, as it appears in code."""
    if not isinstance(value, Traced):
        if kind == INTEGER and not -(2**31) <= value < 2**31:
            _refuse(f"the integer {value}, which needs over 32 bits")
        return literal(kind, bool(value) if kind == BOOLEAN else value)
    if value.kind == kind:
        return value.name
    if kind == BOOLEAN:
        return (value != 0).name
    program, conversion = PROGRAM.get(), f"{vector(value.kind)} {value.name} to {vector(kind)}"
    if (value.kind, kind) in _CASTS:
        return program.let(f"{_CASTS[value.kind, kind]} {conversion}")
    # LLVM may assume anything of NaN as an integer, unless that is frozen to some value.
    return program.let(f"freeze {vector(kind)} {program.let(f'fptosi {conversion}')}")


def _new(kind: str, expression: str, factors: tuple[Any, ...] = ()) -> Traced:
    return Traced(kind, PROGRAM.get().let(expression), factors)


def _converted(value: Any, kind: str) -> Any:
    if not isinstance(value, Traced):
        return DTYPES[kind](value)
    return value if value.kind == kind else Traced(kind, operand(value, kind))


def _fused(instruction: str, a: Any, b: Any) -> Traced | None:
    """Return a sum or a difference in one step with a product that is in it, if there is one."""
    for position, (product, rest) in enumerate(((a, b), (b, a))):
        if factors := getattr(product, "factors", ()):
            x, y, rest = (_converted(term, FLOAT) for term in (*factors, rest))
            if instruction == "fsub":
                x, rest = (-x, rest) if position else (x, -rest)
            terms = (operand(term, FLOAT) for term in (x, y, rest))
            return _new(FLOAT, PROGRAM.get().intrinsic("fmuladd", *terms))
    return None


def _binary(ufunc: Any, instruction: str, kind: str, a: Any, b: Any) -> Any:
    for constant, other in ((a, b), (b, a)):
        if isinstance(constant, Traced):
            continue
        if constant != constant:  # an absent input spares all the work that rests on it
            return ufunc(np.float32("nan"), np.float32(1))
        if constant == _NEUTRAL.get((instruction, kind)):
            return _converted(other, kind)
    if instruction in ("fadd", "fsub") and (fused := _fused(instruction, a, b)) is not None:
        return fused
    return _new(
        BOOLEAN if "cmp" in instruction else kind,
        f"{instruction} {vector(kind)} {operand(a, kind)}, {operand(b, kind)}",
        (a, b) if instruction == "fmul" else (),
    )


def _where(condition: Any, a: Any, b: Any) -> Any:
    kind, _ = kind_of(a, b), _type_of(condition)
    if not isinstance(condition, Traced):
        return _converted(a if condition else b, kind)
    first, second = (f"{vector(kind)} {operand(x, kind)}" for x in (a, b))
    return _new(kind, f"select {vector(BOOLEAN)} {operand(condition, BOOLEAN)}, {first}, {second}")


def _extreme(beats: Any, kind: str, a: Any, b: Any) -> Any:
    """Return `b` where it beats `a`. NaN in either gives NaN."""
    a, b = (_converted(x, kind) for x in ((a, b) if isinstance(a, Traced) else (b, a)))
    return _where(b != b, b, _where(beats(b, a), b, a))


def _shifted(kind: str, value: Any, count: Any) -> Traced:
    count = np.where((count >= 0) & (count < 31), count, 31)  # beyond that, only the sign is left
    return _new(kind, f"ashr {vector(kind)} {operand(value, kind)}, {operand(count, kind)}")


def _negative(kind: str, x: Any) -> Any:
    return _new(kind, f"fneg {vector(kind)} {x.name}") if kind == FLOAT else 0 - x


# These take the kind that numpy would work in, and then the operands.
_COMPOSED: dict[Any, Callable[..., Any]] = {
    np.minimum: partial(_extreme, np.less),
    np.maximum: partial(_extreme, np.greater),
    np.right_shift: _shifted,
    np.negative: _negative,
    np.square: lambda kind, x: x * x,
    np.isnan: lambda kind, x: x != x,
    np.invert: lambda kind, x: x ^ (True if kind == BOOLEAN else -1),
    np.logical_not: lambda kind, x: x == 0,
    np.logical_and: lambda kind, a, b: _converted(a, BOOLEAN) & _converted(b, BOOLEAN),
    np.logical_or: lambda kind, a, b: _converted(a, BOOLEAN) | _converted(b, BOOLEAN),
}


def _apply(ufunc: Any, given: tuple[Any, ...]) -> Any:
    name = f"np.{ufunc.__name__}"
    if not any(ufunc in known for known in (_INSTRUCTIONS, _FUNCTIONS_OF_FLOATS, _COMPOSED)):
        _refuse(name)
    # This raises numpy's own error for what numpy refuses, such as to subtract booleans.
    *inputs, output = ufunc.resolve_dtypes((*map(_type_of, given), None))
    kind = _KINDS[inputs[0].kind]
    if output.kind != "b" and output.itemsize < 4:
        _refuse(f"{name} of booleans, which numpy gives as {output}")
    if ufunc in _COMPOSED:
        return _COMPOSED[ufunc](kind, *given)
    if ufunc in _INSTRUCTIONS:
        if instruction := _INSTRUCTIONS[ufunc][(FLOAT, INTEGER, BOOLEAN).index(kind)]:
            return _binary(ufunc, instruction, kind, *given)
    elif kind == FLOAT:
        if ufunc is np.power and not isinstance(given[1], Traced) and given[1] in (2, 0.5):
            return (np.square if given[1] == 2 else np.sqrt)(_converted(given[0], FLOAT))
        operands = (operand(x, FLOAT) for x in given)
        return _new(FLOAT, PROGRAM.get().intrinsic(_FUNCTIONS_OF_FLOATS[ufunc], *operands))
    _refuse(f"{name} of {inputs[0]}")


def rounded(value: Any) -> Any:
    """Return a value that no later sum is fused with, as if it had come out of a `branch`."""
    return Traced(value.kind, value.name) if isinstance(value, Traced) else value


def loaded(value: Any) -> Traced:
    """Return a number that is read as the program runs, and so is no part of its text."""
    program = PROGRAM.get()
    return Traced(FLOAT, program.spread(program.address(np.array(value, np.float32))))


def gathered(table: np.ndarray, index: Traced) -> Traced:
    """Return ``table.flat[index]`` for a table of bytes. The index must lie within it."""
    if table.dtype != np.uint8 or index.kind != INTEGER:
        _refuse(f"take() from {table.dtype} at {index.dtype}", "Use uint8 and int32")
    program, found = PROGRAM.get(), "undef"
    start = program.address(np.ascontiguousarray(table))
    for lane in range(WIDTH):
        offset = program.let(f"extractelement {vector(INTEGER)} {index.name}, i32 {lane}")
        byte = program.load("i8", start, program.let(f"zext i32 {offset} to i64"))
        found = program.let(f"insertelement {vector('i8')} {found}, i8 {byte}, i32 {lane}")
    return _new(INTEGER, f"zext {vector('i8')} {found} to {vector(INTEGER)}")


def branch(condition: Traced, work: Callable[[], T], otherwise: Any) -> T:
    """Do as `arrays.only_where`, and jump over the work where no pixel of a group wants it."""
    program = PROGRAM.get()
    wanted = program.any(operand(condition, BOOLEAN))
    before, inside, after = program.block, program.fresh(), program.fresh()
    program.do(f"br i1 {wanted}, label %{inside}, label %{after}")
    with program.branch(inside):
        found = trees.mapped(partial(_where, condition), work(), otherwise)
        program.do(f"br label %{after}")
    last = program.block
    program.begin(after)

    def joined(worked: Traced, instead: Any) -> Traced:
        if isinstance(instead, Traced) and instead.kind != worked.kind:
            _refuse(f"only_where() between {worked.dtype} and {instead.dtype}", "Use astype")
        ways = f"[{worked.name}, %{last}], [{operand(instead, worked.kind)}, %{before}]"
        return _new(worked.kind, f"phi {vector(worked.kind)} {ways}")

    return trees.mapped(joined, found, otherwise)
