"""What the means over cells and over time share: which variables, and their uncertainty."""

from collections.abc import Iterable

import numpy as np

from xr_albedo._engine.chunks.blocks import Arrays

DAYS, PIXELS = "_day_to_day_uncertainty", "_pixel_to_pixel_uncertainty"


def averaging_out(names: Iterable[str], ending: str) -> tuple[str, ...]:
    """Return the errors that this kind of mean makes smaller. All others are taken as common."""
    names = tuple(names)
    return tuple(k for k in names if k.endswith(ending) and _total(k, ending) in names)


def _total(name: str, ending: str) -> str:
    return f"{name.removesuffix(ending)}_uncertainty"


def shrunk(means: Arrays, variances: Arrays, ending: str) -> Arrays:
    """Return the uncertainties of a mean, from the means of each and the variances that remain."""
    found = {}
    for name, variance in variances.items():
        total, left = _total(name, ending), np.minimum(variance, means[name] ** 2)
        found[name] = np.sqrt(left)
        found[total] = np.sqrt(np.maximum(means[total] ** 2 - means[name] ** 2, 0) + left)
    return found
