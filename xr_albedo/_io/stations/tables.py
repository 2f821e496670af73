"""Brings whatever holds towers' measurements to one kind of table, with a row for each sample."""

import os
import re
from collections import defaultdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xr_albedo._definitions.errors import listed
from xr_albedo._io.decoding import units
from xr_albedo._io.decoding.times import times
from xr_albedo._io.metadata import layout
from xr_albedo._io.spatial import geometry
from xr_albedo._io.stations import cells, files, networks

_PLACE = {"latitude": networks.LATITUDE, "longitude": networks.LONGITUDE}
_CF_FLAGS = ("quality_flag", "status_flag")
_ROWS_OF_UNITS = 3  # at most, under the header
_UNITS = {
    units.spelling(unit)
    for quantity in ("global_radiation", "reflectance")
    for unit in units.QUANTITIES[quantity].factors
}


class Table(NamedTuple):
    """Columns under the names of `networks`, and what else is known of them."""

    rows: pd.DataFrame
    units: dict[str, str | None]
    about: dict[str, Any]  # the station's name, latitude, longitude and timezone, where stated

    @property
    def network(self) -> networks.Network:
        """The conventions that its file states, or else that its columns show."""
        return self.about.get("network") or networks.of(self.rows)


def _true_longitude(frame: pd.DataFrame, latitude: float, longitude: float) -> float:
    """Return the longitude in pvlib's metadata. SURFRAD's west is positive, as its sun shows."""
    if "solar_zenith" not in frame or getattr(frame.index, "tz", None) is None:
        return longitude
    both = np.array([[longitude], [-longitude]], float)
    time = frame.index.tz_convert(None).values[None]
    sun = geometry.sun({"time": time, "latitude": np.full((2, 1), latitude), "longitude": both})
    off = np.nanmedian(np.abs(sun["solar_zenith"] - frame.solar_zenith.values), 1)
    return float(both[np.argmin(off), 0]) if off.min() < 1 else longitude


def _by_station(frame: pd.DataFrame, stations: list[Any], quantity: str) -> pd.DataFrame:
    """Return a table that has a column for each station as one that has a column ``site``."""
    rest = frame.drop(columns=stations)
    return pd.concat([rest.assign(**{quantity: frame[k].values, "site": k}) for k in stations])


def _from_pandas(frame: pd.DataFrame, about: dict[str, Any], quantity: str) -> Table:
    if not isinstance(frame.index, pd.DatetimeIndex):
        if isinstance(frame.index, pd.PeriodIndex):
            frame = frame.assign(start=frame.index.start_time, end=(frame.index + 1).start_time)
        elif frame.index.dtype == object and frame.index.names == [None]:
            frame = frame.rename_axis("time")
        frame = frame.reset_index(
            [k for k in frame.index.names if k is not None and k not in frame]
        )
    elif (name := networks.name_and_unit(frame.index.name)[0]) in (
        "timestamp_start",
        "timestamp_end",
    ):
        frame = frame if frame.index.name in frame else frame.assign(**{name: frame.index})
    if not any(networks.is_measurement(networks.name_and_unit(k)[0]) for k in frame):
        stations = [k for k in frame if not networks.is_used(networks.name_and_unit(k)[0])]
        if stations and not {*frame} & {*networks.SITE}:
            frame, about = _by_station(frame, stations, quantity), about | {"by_station": stations}
    split = [networks.name_and_unit(heading) for heading in frame.columns]
    used = [networks.is_used(name) for name, _ in split]
    rows = frame.set_axis([name for name, _ in split], axis=1).loc[:, used]
    for name in rows.columns[rows.columns.duplicated()]:
        if (rows[name].astype(str).nunique(axis=1) > 1).any():
            raise ValueError(f"The tower's table has several columns called {name!r}. Keep one.")
    stated = dict(split) | about.get("units", {})
    if any(str(stated.get(name)).upper() == "UTC" for name in networks.TIME):
        about = about | {"timezone": "UTC"}
    about = about | {"columns": list(frame.columns)}
    return Table(rows.loc[:, ~rows.columns.duplicated()], stated, about)


def _passed(ds: xr.Dataset, flag: xr.DataArray) -> xr.DataArray:
    """Return a flag with 0 for what is good, where its attributes give that another number."""
    meanings = str(flag.attrs.get("flag_meanings", "")).lower().split()
    stated = zip(meanings, np.ravel(flag.attrs.get("flag_values", ())), strict=False)
    if good := [value for meaning, value in stated if meaning.startswith(("good", "pass"))]:
        return ~flag.isin(good) * 1
    described = str(flag.attrs.get("flag_1_description", ds.attrs.get("qc_flag_1_description")))
    older = described.startswith("Passed") or ds.attrs.get("qc_method") == "DQMS"
    return flag.where(~flag.isin(networks.PASSED_DQMS), 0) if older else flag


