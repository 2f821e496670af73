"""The one entrance for towers: which columns count, which samples are good, and whose they are."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from xr_albedo._definitions.errors import check_choice, listed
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
_FAR_DEGREES = 0.5  # no station drifts so far from one row to the next
_EARTH_RADIUS = 6371.0  # km


@dataclass(frozen=True)
class Statement:
    """What the user says of the towers, or of another product."""

    latitude: Any = None  # in degrees: one, a list, or a mapping by the stations' names
    longitude: Any = None
    timezone: Any = None
    stamp: str | None = None  # where in its period a sample's time lies
    units: str | None = None  # of an albedo

    def __post_init__(self) -> None:
        if self.stamp is not None:
            check_choice("stamp", self.stamp, clocks.STAMPS)


def _good(table: Table, name: str, whole_days: bool) -> np.ndarray:
    """Return a column, with NaN where the network's flag speaks against it."""
    values = table.rows[name].to_numpy(float, na_value=np.nan)
    for flag_name in {pattern.format(name) for pattern in networks.FLAGS} & set(table.rows):
        flag = table.rows[flag_name].to_numpy(float, na_value=np.nan)
        is_share = whole_days and flag_name.endswith("_qc")
        is_share = is_share and (table.network is networks.FLUXNET or (flag % 1 > 0).any())
        bad = (flag >= 0) & (flag < networks.LEAST_GOOD_SHARE) if is_share else flag > 0
        values = np.where(bad, np.nan, values)
    return values


def _irradiance(table: Table, name: str, whole_days: bool) -> np.ndarray:
    _, low, high, _ = units.QUANTITIES["global_radiation"]
    values, unit = _good(table, name, whole_days), table.units.get(name) or None
    values = np.where((values < low) | np.isin(values, references.FILLS), np.nan, values)
    units.check_possible("global_radiation", values, unit, f"The column {name!r}")
    values = values * units.conversion("global_radiation", unit, f"The column {name!r}")[0]
    return np.where(values > high, np.nan, values)


def _sunlight(
    table: Table, patterns: tuple[str, ...], whole_days: bool, days: list[Any]
) -> list[np.ndarray]:
    """Return a series in W m-2 for each pattern: on each day, its first column with any value."""
    found = [
        _first_of_each_day([(_irradiance(table, name, whole_days),) for name in names], days)[0]
        for names in networks.matching(patterns, table.rows)
        if names
    ]
    return sorted(found, key=lambda values: bool(np.isnan(values).all()))


