"""A record as a Dataset: its periods on the whole grid, and their attributes."""

from collections.abc import Hashable, Iterable, Sequence
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from xr_albedo._definitions import variables as v
from xr_albedo._definitions.flags import Flag
from xr_albedo._io.metadata import labels, layout, results, stated_errors
from xr_albedo._io.metadata.periods import Windows
from xr_albedo._physics.surfaces import sampling
from xr_albedo._products.gridding import cells
from xr_albedo._products.record import rows
from xr_albedo._products.record.job import Job
from xr_albedo._products.record.reduction.period import BLACK, BLUE, STATED_PARTS, WHITE
from xr_albedo._products.record.scratch import Kept
from xr_albedo._retrievals.surface import uncertainty

_FLOATS = (
    *(sky + end for sky in v.RECORD_SKIES for end in ("", "_uncertainty")),
    *("solar_zenith", "snow_fraction", "water_fraction", "land_fraction"),
    *("cloud_fraction", "local_solar_time"),
    *(stated_errors.names_of(sky)[part] for sky in v.RECORD_SKIES for part in STATED_PARTS),
    *(v.AEROSOL_TREND_ERROR, v.SHAPE_ERROR),
    *(v.LOOKS + name for name in (*sampling.STATISTICS, "solar_zenith")),
)
# What a cell holds that no scene saw.
_EMPTY: dict[str, Any] = {
    **dict.fromkeys((f"{BLUE}_count", "look_count", "pixel_count"), np.int32(0)),
    "route": np.int8(0),
    "quality_flag": np.int32(Flag.MISSING),
}
_LONG_NAMES = {
    BLUE: "blue-sky albedo",
    BLACK: "black-sky albedo at local noon",
    "solar_zenith": "solar zenith angle of the black-sky albedo",
    "look_count": "number of looks in the fit",
}


LABELS = ("platform", "period_version")
_BY_BAND = (v.SURFACE, f"{BLACK}_", f"{WHITE}_")


def empty(name: Hashable) -> Any:
    """Return what one of a record's maps holds in a cell that no scene saw."""
    return _EMPTY.get(str(name), np.float32("nan"))


def _maps(halves: Iterable[str], bands: Iterable[str], by_source: bool) -> list[str]:
    more = [name + end for name in halves for end in ("", "_uncertainty")]
    more += [f"{uncertainty.TOTAL}_{source}" for source in uncertainty.PARTS if by_source]
    return [*_FLOATS, *more, *(start + band for band in bands for start in _BY_BAND), *_EMPTY]


def maps_in(ds: xr.Dataset) -> list[str]:
    """Return the names of the maps in a stored record that are ours, and not the user's."""
    named = [str(k).removeprefix(v.SURFACE) for k in ds if str(k).startswith(v.SURFACE)]
    bands = [band for band in named if all(start + band in ds for start in _BY_BAND)]
    return [name for name in _maps(v.SPLIT, bands, True) if name in ds]


def _seen_cells(paths: np.ndarray) -> np.ndarray:
    """Return the tables of the cells that were seen, for each of some periods' files."""
    found = np.empty(paths.shape, object)
    for k, path in enumerate(paths.flat):
        found.flat[k] = [rows.unpacked(piece) for piece in Kept(path).pieces()]
    return found


def _on_grid(name: str, shape: tuple[int, ...], periods: np.ndarray) -> np.ndarray:
    found = np.full((periods.size, *shape), empty(name))
    for image, tables in zip(found, periods.flat, strict=True):
        for table in (table for table in tables if name in table):
            image.reshape(-1)[table["cell"]] = rows.expanded({name: table[name]})[name]
    return found


def attributes(name: str) -> dict[str, Any]:
    """Return the attributes of one of a record's maps."""
    attrs = v.attributes(name) | ({"long_name": _LONG_NAMES[name]} if name in _LONG_NAMES else {})
    if name in (*v.RECORD_SKIES, *v.SPLIT):
        weighted = " (weighted by sunlight)" * (name in (BLUE, v.DAILY, v.ALL_SKY))
        attrs["cell_methods"] = f"area: mean time: mean{weighted}"
        attrs["ancillary_variables"] = f"{name}_uncertainty route quality_flag"
    return attrs


