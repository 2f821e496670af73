"""Formulae that are of use on their own. Each takes numbers, arrays or DataArrays, lazily."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from xr_albedo._definitions.arguments import Values
from xr_albedo._definitions.errors import check_choice
from xr_albedo._engine.evaluation import evaluate
from xr_albedo._physics.surfaces import ross_li
from xr_albedo._retrievals.pinty_tanre import transmittance

__all__ = [
    "brdf_kernels",
    "dickinson_albedo",
    "hansen_ocean_albedo",
    "kernel_integrals",
    "pinty_tanre_factor",
]

# Li and Trishchenko's broadband albedo at 60 degrees, and their d.
_SURFACES = {"land": (0.19, 0.22), "desert": (0.36, 0.4), "snow": (0.86, 0.1)}


def _pair(function: Callable[..., Any], *angles: Any) -> tuple[Any, Any]:
    return xr.apply_ufunc(
        lambda *arrays: tuple(function(*arrays))[:2],
        *angles,
        output_core_dims=[(), ()],
        dask="parallelized",
        output_dtypes=[np.float32] * 2,
        keep_attrs=False,
    )


def _kernels(sun: np.ndarray, view: np.ndarray, azimuth: np.ndarray) -> ross_li.Kernels:
    return evaluate(
        ross_li.kernels_at, solar_zenith=sun, sensor_zenith=view, relative_azimuth=azimuth
    )


def _integrals(sun: np.ndarray) -> ross_li.Kernels:
    return ross_li.black_sky(np.cos(np.radians(sun, dtype=np.float32)))


def _cosine(zenith: Any) -> Any:
    """Return the cosine of a sun that is up, and NaN for one that is not."""
    return np.cos(np.radians(xr.where((zenith >= 0) & (zenith <= 90), zenith, np.nan)))


def brdf_kernels(
    solar_zenith: Values, sensor_zenith: Values, relative_azimuth: Values
) -> tuple[Values, Values]:
    """Return the RossThick and the LiSparse-Reciprocal kernel (Lucht et al. 2000).

    Angles are in degrees, with a relative azimuth of 0 in backscatter.

    Examples
    --------
    >>> [round(float(k), 4) for k in brdf_kernels(30, 30, 0)]
    [0.1215, 0.1786]
    """
    return _pair(_kernels, solar_zenith, sensor_zenith, relative_azimuth)


def kernel_integrals(solar_zenith: Values) -> tuple[Values, Values]:
    """Return the black-sky albedo of the two kernels, for a sun as far as 85 degrees.

    Examples
    --------
    >>> [round(float(k), 2) for k in kernel_integrals(60)]
    [0.27, -1.43]
    """
    return _pair(_integrals, solar_zenith)


def dickinson_albedo(
    solar_zenith: Values, surface: str = "land", albedo_60: Values | None = None
) -> Values:
    """Return albedo against the sun's angle, by Li and Trishchenko's equation 2.

    `surface` is ``"land"``, ``"desert"`` or ``"snow"``. `albedo_60` is the albedo under a sun at 60
    degrees; the default is the paper's for that surface.

    Examples
    --------
    >>> round(float(dickinson_albedo(0, "desert")), 3)
    0.28
    """
    usual, d = _SURFACES[check_choice("surface", surface, _SURFACES)]
    return (
        (usual if albedo_60 is None else albedo_60) * (1 + d) / (1 + 2 * d * _cosine(solar_zenith))
    )


def hansen_ocean_albedo(solar_zenith: Values, wind_speed: Values = 10.0) -> Values:
    """Return the albedo of the sea, by Li and Trishchenko's equation 3. Wind is in m/s.

    Examples
    --------
    >>> round(float(hansen_ocean_albedo(60)), 4)
    0.0663
    """
    x = 1 - _cosine(solar_zenith)
    waves = 3.12 / (5.68 + wind_speed) + 0.074 * x / (1 + 3 * wind_speed)
    return 0.036 + 0.0421 * x**2 + 0.128 * x**3 - 0.04 * x**4 + waves * x**5


def pinty_tanre_factor(
    sensor_zenith: Values,
    visibility: Values | None = None,
    water_vapour: Values | None = None,
    band_ratio: Values | None = None,
) -> Values:
    """Return a_T, two-way over incident transmittance, by Pinty and Tanré's equation 5.

    It holds for zeniths to 30 degrees, 11 to 35 km of visibility, 10 to 50 kg m-2 of water and a
    band ratio of 0 to 0.6. What is not given takes the paper's mean.

    Examples
    --------
    >>> round(float(pinty_tanre_factor(0, visibility=35, water_vapour=10, band_ratio=0)), 4)
    0.9191
    """
    water_cm: Any = None if water_vapour is None else water_vapour / 10
    given = zip(transmittance.FIT, (sensor_zenith, visibility, water_cm, band_ratio), strict=True)
    conditions = (parabola.mean if value is None else value for parabola, value in given)
    return transmittance.fitted_factor(transmittance.Conditions(*conditions))
