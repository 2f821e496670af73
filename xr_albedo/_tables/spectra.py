"""What a band sees: its share of sunlight, and of each gas's absorption, in 20 nm bins."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from xr_albedo._definitions import platforms
from xr_albedo._definitions.errors import listed
from xr_albedo._engine.caching import cached
from xr_albedo._tables import ageing
from xr_albedo._tables.storage import read_table

_BIN = 0.02
BINS = np.round(np.arange(0.3, 3.001, _BIN), 2)
_CENTRES = (0.4, 1.7)  # µm: where the tables are held to 6S


def reduce_response(wavelength: np.ndarray, response: np.ndarray) -> xr.Dataset:
    """Average the gas tables over triangular bins, weighted by a response curve and sunlight."""
    gas = read_table("absorption")
    fine = gas.wavelength.values
    # Each 2.5 nm step takes the area of the curve within it, so a finer curve is not aliased.
    edges = np.append(fine - 0.00125, fine[-1] + 0.00125)
    area = np.append(0, np.cumsum(np.diff(wavelength) * (response[1:] + response[:-1]) / 2))
    if np.diff(wavelength).max() < 0.0024:
        seen = np.diff(np.interp(edges, wavelength, area)) / 0.0025
    else:
        seen = np.interp(fine, wavelength, response, left=0, right=0)
    light = seen * gas.solar_irradiance.values
    share = np.maximum(0, 1 - np.abs(fine - BINS[:, None]) / _BIN).round(9) * light / light.sum()
    weight = share.sum(1)
    within = xr.DataArray(
        share / np.where(weight > 0, weight, 1)[:, None], dims=("bin", "wavelength")
    )
    binned = {
        name: xr.dot(within, gas[name].drop_vars("wavelength"), dim="wavelength")
        for name in ("water_transmittance", "mixed_transmittance", "ozone_depth_per_du")
    }
    whole: dict[str, Any] = {
        "weight": ("bin", weight),
        "solar_irradiance": light.sum() / seen.sum(),
    }
    whole["equivalent_width"] = area[-1] / response.max()
    return xr.Dataset({**binned, **whole}).rename(bin="wavelength").assign_coords(wavelength=BINS)


def from_curve(band: str, curve: Any) -> xr.Dataset:
    """Check a user's response curve, and reduce it."""
    if isinstance(curve, xr.DataArray) and curve.ndim == 1 and curve.dims[0] in curve.coords:
        axis = curve[curve.dims[0]]
        curve = axis.values / (1000 if axis.attrs.get("units") == "nm" else 1), curve.values
    elif hasattr(curve, "index") and hasattr(curve, "to_numpy"):
        curve = curve.index.to_numpy(), curve.to_numpy()
    try:
        wavelength, response = np.array(curve, float)
        order = np.argsort(wavelength)
        wavelength, response = wavelength[order], response[order]
    except (TypeError, ValueError, IndexError):
        raise ValueError(
            f"response[{band!r}] is a {type(curve).__name__} that is no curve. Pass a DataArray "
            "along its wavelength in µm, a pandas Series, or a pair (wavelengths, responses)."
        ) from None
    peak = response.max()
    if (
        not (peak > 0 and response.min() > -0.01 * peak and (np.diff(wavelength) > 0).all())
        or len(response) < 2
    ):
        raise ValueError(
            f"response[{band!r}] has responses from {response.min():g} to {peak:g}. Expected two "
            "or more distinct wavelengths with no NaN or negative response: mend or drop those "
            "points."
        )
    response = np.maximum(response, 0)
    centre = float(np.average(wavelength, weights=response))
    strong = wavelength[response > 0.02 * peak]
    if not (
        _CENTRES[0] <= centre <= _CENTRES[1] and BINS[0] <= strong[0] and strong[-1] <= BINS[-1]
    ):
        raise ValueError(
            f"response[{band!r}] spans {strong[0]:g} to {strong[-1]:g}, centred on {centre:g}. "
            f"Expected a band centred within {_CENTRES[0]} to {_CENTRES[1]} µm. If the wavelengths "
            "are in nm, divide them by 1000."
        )
    return reduce_response(wavelength, response)


@cached(256)
def shipped(platform: str, band: str) -> xr.Dataset:
    """Return the spectrum of one of our sensors' bands."""
    if "@" in platform:
        platform, days = platform.split("@")
        shipped(platform, band)
        return reduce_response(*ageing.response(platform, float(days)))
    if (
        band == "swir" and platform in platforms.NO_3A
    ):  # its observations stand among later platforms'
        return shipped("NOAA-16", band)
    advice = f"pass its curve as response={{{band!r}: (wavelengths_um, responses)}}"
    if re.fullmatch(r"(?i)meteosat.?12|mtg.?i1|mti1", platform):
        raise ValueError(f"{platforms.METEOSAT_12}. For each band, {advice}.")
    if platform not in platforms.BANDS:
        raise ValueError(
            f"The platform is {platform or 'not stated'!r}; tables exist for {platforms.KNOWN}. "
            f"Name it with ds.albedo.standardize(platform=...), or for another sensor {advice}."
        )
    if band not in platforms.BANDS[platform]:
        raise ValueError(
            f"{platform} has no {band!r} band that we know, only "
            f"{listed(platforms.BANDS[platform])}. Check the platform, drop the band, or {advice}."
        )
    return read_table("bands").sel(channel=f"{platform} {band}", drop=True)


@cached()
def shortwave() -> xr.Dataset:
    """Return the spectrum of a pyranometer: flat from 0.3 to 3 µm."""
    return reduce_response(BINS[[0, -1]], np.ones(2))


def of(
    platform: str, bands: tuple[str, ...], own: Mapping[str, xr.Dataset]
) -> dict[str, xr.Dataset]:
    """Return each band's spectrum: the user's where there is one, else ours."""
    return {band: own[band] if band in own else shipped(platform, band) for band in bands}


def centre(weight: np.ndarray) -> float:
    """Return the mean wavelength of a band's sunlight, in µm."""
    return float(np.average(BINS, weights=weight))
