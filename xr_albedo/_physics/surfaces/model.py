"""What a surface model is. Its functions serve arrays and `_lanes` alike."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from xr_albedo._definitions.flags import Flag
from xr_albedo._physics.maths import HALF, ONE, ZERO, F, known, ramp
from xr_albedo._physics.surfaces.broadband import Recipe
from xr_albedo._physics.surfaces.ross_li import Kernels


class Sight(NamedTuple):
    """What a model may know of a pixel: surface reflectance by role, and more. NaN is unknown."""

    red: Any
    nir: Any
    swir: Any
    wide: Any
    temperature: Any  # K, at 11 µm
    land_mask: Any
    snow_mask: Any
    mapped_land: Any  # as `climatology.GROUND` has these two
    may_freeze: Any
    glint: Any  # the reflectance that it would add over water
    kernels: Kernels  # their values in this look


def never(sight: Sight) -> Any:
    """Say no."""
    return sight.glint < ZERO


@dataclass(frozen=True)
class Surface:
    """One kind of ground."""

    flag: Flag  # of the pixels that are mostly this
    # (sight) -> its share of what the models before it have left of a pixel
    cover: Callable[[Sight], Any]
    # (sight, a band's wavelength in µm, its reflectance) -> the kernels' weights, from which its
    # reflectance and albedos follow at every angle
    shape: Callable[[Sight, Any, Any], Kernels]
    spread: Kernels  # one sigma of those weights
    conversion: Recipe
    error: float = 0.0  # of its albedo, relative, beyond what that spread explains
    # (sun's cosine, wind) -> black-sky and white-sky albedo, where no look can measure them
    modelled: Callable[[Any, Any], tuple[Any, Any]] | None = None
    # The change of its broadband albedo in the daylight of the moment, relative: a constant, and
    # the factor of water vapour's fourth root.
    by_vapour: tuple[float, float] = (0.0, 0.0)
    valid: tuple[float, float] = (0.0, 1.0)  # the reflectances that are no fault
    said: Callable[[Sight], Any] = never  # (sight) -> whether a mask asks for its flag regardless
    # (sight) -> whether the whole pixel is this, where the user's choice leaves the shapes out
    found: Callable[[Sight], Any] = never


def visible(s: Sight) -> Any:
    """Return the reflectance of the band that is nearest to the red."""
    return known(s.red, known(s.wide, s.nir))


def greenness(s: Sight) -> Any:
    """Return the normalised difference of the near-infrared and the red."""
    return (s.nir - s.red) / (s.nir + s.red)


def at_sea(s: Sight) -> Any:
    """Say how surely a mask or the map has water here. The map yields to the colour of land."""
    land = ramp(s.nir - F(1.1) * s.red, F(0.01), F(0.04))
    mapped = np.where(s.mapped_land < HALF, ONE - land, ZERO)
    return np.where(s.land_mask < HALF, ONE, np.where(s.land_mask >= HALF, ZERO, mapped))
