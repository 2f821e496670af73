"""Cloud, land and snow masks as 0, 1 or NaN, whatever their coding."""

import re
from collections.abc import Collection, Hashable
from functools import partial

import numpy as np
import xarray as xr

from xr_albedo._definitions.variables import attributes
from xr_albedo._engine.chunks.blocks import each, sample
from xr_albedo._io.decoding.units import unpacked

# By mask: the words of a CF flag meaning that say yes, and those that say no. Denying one of the
# first says no too.
_WORDS = {
    "cloud_mask": ("cloud|cloudy|clouded|overcast|cirrus", "clear|clearsky"),
    "land_mask": (r"\w*(?<!in)land", "sea|ocean|water|lake"),
    "snow_mask": ("snow|snowy|snowcover|ice|seaice", "free"),
}
_THINGS = r"\w+?(?: (?:and|or) \w+?)?"
_DENIED = (
    f"(?:no|non|not|without) ({_THINGS})",
    "no[nt]?(cloudy?|snow|ice)",
    f"({_THINGS}) ?(?:free|less)",
)
_DENIAL = re.compile(rf"\b(?:{'|'.join(_DENIED)})\b")


def words(meaning: str) -> tuple[str, str]:
    """Return what a class's name affirms and what it denies: ``land_no_snow`` is land, not snow."""
    text = re.sub("[^a-z]+", " ", re.sub("(?<=[a-z])(?=[A-Z])", " ", meaning).lower())
    return _DENIAL.sub(" ", text), " ".join(map("".join, _DENIAL.findall(text)))


def has_word(pattern: str, text: str) -> bool:
    """Say whether a text holds one of some whole words, or its plural."""
    return bool(re.search(rf"\b(?:{pattern})s?\b", text))


def _says(role: str, meaning: str) -> bool | None:
    (yes, no), (affirmed, denied) = _WORDS[role], words(meaning)
    if has_word(no, affirmed) or (has_word(yes, denied) and not has_word(yes, affirmed)):
        return False
    return True if has_word(yes, affirmed) or has_word(no, denied) else None


def _recoded(yes: Collection[float], no: Collection[float], values: np.ndarray) -> np.ndarray:
    return np.where(
        np.isin(values, [*yes]), 1, np.where(np.isin(values, [*no]), 0, np.float32("nan"))
    )


def recoded(variable: xr.Variable, yes: Collection[float], no: Collection[float]) -> xr.Variable:
    """Return 1 for the codes in `yes`, 0 for those in `no`, and NaN for the rest."""
    return each(partial(_recoded, tuple(yes), tuple(no)), variable)


def meanings(variable: xr.Variable) -> dict[float, str]:
    """Return a variable's CF flag meanings by value, or nothing."""
    names, values = (variable.attrs.get(key, ()) for key in ("flag_meanings", "flag_values"))
    names = names.split() if isinstance(names, str) else list(names)
    values = re.findall(r"-?\d+", values) if isinstance(values, str) else np.ravel(values)
    if len(names) != len(values):
        return {}
    return {float(value): str(word) for value, word in zip(values, names, strict=True)}


def binary(role: str, variable: xr.Variable, name: Hashable) -> xr.Variable:
    """Read a mask by its flag meanings, else as 0 to 1."""
    if variable.dtype == bool:
        return variable
    if coded := meanings(variable):
        yes, no = (
            [v for v in coded if _says(role, coded[v]) is answer] for answer in (True, False)
        )
        if role == "cloud_mask":  # snow and ice are classes of the clear ground
            no += [v for v in coded if v not in yes and _says("snow_mask", coded[v])]
        if yes and no:
            return recoded(variable, yes, no)
    variable = unpacked(variable)
    _check(
        role, name, np.append(sample(variable), [*coded] or variable.attrs.get("flag_values", []))
    )
    if variable.attrs.get("standard_name") == "cloud_classification":
        _check(role, name, np.array([2]))
    if variable.chunks is None or variable.attrs.get("long_name") == attributes(role)["long_name"]:
        return variable
    return each(partial(_check, role, name), variable, dtype=variable.dtype)


def _check(role: str, name: Hashable, values: np.ndarray) -> np.ndarray:
    """Return values, unless they are classes. Then 1 may not mean yes, so no flag would do."""
    odd = np.unique(values[(values < 0) | (values > 1)])
    if odd.size:
        fix = "pass standardize(cloud_codes={'cloudy': [2], 'clear': [0, 1]}) with its codes"
        raise ValueError(
            f"{name!r} has classes such as {odd[:4].tolist()} with no flag_meanings that say what "
            f"they are. A {role} is 0 or 1: {fix if role == 'cloud_mask' else 'recode it so'}."
        )
    return values
