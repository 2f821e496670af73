"""Reads what stations measured, with their positions and time zone."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xr_albedo._definitions.errors import listed
from xr_albedo._io.decoding import units
from xr_albedo._io.spatial import geometry
from xr_albedo._io.spatial.grids import seconds
from xr_albedo._physics.geometry import SOLAR_CONSTANT, cosine_of

DOWN = ("ghi", "global_radiation")
_PLACE = {"latitude": ("latitude", "lat"), "longitude": ("longitude", "lon")}


class Stations(NamedTuple):
    """A quantity as (station, time), in UTC: global radiation in W m-2, unless it is said."""

    names: np.ndarray
    latitude: np.ndarray
    longitude: np.ndarray
    time: np.ndarray
    radiation: np.ndarray

    def zenith(self, time: np.ndarray) -> np.ndarray:
        """Return the solar zenith at times whose first axis is the stations, or of length 1."""
        place = {k: getattr(self, k).reshape(-1, *[1] * (time.ndim - 1)) for k in _PLACE}
        return geometry.sun({"time": time, **place})["solar_zenith"]

    def at(self, time: np.ndarray, tolerance: float) -> np.ndarray:
        """Return the radiation at times as (station, ...); NaN with no sample within `tolerance` s.

        What is interpolated is radiation over the sun's cosine, which changes far more slowly.
        """
        height, wanted = (
            np.maximum(cosine_of(self.zenith(t)), 0.1) for t in (self.time[None], time)
        )
        found = np.full(wanted.shape, np.nan)
        for k, clearness in enumerate(self.radiation / height):
            known, now = ~np.isnan(clearness), seconds(time[k])
            if (then := seconds(self.time[known])).size:
                after = np.searchsorted(then, now)
                gap = np.minimum(*(np.abs(then.take(after - n, mode="clip") - now) for n in (0, 1)))
                found[k] = np.where(
                    gap <= tolerance, np.interp(now, then, clearness[known]), np.nan
                )
        return found * wanted


def _from_pvlib(frame: pd.DataFrame, about: Mapping[str, Any]) -> dict[str, Any]:
    """Return the position in pvlib's metadata. SURFRAD's west is positive, as its sun shows."""
    latitude, longitude = about.get("latitude"), about.get("longitude")
    if "solar_zenith" in frame and None not in (latitude, longitude) and frame.index.tz is not None:
        both = Stations(
            np.arange(2), np.full(2, latitude), np.array([1, -1]) * longitude, *np.empty((2, 0))
        )
        off = np.nanmedian(
            np.abs(
                both.zenith(frame.index.tz_convert(None).values[None]) - frame.solar_zenith.values
            ),
            1,
        )
        longitude = both.longitude[np.argmin(off)] if off.min() < 1 else longitude
    return {"latitude": latitude, "longitude": longitude}


def _from_pandas(
    data: pd.Series | pd.DataFrame, place: dict[str, Any], columns: Sequence[Any]
) -> pd.DataFrame:
    """Return one column for each station, and put in `place` any positions that the table holds."""
    if isinstance(data, pd.Series):
        return data.to_frame()
    if "time" in data and not isinstance(data.index, pd.DatetimeIndex):
        data = data.set_index("time")
    column = next((name for name in columns if name in data), None)
    if column is None:
        return data
    keys = {
        role: next((name for name in names if name in data), None) for role, names in _PLACE.items()
    }
    named = [name for name in ("station", "site") if name in data][:1]
    if None in keys.values():
        wide = named and data.pivot_table(column, data.index, named[0], sort=False, dropna=False)
        return wide if named else data[[column]]
    sites = dict(iter(data.groupby(named or [*map(str, keys.values())], sort=False)))
    for role, key in keys.items():
        place[role] = (
            [rows[key].iloc[0] for rows in sites.values()] if place[role] is None else place[role]
        )
    return pd.DataFrame(
        {
            " ".join(map(str, name)): rows[column].groupby(level=0).mean()
            for name, rows in sites.items()
        }
    )


def _from_xarray(
    data: xr.DataArray, place: dict[str, Any], quantity: str, called: str
) -> pd.DataFrame:
    others = [dim for dim in data.dims if dim != "time"]
    if "time" not in data.coords or len(others) > 1 or data.chunks is not None:
        raise ValueError(
            f"{called} has the dimensions {data.dims}. It must be in memory (use .load()), "
            "with a time coordinate and at most one other dimension, of stations."
        )
    for role, names in _PLACE.items():
        held = [data.coords[n].values if n in data.coords else data.attrs.get(n) for n in names]
        place[role] = next((x for x in (place[role], *held) if x is not None), None)
    data = data if "time" in data.dims else data.expand_dims("time")
    values = units.to_ours(quantity, data.variable, called).transpose("time", ...).values
    columns = data[others[0]].values if others else [0]
    return pd.DataFrame(values.reshape(len(values), -1), data.indexes["time"], columns)


def read(
    given: Any,
    latitude: Any,
    longitude: Any,
    timezone: str | None,
    columns: Sequence[Any] = DOWN,
    quantity: str = "global_radiation",
    called: str = "global_radiation",
) -> Stations:
    """Read a DataArray, a Series, a DataFrame, or what one of pvlib's readers returns.

    Of a DataFrame's `columns` the first that it has is read; with none, each is a station.
    """
    place = {"latitude": latitude, "longitude": longitude}
    if isinstance(given, tuple) and len(given) == 2 and isinstance(given[0], pd.DataFrame):
        place = {k: x if place[k] is None else place[k] for k, x in _from_pvlib(*given).items()}
        given = given[0]
    if isinstance(given, xr.DataArray):
        table, timezone = _from_xarray(given, place, quantity, called), timezone or "UTC"
    elif isinstance(given, pd.Series | pd.DataFrame):
        table = _from_pandas(given, place, columns)
    else:
        raise TypeError(
            f"{called} is a {type(given).__name__}. Pass a DataArray, or a pandas Series "
            "or DataFrame, with times."
        )
    if not isinstance(table.index, pd.DatetimeIndex) or (
        table.index.tz is None and timezone is None
    ):
        raise ValueError(
            f"{called} is indexed by {table.index.dtype}, which is not dates with a time "
            "zone. Index it by dates, and pass timezone='UTC' or the station's, such as "
            "'Etc/GMT+7'."
        )
    dates = table.index if table.index.tz else table.index.tz_localize(timezone)
    table = table.set_axis(dates.tz_convert(None)).astype(float).groupby(level=0).mean()
    for role, value in place.items():
        place[role] = np.atleast_1d(
            [value.get(c) for c in table] if isinstance(value, Mapping | pd.Series) else value
        ).astype(float)
        if (
            place[role].shape != (table.shape[1],)
            or not (np.abs(place[role]) <= (90 if role == "latitude" else 360)).all()
        ):
            raise ValueError(
                f"The stations are {listed(table.columns[:8])}, and their {role} is "
                f"{value!r:.60}. Pass {role}= with one value in degrees for each, north and east "
                "being positive."
            )
    radiation = table.to_numpy().T
    radiation = np.where(radiation < units.QUANTITIES["global_radiation"].low, np.nan, radiation)
    stations = Stations(
        np.array(table.columns.tolist()),
        place["latitude"],
        place["longitude"],
        table.index.values,
        radiation,
    )
    if quantity == "global_radiation":
        _check_daylight(stations)
    return stations


def _check_daylight(stations: Stations) -> None:
    """Catch a wrong time zone or longitude: sunlight where the sun is not."""
    # Ten degrees of slack allow for an hour's mean that is stamped at either end.
    most = (
        1.3
        * SOLAR_CONSTANT
        * np.maximum(cosine_of(np.maximum(stations.zenith(stations.time[None]) - 10, 0)), 0)
        + 20
    )
    for k, (seen, limit) in enumerate(zip(stations.radiation, most, strict=True)):
        if (wrong := seen > limit).sum() > 0.02 * (seen > 20).sum():
            first = np.argmax(np.where(wrong, seen - limit, 0))
            raise ValueError(
                f"Station {stations.names[k]} reads {seen[first]:.0f} W m-2 at "
                f"{stations.time[first].astype('M8[m]')} UTC, more than the sun gives at latitude "
                f"{stations.latitude[k]:g}, longitude {stations.longitude[k]:g}. Check the time "
                "zone, the units, and that a western longitude is negative (SURFRAD's files give "
                "it as positive)."
            )
