"""The package's warning, and the checks that many modules share."""

import importlib
import os
import sys
import warnings
from collections.abc import Collection
from numbers import Real
from types import ModuleType

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep


class AlbedoWarning(UserWarning):
    """Something was assumed that changes the numbers."""


class SkippedFile(AlbedoWarning):
    """A file could not be used, and the rest of its scene was. The arguments: its name, and why."""

    def __str__(self) -> str:
        return printable("Skipped {}: {}".format(*self.args))


def printable(text: str) -> str:
    """Return a name or a reason as one line that any file can hold, and no terminal obeys."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def printable_lines(text: str) -> str:
    """Return a text with each of its lines `printable`."""
    return "\n".join(map(printable, text.split("\n")))


def warn(message: str | AlbedoWarning) -> None:
    """Warn, pointing at the first caller outside the package."""
    level, frame = 2, sys._getframe(1)
    while frame.f_back and frame.f_code.co_filename.startswith(_PACKAGE):
        level, frame = level + 1, frame.f_back
    message = printable_lines(message) if isinstance(message, str) else message
    warnings.warn(message, AlbedoWarning, stacklevel=level)


def require(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say which extra provides it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"This needs {module.partition('.')[0]}, which could not be imported. Install the "
            f"{extra!r} extra: in a clone of xr_albedo, run `pip install '.[{extra}]'`."
        ) from error


def check_choice(name: str, value: object, choices: Collection[str]) -> str:
    """Return `value` if it is one of `choices`, else raise."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name}={value!r} is not known. Use one of {listed(choices)}.")
    return value


def check_number(name: str, value: object, low: float, high: float, unit: str) -> float:
    """Return `value` if it is a number from `low` to `high`, else raise."""
    value = (
        value.item() if getattr(value, "shape", None) == () and hasattr(value, "item") else value
    )
    if isinstance(value, bool) or not isinstance(value, Real) or not low <= float(value) <= high:
        raise ValueError(
            f"{name}={value!r:.60} is no number from {low:g} to {high:g}. Pass one, {unit}."
        )
    return float(value)


def listed(names: Collection[object]) -> str:
    """Spell out names for a message."""
    return ", ".join(repr(str(name)) for name in names) or "none"
