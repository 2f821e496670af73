"""Stand-ins for arrays of float32, int32 or bool, which write code in place of computing.

A product that is added to something is always fused with the sum, and nothing else is rearranged.
So an expression gives the same bits in every program, and for a pixel in any place.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextvars import ContextVar
from functools import partial
from typing import Any

import numpy as np

from xr_albedo._engine.compiler.code import BOOLEAN, FLOAT, INTEGER, WIDTH, Program, literal, vector
from xr_albedo._physics.maths import sin_cos_degrees

PROGRAM: ContextVar[Program] = ContextVar("program")
_KINDS = (BOOLEAN, INTEGER, FLOAT)  # each holds those before it
_CASTS = {
    (BOOLEAN, INTEGER): "zext",
    (BOOLEAN, FLOAT): "uitofp",
    (INTEGER, FLOAT): "sitofp",
    (FLOAT, INTEGER): "fptosi",
}
# For floats, and for integers.
_OPERATORS: dict[Any, tuple[str, str]] = {
    np.add: ("fadd", "add"),
    np.subtract: ("fsub", "sub"),
    np.multiply: ("fmul", "mul"),
    np.bitwise_and: ("", "and"),
    np.bitwise_or: ("", "or"),
    np.right_shift: ("", "ashr"),
    np.less: ("fcmp olt", "icmp slt"),
    np.less_equal: ("fcmp ole", "icmp sle"),
    np.greater: ("fcmp ogt", "icmp sgt"),
    np.greater_equal: ("fcmp oge", "icmp sge"),
    np.equal: ("fcmp oeq", "icmp eq"),
    np.not_equal: ("fcmp une", "icmp ne"),
    np.divide: ("fdiv", ""),
}
_NEUTRAL: dict[Any, int] = {
    (np.add, FLOAT): 0,
    (np.multiply, FLOAT): 1,
    (np.bitwise_and, BOOLEAN): 1,
}
_INTRINSICS: dict[Any, str] = {np.absolute: "fabs"}
_INTRINSICS |= {f: f.__name__ for f in (np.sqrt, np.rint, np.floor, np.exp, np.log10)}


class Lanes(np.lib.mixins.NDArrayOperatorsMixin):
    """One quantity in a group of pixels."""

    __slots__ = ("factors", "kind", "name")

    def __init__(self, kind: str, name: str, factors: tuple[Any, ...] = ()) -> None:
        self.kind, self.name, self.factors = kind, name, factors

    def __bool__(self) -> bool:
        raise TypeError("Each pixel has a value of its own. Use np.where, or sometimes().")

    def __array_ufunc__(self, ufunc: Any, method: Any, *given: Any, **ignored: Any) -> Any:
        if ufunc in _OPERATORS:
            return _operate(ufunc, *given)
        if ufunc in _INTRINSICS:
            return _new(FLOAT, PROGRAM.get().intrinsic(_INTRINSICS[ufunc], operand(self, FLOAT)))
        return _COMPOSED[ufunc](*given)

    def __array_function__(self, function: Any, kinds: Any, given: Any, named: Any) -> Any:
        return _COMPOSED[function](*given)

    def astype(self, dtype: Any) -> "Lanes":
        """Convert as numpy does. A float must lie within the range of integers."""
        kind = kind_of(np.zeros((), dtype))
        return Lanes(kind, operand(self, kind))


def kind_of(*values: Any) -> str:
    """Return the kind that holds all of these."""
    return _KINDS[
        max(
            _KINDS.index(x.kind) if isinstance(x, Lanes) else "bif".index(np.asarray(x).dtype.kind)
            for x in values
        )
    ]


def operand(value: Any, kind: str) -> str:
    """Return a stand-in or a constant as it appears in code."""
    if not isinstance(value, Lanes):
        return literal(kind, value)
    if value.kind == kind:
        return value.name
    cast = f"{_CASTS[value.kind, kind]} {vector(value.kind)} {value.name} to {vector(kind)}"
    return PROGRAM.get().let(cast)


def _new(kind: str, expression: str, factors: tuple[Any, ...] = ()) -> Lanes:
    return Lanes(kind, PROGRAM.get().let(expression), factors)


def _operate(ufunc: Any, a: Any, b: Any) -> Any:
    kind = FLOAT if ufunc is np.divide else kind_of(a, b)
    for constant, other in ((a, b), (b, a)):
        if not isinstance(constant, Lanes):
            if constant != constant:  # an absent input spares all the work that rests on it
                return ufunc(np.float32("nan"), np.float32(1))
            if constant == _NEUTRAL.get((ufunc, kind)) and other.kind == kind:
                return other
    if ufunc in (np.add, np.subtract):
        for product, rest in ((a, b), (b, a)):
            if factors := getattr(product, "factors", ()):
                x, y = factors
                if ufunc is np.subtract:
                    x, rest = (x, -rest) if product is a else (-x, rest)
                terms = (operand(term, FLOAT) for term in (x, y, rest))
                return _new(FLOAT, PROGRAM.get().intrinsic("fmuladd", *terms))
    word = _OPERATORS[ufunc][kind != FLOAT]
    return _new(
        BOOLEAN if "cmp" in word else kind,
        f"{word} {vector(kind)} {operand(a, kind)}, {operand(b, kind)}",
        (a, b) if word == "fmul" else (),
    )


def _where(condition: Any, a: Any, b: Any) -> Any:
    if not isinstance(condition, Lanes):
        return a if condition else b
    kind = kind_of(a, b)
    first, second = (f"{vector(kind)} {operand(x, kind)}" for x in (a, b))
    return _new(kind, f"select {vector(BOOLEAN)} {operand(condition, BOOLEAN)}, {first}, {second}")


def _extreme(beats: Any, a: Any, b: Any) -> Any:
    """Return `b` where it beats `a`. NaN in either gives NaN."""
    a, b = (a, b) if isinstance(a, Lanes) else (b, a)
    return _where(b != b, b, _where(beats(b, a), b, a))


_COMPOSED: dict[Any, Callable[..., Any]] = {
    np.where: _where,
    np.minimum: lambda a, b: _extreme(np.less, a, b),
    np.maximum: lambda a, b: _extreme(np.greater, a, b),
    np.clip: lambda x, low, high: np.minimum(np.maximum(x, low), high),
    np.cos: lambda x: sin_cos_degrees(x * (180 / np.pi))[1],
    np.isnan: lambda x: x != x,
    np.negative: lambda x: _new(FLOAT, f"fneg {vector(FLOAT)} {operand(x, FLOAT)}"),
    np.invert: lambda x: _new(x.kind, f"xor {vector(x.kind)} {x.name}, {literal(x.kind, -1)}"),
}


def number(value: Any) -> Any:
    """Return a number that differs from one sensor to the next, so that all share their code."""
    program = PROGRAM.get()
    return Lanes(FLOAT, program.spread(program.address(np.array(value, np.float32))))


def take(array: np.ndarray, index: Any) -> Lanes:
    """Return ``array.flat[index]`` for an array of bytes. The index must lie within it."""
    program, found = PROGRAM.get(), "undef"
    start, indices = program.address(np.ascontiguousarray(array)), operand(index, INTEGER)
    for lane in range(WIDTH):
        offset = program.let(f"extractelement {vector(INTEGER)} {indices}, i32 {lane}")
        byte = program.load("i8", start, program.let(f"zext i32 {offset} to i64"))
        found = program.let(f"insertelement {vector('i8')} {found}, i8 {byte}, i32 {lane}")
    return _new(INTEGER, f"zext {vector('i8')} {found} to {vector(INTEGER)}")


def sometimes(wanted: Any, work: Callable[[], Mapping[Any, Any]], otherwise: Any) -> dict[Any, Any]:
    """Return what `work` finds where it is `wanted`, and skip it for a group where it is not.

    `otherwise` is one value for all its results, or a mapping that has NaN for those it lacks.
    It serves plain arrays too.
    """

    def instead(key: Any) -> Any:
        return otherwise.get(key, np.nan) if isinstance(otherwise, Mapping) else otherwise

    def chosen() -> dict[Any, Any]:
        return {key: np.where(wanted, x, instead(key)) for key, x in work().items()}

    if not isinstance(wanted, Lanes):  # no product is fused beyond here, as with a branch
        return {
            k: Lanes(x.kind, x.name) if isinstance(x, Lanes) else x for k, x in chosen().items()
        }
    program = PROGRAM.get()
    before, inside, after = program.block, program.fresh(), program.fresh()
    program.do(f"br i1 {program.any(wanted.name)}, label %{inside}, label %{after}")
    with program.branch(inside):
        found = chosen()
        program.do(f"br label %{after}")
    last = program.block
    program.begin(after)
    for key, x in found.items():
        ways = f"[{x.name}, %{last}], [{operand(instead(key), x.kind)}, %{before}]"
        found[key] = _new(x.kind, f"phi {vector(x.kind)} {ways}")
    return found


def blend(shares: Iterable[Any], works: Iterable[Callable[[], Sequence[Any]] | None]) -> list[Any]:
    """Return the sums by share of what each work finds, if it has work and a share."""
    parts = [
        sometimes(share != np.float32(0), partial(_by_share, share, work), np.float32(0)).values()
        for share, work in zip(shares, works, strict=True)
        if work
    ]
    return [sum(terms) for terms in zip(*parts, strict=True)]


def _by_share(share: Any, work: Callable[[], Sequence[Any]]) -> dict[int, Any]:
    return {k: share * x for k, x in enumerate(work())}
