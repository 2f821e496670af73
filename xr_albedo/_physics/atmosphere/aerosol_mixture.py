"""Aerosol as a mixture of 6S's types."""

import numpy as np

from xr_albedo._engine.arrays import Field
from xr_albedo._physics.atmosphere.lambertian import Atmosphere
from xr_albedo._physics.maths import smoothstep

# 6S's continental, maritime, desert and smoke types have the Ångström exponents 1.1, 0.3, 1.1 and
# 2.1, and single-scattering albedos of 0.893, 0.989, 0.966 and 0.932. The steps between them are
# ours. Each pair is where a share starts, and where it is whole.
COARSE_ANGSTROM, FINE_ANGSTROM = (1.0, 0.5), (1.3, 1.6)
SEA_SALT_ALBEDO, SOOTY_ALBEDO = (0.94, 0.965), (0.95, 0.89)
_ROUNDING = 1e-6  # what the other types leave of the whole, if they are all of it


def shares_from_optics(
    angstrom_exponent: Field, single_scattering_albedo: Field
) -> tuple[Field, Field, Field]:
    """Return the shares of maritime, desert and smoke aerosol. The rest is continental.

    Coarse aerosol that hardly absorbs is maritime, and fine aerosol is smoke. Between those, sooty
    aerosol is continental. Desert has the rest: it is also 6S's nearest type to a clean haze.
    """
    coarse = smoothstep(angstrom_exponent, *COARSE_ANGSTROM)
    smoke = smoothstep(angstrom_exponent, *FINE_ANGSTROM)
    maritime = coarse * smoothstep(single_scattering_albedo, *SEA_SALT_ALBEDO)
    continental = (1 - coarse - smoke) * smoothstep(single_scattering_albedo, *SOOTY_ALBEDO)
    return maritime, np.maximum(1 - maritime - smoke - continental, 0), smoke


def shares_of_total_depth(air: Atmosphere) -> list[Field]:
    """Return each type's share of ``aod550 + stratospheric_aod550``, in the order of `AEROSOLS`."""
    layer = air.stratospheric_aod550
    aloft = np.where(layer > 0, np.minimum(layer / (air.aod550 + layer), 1), 0)
    continental = np.float32(1) - air.share_of_maritime - air.share_of_desert - air.share_of_smoke
    below = (
        np.where(continental < _ROUNDING, 0, continental),
        air.share_of_maritime,
        air.share_of_desert,
        air.share_of_smoke,
    )
    return [*((1 - aloft) * share for share in below), aloft]
