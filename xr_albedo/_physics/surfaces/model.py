"""What a surface model is, and what it may know of a pixel."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xr_albedo._definitions.flags import Flag
from xr_albedo._engine.arrays import Field
from xr_albedo._physics.maths import UNKNOWN, fill_nan, indicator, smoothstep
from xr_albedo._physics.surfaces.broadband import Recipe
from xr_albedo._physics.surfaces.ross_li import BRDF, Kernels

# Ours. Water reflects less in the near-infrared than in the red. Land reflects more than this
# factor of the red, by these amounts where it starts to show and where it is sure.
LAND_NIR_OVER_RED, LAND_NIR_EXCESS = 1.1, (0.01, 0.04)


class Observation(NamedTuple):
    """One observation of some pixels, with the atmosphere removed. NaN is unknown."""

    # Surface reflectance in the band that plays each role.
    red: Field = UNKNOWN
    nir: Field = UNKNOWN
    swir: Field = UNKNOWN
    wide: Field = UNKNOWN
    kernels: Kernels = Kernels(0.0, 0.0, 0.0)  # at its angles
    glint: Field = np.float32(0)  # the reflectance that it would add over water
    temperature: Field = UNKNOWN  # K, at 11 µm
    # The user's masks, from 0 to 1.
    land_mask: Field = UNKNOWN
    snow_mask: Field = UNKNOWN
    # The built-in maps, as `MappedGround` has them.
    mapped_land: Field = UNKNOWN
    may_freeze: Field = UNKNOWN
    dimmest_ice: Field = UNKNOWN
    # The shares that an earlier step has found, and that are to be kept.
    snow_fraction: Field = UNKNOWN
    water_fraction: Field = UNKNOWN

    @property
    def visible(self) -> Field:
        """The reflectance of the band that is nearest to the red."""
        return fill_nan(self.red, fill_nan(self.wide, self.nir))

    @property
    def ndvi(self) -> Field:
        """The normalised difference vegetation index."""
        return (self.nir - self.red) / (self.nir + self.red)

    @property
    def at_sea(self) -> Field:
        """From 0 to 1, how surely there is water by the mask, or else by the map.

        The map yields to the colour of land, since old navigation is off by kilometres.
        """
        like_land = smoothstep(self.nir - LAND_NIR_OVER_RED * self.red, *LAND_NIR_EXCESS)
        by_map = np.where(self.mapped_land < 0.5, 1 - like_land, 0)
        return np.where(np.isnan(self.land_mask), by_map, indicator(self.land_mask < 0.5))


def nowhere(observation: Observation) -> Field:
    """Return false for every pixel."""
    return np.False_


@dataclass(frozen=True)
class Surface:
    """One kind of ground.

    Attributes
    ----------
    flag
        Of the pixels that are mostly this.
    share
        Gives its share, from 0 to 1, of what the models before it have left of a pixel.
    brdf
        Gives its BRDF in a band, from the observation, the wavelength in µm and the reflectance.
    brdf_spread
        One sigma of that BRDF's weights.
    conversion
        How its bands are made broadband.
    relative_error
        One sigma of its albedo, beyond what that spread explains.
    slant_error
        The same, for each unit of air mass: the shape matters more as the sun and the view sink.
    modelled_albedo
        Gives its black-sky and white-sky albedo from the sun's cosine and the wind in m s-1, if no
        observation can measure them.
    floats
        Whether it lies side by side with the open water of its pixel, as floes do.
    water_vapour_effect
        a and b, where its broadband albedo under w kg m-2 of water vapour is ``1 + a + b w^(1/4)``
        times that in the daylight of the conversions.
    valid_reflectance
        The range that is no fault.
    masked
        Says where a mask asks for its flag, whatever its share.
    detected
        Gives its share if the user's choice leaves the BRDF models out: all or none, unless it is a
        kind of land.
    """

    flag: Flag
    share: Callable[[Observation], Field]
    brdf: Callable[[Observation, Field, Field], BRDF]
    brdf_spread: BRDF
    conversion: Recipe
    relative_error: float = 0.0
    slant_error: float = 0.0
    modelled_albedo: Callable[[Field, Field], tuple[Field, Field]] | None = None
    floats: bool = False
    water_vapour_effect: tuple[float, float] = (0.0, 0.0)
    valid_reflectance: tuple[float, float] = (0.0, 1.0)
    masked: Callable[[Observation], Field] = nowhere
    detected: Callable[[Observation], Field] = nowhere
