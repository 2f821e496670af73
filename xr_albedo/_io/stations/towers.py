"""Albedo that towers measured, as a mean over any span of time."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xr_albedo._definitions.errors import listed
from xr_albedo._io.decoding import units
from xr_albedo._io.spatial.grids import seconds
from xr_albedo._io.stations import radiation
from xr_albedo._physics.geometry import cosine_of

# As pvlib, SURFRAD, PROMICE, FLUXNET and CF name them, in the order of preference.
_DOWN = (*radiation.DOWN, "dw_solar", "dsr_cor", "dsr", "sw_in", "sw_down", "swd", "rsds", "down")
_UP = ("gri", "uw_solar", "usr_cor", "usr", "sw_out", "sw_up", "swu", "rsus", "up")
_STANDARD = "surface_{}welling_shortwave_flux_in_air"
_DIMMEST = 50  # W m-2: below it, the sensors' offsets and cosine errors spoil the ratio
_DAY = 86400


class Towers(NamedTuple):
    """Each sample's albedo and weight, as (station, time); the weight of none is 0."""

    sites: radiation.Stations
    albedo: np.ndarray
    weight: np.ndarray
    daily: bool

    def mean(self, site: np.ndarray, start: np.ndarray, end: np.ndarray) -> np.ndarray:
        """Return the mean, by sunlight, of the samples from `start` to `end`, in `seconds`."""
        site, start, end = np.broadcast_arrays(site, start, end)
        found, time = np.full(site.shape, np.nan), seconds(self.sites.time)
        for k in np.unique(site):
            here = (site == k) & ~np.isnan(start)
            low, high = start[here], end[here]
            if self.daily:  # an observation takes its local day, and a longer period its dates
                day = (
                    ((low + high) / 2 + 240 * ((self.sites.longitude[k] + 180) % 360 - 180))
                    // _DAY
                    * _DAY
                )
                low, high = np.where(high - low < _DAY - 1, day, [low, high])
            sums = np.pad(
                np.cumsum([self.weight[k] * self.albedo[k], self.weight[k]], 1), ((0, 0), (1, 0))
            )
            up, down = (
                sums[:, np.searchsorted(time, high, "right")] - sums[:, np.searchsorted(time, low)]
            )
            found[here] = up / np.where(down > 0, down, np.nan)
        return found


def albedo_name(names: Iterable[Any], ours: str) -> Any:
    """Return the one of some names that is an albedo, or None. Several raise an error."""
    names = list(names)
    others = ("uncertainty", "count", "std", "flag")
    found = [k for k in names if "albedo" in str(k).lower() and not str(k).endswith(others)]
    found = [k for k in (ours, "albedo") if k in names][:1] or found
    if len(found) > 1:
        raise ValueError(f"In the reference, {listed(found)} could each be the albedo. Keep one.")
    return found[0] if found else None


def as_fraction(values: np.ndarray, stated: str | None) -> np.ndarray:
    """Return an albedo as a fraction. Fill values are NaN, and unstated percent raises."""
    values = values * units.conversion("reflectance", stated, "The reference")[0]
    known = values[np.isfinite(values) & (values >= 0)]
    if known.size and np.median(known) > 1.5:
        raise ValueError(
            f"The reference has values such as {np.median(known):g}, and albedo is a fraction. "
            "Pass units='%' if it is percent, or scale it and mask its fill values."
        )
    return np.where((values >= 0) & (values <= 1.5), values, np.nan)


def _fluxes(table: Any) -> list[Any]:
    """Return the names of sunlight down and up, or nothing."""
    names = {str(name).lower(): name for name in table}
    if isinstance(table, xr.Dataset):
        names |= {str(x.attrs.get("standard_name")): name for name, x in table.items()}
    found = [
        next((names[k] for k in (_STANDARD.format(way), *known) if k in names), None)
        for way, known in (("down", _DOWN), ("up", _UP))
    ]
    return [] if None in found else found


def read(given: Any, ours: str, stated: str | None, *place: Any) -> Towers:
    """Read albedo, or sunlight up and down. `place` is latitude, longitude and time zone."""
    table = given[0] if isinstance(given, tuple) else given
    several = isinstance(table, pd.DataFrame | xr.Dataset)

    def column(name: Any, quantity: str) -> radiation.Stations:
        own = given
        if isinstance(given, xr.Dataset):
            placed = [k for k in ("latitude", "longitude", "lat", "lon") if k in given]
            own = given.set_coords(placed)[name]
            own = own.assign_attrs(given.attrs | own.attrs)
        if isinstance(own, xr.DataArray) and stated and quantity == "reflectance":
            own = own.assign_attrs(units="1")
        return radiation.read(
            own, *place, columns=[name], quantity=quantity, called="The reference"
        )  # type: ignore[misc]

    if fluxes := _fluxes(table) if several else []:
        sites, up = (column(name, "global_radiation") for name in fluxes)
        with np.errstate(all="ignore"):
            albedo = np.where(sites.radiation >= _DIMMEST, up.radiation / sites.radiation, np.nan)
        albedo, weight = as_fraction(albedo, None), sites.radiation
    else:
        name = albedo_name(table, ours) if several else None
        if (
            name is None
            and several
            and (isinstance(table, xr.Dataset) or {*_DOWN, *_UP} & set(table))
        ):
            raise ValueError(
                f"The reference has {listed(list(table)[:12])}. Expected an 'albedo', or sunlight "
                "down and up, such as 'ghi' and 'gri'."
            )
        sites = column(name, "reflectance")
        albedo = as_fraction(sites.radiation, stated)
        weight = np.maximum(cosine_of(sites.zenith(sites.time[None])), 0).astype(float)
    daily = sites.time.size > 1 and bool((sites.time == sites.time.astype("M8[D]")).all())
    known = ~np.isnan(albedo)
    return Towers(
        sites,
        np.where(known, albedo, 0),
        np.where(known, 1 if daily and not fluxes else weight, 0),
        daily,
    )
