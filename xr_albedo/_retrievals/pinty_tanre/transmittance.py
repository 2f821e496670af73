"""Broadband transmittances: Pinty and Tanré's fit, and the same from our tables."""

from typing import Any, NamedTuple

import numpy as np

from xr_albedo._engine.arrays import Field
from xr_albedo._engine.caching import cached, scipy
from xr_albedo._physics.atmosphere.lambertian import Atmosphere
from xr_albedo._tables import spectra
from xr_albedo._tables.band_tables import NODES, Column


class Parabola(NamedTuple):
    """One variable's part in equation 5: ``linear (x - mean) + square (x - mean)²``."""

    mean: float
    linear: float
    square: float
    fitted: tuple[float, float]  # the range of the fit

    def __call__(self, x: Field) -> Field:
        return self.linear * (x - self.mean) + self.square * (x - self.mean) ** 2

    def is_beyond(self, x: Field) -> Field:
        """Say where a value lies outside the range of the fit, by more than rounding."""
        return (x < self.fitted[0] - 1e-3) | (x > self.fitted[1] + 1e-3)


class Conditions(NamedTuple):
    """Something for each variable of equation 5."""

    sensor_zenith: Any  # degrees
    visibility: Any  # km
    water_cm: Any  # g cm-2
    band_ratio: Any  # (nir - red) / (nir + red)


# Table 1.
FACTOR_AT_MEANS = 0.8536
FIT = Conditions(
    sensor_zenith=Parabola(15.0, -0.65000e-03, -0.22900e-04, (0.0, 30.0)),
    visibility=Parabola(19.0, 0.31521e-02, -0.77865e-04, (11.0, 35.0)),
    water_cm=Parabola(3.0, -0.58250e-02, 0.91249e-03, (1.0, 5.0)),
    band_ratio=Parabola(0.2, -0.68400e-01, 0.35000e-01, (0.0, 0.6)),
)
FIT_ERROR = 0.005  # relative, from Table 2
SURFACE_STEP = 0.7  # µm: where the paper's surface steps from one albedo to another


def fitted_factor(conditions: Conditions) -> Field:
    """Return a_T, two-way over incident transmittance: 0.8536 plus each variable's `Parabola`.

    Visibility is held at its parabola's top, past which clearer air would come out darker.
    """
    clearest = FIT.visibility.mean - FIT.visibility.linear / (2 * FIT.visibility.square)
    lesser: Any = min if isinstance(conditions.visibility, float) else np.minimum  # keeps float32
    held = conditions._replace(visibility=lesser(conditions.visibility, clearest))
    return sum((parabola(x) for parabola, x in zip(FIT, held, strict=True)), FACTOR_AT_MEANS)


def factor_error(conditions: Conditions) -> Field:
    """Return a_T's relative error if each variable that is NaN is at its worse end (Table 3)."""
    unknown = list(zip(FIT, map(np.isnan, conditions), strict=True))
    too_high, too_low = (
        np.abs(sum(worst(map(parabola, parabola.fitted)) * absent for parabola, absent in unknown))
        for worst in (max, min)
    )
    return FIT_ERROR + np.maximum(too_high, too_low) / FACTOR_AT_MEANS


@cached()
def _by_bin(aerosol_type: str) -> tuple[Column, Any, Any, Any]:
    column = Column(spectra.shortwave(), aerosol_type)
    mass = np.concatenate([[1, 1.15, 1.3, 1.5, 1.75], NODES["air_mass"]])
    sun, aod, water, pressure = (
        NODES[k] for k in ("solar_zenith", "aod550", "water_vapour", "surface_pressure")
    )
    tables = (
        ((sun, aod, pressure), column.transmittance(sun)),
        ((aod, pressure), column.spherical_albedo()),
        ((mass, water, pressure), column.gases(mass, water)),
    )
    lines = (
        scipy("interpolate").RegularGridInterpolator(
            n, np.moveaxis(t, 0, -1), bounds_error=False, fill_value=None
        )
        for n, t in tables
    )
    return column, *lines  # type: ignore[return-value]


def transmittances(
    aerosol_type: str,
    air: Atmosphere,
    solar_zenith: np.ndarray,
    sensor_zenith: np.ndarray,
    albedo: np.ndarray,
    band_ratio: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the broadband transmittance down to a surface, and a_T, from our tables.

    The first is the global radiation over the sunlight above the atmosphere, with what the sky
    sends back. a_T is the transmittance down and up (equation 2), weighted by the surface's colour,
    over that down (equation 3), which is equation 1.

    Parameters
    ----------
    solar_zenith, sensor_zenith
        In degrees.
    albedo, band_ratio
        The surface has ``albedo (1 - band_ratio)`` below 0.7 µm, and ``albedo (1 + band_ratio)``
        above.
    """
    column, scattering, spherical, gases = _by_bin(aerosol_type)
    aod, pressure = air.aod550, air.surface_pressure
    mass_down, mass_up = (1 / np.cos(np.radians(x)) for x in (solar_zenith, sensor_zenith))

    def through_gases(mass: np.ndarray) -> np.ndarray:
        ozone = np.exp(-(mass * air.ozone)[..., None] * column.bins.ozone_depth_per_du.values)
        return ozone * gases((mass, air.water_vapour, pressure))

    colour = 1 + band_ratio[..., None] * np.sign(spectra.BINS - SURFACE_STEP)
    surface = np.clip(albedo[..., None] * colour, 0, 1)
    down = column.weight * scattering((solar_zenith, aod, pressure))
    incident = down * through_gases(mass_down)
    returned = (
        down * through_gases(mass_down + mass_up) * scattering((sensor_zenith, aod, pressure))
    )
    two_way = (returned * colour).sum(-1) / (column.weight * colour).sum(-1)
    with_sky = incident / (1 - spherical((aod, pressure)) * surface)
    return with_sky.sum(-1), two_way / incident.sum(-1)
