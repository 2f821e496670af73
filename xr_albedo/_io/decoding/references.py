"""Other products of albedo, as their producers write them: CLARA, MCD43, C3S's, ERA5 and more."""

import re
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from pyproj import CRS

from xr_albedo._definitions.errors import listed
from xr_albedo._io.decoding import units
from xr_albedo._io.decoding.times import periods_of
from xr_albedo._io.metadata import layout

# Our albedos as CLARA-A3, CLARA-A2, ERA5, MCD43, the LSA SAF and C3S call them, in lower case.
NAMES = {
    "surface_albedo": ("blue_sky_albedo_all_mean", "fal"),
    "daily_mean_albedo": ("blue_sky_albedo_all_mean", "fal"),
    "all_sky_albedo": ("blue_sky_albedo_all_mean", "fal"),
    "black_sky_albedo": (
        *("black_sky_albedo_all_mean", "sal"),
        *("albedo_bsa_shortwave", "al_bb_dh", "al_dh_bb"),
    ),
    "white_sky_albedo": (
        "white_sky_albedo_all_mean",
        "albedo_wsa_shortwave",
        "al_bb_bh",
        "al_bh_bb",
    ),
    "black_sky_albedo_visible": ("aluvp", "albedo_bsa_vis", "al_vi_dh", "al_dh_vi"),
    "white_sky_albedo_visible": ("aluvd", "albedo_wsa_vis", "al_vi_bh", "al_bh_vi"),
    "black_sky_albedo_near_infrared": ("alnip", "albedo_bsa_nir", "al_ni_dh", "al_dh_ni"),
    "white_sky_albedo_near_infrared": ("alnid", "albedo_wsa_nir", "al_ni_bh", "al_bh_ni"),
}
# Fill values that often reach us unmasked. The first is MCD43's, once it has been scaled.
FILLS = (32.767, 6999, 9999, 32767, 65535, 99999)
BRIGHTEST = 1.5  # ours: an albedo that noise may give
# These are ours, in seconds. Albedo follows the seasons, so a mean over more than one stands for
# none of its short parts, and they do not stand for it unless they cover this share of it.
_MONTH, SEASON, LEAST_COVERED = 31 * 86400, 100 * 86400, 0.25
# The LSA SAF's HDF5 files are on SEVIRI's grid: the satellite's height and the Earth's radii, in m.
SEVIRI_HEIGHT, _SEVIRI_EARTH = 35785831.0, "+a=6378169 +b=6356583.8"


def as_fraction(values: np.ndarray, stated: str | None) -> np.ndarray:
    """Return an albedo as a fraction. Fill values are NaN, and unstated percent raises."""
    is_fill = np.isin(np.round(values.astype(float), 3), FILLS) | (values > FILLS[-1])
    values = values * units.conversion("reflectance", stated, "The reference")[0]
    possible = (values >= 0) & (~is_fill | (values <= BRIGHTEST))
    if possible.any() and (typical := np.median(values[possible])) > BRIGHTEST:
        raise ValueError(
            f"The reference has values such as {typical:g}, and albedo is a fraction. "
            "Pass units='%' if it is percent, or scale it and mask its fill values."
        )
    if units.is_percent(stated):
        units.check_not_divided(values[possible], "The reference")
    return np.where(possible & (values <= BRIGHTEST), values, np.nan)


def counterpart(names: Iterable[Hashable], ours: str) -> Hashable | None:
    """Return the name that a known product has for one of our albedos."""
    spelt = {re.sub("^brdf_", "", str(k).lower().replace("-", "_")): k for k in names}
    return next((spelt[name] for name in (ours, *NAMES.get(ours, ())) if name in spelt), None)


def albedo_name(names: Iterable[Any], ours: str) -> Any:
    """Return the one of some albedos that is to be compared with ours. Several raise an error."""
    names = list(names)
    if found := counterpart(names, ours) or ("albedo" in names and "albedo"):
        return found
    if len(names) > 1:
        raise ValueError(
            f"In the reference, {listed(names[:8])} could each be the albedo to compare with "
            f"{ours}. Name another of ours with variable=, or drop the others with drop_vars(), "
            "which keeps any time bounds."
        )
    return names[0]


