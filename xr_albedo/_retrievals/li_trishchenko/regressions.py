"""The three regressions, as one labelled table. They take and give albedo in percent."""

from typing import Any

import numpy as np
import xarray as xr

from xr_albedo._definitions.errors import listed
from xr_albedo._definitions.formats import FORMAT_VERSION, check_format
from xr_albedo._engine.arrays import Field
from xr_albedo._physics.geometry import cosine_of

REFERENCE = (
    "Li and Trishchenko (1999), A study toward an improved understanding of the relationship "
    "between visible and shortwave measurements."
)
SURFACES = ("ocean", "land", "snow", "desert", "coastal")
PREDICTORS = ("constant", "cloud_top_height", "water_vapour", "ozone")  # km, kg m-2 and DU
TERM_DIMS = ("albedo_power", "predictor", "secant_power")
TERM_SHAPE = (2, 4, 2)
# By model: how many of the predictors, and of the powers of 1 / cos, it uses.
MODELS = {"basic": (1, 1), "zenith": (1, 2), "full": (4, 2)}

# By surface: the intercept's coefficients, the slope's, and the errors in percent and in W m-2.
# Within each, for every predictor in turn: alone, then over the sun's cosine.
_PRINTED: dict[str, Any] = {
    "basic": [
        ([1.736], [0.878], 2.89, 16.3),
        ([6.728], [0.798], 2.76, 18.4),
        ([10.802], [0.725], 4.78, 20.3),
        ([5.266], [0.839], 2.17, 16.8),
        ([3.295], [0.838], 3.67, 22.8),
    ],
    "zenith": [
        ([2.371, -0.125], [0.813, 0.0180], 2.43, 14.0),
        ([7.637, -0.357], [0.741, 0.0211], 2.46, 17.2),
        ([7.047, 0.166], [0.704, 0.0153], 3.86, 16.3),
        ([6.578, -0.492], [0.787, 0.0184], 2.10, 16.6),
        ([4.054, -0.246], [0.773, 0.0206], 3.26, 21.8),
    ],
    "full": [
        ([1.987, 0.0247, 0.0959, 0.0574, -0.00373, -0.00820, -0.00164, 0.00202],
         [0.878, -0.000207, -0.356e-4, 0.765e-3, -0.606e-3, -0.254e-4, -0.111e-3, 0.640e-7],
         2.2, 13.0),
        ([6.913, -0.0511, -0.421e-2, 0.114, 0.573e-3, -0.759e-4, -0.740e-3, 0.689e-3],
         [0.798, -0.319e-3, 0.310e-3, 0.462e-3, -0.918e-3, -0.150e-4, -0.405e-4, 0.109e-5],
         2.3, 16.6),
        ([10.028, -0.235e-1, 0.523, 0.495e-2, -0.435e-1, 0.157e-2, -0.115e-1, 0.101e-4],
         [0.725, -0.136e-2, 0.281e-3, -0.527e-4, -0.377e-3, 0.109e-3, -0.435e-4, 0.562e-4],
         3.6, 15.4),
        ([11.035, -0.249e-1, -0.995e-1, 0.509e-1, -0.609e-1, -0.202e-2, -0.166e-1, -0.417e-4],
         [0.839, 0.664e-3, -0.114e-2, 0.417e-3, -0.147e-3, 0.268e-4, -0.113e-4, 0.407e-5],
         2.0, 15.3),
        ([4.015, 0.803e-1, 0.520e-1, 0.142, -0.110e-2, -0.786e-2, -0.434e-2, 0.112e-2],
         [0.838, 0.970e-5, 0.452e-3, -0.885e-4, -0.169e-3, -0.665e-4, -0.101e-3, 0.101e-4],
         3.0, 20.6),
    ],
}  # fmt: skip
_MEANINGS = {
    "coefficient": ("1", "coefficient, for albedo in percent, km, kg m-2 and DU"),
    "albedo_error": ("%", "RMS difference in albedo"),
    "flux_error": ("W m-2", "RMS difference in flux"),
    "albedo_bias": ("%", "mean of estimated less observed albedo"),
    "flux_bias": ("W m-2", "mean of estimated less observed flux"),
    "zonal_flux_bias": ("W m-2", "mean of estimated less observed flux in 10 degrees of latitude"),
    "sample_count": ("1", "number of samples"),
}


