"""A record as a Dataset: its periods on the whole grid, and their attributes."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import dask
import dask.array as da
import numpy as np
import xarray as xr

from xr_albedo._definitions import variables as v
from xr_albedo._definitions.flags import Flag
from xr_albedo._io.metadata import labels, layout, results
from xr_albedo._io.metadata.periods import Windows
from xr_albedo._physics.surfaces import sampling
from xr_albedo._products import budget
from xr_albedo._products.gridding import cells
from xr_albedo._products.record import rows
from xr_albedo._products.record.job import Job
from xr_albedo._products.record.reduction.period import BLACK, BLUE, WHITE
from xr_albedo._products.record.scratch import Kept

_FLOATS = (
    *(sky + end for sky in v.RECORD_SKIES for end in ("", "_uncertainty")),
    *("solar_zenith", "snow_fraction", "water_fraction", "land_fraction"),
    *("cloud_fraction", "local_solar_time"),
    *(sky + end for sky in v.RECORD_SKIES for end in (budget.BY_PERIOD, budget.BY_PLATFORM)),
    *(budget.HAZE, budget.SHAPE),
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


def _seen_cells(path: Path) -> list[rows.Rows]:
    return [rows.unpacked(piece) for piece in Kept(path).pieces()]


def _on_grid(tables: Sequence[rows.Rows], name: str, shape: tuple[int, ...]) -> np.ndarray:
    found = np.full(shape, _EMPTY.get(name, np.float32("nan")))
    for table in (table for table in tables if name in table):
        found.reshape(-1)[table["cell"]] = rows.expanded({name: table[name]})[name]
    return found


def _attributes(name: str) -> dict[str, Any]:
    attrs = v.attributes(name) | ({"long_name": _LONG_NAMES[name]} if name in _LONG_NAMES else {})
    if name in (*v.RECORD_SKIES, *v.SPLIT):
        weighted = " (weighted by sunlight)" * (name in (BLUE, v.DAILY))
        attrs["cell_methods"] = f"area: mean time: mean{weighted}"
        attrs["ancillary_variables"] = f"{name}_uncertainty route quality_flag"
    return attrs


def of_periods(job: Job, periods: Sequence[Kept]) -> xr.Dataset:
    """Return finished periods, lazily and with a chunk for each."""
    bands = sorted({band for one in periods for band in one.about["bands"] if job.bands})
    by_band = [start + band for band in bands for start in (v.SURFACE, f"{BLACK}_", f"{WHITE}_")]
    halves = [name + end for name in job.halves for end in ("", "_uncertainty")]
    sizes = {"time": 1, **job.target.sizes}
    shape, tables = tuple(sizes.values()), [dask.delayed(_seen_cells)(k.path) for k in periods]

    def lazily(name: str) -> xr.Variable:
        kind = _EMPTY.get(name, np.float32()).dtype
        each = (dask.delayed(_on_grid)(table, name, shape) for table in tables)
        return xr.Variable(sizes, da.concatenate([da.from_delayed(x, shape, kind) for x in each]))

    def of_each(key: str) -> list[Any]:
        return [one.about[key] for one in periods]

    when = Windows("time", [], *(np.array(of_each(key), "M8[ns]") for key in ("label", "ends")))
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
        {name: lazily(name) for name in (*_FLOATS, *halves, *by_band, *_EMPTY)}, coords, {}
    )
    for name, variable in ds.data_vars.items():
        variable.attrs |= _attributes(str(name))
    results.note_shares_of_daylight(ds)
    return ds


def joined(old: xr.Dataset, new: xr.Dataset) -> xr.Dataset:
    """Return a record with some periods added or replaced. All else of the old one stays."""
    stay = old.isel(time=~np.isin(old.time, new.time))
    grid = {name: x for name, x in new.variables.items() if "time" not in x.dims}
    new = new.drop_vars(grid)
    for name in (
        name for name in old.coords if "time" in old[name].dims and name not in new.coords
    ):
        new.coords[name] = old[name].reindex(time=new.time).variable  # the user's own
    timeless = [name for name in old.variables if "time" not in old[name].dims]
    ds = xr.concat(
        [stay.drop_vars(timeless), new], "time", data_vars="all", coords="minimal", join="exact"
    )
    ds = ds if ds.indexes["time"].is_monotonic_increasing else ds.sortby("time")
    ds = ds.assign_coords({k: old.variables[k] for k in timeless if k in old.coords})
    ds = ds.assign({k: old.variables[k] for k in timeless if k in old.data_vars})
    for name, variable in ds.variables.items():
        before = old.variables.get(name, variable)
        variable.attrs = {**new.variables.get(name, before).attrs, **before.attrs}
        variable.encoding = dict(before.encoding)
    ds = ds.assign_coords({name: x for name, x in grid.items() if name not in ds.variables})
    for name, x in grid.items():  # an older record gains the corners of its cells
        ds.variables[name].attrs = x.attrs | ds.variables[name].attrs
    ds.variables["route"].attrs |= {k: x for k, x in _attributes("route").items() if "flag" in k}
    return ds


def lines(texts: Iterable[str]) -> str:
    """Return each line of some texts once."""
    return "\n".join(sorted({line for text in texts for line in text.splitlines()}))


def printable(text: str) -> str:
    """Return a name or a reason as one line that any file can hold."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def listed(reasons: Mapping[str, str]) -> str:
    """Return a line for each file, with its reason."""
    return lines(printable(f"{name}: {' '.join(why.split())}") for name, why in reasons.items())


def is_ours(name: str) -> bool:
    """Say whether a variable is one of a record's own, which are rounded, and not the user's."""
    return name in _FLOATS or name.startswith((v.SURFACE, f"{BLACK}_", f"{WHITE}_"))