def _columns_of(ds: xr.Dataset, renamed: dict[Any, str]) -> dict[Any, str]:
    """Return each variable's name as a column. A flag follows the variable that it belongs to."""
    names = {k: str(k) for k in ds.variables} | renamed
    for k, x in ds.variables.items():
        if k not in renamed and not networks.is_used(networks.name_and_unit(k)[0]):
            names[k] = networks.STANDARD_NAMES.get(x.attrs.get("standard_name", ""), names[k])
    for k, x in ds.variables.items():
        if networks.is_measurement(networks.name_and_unit(names[k])[0]):
            linked = [
                name
                for name in str(x.attrs.get("ancillary_variables", "")).split()
                if name in ds.variables and ds[name].attrs.get("standard_name") in _CF_FLAGS
            ]
            own = [name for form in networks.FLAGS if (name := form.format(k)) in ds.variables]
            flags = zip(dict.fromkeys([*own, *linked]), networks.FLAGS, strict=False)
            if names[k] != k or not own:
                names |= {name: form.format(names[k]) for name, form in flags}
    return names


def _check_stations(ds: xr.Dataset, like: xr.DataArray, dim: Any) -> None:
    """Raise if a dimension cannot be of stations, as one of wavelengths or of heights is not."""
    places = [ds[k] for k in ds.variables if str(k).lower() in networks.LATITUDE]
    one_place = like.sizes[dim] > 1 and places and not any(dim in x.dims for x in places)
    if one_place or str(dim).lower().startswith(("filter", "wavelength", "band", "channel")):
        raise ValueError(
            f"The tower's {like.name!r} lies along {dim!r}, which is not of stations. Expected "
            "broadband sunlight or albedo. A narrow band is neither; of several sensors, select "
            "one."
        )


def _from_xarray(given: xr.Dataset | xr.DataArray, quantity: str) -> Table:
    ds, renamed, attrs = given, {}, dict(given.attrs)
    if isinstance(ds, xr.DataArray):
        ds = ds.to_dataset(name=(name := ds.name or quantity))
        renamed[name] = quantity
    names = _columns_of(ds, renamed)
    measured = [k for k in ds if networks.is_measurement(networks.name_and_unit(names[k])[0])]
    if not measured:
        return Table(pd.DataFrame(), {}, {"columns": list(ds)})
    like = min((ds[name] for name in measured), key=lambda x: -x.ndim if x.ndim < 3 else 0)
    others = [dim for dim in like.dims if dim != "time"]
    if "time" not in like.coords or len(others) > 1 or like.chunks is not None:
        raise ValueError(
            f"The towers' {like.name!r} has the dimensions {like.dims}. It must be in memory (use "
            ".load()), with a time coordinate and at most one other dimension, of stations."
        )
    for dim in others:
        _check_stations(ds, like, dim)
    columns: dict[str, Any] = {}
    stated: dict[str, str | None] = {}
    for name, x in ds.variables.items():
        column = networks.name_and_unit(names[name])[0]
        if networks.is_used(column) and set(x.dims) <= set(like.dims) and name != "time":
            x = _passed(ds, ds[name]).variable if re.search("^qc_|_(qc|flag)$", column) else x
            columns[column], stated[column] = units.stated(x)
            attrs = x.attrs | attrs if name in measured else attrs
    columns["time"] = times(ds.variables["time"]) if ds.time.dtype.kind != "M" else ds.time.variable
    if (bounds := layout.bounds_of(ds, "time")) and ds[bounds].dtype.kind == "M":
        columns |= {"start": ds.variables[bounds][..., 0], "end": ds.variables[bounds][..., 1]}
    if others:
        columns["site"] = xr.Variable(others, ds[others[0]].values)
    sizes = dict(like.sizes)
    rows = pd.DataFrame({k: x.set_dims(sizes).values.ravel() for k, x in columns.items()})
    about = {role: attrs[k] for role, known in _PLACE.items() for k in known[::-1] if k in attrs}
    return Table(rows, stated, about | {"timezone": "UTC", "columns": list(ds), "name": 0})