def used(model: str) -> np.ndarray:
    """Return which terms a model has."""
    mask = np.zeros(TERM_SHAPE, bool)
    mask[:, : MODELS[model][0], : MODELS[model][1]] = True
    return mask


def labelled(values: dict[str, Any], models: list[str], source: str) -> xr.Dataset:
    """Return a table of coefficients and their statistics."""
    coords = {
        "model": models,
        "surface_type": list(SURFACES),
        "albedo_power": [0, 1],
        "predictor": list(PREDICTORS),
        "secant_power": [0, 1],
    }
    table = xr.Dataset(
        values, coords, {"source": source, "method": "planetary", "format_version": FORMAT_VERSION}
    )
    for name in values:
        table[name].attrs = dict(zip(("units", "long_name"), _MEANINGS[name], strict=True))
    return table


def published() -> xr.Dataset:
    """Return Tables 1 to 3."""
    coefficient = np.zeros((len(MODELS), len(SURFACES), *TERM_SHAPE))
    for k, (model, rows) in enumerate(_PRINTED.items()):
        coefficient[k][:, used(model)] = [intercept + slope for intercept, slope, *_ in rows]
    errors = np.array([[row[2:] for row in rows] for rows in _PRINTED.values()])
    dims = ("model", "surface_type")
    values = {
        "coefficient": ((*dims, *TERM_DIMS), coefficient),
        "albedo_error": (dims, errors[..., 0]),
        "flux_error": (dims, errors[..., 1]),
    }
    return labelled(
        values, list(MODELS), "Tables 1 to 3 of Li and Trishchenko (1999), from ScaRaB."
    )


def checked(tables: Any) -> xr.Dataset:
    """Return the user's table in our order, with NaN for the surfaces that it lacks."""
    names = ["coefficient", "albedo_error", "flux_error"]
    if not isinstance(tables, xr.Dataset) or tables.chunks or not set(names) <= set(tables):
        raise TypeError(
            f"tables= takes a Dataset in memory with {listed(names)}, as tables('planetary') or "
            "fit_planetary() returns it. Call .compute() on a lazy fit."
        )
    check_format(tables, "tables=")
    for dim in ("model", "surface_type"):
        tables = tables if dim in tables.dims else tables.expand_dims(dim)
    order = {"surface_type": list(SURFACES), "predictor": list(PREDICTORS)}
    return (
        tables[names].reindex(order).transpose("model", "surface_type", *TERM_DIMS).copy(deep=True)
    )


def terms(
    model: str,
    visible: Field,
    solar_zenith: Field = None,
    cloud_top_height: Field = None,
    water_vapour: Field = None,
    ozone: Field = None,
) -> list[Field]:
    """Return the terms that a model's coefficients multiply, in the order of `used`.

    Broadband albedo in percent is ``a + b * visible``. In the basic model, a and b are constants.
    In the zenith model each is ``c0 + c1 / cos θs``. The full model adds such a pair for each of
    the cloud's height, the water vapour and the ozone, times that quantity.

    Parameters
    ----------
    visible
        The visible albedo, as a fraction.
    solar_zenith, cloud_top_height, water_vapour, ozone
        In degrees, km, kg m-2 and DU. A model that does not use one does without it.
    """
    predictors, powers = MODELS[model]
    one = np.float32(1)
    factors = [one, cloud_top_height, water_vapour, ozone][:predictors]
    secants = [one, 1 / cosine_of(solar_zenith)] if powers > 1 else [one]
    return [a * f * s for a in (one, 100 * visible) for f in factors for s in secants]