def albedos_in(ds: xr.Dataset) -> list[Hashable]:
    """Return the variables that may be an albedo."""
    others = ("uncertainty", "count", "std", "flag", "nobs", "err", "qa", "quality")
    known = {counterpart(ds.data_vars, ours) for ours in NAMES}
    named = [
        name
        for name, x in ds.data_vars.items()
        if name in known
        or x.attrs.get("standard_name") == "surface_albedo"
        or ("albedo" in str(name).lower() and not str(name).lower().endswith(others))
    ]
    return named or list(ds.data_vars)[: len(ds.data_vars) == 1]


def _of_lsa_saf(ds: xr.Dataset, name: Hashable) -> xr.Dataset:
    """Give a variable of the LSA SAF's HDF5 files its scale, its place and its day, in CF's way."""
    x = ds.variables[name]
    if "SCALING_FACTOR" in x.attrs and "scale_factor" not in x.attrs | x.encoding:
        scaled = x.where(x != x.attrs.get("MISSING_VALUE", -1)) / np.float32(
            x.attrs["SCALING_FACTOR"]
        )
        ds = ds.assign({name: layout.relabelled(scaled, {})})
    if not {"COFF", "LOFF", "CFAC", "LFAC"} <= ds.attrs.keys() or ds[name].coords:
        return ds
    ds, about = ds[[name]].rename(dict(zip(x.dims, "yx", strict=True))), ds.attrs
    for dim, key, sign in (("y", "L", -1), ("x", "C", 1)):
        degrees = (np.arange(ds.sizes[dim]) + 1 - about[f"{key}OFF"]) * 2**16 / about[f"{key}FAC"]
        ds.coords[dim] = dim, sign * np.radians(degrees) * SEVIRI_HEIGHT, {"units": "m"}
    below = re.search(r"[-+]?[\d.]+", str(about.get("PROJECTION_NAME")))
    view = f"+proj=geos +h={SEVIRI_HEIGHT} {_SEVIRI_EARTH} +lon_0={float(below[0]) if below else 0}"
    ds.coords["crs"] = (), 0, CRS(view).to_cf()
    if day := re.search(r"\d{8}", str(about.get("IMAGE_ACQUISITION_TIME"))):
        ds.coords["time"] = pd.Timestamp(day[0])
    return ds


def _with_dekads(ds: xr.Dataset) -> xr.Dataset:
    """Give C3S's albedos their time bounds. Each is dated on the last day of a third of a month."""
    if "time" not in ds.coords or ds.time.dtype.kind != "M" or layout.bounds_of(ds, "time"):
        return ds
    last = pd.DatetimeIndex(np.ravel(ds.time.values)).normalize()
    if not (last.day.isin((10, 20)) | last.is_month_end).all():
        return ds
    first = last - pd.to_timedelta(np.where(last.day > 20, last.day - 21, 9), "D")
    ends = np.stack([first, last + pd.Timedelta(days=1)], -1).reshape(*ds.time.shape, 2)
    time = ds.time.assign_attrs(bounds="time_bounds").variable
    return ds.assign_coords(time=time, time_bounds=((*time.dims, "bounds"), ends))


def in_cf(ds: xr.Dataset) -> xr.Dataset:
    """Return a product with what it says of its scale, its place and its times put in CF's way."""
    albedos = albedos_in(ds)
    if albedos and "COFF" in ds.attrs and not ds[albedos[0]].coords:
        return xr.merge([_of_lsa_saf(ds, name) for name in albedos], compat="override")
    for name in albedos:
        ds = _of_lsa_saf(ds, name)
    if any(re.fullmatch("AL_[BD]H_(BB|VI|NI)", str(name)) for name in albedos):
        ds = _with_dekads(ds)
    # As stackstac and odc-stac state it.
    holders = [ds.attrs, *(ds[name].attrs for name in albedos)]
    stated = [attrs["crs"] for attrs in holders if "crs" in attrs]
    stated += [f"epsg:{ds.epsg.item()}"] if "epsg" in ds.coords and not ds.epsg.ndim else []
    code = next((k for k in map(str, stated) if re.fullmatch(r"(?i)epsg:\d+", k)), None)
    if code and not layout.grid_mapping(ds):
        ds = ds.assign_coords(crs=((), 0, CRS(code).to_cf()))
    return ds


