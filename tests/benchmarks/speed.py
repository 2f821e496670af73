"""One core: the public call against a baseline and a limit, and the steps after it."""

import time
from functools import partial

import dask
import numba
import numpy as np
import pandas as pd
import xarray as xr

from tests.io.test_atmosphere import era5
from tests.test_cluster import record, tasks_added
from xr_albedo._io.spatial.grids import unit_vectors
from xr_albedo._retrievals.pinty_szejwach import slopes


def best(work, repeats=7):
    """Return the least of several times, in seconds."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def smooth(rows=2000, columns=2000):
    y, x = np.mgrid[0 : 1 : rows * 1j, 0 : 1 : columns * 1j].astype("f4")
    values = {
        "toa_reflectance_red": 0.1 + 0.2 * x,
        "toa_reflectance_nir": 0.2 + 0.2 * y,
        "solar_zenith": 10 + 50 * y + 10 * x,
        "sensor_zenith": 5 * y + 60 * x,
        "relative_azimuth": 20 + 150 * x * y,
        "aod550": 0.06 + 0.2 * x + 0.1 * y,
        "ozone": 250 + 80 * y + 20 * x,
        "water_vapour": 6 + 40 * x * y,
        "surface_pressure": 1010 - 70 * y - 30 * x,
    }
    return xr.Dataset({k: (("y", "x"), v) for k, v in values.items()}, attrs={"platform": "NOAA-9"})


def baseline(ds, tables):
    at = tables.interp({dim: ds[dim] for dim in tables.dims})
    return [(ds[f"toa_reflectance_{b}"] - at[f"a_{b}"]) / at[f"b_{b}"] for b in ("red", "nir")]


@numba.njit
def _touch(a, b, c, d, e, f, g, h, j, w, x, y, z):
    for i in range(a.size):
        w[i], x[i], y[i], z[i] = a[i] + b[i] + j[i], c[i] + d[i], e[i] + f[i], g[i] + h[i]


def limit(ds):
    inputs = [x.values.ravel() for x in ds.values()]
    _touch(*inputs, *(np.empty_like(inputs[0]) for _ in range(4)))


def one_core():
    ds = smooth()
    order = np.random.default_rng(0).permutation(ds.ozone.size)
    shuffled = ds.map(
        lambda x: x.copy(data=x.values.ravel()[order].reshape(x.shape)), keep_attrs=True
    )
    tables = ds.albedo.tables("koepke")
    for name, scene in (("smooth", ds), ("shuffled", shuffled)):
        jobs = {"baseline": partial(baseline, scene, tables), "limit": partial(limit, scene)}
        jobs |= {
            m: partial(scene.albedo.surface, m, cloud_mask=False)
            for m in ("koepke", "directional", "saunders")
        }
        # By turns, so that a busy spell on the machine falls on all alike.
        rounds = [
            [best(job, 1 if key in ("baseline", "saunders") else 4) for key, job in jobs.items()]
            for _ in range(3)
        ]
        times = dict(zip(jobs, np.median(rounds, 0), strict=True))
        for key, seconds in times.items():
            print(
                f"{name:9}{key:12}{1e9 * seconds / ds.ozone.size:7.1f} ns a pixel "
                f"{times['baseline'] / seconds:6.1f} x baseline"
            )


def gridding():
    for orbits in (1, 10):
        lines, across = np.mgrid[0 : 2 * np.pi * orbits : 12240j * orbits, -1:1:409j].astype("f4")
        place = {
            "latitude": 81 * np.sin(lines) + 8 * across * np.cos(lines),
            "longitude": 53 * lines + 13 * across,
        }
        ds = xr.Dataset(
            {"surface_albedo": (("y", "x"), 0.3 + across / 9)},
            {k: (("y", "x"), x) for k, x in place.items()},
        )
        seconds = best(lambda ds=ds: ds.chunk(y=4080).albedo.to_grid(0.25).compute(), 2)
        print(f"to_grid  {orbits:2} GAC orbits{1e9 * seconds / lines.size:6.0f} ns a pixel")


def ratio_network():
    for side in (93, 186, 557):  # half a disc, a disc and an HRV disc, in blocks of 20
        random = np.random.default_rng(0)
        cosine = np.cos(np.linspace(-1, 1, 24))[:, None] + np.zeros(side**2)
        mean = cosine * random.uniform(0.2, 0.4, side**2) + random.normal(0, 5e-4, cosine.shape)
        reference = np.where(np.arange(side**2) == 0, 0.3, np.nan)
        given = (
            slopes.Day(mean, mean / 20, cosine),
            (side, side),
            unit_vectors(*random.random((2, side**2))),
            slopes.Known(reference, *np.zeros((2, side**2), int), *np.zeros((2, *mean.shape), int)),
        )
        seconds = best(lambda given=given: slopes.solve(*given, False), 2)
        print(
            f"ratio    {side} x {side} blocks {seconds:5.2f} s, {1e6 * seconds / side**2:.0f} us "
            "a block"
        )


def forty_years():
    ds = record()
    seconds = best(ds.albedo.surface, 2)
    print(
        f"graph    40 years in {seconds:.2f} s, {tasks_added(ds, ds.albedo.surface()):.1f} tasks "
        f"added to each of {ds.solar_zenith.data.npartitions} chunks"
    )
    daily = era5(hours=pd.RangeIndex(14611) * 24 - 39336).chunk(valid_time=1)
    print(f"graph    with an ancillary {best(lambda: ds.albedo.surface(ancillary=daily), 2):.2f} s")


def main():
    with dask.config.set(scheduler="synchronous"):
        one_core()
        gridding()
        ratio_network()
        forty_years()
