"""Snow-free land, from bare soil to forest."""

from typing import Any

import numpy as np

from xr_albedo._definitions.flags import Flag
from xr_albedo._physics.maths import ONE, ZERO, F, ramp
from xr_albedo._physics.surfaces.broadband import LIANG, Recipe
from xr_albedo._physics.surfaces.model import Sight, Surface, greenness, never
from xr_albedo._physics.surfaces.ross_li import Kernels
from xr_albedo._tables.sensor import TYPICAL

# Global snow-free means of MODIS (Roy et al. 2016): f_iso, f_vol and f_geo, in red, nir and swir.
ROY = np.array([[0.1690, 0.3093, 0.3430], [0.0574, 0.1535, 0.1154], [0.0227, 0.0330, 0.0453]])
_VOLUME, _GEOMETRIC = (tuple(map(F, weights / ROY[0])) for weights in ROY[1:])
# What a closed canopy adds to those ratios. Ours: half the way to the median of MCD43 at some
# forests, since crops and grass are smoother. See tests/benchmarks/priors.py.
GREEN_VOLUME = tuple(map(F, (0.283, 0.014, 0.105)))
GREEN_GEOMETRIC = tuple(map(F, (0.004, 0.022, 0.038)))
_SPARSE, _CLOSED = F(0.35), F(0.75)  # greenness
_RED, _NIR, _SWIR = map(F, TYPICAL[:3])
# The LSA SAF's set for SEVIRI (Carrer et al. 2021), as its PYALUS code holds it.
_LSA_SAF = {"": 0.004724, "red": 0.5370, "nir": 0.2805, "swir": 0.1297}


def _by_wavelength(values: tuple[F, ...], wavelength: Any) -> Any:
    to_nir = np.minimum(np.maximum((wavelength - _RED) / (_NIR - _RED), ZERO), ONE)
    to_swir = np.minimum(np.maximum((wavelength - _NIR) / (_SWIR - _NIR), ZERO), ONE)
    return values[0] + to_nir * (values[1] - values[0]) + to_swir * (values[2] - values[1])


def _shape(sight: Sight, at: Any, reflectance: Any) -> Kernels:
    green = ramp(greenness(sight), _SPARSE, _CLOSED)
    volume = _by_wavelength(_VOLUME, at) + green * _by_wavelength(GREEN_VOLUME, at)
    geometric = _by_wavelength(_GEOMETRIC, at) + green * _by_wavelength(GREEN_GEOMETRIC, at)
    return Kernels(volume, geometric, ZERO)


LAND = Surface(
    flag=Flag(0),
    cover=lambda sight: ONE,
    shape=_shape,
    spread=Kernels(F(0.35), F(0.07), ZERO),  # ours
    conversion=Recipe(
        kinds=("vegetation", "soil", "paving", "litter"),
        squares_up_to=2,
        published={"liang": LIANG, "lsa_saf": _LSA_SAF},
        prefers_published=True,
    ),
    found=lambda sight: ~never(sight),
)
