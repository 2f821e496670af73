"""The bits of ``quality_flag``. Stored results depend on their values: only add to the end."""

import operator
from collections.abc import Mapping
from enum import IntFlag, auto
from functools import reduce

import numpy as np


class Flag(IntFlag):
    """Why a pixel has no value, why its value is doubtful, or what it was taken for."""

    MISSING = auto()
    NIGHT = auto()
    OBLIQUE_VIEW = auto()
    SPACE = auto()
    CLOUD = auto()
    INVALID_INPUT = auto()
    BEYOND_TABLES = auto()
    OUT_OF_RANGE = auto()
    SUSPECT_INPUT = auto()
    ANCILLARY_GAP = auto()
    SNOW = auto()
    WATER = auto()
    POSSIBLY_CLOUD = auto()
    CLOUD_GROSS_COLD = auto()
    CLOUD_SPATIAL_COHERENCE = auto()
    CLOUD_VISIBLE_THRESHOLD = auto()
    CLOUD_BAND_RATIO = auto()
    CLOUD_THIN_CIRRUS = auto()
    LOW_SUN = auto()
    UNKNOWN_SURFACE = auto()
    ABOVE_TROPOPAUSE = auto()
    FEW_LOOKS = auto()
    POOR_FIT = auto()
    DISCONNECTED = auto()
    NO_USABLE_SEA = auto()
    GLINT = auto()
    TERRAIN_SHADOW = auto()
    CLOUD_SHADOW = auto()
    CLOUD_IN_TIME = auto()
    AEROSOL_UNMEASURED = auto()


DOUBTFUL = (
    Flag.BEYOND_TABLES
    | Flag.OUT_OF_RANGE
    | Flag.SUSPECT_INPUT
    | Flag.ANCILLARY_GAP
    | Flag.POSSIBLY_CLOUD
    | Flag.LOW_SUN
    | Flag.POOR_FIT
    | Flag.TERRAIN_SHADOW
)
# Without `CLOUD`, these two say that only a map casts doubt: the pixel is unusually bright for its
# place. If it stays so, it is ground that has changed.
UNUSUALLY_BRIGHT = Flag.POSSIBLY_CLOUD | Flag.CLOUD_VISIBLE_THRESHOLD
_SIGNS_OF_CLOUD = (
    UNUSUALLY_BRIGHT
    | Flag.CLOUD
    | Flag.CLOUD_SPATIAL_COHERENCE
    | Flag.CLOUD_SHADOW
    | Flag.CLOUD_IN_TIME
)
# These say why there is no value better than `missing` does.
EXPLAINS = (
    Flag.NIGHT
    | Flag.OBLIQUE_VIEW
    | Flag.SPACE
    | Flag.CLOUD
    | Flag.INVALID_INPUT
    | Flag.UNKNOWN_SURFACE
    | Flag.DISCONNECTED
)
NAMES = {str(flag.name).lower(): flag for flag in Flag}


def where(condition: np.ndarray, flag: int) -> np.ndarray:
    """Return `flag` where `condition` holds, and 0 elsewhere."""
    return condition * np.int32(flag)


def combined(conditions: Mapping[Flag, np.ndarray]) -> np.ndarray:
    """Return each flag where its condition holds, all in one array."""
    each = [where(holds, flag) for flag, holds in conditions.items()]
    return reduce(operator.or_, each or [np.zeros((), np.int32)])


def bits(flags: np.ndarray) -> np.ndarray:
    """Return flags as integers: masking or a file may have turned them into floats."""
    return (np.nan_to_num(flags) if flags.dtype.kind == "f" else flags).astype(np.int32, copy=False)


def has(flags: np.ndarray, flag: int) -> np.ndarray:
    """Say where any bit of `flag` is set."""
    return (bits(flags) & int(flag)) != 0


def is_only_unusual(flags: np.ndarray) -> np.ndarray:
    """Say where `UNUSUALLY_BRIGHT` is the only sign of cloud."""
    return bits(flags) & int(_SIGNS_OF_CLOUD) == int(UNUSUALLY_BRIGHT)


def without(flags: np.ndarray, flag: int) -> np.ndarray:
    """Return flags with every bit of `flag` cleared."""
    return flags & ~int(flag)


def why_empty(marks: np.ndarray) -> np.ndarray:
    """Return the flags of a result with no value, given those of all that it could not use."""
    return np.where(has(marks, EXPLAINS), marks & ~int(Flag.MISSING), marks | int(Flag.MISSING))
