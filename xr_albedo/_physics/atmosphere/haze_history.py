"""Man-made haze through the years, which the maps of the usual aerosol lack.

The maps are the mean of 2010 to 2021. The change from that mean is MACv2-SP's (Stevens et al.
2017), which follows the emissions of nine regions.
"""

import numpy as np

from xr_albedo._engine.arrays import Field
from xr_albedo._physics import budget
from xr_albedo._physics.atmosphere.aerosol_mixture import COARSE_ANGSTROM, shares_from_optics
from xr_albedo._physics.maths import smoothstep

MAPS_YEAR = 2016.0  # the middle of the maps' years
HISTORY = (1970.5, 2016.5)  # before and after, the haze of its first and last year holds
LEAST_LEFT = 0.3  # ours: of the maps' aerosol, so much is natural anywhere
UNKNOWN_FUTURE = 0.2  # ours: one sigma of the aerosol, for each decade after the history's end


def with_change(
    aod550: Field, angstrom_exponent: Field, single_scattering_albedo: Field, change: Field
) -> tuple[Field, tuple[Field, Field, Field]]:
    """Return the depth, and the shares of maritime, desert and smoke aerosol, with some more haze.

    Where the maps' aerosol is fine, it is the place's own sulphate or smoke as the humidity there
    makes it, and the change is of that kind. Where it is coarse dust or salt, the change is smoke,
    which is the finest type. Less haze than that smoke comes out of the other types alike.
    """
    maritime, desert, smoke = shares_from_optics(angstrom_exponent, single_scattering_albedo)
    depth = np.maximum(aod550 + change, LEAST_LEFT * aod550)
    as_smoke = smoothstep(angstrom_exponent, *COARSE_ANGSTROM) * (depth - aod550)
    others = np.minimum(1 - as_smoke / depth, 1 / np.maximum(1 - smoke, 1e-6))
    return depth, (maritime * others, desert * others, np.maximum(1 - (1 - smoke) * others, 0))


def unremoved(aod550: Field, year: Field, change: Field | None) -> Field:
    """Return one sigma of the aerosol that an error in its history leaves, positive in the past.

    With the maps, it is a share of the `change` that was added to them, and a slow trend in the
    natural aerosol. With a constant, it is all that the trend may be. Both grow from `MAPS_YEAR`.
    """
    source, decades = budget.SOURCES["aerosol_trend"], np.nan_to_num(MAPS_YEAR - year) / 10
    if change is None:
        return source.as_a_constant.at(aod550) * decades
    natural = source.from_the_maps.at(aod550) * decades
    future = UNKNOWN_FUTURE * aod550 * np.fmax(year - HISTORY[1], 0) / 10
    return np.sign(decades) * np.sqrt(source.size.at(change) ** 2 + natural**2 + future**2)
