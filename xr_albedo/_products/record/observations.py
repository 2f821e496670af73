"""Retrieves scenes, and keeps on disk the cells that each look saw, until its period is whole.

So a bad scene spoils no other, a killed run loses one, and memory does not grow with their number.
"""

import json
from collections.abc import Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xr_albedo._definitions import flags
from xr_albedo._definitions import variables as v
from xr_albedo._definitions.flags import Flag
from xr_albedo._engine.chunks.blocks import Arrays, pixelwise
from xr_albedo._engine.files import written_whole
from xr_albedo._io.metadata import labels
from xr_albedo._products.record.job import Entry, Job, digest

Look = dict[str, Any]  # its file, and what is true of all its cells
COLUMNS = (
    *("surface_albedo", "black_sky_albedo", "white_sky_albedo", "snow_fraction", "water_fraction"),
    *("surface_albedo_uncertainty", "surface_albedo_day_to_day_uncertainty"),
    *(*v.ANGLES, "aod550", v.VOLCANIC, "surface_pressure", "wind_speed"),
)
DESCRIPTIONS = ("assumptions", "method", "producer", "cloud_screening", "water_albedo")


def _shares(at: Arrays) -> Arrays:
    cloud, water = (flags.has(at["quality_flag"], flag) for flag in (Flag.CLOUD, Flag.WATER))
    judged = cloud | ~np.isnan(at["surface_albedo"])
    return {"cloud_fraction": np.where(judged, cloud, np.nan), "water_fraction": water}


def _gridded(job: Job, ds: xr.Dataset) -> xr.Dataset:
    result = ds.albedo.surface(**{**job.options, "uncertainty": True, "black_and_white_sky": True})
    at = {name: result.variables[name] for name in ("surface_albedo", "quality_flag")}
    result = result.assign(
        pixelwise(_shares, at, dict.fromkeys(("cloud_fraction", "water_fraction"), "f4"))
    )
    kept = [*COLUMNS, *(v.SURFACE + band for band in v.bands(ds)), "quality_flag"]
    kept.append("surface_albedo_pixel_to_pixel_uncertainty")
    where = {"grid": job.grid, "crs": job.crs, "bounds": job.bounds}
    ground = result[[name for name in kept if name in result]].albedo.to_grid(**where)
    sky = result[["cloud_fraction"]].albedo.to_grid(**where, variable="cloud_fraction")
    ground = ground.assign(
        {k: sky.variables[k] for k in ("cloud_fraction", "cloud_fraction_count")}
    )
    ground.attrs |= result.attrs
    return ground if "time" in ground.dims else ground.expand_dims("time")


def _type(column: str) -> str:
    return "<i4" if column in ("cell", "quality_flag") else "<f4"


def _keep(folder: Path, unit: str, at: Arrays) -> Arrays:
    """Write each look's columns in a row, and its cells last. Looks lie along the first axis.

    The files are bare: Python 3.11 can fail if two threads parse the headers of numpy's own.
    """
    columns = dict(zip(at, np.broadcast_arrays(*at.values()), strict=True))
    for k, number in enumerate(columns.pop("look")):
        seen = columns["quality_flag"][k] != Flag.MISSING
        own = {name: x[k][seen] for name, x in columns.items()} | {"cell": np.flatnonzero(seen)}
        with (folder / f"{unit}-{number.flat[0]}.look").open("wb") as file:
            for name, values in own.items():
                file.write(values.astype(_type(name)).tobytes())
    return {"kept": np.array(True)}


def _table(path: Path, columns: Sequence[str]) -> dict[str, np.ndarray]:
    """Return what `_keep` wrote, to be read as it is used."""
    names = [*columns, "cell"]
    whole = np.asarray(np.memmap(path, "i4", "r")) if path.stat().st_size else np.empty(0, "i4")
    rows = whole.reshape(len(names), -1)
    return {name: row.view(_type(name)) for name, row in zip(names, rows, strict=True)}


