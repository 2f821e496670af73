"""The fringe of a cloud: pixels that pass every test, but hold wisps of it or are lit by its side.

They read too high, by less and less with their distance from it. So they count for less in the mean
of an area, and have an error of their own.
"""

import numpy as np

from xr_albedo._definitions import flags
from xr_albedo._definitions.flags import Flag
from xr_albedo._engine.arrays import Field
from xr_albedo._physics import budget

FAR = 5  # pixels, from which on there is no fringe
HALF_WEIGHT = 0.004  # ours: the excess in albedo at which a pixel counts half


def distance(marks: np.ndarray) -> np.ndarray:
    """Return the pixels to the nearest that is or may be cloud, along the last two axes.

    A diagonal step counts as one, and the most is `FAR`.
    """
    beyond = ~flags.has(marks, Flag.CLOUD | Flag.POSSIBLY_CLOUD)
    found = beyond.astype(np.int8)
    for _ in range(FAR - 1):
        for view in (beyond, beyond.swapaxes(-1, -2)):
            both = view[..., 1:] & view[..., :-1]
            view[..., 1:] = both
            view[..., :-1] &= both
        found += beyond
    return found


def _excess(pixels: Field) -> np.ndarray:
    """Return how much too high dark land reads. That halves with each pixel beyond the first."""
    halvings = np.maximum(pixels, 1).astype(np.float32) - 1
    return np.where(pixels < FAR, budget.SOURCES["cloud"].size.floor * np.exp2(-halvings), 0)


def weight(pixels: Field) -> np.ndarray:
    """Return ``1 / (1 + (excess / HALF_WEIGHT)²)``, at some distance from cloud."""
    return 1 / (1 + (_excess(pixels) / HALF_WEIGHT) ** 2)


def error(pixels: Field, marks: np.ndarray) -> np.ndarray:
    """Return one sigma of albedo. Snow is as bright as cloud, and water's albedo is a model's."""
    return _excess(pixels) * ~flags.has(marks, Flag.SNOW | Flag.WATER)
