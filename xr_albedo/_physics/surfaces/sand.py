"""Bright desert. Light from its lit faces fills its shadows, so it has hardly a hot spot."""

from xr_albedo._definitions.flags import Flag
from xr_albedo._engine.arrays import Field
from xr_albedo._physics.maths import fill_nan, smoothstep
from xr_albedo._physics.surfaces.land import LAND, MEAN_GEOMETRIC, MEAN_VOLUME
from xr_albedo._physics.surfaces.model import Observation, Surface
from xr_albedo._physics.surfaces.ross_li import BRDF, WHITE_SKY, relative_reflectance

# Ours: the BRDF that keeps the Libya-4 dunes steadiest. See tests/benchmarks/priors.py.
DUNES = BRDF(0.34, 0.0)
# Ours. Darker desert is rock and gravel, which is rough like other land.
ROCK_TO_SAND_RED = (0.24, 0.38)
BARE_TO_GREEN_NDVI = (0.15, 0.35)
WIDE_LESS_RED = 0.03  # how much brighter desert is in a wide band than in the red


def sand_share(observation: Observation) -> Field:
    """Return the share of sand, which is bright in the red and not green.

    The red is the white-sky albedo that the ground would have if it were rough like other land, so
    the hot spot does not turn rock into sand.
    """
    red = fill_nan(observation.red, observation.wide - WIDE_LESS_RED)
    rough = BRDF(MEAN_VOLUME[0], MEAN_GEOMETRIC[0])
    albedo = (
        red
        * relative_reflectance(rough, WHITE_SKY)
        / relative_reflectance(rough, observation.kernels)
    )
    bare = 1 - smoothstep(observation.ndvi, *BARE_TO_GREEN_NDVI)
    return smoothstep(albedo, *ROCK_TO_SAND_RED) * bare


SAND = Surface(
    flag=Flag(0),
    share=sand_share,
    brdf=lambda observation, wavelength, reflectance: DUNES,
    brdf_spread=BRDF(0.2, 0.05),  # ours: one dune field is little to go by
    slant_error=0.015,
    conversion=LAND.conversion,
)
