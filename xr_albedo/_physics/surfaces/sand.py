"""Bright desert. Light from its lit faces fills its shadows, so it has hardly a hot spot."""

from typing import Any

from xr_albedo._definitions.flags import Flag
from xr_albedo._physics.maths import ONE, ZERO, F, known, ramp
from xr_albedo._physics.surfaces.land import LAND
from xr_albedo._physics.surfaces.model import Sight, Surface, greenness
from xr_albedo._physics.surfaces.ross_li import Kernels, relative

# Ours: the shape that keeps the Libya-4 dunes steadiest. See tests/benchmarks/priors.py.
DUNES = Kernels(F(0.34), ZERO, ZERO)
_HALF_WAY = Kernels(F(0.34), F(0.06), ZERO)  # to the shape of other land
# Darker desert is rock and gravel, which is rougher. Plants brighten the wide band.
_ROCK, _SAND, _WIDE_EXCESS = F(0.2), F(0.42), F(0.03)
_BARE, _GREEN = F(0.15), F(0.35)


def _cover(s: Sight) -> Any:
    # As seen from above under a high sun, so that the share does not follow the angles.
    brightness = known(s.red, s.wide - _WIDE_EXCESS) / relative(_HALF_WAY, s.kernels)
    return ramp(brightness, _ROCK, _SAND) * (ONE - ramp(greenness(s), _BARE, _GREEN))


SAND = Surface(
    flag=Flag(0),
    cover=_cover,
    shape=lambda sight, wavelength, reflectance: DUNES,
    spread=Kernels(F(0.2), F(0.05), ZERO),  # ours: one dune field is little to go by
    conversion=LAND.conversion,
)