def stand_for(first: np.ndarray, last: np.ndarray, start: Any, end: Any) -> np.ndarray:
    """Say for each of our spans whether a reference's steps can stand for it, by their lengths.

    A year's mean is paired with no single month, whichever of the two is ours.

    Parameters
    ----------
    first, last
        The two ends of the reference's steps, in seconds and in order.
    start, end
        Those of our spans.
    """
    step, length = np.median(last - first), end - start
    reach = np.maximum(last - first, np.minimum(np.diff(first, append=np.inf), _MONTH))
    so_far = np.append(0, np.cumsum(reach))
    covered = so_far[np.searchsorted(first, end, "right")] - so_far[np.searchsorted(last, start)]
    too_long = (step > SEASON) & (step > 2 * length)
    return np.asarray(~too_long & ((length <= SEASON) | (covered >= LEAST_COVERED * length)))


def may_be_years(dates: np.ndarray) -> bool:
    """Say whether some dates are all the first, or all the last, days of several years."""
    days = pd.DatetimeIndex(np.unique(dates))
    return days.size > 1 and bool(days.is_year_start.all() or days.is_year_end.all())


def _by_stamp(dates: np.ndarray, stamp: str) -> np.ndarray:
    """Return the ends of means that follow one another, given the end that their times are at."""
    times, apart = pd.DatetimeIndex(dates), np.diff(np.unique(dates))
    if may_be_years(dates):
        times, length = times + pd.to_timedelta(1 * times.is_year_end, "D"), pd.DateOffset(years=1)
    elif times.is_month_start.all() and (not apart.size or apart.min() >= np.timedelta64(28, "D")):
        length = pd.DateOffset(months=1)
    else:
        length = pd.Timedelta(np.median(apart) if apart.size else np.timedelta64(1, "D"))
    if stamp == "middle":
        return np.stack([dates, dates], -1) + np.array([-0.5, 0.5]) * np.median(apart)
    return np.stack((times, times + length) if stamp == "start" else (times - length, times), -1)


def ends_of_steps(
    dates: np.ndarray, time: xr.DataArray, attrs: dict[Any, Any], stamp: str | None
) -> np.ndarray | None:
    """Return the two ends of a reference's steps that have no bounds, or None for instants."""
    if stamp == "instant":
        return None
    if stamp and (stamp != "middle" or dates.size > 1):
        return _by_stamp(dates, stamp)
    at_midnight = bool((dates == dates.astype("M8[D]")).all())
    days_apart = np.diff(np.unique(dates)) / np.timedelta64(1, "D")
    is_mean = bool(re.search(r"time: (mean|average)", str(attrs.get("cell_methods"))))
    is_mean |= "bounds" in {**time.attrs, **time.encoding}
    # ERA5's and NCEP's means are stamped at their start. Ours are too. Mid-month is no end.
    at_start = "GRIB_stepType" in attrs or "statistic" in attrs
    at_start |= (
        time.attrs.get("long_name") == "period" and not ((days_apart > 1) & (days_apart < 28)).any()
    )
    mid_month = np.isin(pd.DatetimeIndex(dates).day, (14, 15, 16)).all() and dates.size > 1
    if is_mean and at_midnight and not (at_start or mid_month):
        raise ValueError(
            f"The reference holds means with no time bounds, and {dates[0].astype('M8[D]')} could "
            "be the start or the end of one. Pass the whole Dataset with its bounds, or say which "
            "with stamp='start' or stamp='end'."
        )
    ends = periods_of(dates, attrs)
    if ends is None and at_midnight:  # dates alone stand for days
        return dates[:, None] + np.array([0, 1], "m8[D]")
    return ends
