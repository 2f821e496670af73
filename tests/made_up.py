"""Small made-up Datasets, and a guard against computing."""

import dask
import numpy as np
import pandas as pd
import xarray as xr

from xr_albedo._definitions.flags import NAMES
from xr_albedo._definitions.variables import BANDS
from xr_albedo._physics.surfaces import ross_li

LOOK = {
    "toa_reflectance_red": 0.12,
    "toa_reflectance_nir": 0.3,
    "solar_zenith": 40.0,
    "sensor_zenith": 25.0,
    "relative_azimuth": 60.0,
}


def points(platform="NOAA-9", base=LOOK, **changes):
    """Return a look, or with lists a row of them along ``pixel``. None drops a variable."""
    values = {k: np.asarray(x) for k, x in {**base, **changes}.items() if x is not None}
    return xr.Dataset(
        {k: (("pixel",) * x.ndim, x) for k, x in values.items()}, attrs={"platform": platform}
    )


def cube(times=6, rows=8, columns=10, seed=0):
    """Return float32 looks over a latitude-longitude grid, with every input per pixel."""
    random = np.random.default_rng(seed)
    spans = {
        "toa_reflectance_red": (0.12, 0.16),
        "toa_reflectance_nir": (0.28, 0.34),
        "solar_zenith": (20, 55),
        "sensor_zenith": (0, 50),
        "relative_azimuth": (0, 180),
        "aod550": (0.05, 0.4),
        "ozone": (240, 360),
        "water_vapour": (8, 50),
        "surface_pressure": (920, 1030),
    }
    dims, shape = ("time", "latitude", "longitude"), (times, rows, columns)
    coords = {
        "time": pd.date_range("1986-06-28 14:00", periods=times),
        "latitude": 45 + 0.5 * np.arange(rows),
        "longitude": 0.5 * np.arange(columns),
    }
    data = {name: (dims, random.uniform(*span, shape).astype("f4")) for name, span in spans.items()}
    return xr.Dataset(data, coords, {"platform": "NOAA-9"})


def clear(ds, *method, **options):
    return ds.albedo.surface(*method, cloud_mask=False, **options)


def flagged(result, name):
    return (result.quality_flag.values & NAMES[name]) != 0


def flag_names(result):
    """Return each pixel's flags as a set of names, read through the CF attributes."""
    flag = result.quality_flag
    bits = dict(zip(flag.flag_meanings.split(), flag.flag_masks, strict=True))
    return [{name for name, bit in bits.items() if value & bit} for value in np.ravel(flag)]


def no_compute():
    def refuse(*args, **kwargs):
        raise AssertionError("a dask array was computed")

    return dask.config.set(scheduler=refuse)


def assert_lazy_like_eager(call, ds, chunks, **tolerance):
    """Check that `call` returns without computing, and that chunks change nothing."""
    with no_compute():
        lazy = call(ds.chunk(chunks))
    eager = call(ds)
    assert next(iter(lazy.data_vars.values())).chunks is not None
    found = lazy.compute()
    assert {k: x.dtype for k, x in lazy.items()} == {k: x.dtype for k, x in found.items()}
    if tolerance:
        xr.testing.assert_allclose(found, eager, **tolerance)
    else:
        xr.testing.assert_identical(found, eager)
    return lazy


def ground(platform="NOAA-9", **changes):
    """Return simulated looks at a Lambertian ground, whose bands are given by their bare names."""
    bands = {f"surface_reflectance_{b}": changes.pop(b) for b in BANDS if b in changes}
    angles = {name: x for name, x in LOOK.items() if not name.startswith("toa")}
    return points(platform, angles, **bands, **changes).albedo.simulate()


def placed(ds, latitude, longitude, time="2005-06-15"):
    """Return a look at a place and time. Lists lie along ``pixel``."""
    values = {"latitude": latitude, "longitude": longitude, "time": np.array(time, "M8[ns]")}
    return ds.assign_coords({k: (("pixel",) * np.ndim(x), x) for k, x in values.items()})


def kernels(sun, view, azimuth):
    """Return the three BRDF kernels along a first axis."""
    return np.array(ross_li.kernels_at(*(np.asarray(x, float) for x in (sun, view, azimuth))))


def black_sky(zenith):
    return ross_li.black_sky(np.cos(np.radians(zenith)))
