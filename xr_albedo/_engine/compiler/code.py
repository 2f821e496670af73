"""The text of a function in LLVM's assembly language, as it is being written."""

import re
import struct
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

WIDTH = 16  # pixels
FLOAT, INTEGER, BOOLEAN = "float", "i32", "i1"
_NAMES = re.compile(r"%v\d+")


def vector(kind: str, width: int = WIDTH) -> str:
    """Return the name of a vector's type."""
    return f"<{width} x {kind}>"


def literal(kind: str, value: Any) -> str:
    """Return a constant in every lane."""
    value = "0x" + struct.pack(">d", np.float32(value)).hex() if kind == FLOAT else int(value)
    return f"<{', '.join([f'{kind} {value}'] * WIDTH)}>"


class Code:
    """Lines of code. What has been worked out already is not worked out again."""

    def __init__(self) -> None:
        self.lines: list[str] = []
        self.block = "entry"
        self._known: dict[str, str] = {}

    def fresh(self) -> str:
        """Return an unused name."""
        self.lines.append("")
        return f"v{len(self.lines)}"

    def let(self, expression: str) -> str:
        """Return the name of an expression's value."""
        if (name := self._known.get(expression)) is None:
            name = self._known[expression] = f"%v{len(self.lines) + 1}"
            self.lines.append(f"{name} = {expression}")
        return name

    def do(self, statement: str) -> None:
        """Add a line that has no value."""
        self.lines.append(statement)

    def begin(self, block: str) -> None:
        """Start a block."""
        self.block = block
        self.do(f"{block}:")

    @contextmanager
    def branch(self, block: str) -> Iterator[None]:
        """Start a block that may be passed over, so that later code cannot use its values."""
        before = dict(self._known)
        self.begin(block)
        yield
        self._known = before

    def pointer(self, kind: str, address: str, offset: int | str = 0) -> str:
        """Return a typed pointer, some bytes past an address."""
        address = self.let(f"add i64 {address}, {offset}") if offset else address
        return f"{kind}* {self.let(f'inttoptr i64 {address} to {kind}*')}"

    def load(self, kind: str, address: str, offset: int | str = 0) -> str:
        """Return what lies there."""
        return self.let(f"load {kind}, {self.pointer(kind, address, offset)}, align 1")

    def store(self, kind: str, value: str, address: str, offset: int | str = 0) -> None:
        """Put a value there."""
        self.do(f"store {kind} {value}, {self.pointer(kind, address, offset)}, align 1")

    def pick(self, kind: str, first: str, second: str, lanes: Iterable[int]) -> str:
        """Return some lanes of two vectors of this type, counted through both."""
        chosen = [f"i32 {lane}" for lane in lanes]
        mask = f"{vector(INTEGER, len(chosen))} <{', '.join(chosen)}>"
        return self.let(f"shufflevector {kind} {first}, {kind} {second}, {mask}")

    def spread(self, address: str, offset: int | str = 0, width: int = WIDTH) -> str:
        """Return the number that lies there, in every lane."""
        one = vector(FLOAT, 1)
        return self.let(
            f"shufflevector {one} {self.load(one, address, offset)}, {one} undef, "
            f"{vector(INTEGER, width)} zeroinitializer"
        )

    def any(self, mask: str) -> str:
        """Return whether any lane is true."""
        bits = self.let(f"bitcast {vector(BOOLEAN)} {mask} to i{WIDTH}")
        return self.let(f"icmp ne i{WIDTH} {bits}, 0")


def needed(lines: list[str]) -> list[str]:
    """Return the lines without those whose values nothing uses."""
    used, kept = set(), []
    for line in reversed(lines):
        name, _, expression = line.partition(" = ")
        if not expression or name in used:
            used.update(_NAMES.findall(line))
            kept.append(line)
    return kept[::-1]


class Program(Code):
    """The work on one group of pixels, with the functions and the arrays that it needs."""

    def __init__(self) -> None:
        super().__init__()
        self.functions: dict[str, str] = {}
        self.arrays: list[np.ndarray] = []

    def address(self, array: np.ndarray) -> str:
        """Return an array's address, which is given at run time and so is no part of the text."""
        self.arrays.append(array)
        return self.load("i64", "%tables", 8 * (len(self.arrays) - 1))

    def prefetch(self, address: str, offset: str, to_write: bool = False) -> None:
        """Ask for what lies there, which need not exist."""
        name = "@llvm.prefetch.p0i8"
        self.functions[name] = f"declare void {name}(i8*, i32, i32, i32)"
        place = self.pointer("i8", address, offset)
        self.do(f"call void {name}({place}, i32 {to_write:d}, i32 3, i32 1)")

    def intrinsic(self, name: str, *operands: str, width: int = WIDTH) -> str:
        """Return the expression that calls one of LLVM's functions of numbers."""
        kind, name = vector(FLOAT, width), f"@llvm.{name}.v{width}f32"
        self.functions[name] = f"declare {kind} {name}({', '.join([kind] * len(operands))})"
        return f"call {kind} {name}({', '.join(f'{kind} {x}' for x in operands)})"
