"""Snow-free land, from bare soil to forest."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from xr_albedo._definitions.bands import TYPICAL_WAVELENGTH
from xr_albedo._definitions.flags import Flag
from xr_albedo._engine.arrays import Field
from xr_albedo._physics.maths import smoothstep
from xr_albedo._physics.surfaces.broadband import LIANG, Recipe
from xr_albedo._physics.surfaces.model import Observation, Surface
from xr_albedo._physics.surfaces.ross_li import BRDF

# Global snow-free means of MODIS (Roy et al. 2016): f_iso, f_vol and f_geo, in red, nir and swir.
ROY = np.array([[0.1690, 0.3093, 0.3430], [0.0574, 0.1535, 0.1154], [0.0227, 0.0330, 0.0453]])
MEAN_VOLUME, MEAN_GEOMETRIC = (ROY[1:] / ROY[0]).tolist()
# What a closed canopy adds to those ratios. Ours: half the way to the median of MCD43 at some
# forests, since crops and grass are smoother. See tests/benchmarks/priors.py.
CANOPY_VOLUME, CANOPY_GEOMETRIC = (0.283, 0.014, 0.105), (0.004, 0.022, 0.038)
CANOPY_NDVI = (0.35, 0.75)  # ours: where a canopy starts to show, and where it is closed
DENSE_NDVI = (0.6, 0.8)  # ours: where the soil is hidden enough for a canopy's own conversion
# The LSA SAF's set for SEVIRI (Carrer et al. 2021), as its PYALUS code holds it.
LSA_SAF = {"offset": 0.004724, "red": 0.5370, "nir": 0.2805, "swir": 0.1297}


def _at_wavelength(in_red_nir_swir: Sequence[float], wavelength: Field) -> Field:
    """Join three bands' values by straight lines, and hold the ends. The wavelength is in µm."""
    (red, nir, swir), centre = in_red_nir_swir, TYPICAL_WAVELENGTH
    toward_nir = np.clip((wavelength - centre.red) / (centre.nir - centre.red), 0, 1)
    toward_swir = np.clip((wavelength - centre.nir) / (centre.swir - centre.nir), 0, 1)
    return red + toward_nir * (nir - red) + toward_swir * (swir - nir)


def land_brdf(ndvi: Field, wavelength: Field) -> BRDF:
    """Return MODIS's mean BRDF at a wavelength in µm, moved toward a forest's by the NDVI.

    Where the NDVI is unknown, it is the mean itself.
    """
    canopy = smoothstep(ndvi, *CANOPY_NDVI)

    def weight(mean: Sequence[float], added: Sequence[float]) -> Field:
        return _at_wavelength(mean, wavelength) + canopy * _at_wavelength(added, wavelength)

    return BRDF(weight(MEAN_VOLUME, CANOPY_VOLUME), weight(MEAN_GEOMETRIC, CANOPY_GEOMETRIC))


def dense_canopy_share(observation: Observation) -> Field:
    """Return the share of plants that hide the soil. With no NDVI, there are taken to be none."""
    return smoothstep(observation.ndvi, *DENSE_NDVI)


def _brdf(observation: Observation, wavelength: Field, reflectance: Field) -> BRDF:
    return land_brdf(observation.ndvi, wavelength)


LAND = Surface(
    flag=Flag(0),
    share=lambda observation: np.float32(1),
    brdf=_brdf,
    brdf_spread=BRDF(0.35, 0.07),  # ours
    slant_error=0.03,  # ours: rock, shrubs and trees cast long shadows
    conversion=Recipe(
        kinds={"vegetation": 5, "soil": 3, "paving": 1, "litter": 0.5},  # ours
        squares_up_to=2,
        published={"liang": LIANG, "lsa_saf": LSA_SAF},
        black_share=0.2,
    ),
    detected=lambda observation: np.True_,
)
# Leaves are dark beyond 1.4 µm, where soil and litter are bright. So one conversion for them all
# reads a forest too high.
DENSE_CANOPY = replace(
    LAND,
    share=dense_canopy_share,
    conversion=LAND.conversion._replace(kinds={"vegetation": 1, "forest": 2}),  # ours
    detected=dense_canopy_share,
)
