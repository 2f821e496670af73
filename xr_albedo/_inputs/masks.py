"""Cloud, land and snow masks as 0, 1 or NaN, whatever their coding."""

import re
from collections.abc import Collection, Hashable
from functools import partial

import numpy as np
import xarray as xr

from xr_albedo._core.blocks import each, sample
from xr_albedo._inputs.units import unpacked

# By mask: the words in a CF flag meaning that say no, and those that say yes.
_WORDS = {
    "cloud_mask": ("clear|free|no.?cloud|not.?cloud", "cloud"),
    "land_mask": ("sea|ocean|water|lake", "land"),
    "snow_mask": ("free|no.?snow", "snow|ice"),
}


def _recoded(yes: Collection[float], no: Collection[float], values: np.ndarray) -> np.ndarray:
    return np.where(
        np.isin(values, [*yes]), 1, np.where(np.isin(values, [*no]), 0, np.float32("nan"))
    )


def recoded(variable: xr.Variable, yes: Collection[float], no: Collection[float]) -> xr.Variable:
    """Return 1 for the codes in `yes`, 0 for those in `no`, and NaN for the rest."""
    return each(partial(_recoded, tuple(yes), tuple(no)), variable)


def meanings(variable: xr.Variable) -> dict[float, str]:
    """Return a variable's CF flag meanings by value, in lower case, or nothing."""
    words, values = (variable.attrs.get(key, ()) for key in ("flag_meanings", "flag_values"))
    words = words.split() if isinstance(words, str) else list(words)
    values = re.findall(r"-?\d+", values) if isinstance(values, str) else np.ravel(values)
    if len(words) != len(values):
        return {}
    return {float(value): str(word).lower() for value, word in zip(values, words, strict=True)}


def binary(role: str, variable: xr.Variable, name: Hashable) -> xr.Variable:
    """Read a mask by its flag meanings, else as 0 to 1."""
    if variable.dtype == bool:
        return variable
    if coded := meanings(variable):
        no = [value for value, word in coded.items() if re.search(_WORDS[role][0], word)]
        yes = [v for v, word in coded.items() if v not in no and re.search(_WORDS[role][1], word)]
        if yes and no:
            return recoded(variable, yes, no)
    variable = unpacked(variable)
    seen = np.append(sample(variable), [*coded] or variable.attrs.get("flag_values", []))
    odd = np.unique(seen[(seen < 0) | (seen > 1)])
    if odd.size or variable.attrs.get("standard_name") == "cloud_classification":
        fix = "pass standardize(cloud_codes={'cloudy': [2], 'clear': [0, 1]}) with its codes"
        raise ValueError(
            f"{name!r} has classes such as {odd[:4].tolist()} with no flag_meanings that say what "
            f"they are. A {role} is 0 or 1: {fix if role == 'cloud_mask' else 'recode it so'}."
        )
    return variable
