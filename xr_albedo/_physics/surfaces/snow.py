"""Snow, and the ice or coarse old snow that is darker than it. Both scatter forward."""

from typing import Any

import numpy as np

from xr_albedo._definitions.flags import Flag
from xr_albedo._physics.maths import HALF, ONE, ZERO, F, known, ramp
from xr_albedo._physics.surfaces.broadband import LIANG, Recipe
from xr_albedo._physics.surfaces.model import Sight, Surface, at_sea, greenness, visible
from xr_albedo._physics.surfaces.ross_li import WHITE, Kernels, relative
from xr_albedo._physics.surfaces.sea_surface import MARGIN

# Kokhanovsky and Bréon's reflectance in our kernels: with no absorption, and what is added for each
# unit of (1 - albedo) / albedo. See tests/benchmarks/priors.py.
CLEAR, ABSORBING = Kernels(F(-0.105), F(0.05), F(0.539)), Kernels(F(0.613), F(-0.117), ZERO)
# Dry air lets through the infrared, in which snow is dark. See tests/benchmarks/priors.py.
BY_VAPOUR = (-0.052, 0.031)
_DARKEST = F(0.3)  # albedo: their theory is for weak absorption, so the shape changes no further
_COARSE, _FINE = F(0.7), F(0.9)  # albedo in the red
_FROZEN, _COOL, _WARM = F(271), F(281), F(285)  # K
# Each pair is where a share starts, and where it is whole.
_SNOW_INDEX, _DIM = (F(0.2), F(0.6)), (F(0.1), F(0.2))  # with a band at 1.6 µm
_ABOVE_SAND = F(0.55), F(0.7)
_GREY, _FLAT = (F(0.2), F(0.35)), (F(1.09), F(1.0))  # ice: the red, and the nir over it
_ABOVE_SEA = F(0.06), F(0.14)
_UNCOVERED, _TREES = (F(0.1), F(0.3)), (F(0.05), F(0.35))  # the red, and greenness
# The LSA SAF's set for SEVIRI (Carrer et al. 2021), as its PYALUS code holds it.
_PUBLISHED = {
    "liang": LIANG,
    "lsa_saf": {"": 0.0175, "red": 0.3890, "nir": 0.3989, "swir": -0.0141},
}


def _by_spectrum(s: Sight) -> Any:
    """Snow is bright, and unlike other bright ground, darkens toward the infrared."""
    index = (s.red - s.swir) / (s.red + s.swir)
    grey = ramp(s.red, *_GREY) * ramp(s.nir / s.red, *_FLAT)
    white = np.maximum(ramp(visible(s), *_ABOVE_SAND), grey)
    return np.where(index == index, ramp(index, *_SNOW_INDEX) * ramp(s.red, *_DIM), white)


def _frozen(s: Sight) -> Any:
    """Return the share of snow and ice. Whatever a mask says, trees and leads are not that."""
    glint = np.where(s.temperature < _FROZEN, ZERO, MARGIN * s.glint)
    afloat = ramp(np.minimum(visible(s), known(s.nir, visible(s))) - glint, *_ABOVE_SEA)
    bared, treeless = ramp(visible(s), *_UNCOVERED), ONE - ramp(greenness(s), *_TREES)
    cool = (ONE - ramp(s.temperature, _COOL, _WARM)) * known(s.may_freeze, ONE)
    ice = np.minimum(known(s.snow_mask, cool), afloat * treeless)
    snow = np.minimum(known(s.snow_mask, cool * _by_spectrum(s)), bared * treeless)
    return snow + at_sea(s) * (ice - snow)


def _snow_cover(s: Sight) -> Any:
    return _frozen(s) * ramp(_albedo(s, visible(s)), _COARSE, _FINE)


def _ice_cover(s: Sight) -> Any:
    snow = _snow_cover(s)
    return (_frozen(s) - snow) / np.maximum(ONE - snow, F(1e-6))


def _asymptotic(albedo: Any) -> Kernels:
    albedo = np.minimum(np.where(albedo > _DARKEST, albedo, _DARKEST), ONE)
    lost = (ONE - albedo) / albedo
    return Kernels(
        CLEAR.volume + lost * ABSORBING.volume,
        CLEAR.geometric + lost * ABSORBING.geometric,
        CLEAR.snow,
    )


def _albedo(s: Sight, reflectance: Any) -> Any:
    """Return a band's white-sky albedo, nearly enough to choose its shape by."""
    shape = _asymptotic(reflectance)
    return reflectance * relative(shape, WHITE) / relative(shape, s.kernels)


def _ice_shape(s: Sight, wavelength: Any, reflectance: Any) -> Kernels:
    return _asymptotic(_albedo(s, reflectance))


def _snow_shape(s: Sight, wavelength: Any, reflectance: Any) -> Kernels:
    """Jiao's kernel takes the place of the part that absorbs nothing."""
    shape = _ice_shape(s, wavelength, reflectance)
    return Kernels(shape.volume - CLEAR.volume, shape.geometric - CLEAR.geometric, ONE)


def _found(s: Sight) -> Any:
    by_swir = (s.red > F(0.15)) & (s.red - s.swir > F(0.4) * (s.red + s.swir))
    white = (visible(s) > F(0.62)) | ((s.red > F(0.3)) & (s.nir < F(1.03) * s.red))
    seen = np.where(s.red + s.swir == s.red + s.swir, by_swir, white)
    seen = seen & ~(s.temperature > F(283)) & ~(s.may_freeze < HALF)
    return (s.snow_mask >= HALF) | (seen & ~(s.snow_mask < HALF))


SNOW = Surface(
    flag=Flag.SNOW,
    cover=_snow_cover,
    shape=_snow_shape,
    spread=Kernels(F(0.15), F(0.04), F(0.4)),  # ours
    error=0.03,
    # Clean snow is all but white in the red, so its colour says more than its level: the two
    # published shapes differ by 7 % in that, and calibration adds 3 %.
    conversion=Recipe(("snow", "patchy snow"), 2, _PUBLISHED, level_error=0.076),
    by_vapour=BY_VAPOUR,
    valid=(0.0, 3.0),
)
ICE = Surface(
    flag=Flag.SNOW,
    cover=_ice_cover,
    shape=_ice_shape,
    spread=Kernels(F(0.35), F(0.07), F(0.4)),  # ours
    error=0.1,  # it is rough, dirty and wet, and the theory knows none of that
    conversion=Recipe(("snow", "patchy snow"), 1, _PUBLISHED),
    by_vapour=BY_VAPOUR,
    valid=SNOW.valid,
    said=lambda sight: sight.snow_mask >= HALF,
    found=_found,
)