def _ratio(down: np.ndarray, up: np.ndarray, whole_days: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return the albedo, and the sunlight that it is weighted by."""
    bright = down >= (DIMMEST_DAY if whole_days else DIMMEST)
    return references.as_fraction(up / np.where(bright, down, np.nan), None), down


def _measured_albedo(table: Table, name: str, stated: str | None, whole_days: bool) -> np.ndarray:
    values, unit = _good(table, name, whole_days), stated or table.units.get(name)
    if not unit and re.fullmatch(networks.ALB, name):
        known = values[(values >= 0) & (values <= 100)]
        is_no_fraction = known.size and np.median(known) > references.BRIGHTEST
        unit = "%" if table.network is networks.FLUXNET or is_no_fraction else None
    return references.as_fraction(values, unit)


def _first_of_each_day(choices: Sequence[tuple[np.ndarray, ...]], days: list[Any]) -> np.ndarray:
    """Return for each station's day the first choice that has any value then.

    Within a day they are not mixed, since a gap in a corrected column may be a rejected sample.
    """
    found = np.array(choices[-1])
    for choice in choices[-2::-1]:
        has_any = pd.Series(~np.isnan(choice[0])).groupby(days, dropna=False).transform("any")
        found = np.where(has_any.values, choice, found)
    return found


def _check_columns(table: Table, said: Statement, wants_albedo: bool) -> None:
    """Raise unless a table has what is wanted, and it can be told whose that is."""
    has_down, has_up = (any(networks.matching(x, table.rows)) for x in (networks.DOWN, networks.UP))
    if not (wants_albedo or has_down):
        raise tables.unknown_columns(
            table, "the sunlight that comes down, which is first of a pair"
        )
    has_albedo = any(map(networks.is_albedo, table.rows)) or (has_down and has_up)
    placed_each = np.size(said.latitude) > 1 or isinstance(said.latitude, Mapping)
    may_be_stations = len(table.about.get("by_station", ())) > 1
    if (wants_albedo and not has_albedo) or (may_be_stations and not placed_each):
        raise tables.unknown_columns(table, "an 'albedo', or sunlight down and up")


def _sites(rows: pd.DataFrame, places: pd.DataFrame) -> np.ndarray | None:
    """Return the station of each row. A spreadsheet may name it only in its first."""
    site = next((rows[name] for name in networks.SITE if name in rows), None)
    if site is None or pd.api.types.infer_dtype(site) != "string":
        return None if site is None else site.values
    site = cells.tidied(site).replace("", None)
    elsewhere = (places.ffill().diff().abs() > _FAR_DEGREES).any(axis=1).values
    if (lost := np.flatnonzero(elsewhere & site.isna().values)).size:
        raise ValueError(
            f"Row {lost[0] + 1} names no station, and is at another place than the row above. Name "
            "it. pandas reads a name such as NA as a gap, unless keep_default_na is False."
        )
    return site.ffill().bfill().values


def _spelt_alike(samples: pd.DataFrame) -> pd.Series:
    """Return the sites' names, with the commonest for those that differ only in case or Unicode."""
    places = samples.groupby("site", sort=False)[["latitude", "longitude"]].median().round(2)
    first: dict[Any, Any] = {}
    spelling = {}
    for name in samples["site"].value_counts().index:
        bare = unicodedata.normalize("NFKC", name).casefold() if isinstance(name, str) else name
        spelling[name] = first.setdefault((bare, *map(str, places.loc[name])), name)
    return samples["site"].map(spelling)


def _check_sign(table: Table, places: pd.DataFrame) -> None:
    """Raise if a longitude may be one of Greenland's that has lost its sign."""
    north, east = places.latitude.dropna(), places.longitude.dropna()
    if "gps_lon" in table.rows and (north > 59).any() and east.between(10, 75).any():
        raise ValueError(
            f"The station's gps_lon is {east.median():.2f}, and some of PROMICE's files give a "
            f"western longitude as positive. Pass longitude={-east.median():.2f} if it is in "
            "Greenland, and otherwise the same without its sign."
        )


def _degrees(table: Table, role: str, columns: tuple[str, ...]) -> np.ndarray:
    """Return each row's latitude or longitude: from its own column, or else from the header."""
    found = np.full(len(table.rows), np.nan)
    for name in (name for name in columns if name in table.rows):
        values = table.rows[name].astype(float).to_numpy()
        if np.isnan(found).all():
            found = np.where(np.abs(values) <= 360, values, np.nan)
    stated = table.about.get(role, np.nan)
    return np.where(np.isnan(found), float(stated), found) if np.size(stated) == 1 else found


def _albedo_choices(
    table: Table,
    downs: list[np.ndarray],
    said: Statement,
    ours: str,
    whole_days: bool,
    days: list[Any],
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return the ways to an albedo and its weight, the best first.

    They are the ratios of sunlight up and down. If those have no value, it is the table's own
    albedo that is most like `ours`.
    """
    ups, choices = _sunlight(table, networks.UP, whole_days, days), []
    for k in range(max(len(downs), len(ups)) if downs and ups else 0):
        down, up = downs[min(k, len(downs) - 1)], ups[min(k, len(ups) - 1)]
        choices.append(_ratio(down, up, whole_days))
    albedos = [name for name in table.rows if networks.is_albedo(name)]
    if albedos and all(np.isnan(albedo).all() for albedo, _ in choices):
        name = references.albedo_name(albedos, ours)
        albedo = _measured_albedo(table, name, said.units, whole_days)
        return [(albedo, albedo * np.nan)]
    return choices


def _samples(table: Table, said: Statement, albedo_name: str | None) -> pd.DataFrame:
    """Return the stations' samples. With no `albedo_name`, only the sunlight down is wanted."""
    _check_columns(table, said, wants_albedo=albedo_name is not None)
    rows = table.rows
    zone = clocks.zone_of(table.about.get("timezone") if said.timezone is None else said.timezone)
    lone = "instant" if albedo_name is None and len(rows) == 1 else None
    when = clocks.spans(rows, table.network, zone, said.stamp or lone)
    found = pd.DataFrame(when._asdict())
    found["latitude"] = _degrees(table, "latitude", networks.LATITUDE)
    found["longitude"] = _degrees(table, "longitude", networks.LONGITUDE)
    found["site"] = _sites(rows, found[["latitude", "longitude"]])
    if said.longitude is None:
        _check_sign(table, found)

    days = [found["site"], when.start.floor("D")]
    downs = _sunlight(table, networks.DOWN, when.whole_days, days)
    found["down"] = _first_of_each_day([(x,) for x in downs], days)[0] if downs else np.nan
    found["albedo"] = found["weight"] = np.nan
    if albedo_name:
        choices = _albedo_choices(table, downs, said, albedo_name, when.whole_days, days)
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
    own = tables.with_both_ways(own) if albedo_name else own
    samples = pd.concat([_samples(table, said, albedo_name) for table in own], ignore_index=True)
    samples = samples.dropna(subset=["start", "end"])
    if samples["site"].notna().all():
        stations = dict(iter(samples.groupby(_spelt_alike(samples), sort=False)))
    else:
        keys = [_stations_by_place(samples), samples["name"].astype(str)]
        groups = [rows for _, rows in samples.groupby(keys, sort=False)]
        stations = {rows["name"].iloc[0]: rows for rows in groups}
        if len(stations) < len(groups):  # their names do not tell them apart
            stations = {f"{x.latitude.median()} {x.longitude.median()}": x for x in groups}
    names = list(stations)
    latitude, longitude = (
        _placed(role, getattr(said, role), names, [x[role].median() for x in stations.values()])
        for role in ("latitude", "longitude")
    )
    towers = list(map(Tower.of, names, latitude, longitude, stations.values()))
    for tower in towers:
        tower.check_daylight(for_instants=albedo_name is None)
        tower.check_albedo()
    return towers
