"""A record's file: what it already holds, and writing it whole with more."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import dask
import numpy as np
import xarray as xr

from xr_albedo._io.files import opening, packing, storage
from xr_albedo._io.metadata import labels, layout
from xr_albedo._products.record.observations import DESCRIPTIONS
from xr_albedo._products.record.period import ROUTES

STAMP = "xr_albedo_job"


def held(output: Path, stamp: str, overwrite: bool) -> xr.Dataset | None:
    """Return the record that is to be added to, if there is one."""
    storage.clear_leftovers(output)
    storage.check_target(output, overwrite=True)
    if overwrite or not output.exists():
        return None
    ds = opened(output)
    if ds.attrs.get(STAMP) != stamp:
        ds.close()
        raise FileExistsError(
            f"{output} exists, and is no record with this grid, period and options, so it cannot "
            "be added to. Choose another output, or pass --overwrite or overwrite=True."
        )
    return ds


def opened(path: Path) -> xr.Dataset:
    """Return a record, lazily and a period to a chunk, with its coordinates in memory."""
    given = opening.read(path, {"time": 1})
    bounds = [layout.bounds_of(given, name) for name in given.coords]
    ds = given.set_coords([name for name in (*bounds, layout.grid_mapping(given)) if name])
    ds = ds.assign_coords(
        {
            name: x.compute(scheduler="synchronous")
            for name, x in ds.coords.variables.items()
            if x.chunks is not None
        }
    )
    ds.set_close(given.close)
    return ds


def key(label: np.datetime64) -> str:
    """Return what a period is called in the list of sources."""
    return str(label.astype("M8[m]")).replace(":", "")


def sources(ds: xr.Dataset | None) -> dict[str, dict[str, str]]:
    """Return the stamp of each scene by its name, for each period."""
    found: dict[str, dict[str, str]] = {}
    for line in ds.attrs["source_files"].splitlines() if ds is not None else ():
        period, stamp, name = line.split(" ", 2)
        found.setdefault(period, {})[name] = stamp
    return found


def _lines(texts: Iterable[str]) -> str:
    return "\n".join(sorted({line for text in texts for line in text.splitlines()}))


def joined(
    old: xr.Dataset | None, parts: Sequence[xr.Dataset], skipped: dict[str, str], stamp: str
) -> xr.Dataset:
    """Return a record with new periods, in the order of time."""
    listed = sources(old) | {k: x for part in parts for k, x in sources(part).items()}
    if old is not None:
        before = dict(line.split(": ", 1) for line in old.attrs["skipped_files"].splitlines())
        used = {name for names in listed.values() for name in names}
        skipped = {name: why for name, why in before.items() if name not in used} | skipped
        stay = ~np.isin(old.time, [part.time.values[0] for part in parts])
        parts = [*(old.isel(time=[k]) for k in np.flatnonzero(stay)), *parts]
    parts = sorted(parts, key=lambda part: part.time.values[0])
    ds = xr.concat(
        parts, "time", data_vars="all", coords="minimal", compat="override", join="exact"
    )
    ds = ds.assign_coords(platform=labels.coordinate("platform", ds.variables["platform"]))
    descriptions = {
        name: _lines(part.attrs.get(name, "") for part in parts) for name in DESCRIPTIONS
    }
    ends = ds.time_bounds.values.astype("M8[s]")
    attrs = layout.provenance(xr.Dataset(), "record()", "Surface albedo record") | descriptions
    attrs |= {
        "time_coverage_start": f"{ends.min()}Z",
        "time_coverage_end": f"{ends.max()}Z",
        "source_files": _lines(
            f"{k} {s} {name}" for k, own in listed.items() for name, s in own.items()
        ),
        "skipped_files": _lines(
            f"{name}: {' '.join(why.split())}" for name, why in skipped.items()
        ),
        STAMP: stamp,
    }
    ds = layout.labelled(dict(ds.data_vars.variables), ds, attrs, inherit=ds)  # type: ignore[arg-type]
    for name, x in ds.data_vars.items():
        if name in parts[-1] and "ancillary_variables" in parts[-1][name].attrs:
            x.attrs["ancillary_variables"] = parts[-1][name].attrs["ancillary_variables"]
    ds.variables["route"].attrs["flag_values"] = np.arange(len(ROUTES), dtype=np.int8)
    labels.mirror(ds, summarise=True)
    return ds


def write(ds: xr.Dataset, path: Path) -> None:
    """Write a record, packed and compressed."""
    chunks = {dim: 1 if dim == "time" else -1 for dim in ds.route.dims}
    with dask.config.set(scheduler="synchronous"):  # one period in memory, and one writer
        storage.write(packing.encoded(ds.chunk(chunks).assign_coords(ds.coords), path), path)