def _joined(scenes: list[xr.Dataset]) -> xr.Dataset:
    if len(scenes) == 1:
        return scenes[0]
    scenes = list({np.ravel(ds.time)[0]: ds for ds in scenes}.values())
    timed = [name for name in ("acq_time", "response_age") if name in scenes[0].coords]
    return xr.concat(
        scenes, "time", data_vars="all", coords=timed or "minimal", compat="override", join="exact"
    )


def retrieve(job: Job, entries: Sequence[Entry], ends: np.ndarray, folder: Path) -> list[Look]:
    """Return the looks of a scene or a day's slots within a period, unless a run already has."""
    unit = digest([(entry.name, entry.stamp) for entry in entries])
    if (done := folder / f"{unit}.json").exists():
        return list(json.loads(done.read_text()))
    with ExitStack() as stack:
        ds = _gridded(job, _joined([stack.enter_context(job.opened(e.source)) for e in entries]))
        if entries[0].times.size > 1:
            ds = ds.isel(time=np.flatnonzero((ds.time >= ends[0]) & (ds.time < ends[1])))
        dropped = ("surface_albedo_std", "surface_albedo_pixel_to_pixel_uncertainty")
        at = {str(name): x for name, x in ds.data_vars.variables.items() if name not in dropped}
        columns = list(at)
        at["look"] = xr.Variable("time", np.arange(ds.sizes["time"]))
        like = ds.variables["surface_albedo"].transpose("time", *job.target.sizes)
        pixelwise(partial(_keep, folder, unit), at, {"kept": bool}, like=like)["kept"].all().load()
        words = {
            name: labels.of(ds, name).set_dims({"time": like.shape[0]}).values
            for name in labels.NAMES
        }
    bands = v.bands(ds, v.SURFACE)
    weights = {
        b: np.ravel(ds[v.SURFACE + b].attrs.get("spectral_weight", ())).tolist() for b in bands
    }
    looks = [
        {
            "file": f"{unit}-{k}.look",
            "columns": columns,
            "time": str(time),
            "cells": digest(_table(folder / f"{unit}-{k}.look", columns)["cell"]),
            "bands": list(bands),
            "weights": weights,
            **{name: str(x[k]) for name, x in words.items()},
            **{name: str(ds.attrs.get(name, "")) for name in DESCRIPTIONS},
        }
        for k, time in enumerate(ds.time.values.astype("M8[s]"))
    ]
    with written_whole(done) as scratch:
        scratch.write_text(json.dumps(looks))
    return looks


def check_readable(job: Job, entry: Entry) -> None:
    """Raise if any of a scene's pixels cannot be read."""
    with job.opened(entry.source) as ds:
        ds.count().load()


def once_each(looks: Sequence[Look]) -> list[Look]:
    """Return each look once, whatever its file was called, by bands and then by time."""
    keyed = {
        (tuple(look["bands"]), look["time"], look["platform"], look["cells"]): look
        for look in sorted(looks, key=lambda look: look["file"])
    }
    return [keyed[key] for key in sorted(keyed)]


class Columns(dict[str, np.ndarray]):
    """Some looks at a run of cells. A column is laid out as (look, cell) when asked for."""

    def __init__(self, folder: Path, looks: Sequence[Look], cells: np.ndarray) -> None:
        self.shape, self.tables = (len(looks), cells.size), []
        for look in looks:
            table = _table(folder / look["file"], look["columns"])
            run = slice(*np.searchsorted(table["cell"], np.array([cells[0], cells[-1] + 1], "i4")))
            self.tables.append((table["cell"][run] - np.intp(cells[0]), run, table))

    def __missing__(self, name: str) -> np.ndarray:
        empty = np.int32(Flag.MISSING) if name == "quality_flag" else np.float32("nan")
        self[name] = found = np.full(self.shape, empty)
        for look, (places, run, table) in zip(found, self.tables, strict=True):
            if name in table:
                look[places] = table[name][run]
        return found
