"""Broadband transmittances: Pinty and Tanré's fit, and the same from our tables."""

from typing import Any

import numpy as np

from xr_albedo._engine.caching import cached, scipy
from xr_albedo._engine.chunks.blocks import Arrays
from xr_albedo._tables import spectra
from xr_albedo._tables.band_tables import NODES, Column

# Equation 5 and Table 1. By variable: its mean, the two coefficients, and the range of the fit.
_AT_MEANS = 0.8536
FIT = {
    "sensor_zenith": (15.0, -0.65000e-03, -0.22900e-04, (0.0, 30.0)),
    "visibility": (19.0, 0.31521e-02, -0.77865e-04, (11.0, 35.0)),
    "water_cm": (3.0, -0.58250e-02, 0.91249e-03, (1.0, 5.0)),
    "band_ratio": (0.2, -0.68400e-01, 0.35000e-01, (0.0, 0.6)),
}
_FIT_ERROR = 0.005  # relative, from Table 2
_STEP = 0.7  # µm: where the paper's surface steps from one albedo to another


def _term(name: str, value: Any) -> Any:
    mean, linear, square, _ = FIT[name]
    return linear * (value - mean) + square * (value - mean) ** 2


def fitted_factor(known: dict[str, Any]) -> Any:
    """Return a_T by equation 5. A variable that is not `known` is at its mean."""
    total = _AT_MEANS
    for name, value in known.items():
        if name == "visibility":  # past its top the parabola would make clearer air darker
            mean, linear, square, _ = FIT[name]
            value = np.minimum(value, mean - linear / (2 * square))
        total = total + _term(name, value)
    return total


def factor_error(known: dict[str, Any]) -> Any:
    """Return a_T's relative error if each unknown variable is at its worse end, as in Table 3."""
    sides = []
    for pick in (max, min):
        worst = {name: pick(_term(name, end) for end in FIT[name][3]) for name in FIT}
        sides.append(np.abs(sum(worst[name] * np.isnan(known.get(name, np.nan)) for name in FIT)))
    return _FIT_ERROR + np.maximum(*sides) / _AT_MEANS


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
    aerosol_type: str, at: Arrays, albedo: np.ndarray, band_ratio: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the transmittance down to a surface of this albedo, and a_T by equations 1 to 3."""
    column, scattering, spherical, gases = _by_bin(aerosol_type)
    aod, pressure = at["aod550"], at["surface_pressure"]
    sun, view = (1 / np.cos(np.radians(at[name])) for name in ("solar_zenith", "sensor_zenith"))

    def through(mass: np.ndarray) -> np.ndarray:
        ozone = np.exp(-(mass * at["ozone"])[..., None] * column.bins.ozone_depth_per_du.values)
        return ozone * gases((mass, at["water_vapour"], pressure))

    colour = 1 + band_ratio[..., None] * np.sign(spectra.BINS - _STEP)
    surface = np.clip(albedo[..., None] * colour, 0, 1)
    down = column.weight * scattering((at["solar_zenith"], aod, pressure))
    landed = down * through(sun)  # (3)
    returned = down * through(sun + view) * scattering((at["sensor_zenith"], aod, pressure))
    two_way = (returned * colour).sum(-1) / (column.weight * colour).sum(-1)  # (2)
    bounced = landed / (1 - spherical((aod, pressure)) * surface)
    return bounced.sum(-1), two_way / landed.sum(-1)  # (1)