def _with_numbers(table: Table) -> Table:
    """Read the columns that hold numbers as text. A row of units is taken for what it is."""
    rows, stated = table.rows.copy(), dict(table.units)
    words = (*networks.SITE, *networks.TIME, *networks.START, *networks.END)
    as_text = [k for k in rows if k not in words and rows[k].dtype.kind not in "fiub"]
    texts = {name: cells.text(rows[name]) for name in as_text}
    mark = cells.decimal_mark(texts.values())
    found = {name: cells.numbers(text, mark).values for name, text in texts.items()}
    measured = [name for name in as_text if networks.is_measurement(name)]
    for name in as_text:
        rows[name] = found[name]
    empty = rows[[k for k in rows if networks.is_measurement(k)]].isna().all(axis=1).values
    timed = [k for k in rows if k in (*words, "year") and k not in networks.SITE]
    dated = np.full(len(rows), isinstance(rows.index, pd.DatetimeIndex))
    for name in timed:
        dated |= rows[name].astype(str).str.contains(r"\d", na=False).values
    for name in measured:
        for row in np.flatnonzero(np.isnan(found[name]) & (texts[name] != "").values):
            cell = texts[name].iloc[row]
            is_unit = not dated[row] or units.spelling(cell.strip("[]()")) in _UNITS
            if not (is_unit and row < _ROWS_OF_UNITS and empty[: row + 1].all()):
                raise ValueError(
                    f"The column {name!r} has {cell!r} in row {row + 1}, which is no number. "
                    "Correct that cell, or empty it."
                )
            stated[name] = stated.get(name) or cell.strip("[]()")
        if texts[name].str.contains(r"\d ?%$").any():
            stated[name] = "1"
    return Table(rows[dated | ~empty], stated, table.about)


def read(given: Any, quantity: str) -> list[Table]:
    """Return the tables of a path or of several, of pandas, of xarray, or of a reader of pvlib's.

    Values that have no name of a measurement are taken to be the `quantity`.
    """
    if isinstance(given, str | os.PathLike):
        given = files.read(Path(given))
    elif isinstance(given, list | tuple) and given and not isinstance(given[0], pd.DataFrame):
        return [table for one in given for table in read(one, quantity)]
    about: dict[str, Any] = {}
    if isinstance(given, tuple) and len(given) == 2:
        given, about = (
            given[0],
            {k: given[1][k] for k in ("name", "network", *_PLACE) if k in given[1]},
        )
        if about.keys() >= _PLACE.keys():
            about["longitude"] = _true_longitude(given, *(about[role] for role in _PLACE))
    if isinstance(given, xr.DataArray | xr.Dataset):
        return [_with_numbers(_from_xarray(given, quantity))]
    if isinstance(given, pd.Series):
        about, given = {"name": 0 if given.name is None else given.name}, given.to_frame(quantity)
    if not isinstance(given, pd.DataFrame):
        raise TypeError(
            f"The towers are given as a {type(given).__name__}. Pass a path, a pandas Series or "
            "DataFrame, or a DataArray, with times."
        )
    return [_with_numbers(_from_pandas(given, about, quantity))]


def with_both_ways(given: list[Table]) -> list[Table]:
    """Join the tables that have only the sunlight down to those that have only that up.

    ARM's SKYRAD and GNDRAD files are such. Rows are joined where their times and places are equal.
    """
    whole, halves = [], defaultdict(list)
    for table in given:
        down, up = (any(networks.matching(x, table.rows)) for x in (networks.DOWN, networks.UP))
        if down == up or any(map(networks.is_albedo, table.rows)):
            whole.append(table)
        else:
            place = tuple(str(table.about.get(k)) for k in (*_PLACE, "timezone"))
            halves[place, up].append(table)
    for (place, up), own in halves.items():
        both = own + halves.get((place, not up), [])
        stated = {
            (k, unit)
            for table in both
            for k, unit in table.units.items()
            if networks.is_measurement(k)
        }
        if len(both) == len(own) or len(dict(stated)) < len(stated):  # no partner, or unlike units
            whole += own
        elif not up:
            left, right = (pd.concat([x.rows for x in halves[place, k]]) for k in (False, True))
            if isinstance(left.index, pd.DatetimeIndex):
                left, right = (
                    x.drop(columns="time", errors="ignore").reset_index(names="time")
                    for x in (left, right)
                )
            whole.append(Table(left.merge(right, "left"), dict(stated), own[0].about))
    return whole


def unknown_columns(table: Table, wanted: str) -> ValueError:
    """Return the error for a table that lacks what is needed."""
    columns = table.about.get("by_station", table.about["columns"])
    return ValueError(
        f"The tower's table has {listed(columns[:12])}. Expected {wanted}, such as "
        f"{networks.KNOWN_PAIRS}. If each column is a station, pass a latitude and a longitude for "
        "each."
    )