def of_periods(job: Job, periods: Sequence[Kept], lazily: bool) -> xr.Dataset:
    """Return finished periods: in memory, or `lazily` with a chunk for each."""
    bands = sorted({band for one in periods for band in one.about["bands"] if job.bands})
    shape, dims = tuple(job.target.sizes.values()), ("time", *job.target.sizes)
    paths = np.array([one.path for one in periods], object).reshape(-1, 1, 1)
    if lazily := lazily and bool(periods):
        tables = da.from_array(paths, 1, name=False).map_blocks(_seen_cells, meta=paths[:0])
    else:
        tables = _seen_cells(paths)

    def on_grid(name: str) -> xr.Variable:
        if not lazily:
            return xr.Variable(dims, _on_grid(name, shape, tables))
        meta = np.empty((0, 0, 0), empty(name).dtype)
        return xr.Variable(
            dims, tables.map_blocks(partial(_on_grid, name, shape), chunks=(1, *shape), meta=meta)
        )

    def of_each(key: str) -> list[Any]:
        return [one.about[key] for one in periods]

    starts, ends = (np.array(of_each(key), "M8[ns]") for key in ("label", "ends"))
    when = Windows("time", [], starts, ends.reshape(-1, 2))
    words = {
        "platform": [*map(", ".join, of_each("platform"))],
        "period_version": of_each("version"),
    }
    coords = (
        cells.described(job.target)
        .assign_coords(when.coordinates())
        .assign_coords(
            {name: labels.coordinate(name, xr.Variable("time", x)) for name, x in words.items()}
        )
    )
    ds = layout.labelled(
        {name: on_grid(name) for name in _maps(job.halves, bands, job.shows_sources)}, coords, {}
    )
    for name, variable in ds.data_vars.items():
        variable.attrs |= attributes(str(name))
    results.note_shares_of_daylight(ds)
    return ds


def labelled(ds: xr.Dataset) -> xr.Dataset:
    """Return a record with the ``period_version`` that one of format 1 lacks."""
    if "period_version" in ds.variables:
        return ds
    made_by = xr.Variable("time", [ds.attrs["xr_albedo_version"]] * ds.time.size)
    return ds.assign_coords(period_version=labels.coordinate("period_version", made_by))


def _with_maps_of(ds: xr.Dataset, other: xr.Dataset) -> xr.Dataset:
    """Return a record with an empty map for each that only the other has."""
    like = ds.variables[BLUE]
    return ds.assign(
        {
            name: (
                like.dims,
                np.full_like(like.data, empty(name), dtype=empty(name).dtype),
                x.attrs,
            )
            for name, x in other.data_vars.items()
            if name not in ds
        }
    )


def joined(old: xr.Dataset, new: xr.Dataset) -> xr.Dataset:
    """Return our own variables of a stored record, with some periods added or replaced.

    The user's variables are left out. Attributes and encodings are those that were stored.
    """
    ours = {*maps_in(old), *new.coords}
    old = old.drop_vars([name for name in old.variables if name not in ours])
    old = old.set_coords([name for name in new.coords if name in old.variables])
    old, new = _with_maps_of(old, new), _with_maps_of(new, old)
    grid = [name for name, x in new.variables.items() if "time" not in x.dims]
    stay = old.isel(time=~np.isin(old.time, new.time))
    parts = [part.drop_vars(grid, errors="ignore") for part in (stay, new)]
    parts = [part for part in parts if part.time.size] or parts[:1]
    ds = xr.concat(parts, "time", data_vars="all", coords="minimal", join="exact")
    ds = ds if ds.indexes["time"].is_monotonic_increasing else ds.sortby("time")
    ds = ds.assign_coords({k: old.variables.get(k, new.variables[k]).copy() for k in grid})
    for name, variable in ds.variables.items():
        before = old.variables.get(name, new.variables[name])
        variable.attrs = new.variables[name].attrs | before.attrs
        variable.encoding = dict(before.encoding)
    ds.variables["route"].attrs |= {k: x for k, x in attributes("route").items() if "flag" in k}
    return ds
