"""Reads the pixels near some sites out of a source, and makes each image of a site one row."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xr_albedo._definitions import calibrations, flags
from xr_albedo._definitions import variables as v
from xr_albedo._engine.caching import cached
from xr_albedo._io.files.catalogue import Source
from xr_albedo._io.metadata import labels, layout
from xr_albedo._io.spatial import grids
from xr_albedo._physics.surfaces import broadband
from xr_albedo._products.record import scenes
from xr_albedo._products.record.job import Job
from xr_albedo._tables import ageing
from xr_albedo._tables.sensor import Sensor
from xr_albedo._tables.storage import read_table

Sites = Mapping[str, tuple[float, float]]
# These are ours.
LEAST_CLEAR = 0.8  # of a site's pixels. With fewer, the rest may be another ground, or near cloud
MARGIN = 4  # pixels around a site, for the cloud tests that look at neighbours
SAND_RED, SAND_NIR_OVER_RED = (0.3, 0.6), (1.1, 1.4)  # the soils of our library that are like dunes
_DIMMER = 0.98  # a gain by which the reflectance's response is found
_CHUNK, _AT_ONCE = 1 << 16, 1 << 21  # pixels that are read, and that are retrieved


@cached()
def _stable_ground(frozen: bool) -> np.ndarray:
    """Return the mean spectrum of our library's snow, or of its sand."""
    library = read_table("surfaces").reflectance
    red, nir = (library.sel(wavelength=x, method="nearest") for x in (0.64, 0.86))
    sand = (library.kind == "soil") & (red > SAND_RED[0]) & (red < SAND_RED[1])
    sand &= (nir > SAND_NIR_OVER_RED[0] * red) & (nir < SAND_NIR_OVER_RED[1] * red)
    return library.values[(library.kind == "snow" if frozen else sand).values].mean(0)


def _in_band(weight: np.ndarray, frozen: bool) -> float:
    """Return what a band with some spectral weights sees of a site's kind of ground."""
    light = weight * broadband.daylight().transmittance
    return float(np.average(_stable_ground(frozen), weights=light))


def _windows(ds: xr.Dataset, near: xr.Variable) -> Iterator[dict[Hashable, Any]]:
    """Yield the boxes around the pixels that are `near`, each for as many times as fit."""
    box: dict[Hashable, Any] = {}
    for dim in near.dims:
        found = np.flatnonzero(near.any([other for other in near.dims if other != dim]))
        box[dim] = (
            found if dim == "time" else slice(max(found[0] - MARGIN, 0), found[-1] + MARGIN + 1)
        )
    if "time" not in ds.dims:
        yield box
        return
    steps = box.pop("time", np.arange(ds.time.size))
    at_once = max(_AT_ONCE // near.isel(time=0, missing_dims="ignore").isel(box).size, 1)
    for first in range(0, steps.size, at_once):
        yield box | {"time": steps[first : first + at_once]}


def _retrieved(job: Job, ds: xr.Dataset, box: Mapping[Hashable, Any]) -> list[xr.Dataset]:
    """Return the results in a box: as it is, and with its bands a little dimmer."""

    def cut(field: Any) -> Any:
        on_scene = isinstance(field, xr.DataArray) and field.sizes.items() <= ds.sizes.items()
        return field.isel(box, missing_dims="ignore") if on_scene else field

    part, options = ds.isel(box).compute(), {name: cut(x) for name, x in job.options.items()}
    dimmer = part.assign({v.TOA + k: part.variables[v.TOA + k] * _DIMMER for k in v.bands(part)})
    return [
        part.albedo.surface(**options).compute(),
        dimmer.albedo.surface(**options | {"cloud_mask": False}).compute(),
    ]


def _rows(result: xr.Dataset, dimmer: xr.Dataset, near: xr.Variable) -> Iterator[pd.DataFrame]:
    """Yield for each band the means of each image's trusted pixels, if nearly all are."""
    like = result.variables["surface_albedo"]
    pixels = [dim for dim in like.dims if dim != "time"]
    near = near.set_dims(like.sizes)
    used = near & like.notnull() & (result.variables["quality_flag"] & int(flags.DOUBTFUL) == 0)

    def mean(values: xr.Variable) -> np.ndarray:
        return np.atleast_1d(values.set_dims(like.sizes).where(used).mean(pixels).values)

    def of_images(words: xr.Variable) -> np.ndarray:
        own = words.set_dims(like.sizes).isel(dict.fromkeys(pixels, 0))
        return np.atleast_1d(own.values)

    time, platform = layout.pixel_time(result.variables), labels.platform(result)
    assert time is not None
    means = {name: mean(result.variables[name]) for name in v.ANGLES}
    means["seconds"] = mean(xr.Variable(time.dims, scenes.seconds(time.values)))
    means["volcanic"] = mean(result.variables.get(v.VOLCANIC, 0 * like))
    snow = flags.has(result.variables["quality_flag"].values, flags.Flag.SNOW)
    frozen = mean(result.variables["quality_flag"].copy(data=snow)) > 0.5
    instruments = of_images(ageing.named(platform, result.variables.get("response_age")))
    clear = np.atleast_1d(used.sum(pixels) >= LEAST_CLEAR * near.sum(pixels))
    sensor = Sensor.of(result)
    for band in sensor.bands:
        level, lower = (np.log(mean(x.variables[v.SURFACE + band])) for x in (result, dimmer))
        kinds = list(zip(instruments, frozen, strict=True))
        usual = {
            (name, icy): _in_band(replace(sensor, platform=name, bands=(band,)).weights[0], icy)
            for name, icy in set(kinds)
        }
        table = pd.DataFrame(means).assign(
            band=band,
            platform=of_images(platform),
            log_reflectance=level - np.log([usual[kind] for kind in kinds]),
            response=(lower - level) / np.log(_DIMMER),
        )
        yield table[clear].dropna()


def at_sites(
    job: Job, source: Source, sites: Sites, radius: float
) -> tuple[list[pd.DataFrame], set[tuple[str, str, str]]]:
    """Return a source's rows; and each of its platforms with each band, and their calibration."""
    tables = []
    with source.opened(None) as given, np.errstate(all="ignore"):
        lazy = any(x.chunks for x in given.values())
        ds = scenes.standard(job, given if lazy else scenes.in_strips(given, _CHUNK))
        named = labels.platform_names(labels.platform(ds))
        if "" in named:
            raise ValueError("It names no platform. Pass standardize={'platform': ...}.")
        north, east = xr.broadcast(*(ds[k].reset_coords(drop=True).compute() for k in scenes.PLACE))
        places = grids.unit_vectors(north.values, east.values)
        for name, site in sites.items():
            km = grids.kilometres(places, grids.unit_vectors(*map(np.array, site)))
            near = xr.Variable(north.dims, km <= radius)
            for box in _windows(ds, near) if near.any() else ():
                result, dimmer = _retrieved(job, ds, box)
                found = _rows(result, dimmer, near.isel(box, missing_dims="ignore"))
                tables += [table.assign(site=name) for table in found]
        stated = calibrations.of(ds.attrs)
        return tables, {(platform, band, stated) for platform in named for band in v.bands(ds)}
