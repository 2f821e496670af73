"""The one entrance for towers: which columns count, which samples are good, and whose they are."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from xr_albedo._definitions.errors import listed
from xr_albedo._engine.caching import scipy
from xr_albedo._io.decoding import references, units
from xr_albedo._io.spatial import grids
from xr_albedo._io.stations import cells, clocks, networks, tables
from xr_albedo._io.stations.tables import Table
from xr_albedo._io.stations.towers import Tower

# Ours. Below this sunlight in W m-2, the sensors' offsets and cosine errors spoil the ratio: in
# one sample, and in the mean of whole days.
DIMMEST, DIMMEST_DAY = 50, 10
ONE_PLACE = 1.0  # km: places that are so near each other, and never at one time, are one station's
_EARTH_RADIUS = 6371.0  # km


class Statement(NamedTuple):
    """What the user says of the towers."""

    latitude: Any = None
    longitude: Any = None
    timezone: Any = None
    stamp: str | None = None
    units: str | None = None  # of an albedo


def _good(table: Table, name: str, whole_days: bool) -> np.ndarray:
    """Return a column, with NaN where the network's flag speaks against it."""
    values = table.rows[name].to_numpy(float, na_value=np.nan)
    for flag_name in {pattern.format(name) for pattern in networks.FLAGS} & set(table.rows):
        flag = table.rows[flag_name].to_numpy(float, na_value=np.nan)
        is_share = whole_days and flag_name.startswith("sw_") and flag_name.endswith("_qc")
        bad = (flag >= 0) & (flag < networks.LEAST_GOOD_SHARE) if is_share else flag > 0
        values = np.where(bad, np.nan, values)
    return values


def _sunlight(table: Table, patterns: tuple[str, ...], whole_days: bool) -> list[np.ndarray]:
    """Return in W m-2 the first column of each pattern that has any values."""
    _, low, high, _ = units.QUANTITIES["global_radiation"]
    found = []
    for names in networks.matching(patterns, table.rows):
        for name in names:
            values, unit = _good(table, name, whole_days), table.units.get(name) or None
            values = np.where((values < low) | np.isin(values, references.FILLS), np.nan, values)
            units.check_possible("global_radiation", values, unit, f"The column {name!r}")
            values = values * units.conversion("global_radiation", unit, f"The column {name!r}")[0]
            if not np.isnan(values).all() or name == names[-1]:
                found.append(np.where(values > high, np.nan, values))
                break
    return sorted(found, key=lambda values: bool(np.isnan(values).all()))


