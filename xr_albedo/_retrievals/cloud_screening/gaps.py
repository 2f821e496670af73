"""The doubt that comes of losing a thermal band in some pixels."""

import operator
from collections.abc import Mapping
from functools import reduce

import numpy as np

from xr_albedo._definitions import flags, platforms
from xr_albedo._definitions.flags import Flag
from xr_albedo._engine.arrays import Field

_T11, _T12 = "brightness_temperature_11", "brightness_temperature_12"


def lost_bands(at: Mapping[str, Field], platform: str) -> Field:
    """Return ``suspect_input`` where a thermal band that the scene has is missing.

    Such pixels get the verdict of the other tests, as in a scene without that band. But cold cloud
    may be the very reason for the gap, and the result's attributes say that it was tested for.
    Channels 3a and 3b take turns, so their gaps are no fault: over snow they give possibly_cloud.
    """
    if _T11 not in at:
        return np.int32(0)
    thermal = [_T11, *[_T12] * (_T12 in at and platform not in platforms.NO_12)]
    gap = reduce(operator.or_, (np.isnan(at[name]) for name in thermal))
    return flags.where(gap, Flag.SUSPECT_INPUT)
