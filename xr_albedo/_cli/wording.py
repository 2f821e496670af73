"""Puts the advice in a message, which names arguments in Python, as the options of a command."""

import ast
import re
import shlex
from collections.abc import Collection
from typing import Any

from xr_albedo._definitions.errors import printable_lines

# A quoted text, a number or a word, or the same within two levels of brackets.
_VALUE = r"""'[^']*'|\{[^{}]*\}|\((?:[^()]|\([^()]*\))*\)|\[[^\[\]]*\]|\.\.\.|[-+]?\w+(?:\.\w+)?"""
_ARGUMENT = re.compile(rf"(?<![\w'\"=/-])([a-z][a-z0-9_]*)=({_VALUE})?")
_CALL = re.compile(
    r"(?:\b[a-z]+\.albedo\.)?\b(?:standardize|surface|record)\(((?:[^()]|\([^()]*\))*=(?:[^()]|\([^()]*\))*)\)"
)
_OTHERWISE = {
    "cloud_mask=False": "--cloud-mask none",
    "climatology=False": "--no-climatology",
    "skip=None": "--keep-doubtful",
    "Select with isel(), reduce with composite(),": "Select a year, a month or a day with --time,",
}


def _spelt(value: Any, between: str = " ") -> str:
    """Return a value as the options take it, such as ``red=0.1:2,nir=0.2:3``."""
    if isinstance(value, dict):
        return ",".join(f"{key}={_spelt(x, ':')}" for key, x in value.items())
    if isinstance(value, list | tuple):
        return between.join(map(_spelt, value))
    return "VALUE" if value is ... else str(value).strip()


def _option(options: Collection[str], found: re.Match[str]) -> str:
    option, text = "--" + found[1].replace("_", "-"), found[2]
    if option not in options:
        return found[0]
    if text in (None, "True", "False", "None"):
        return option.replace("--", "--no-") if text == "False" else option
    try:
        value = ast.literal_eval(text)
    except (ValueError, SyntaxError):  # names that stand for values, as in {band: (gain, offset)}
        words = re.sub(r"[{}() ]", "", text.replace(": ", "=").replace(", ", ":"))
        return f"{option} {words.upper()}"
    spelt = _spelt(value)
    return f"{option} {shlex.quote(spelt) if isinstance(value, str | dict) else spelt}"


def for_the_shell(message: object, options: Collection[str]) -> str:
    """Return a message in which each argument that the command has as an option is written so."""
    text = printable_lines(str(message))
    for python, shell in _OTHERWISE.items():
        text = text.replace(python, shell)
    text = _CALL.sub(lambda call: re.sub(r", (?=\w+=)", " ", call[1]), text)
    text = _ARGUMENT.sub(lambda found: _option(options, found), text)
    return re.sub(r"(--[\w-]+) or \1\b", r"\1", text)