def _ratio(down: np.ndarray, up: np.ndarray, whole_days: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return the albedo, and the sunlight that it is weighted by."""
    bright = down >= (DIMMEST_DAY if whole_days else DIMMEST)
    return references.as_fraction(up / np.where(bright, down, np.nan), None), down


def _measured_albedo(table: Table, name: str, stated: str | None, whole_days: bool) -> np.ndarray:
    percent = "%" if any(networks.matching([networks.ALBEDO_IN_PERCENT], [name])) else None
    unit = stated or table.units.get(name) or percent
    return references.as_fraction(_good(table, name, whole_days), unit)


def _first_of_each_day(choices: Sequence[tuple[np.ndarray, ...]], days: list[Any]) -> np.ndarray:
    """Return for each station's day the first choice that has any value then.

    Within a day they are not mixed, since a gap in a corrected column may be a rejected sample.
    """
    found = np.array(choices[-1])
    for choice in choices[-2::-1]:
        has_any = pd.Series(~np.isnan(choice[0])).groupby(days, dropna=False).transform("any")
        found = np.where(has_any.values, choice, found)
    return found


def _samples(table: Table, said: Statement, albedo_name: str | None) -> pd.DataFrame:
    """Return the stations' samples. With no `albedo_name`, only the sunlight down is wanted."""
    rows, network = table.rows, networks.of(table.rows)
    down_known, up_known = (any(networks.matching(x, rows)) for x in (networks.DOWN, networks.UP))
    albedos = [name for name in rows if networks.is_albedo(name)]
    if albedo_name is None and not down_known:
        raise tables.unknown_columns(
            table, "the sunlight that comes down, which is first of a pair"
        )
    if albedo_name and not (albedos or (down_known and up_known)):
        raise tables.unknown_columns(table, "an 'albedo', or sunlight down and up")
    for_each = np.size(said.latitude) > 1 or isinstance(said.latitude, Mapping)
    if len(table.about.get("by_station", ())) > 1 and not for_each:
        raise tables.unknown_columns(table, "an 'albedo', or sunlight down and up")

    zone = clocks.zone_of(
        said.timezone if said.timezone is not None else table.about.get("timezone")
    )
    lone = "instant" if albedo_name is None and len(rows) == 1 else None
    when = clocks.spans(rows, network, zone, said.stamp or lone)
    site = next((rows[name] for name in networks.SITE if name in rows), None)
    if site is not None and pd.api.types.infer_dtype(site) == "string":
        site = cells.text(site).replace("", None).ffill().bfill()
    found = pd.DataFrame(when._asdict() | {"site": None if site is None else site.values})
    for role, names in (("latitude", networks.LATITUDE), ("longitude", networks.LONGITUDE)):
        held = (
            rows[name].astype(float).where(abs(rows[name]) <= 360) for name in names if name in rows
        )
        stated = table.about.get(role, np.nan)
        found[role] = next((x.values for x in held if x.notna().any()), np.nan)
        found[role] = found[role].fillna(float(stated)) if np.size(stated) == 1 else found[role]

    days = [found["site"], when.start.floor("D")]
    downs, ups = (_sunlight(table, way, when.whole_days) for way in (networks.DOWN, networks.UP))
    found["down"] = _first_of_each_day([(x,) for x in downs], days)[0] if downs else np.nan
    found["albedo"] = found["weight"] = np.nan
    if albedo_name:
        count = max(len(downs), len(ups)) if downs and ups else 0
        pairs = ([x[min(k, len(x) - 1)] for x in (downs, ups)] for k in range(count))
        choices = [_ratio(down, up, when.whole_days) for down, up in pairs]
        if albedos and all(np.isnan(albedo).all() for albedo, _ in choices):
            name = references.albedo_name(albedos, albedo_name)
            albedo = _measured_albedo(table, name, said.units, when.whole_days)
            choices = [(albedo, albedo * np.nan)]
        found["albedo"], found["weight"] = _first_of_each_day(choices, days)
    first = next((name for name in rows if networks.is_measurement(name)), 0)
    return found.assign(name=table.about.get("name", first))


def _stations_by_place(samples: pd.DataFrame) -> np.ndarray:
    """Return a number for each sample's station. One on flowing ice has many places."""
    place = samples[["latitude", "longitude"]].ffill().bfill().fillna(0).values
    rough, index = np.unique(place.round(3), axis=0, return_inverse=True)
    points = _EARTH_RADIUS * grids.unit_vectors(*rough.T)
    tree = scipy("spatial").cKDTree(points)
    near = tree.sparse_distance_matrix(tree, ONE_PLACE, output_type="ndarray")
    links = scipy("sparse").coo_matrix((np.ones(near.size), (near["i"], near["j"])))
    track = scipy("sparse.csgraph").connected_components(links, False)[1][index.ravel()]
    exact = np.unique(place, axis=0, return_inverse=True)[1].ravel()
    at_once = pd.Series(exact).groupby([track, samples["start"].values]).transform("nunique") > 1
    side_by_side = at_once.groupby(track).transform("mean").values > 0.5
    return np.where(side_by_side, -1 - exact, track)


def _placed(role: str, given: Any, names: list[Any], held: list[float]) -> np.ndarray:
    """Return the stations' latitudes or longitudes: the user's, or else their own."""
    value = held if given is None else given
    if isinstance(value, Mapping | pd.Series):
        value = [value.get(name) for name in names]
    found = np.atleast_1d(value).astype(float)
    if (
        found.shape != (len(names),)
        or not (np.abs(found) <= (90 if role == "latitude" else 360)).all()
    ):
        raise ValueError(
            f"The stations are {listed(names[:8])}, and their {role} is "
            f"{'not stated' if given is None else repr(given):.60}. Pass {role}= with one value in "
            "degrees for each, north and east being positive."
        )
    return found


def read(given: Any, said: Statement, albedo_name: str | None = None) -> list[Tower]:
    """Return each station's measurements.

    With an `albedo_name`, which is ours, their albedo is wanted. Otherwise it is their sunlight.
    """
    own = tables.read(given, "albedo" if albedo_name else "ghi")
    samples = pd.concat([_samples(table, said, albedo_name) for table in own], ignore_index=True)
    samples = samples.dropna(subset=["start", "end"])
    if samples["site"].notna().all():
        stations = dict(iter(samples.groupby("site", sort=False)))
    else:
        keys = [_stations_by_place(samples), samples["name"].astype(str)]
        groups = [rows for _, rows in samples.groupby(keys, sort=False)]
        stations = {
            rows["name"].iloc[0]
            if len({x["name"].iloc[0] for x in groups}) == len(groups)
            else f"{rows.latitude.median()} {rows.longitude.median()}": rows
            for rows in groups
        }
    names = list(stations)
    latitude, longitude = (
        _placed(role, getattr(said, role), names, [x[role].median() for x in stations.values()])
        for role in ("latitude", "longitude")
    )
    towers = list(map(Tower.of, names, latitude, longitude, stations.values()))
    for tower in towers:
        tower.check_daylight(for_instants=albedo_name is None)
    return towers
