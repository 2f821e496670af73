"""Equations 3 to 9 and 16 of Saunders (1988): single scattering in two thin layers.

They hold for an aod550 up to about 0.25. Optical depths are vertical.
"""

from typing import NamedTuple

import numpy as np

from xr_albedo._engine.arrays import Field
from xr_albedo._physics.geometry import ViewingGeometry
from xr_albedo._physics.maths import arccos

DIFFUSE_PATH = 1.2  # the paper's: diffuse light travels 20 % further than the direct beam


class OpticalDepths(NamedTuple):
    """Of one band."""

    aerosol: Field
    rayleigh: Field
    water: Field
    mixed_gases: Field
    ozone: Field


def water_depth(water_vapour: Field, slope: Field, offset: Field) -> Field:
    """Return ``slope log10(w) + offset`` for w in kg m-2, and no less than 0 (equation 16)."""
    return np.maximum(slope * np.log10(np.maximum(water_vapour, 1e-6)) + offset, 0)


def scattering_angle(cos_phase: Field) -> Field:
    """Return the angle through which sunlight is turned, in degrees (equation 6)."""
    return 180 - arccos(cos_phase) * (180 / np.pi)


def path_reflectance(
    depths: OpticalDepths, aerosol_phase: Field, geometry: ViewingGeometry
) -> Field:
    """Return the reflectance of the air and the aerosol over a black surface.

    A layer of depth τ reflects ``P (1 - exp(-τ m)) / (4 (cos θs + cos θv))`` under the air mass m
    (equations 4 and 7). Air's phase function P is Rayleigh's (equation 5). The aerosol's light also
    crosses the air, the mixed gases and half the water vapour (equation 8). Ozone lies above both.

    Parameters
    ----------
    aerosol_phase
        The aerosol's phase function at the scattering angle, times its single-scattering albedo.
    """
    mass = geometry.air_mass
    by_air = 0.75 * (1 + geometry.cos_phase**2) * (1 - np.exp(-depths.rayleigh * mass))
    above_aerosol = depths.water / 2 + depths.mixed_gases + depths.rayleigh
    by_aerosol = (
        aerosol_phase * (1 - np.exp(-depths.aerosol * mass)) * np.exp(-above_aerosol * mass)
    )
    cosines = geometry.cos_sun + geometry.cos_view
    return (by_air + by_aerosol) * np.exp(-depths.ozone * mass) / (4 * cosines)


def transmittance(
    depths: OpticalDepths, ratio_down: Field, ratio_up: Field, geometry: ViewingGeometry
) -> Field:
    """Return the bracket of equation 9: the direct beam down and up, and each path's diffuse light.

    It is ``exp(-τ m) (1 + r_down exp(-0.2 τ / cos θs) + r_up exp(-0.2 τ / cos θv))``, where τ is
    the sum of the depths (equation 3), and m the air mass.

    Parameters
    ----------
    ratio_down, ratio_up
        The paper's r, of diffuse to direct light, at the sun's zenith and at the view's.
    """
    depth = sum(depths)
    further = (DIFFUSE_PATH - 1) * depth
    down = ratio_down * np.exp(-further / geometry.cos_sun)
    up = ratio_up * np.exp(-further / geometry.cos_view)
    return np.exp(-depth * geometry.air_mass) * (1 + (down + up))
