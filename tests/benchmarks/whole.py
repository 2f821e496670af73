"""The whole call with no argument, against a plain copy of the same file, on one core."""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from unittest import mock

import dask
import numpy as np
import pandas as pd
import xarray as xr
from scipy import ndimage

from tests.benchmarks.speed import best
from tests.io.test_geometry import disc
from tests.products import month
from xr_albedo._io.spatial import geometry
from xr_albedo._tables import planet

_IMPORTS = "import xarray, dask.array, numba"
_READ = "import sys, xarray; xarray.open_dataset(sys.argv[1], chunks={}).compute()"
_FIRST_CALL = """
import sys, xarray, xr_albedo
xarray.open_dataset(sys.argv[1], chunks={}).albedo.surface().compute()
"""


def texture(shape, seed):
    """Return noise with features of 3 to 100 pixels."""
    random, total = np.random.default_rng(seed), 0
    for size, weight in ((100, 1), (20, 0.5), (3, 0.2)):
        coarse = random.normal(size=[n // size + 2 for n in shape]).astype("f4")
        total = total + weight * ndimage.zoom(coarse, size, order=1)[: shape[0], : shape[1]]
    return total


def channels(latitude, longitude, sun, seed):
    """Return red, nir and swir in percent, and 11 and 12 um: land, sea, and half of it cloud."""
    land = planet.land(np.nan_to_num(latitude), np.nan_to_num(longitude))
    ground, cloud = texture(land.shape, 0), np.clip(3 * texture(land.shape, 1 + seed), 0, 1)
    warmth = 300 - 40 * (latitude / 90) ** 2 + land * ground
    clear = [
        np.where(land, a + b * ground, c) for a, b, c in ((11, 1, 4.5), (26, 2, 2.5), (22, 2, 1))
    ]
    solar = [
        (x + cloud * (top - x)) * np.maximum(np.cos(np.radians(sun)), 0)
        for x, top in zip(clear, (65, 67, 40), strict=True)
    ]
    return [np.float32(x) for x in (*solar, warmth - 35 * cloud, warmth - 35 * cloud - 0.5)]


def seviri(size, times):
    grid = disc(size=size, times=times[:1])
    place = {k: x.values for k, x in grid.albedo.standardize().coords.items()}
    suns = (geometry.sun(place | {"time": t.to_datetime64()})["solar_zenith"] for t in times)
    slots = [
        channels(place["latitude"], place["longitude"], sun, k % 3) for k, sun in enumerate(suns)
    ]
    attrs = {"platform_name": "Meteosat-8", "sensor": "seviri", "grid_mapping": "geos"}
    bands = {
        name: (("time", "y", "x"), np.stack(x), attrs | {"units": "K" if "_1" in name else "%"})
        for name, *x in zip(("VIS006", "VIS008", "IR_016", "IR_108", "IR_120"), *slots, strict=True)
    }
    return xr.Dataset(bands | {"geos": grid.geos}, {"time": times, "y": grid.y, "x": grid.x})


def gac_orbit(start="2005-06-01T12:00"):
    """Return an orbit as the FDR has it, with its places and angles."""
    at = month.track(start, 25 - 15 * (pd.Timestamp(start).hour - 12))
    angles = geometry.sun(at) | geometry.view(at)
    apart = geometry.azimuth_between(angles["solar_azimuth"], angles["sensor_azimuth"])
    red, nir, _, t11, t12 = channels(at["latitude"], at["longitude"], angles["solar_zenith"], 0)
    data = {
        f"{k}_angle": (x, "degrees")
        for k, x in (angles | {"sun_sensor_azimuth_difference": apart}).items()
    }
    data |= {f"reflectance_channel_{k}": (x, "%") for k, x in ((1, red), (2, nir))}
    data |= {f"brightness_temperature_channel_{k}": (x, "K") for k, x in ((4, t11), (5, t12))}
    return xr.Dataset(
        {name: (("y", "x"), x, {"units": unit}) for name, (x, unit) in data.items()},
        {"acq_time": ("y", at["time"][:, 0])}
        | {k: (("y", "x"), at[k]) for k in ("latitude", "longitude")},
        {"platform": "Earth Observation Satellites > NOAA POES > NOAA-18"},
    )


SCENES = {
    "disc": (lambda: seviri(3712, pd.to_datetime(["2005-06-01T12:00"])), {"y": 464}),
    "day": (lambda: seviri(928, pd.date_range("2005-06-01", periods=24, freq="h")), {"time": 1}),
    "orbit": (gac_orbit, {"y": 3060}),
}


def copy(ds, path):
    """Read every image, and write two."""
    images = [x.variable for x in ds.values() if x.ndim > 1]
    halves = {"a": sum(images[2::2], images[0]), "b": sum(images[3::2], images[1])}
    xr.Dataset(halves).to_netcdf(path)


def call(ds, path):
    ds.albedo.surface()[["surface_albedo", "quality_flag"]].reset_coords(drop=True).to_netcdf(path)


def against_a_copy(folder):
    for name, (make, chunks) in SCENES.items():
        if not (path := folder / f"{name}.nc").exists():
            make().to_netcdf(path)
        with xr.open_dataset(path, chunks=chunks) as ds:
            rounds = [
                [best(lambda f=f: f(ds, folder / "out.nc"), 1) for f in (copy, call)]
                for _ in range(4)
            ]
            plain, ours = np.min(rounds, 0) * 1e9 / max(x.size for x in ds.values())
        print(f"{name:6}copy {plain:.0f} ns, call {ours:.0f} ns a pixel: {ours / plain:.1f} times")


def in_numpy(folder):
    with xr.open_dataset(folder / "orbit.nc", chunks=SCENES["orbit"][1]) as ds:
        work = partial(call, ds.isel(y=slice(0, None, 5)).persist(), folder / "out.nc")
        compiled = best(work, 2)
        with mock.patch.dict(os.environ, XR_ALBEDO_ENGINE="numpy"):
            print(f"XR_ALBEDO_ENGINE=numpy: {best(work, 1) / compiled:.0f} times as long")


def first_calls(folder):
    """A whole process on a small disc, which has every type of aerosol."""

    def seconds(code):
        own = os.environ | {"XDG_CACHE_HOME": str(folder / "cache")}
        return best(
            lambda: subprocess.run([sys.executable, "-c", code, path], check=True, env=own), 1
        )

    path = folder / "small.nc"
    seviri(200, pd.to_datetime(["2005-06-01T12:00"])).to_netcdf(path)
    first, codes = seconds(_FIRST_CALL), (_IMPORTS, _READ, _FIRST_CALL)
    imports, *later = np.min([[*map(seconds, codes)] for _ in range(5)], 0)
    names = ("first call on a new machine", "only reading the file", "first call later")
    for name, taken in zip(names, (first, *later), strict=True):
        print(f"{name}: {taken:.1f} s, {taken / imports:.2f} times the imports")


def main():
    with dask.config.set(scheduler="synchronous"), tempfile.TemporaryDirectory() as folder:
        against_a_copy(Path(folder))
        in_numpy(Path(folder))
        first_calls(Path(folder))
