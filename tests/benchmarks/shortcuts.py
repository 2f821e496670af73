"""What each low-level shortcut gains, and what the libraries that we do without would cost."""

import time
import tracemalloc
from functools import partial

import dask
import numba
import numpy as np
import pandas as pd
import xarray as xr

from tests.benchmarks.speed import best
from xr_albedo._engine.chunks.blocks import block_sums
from xr_albedo._engine.evaluation import evaluate
from xr_albedo._engine.lookup import LookupTable


@numba.njit(fastmath=True)
def _plain_blend(table, places, out):
    one = np.float32(1)
    for i in range(places.shape[1]):
        a, b, c, d = int(places[0, i]), int(places[1, i]), int(places[2, i]), int(places[3, i])
        w, x = places[0, i] - np.float32(a), places[1, i] - np.float32(b)
        y, z = places[2, i] - np.float32(c), places[3, i] - np.float32(d)
        first = second = np.float32(0)
        for corner in range(16):
            p, q, r, s = corner & 1, corner >> 1 & 1, corner >> 2 & 1, corner >> 3
            weight = (w if p else one - w) * (x if q else one - x)
            weight *= (y if r else one - y) * (z if s else one - z)
            first += weight * table[a + p, b + q, c + r, d + s, 0]
            second += weight * table[a + p, b + q, c + r, d + s, 1]
        out[0, i], out[1, i] = first, second


def _our_blend(table, point):
    return table.at(*point)


def look_ups(pixels=1 << 20):
    random = np.random.default_rng(0)
    tables, out = random.random((2, 12, 12, 12, 12), "f4"), np.empty((2, pixels), "f4")
    ours, plain = LookupTable([np.arange(12)] * 4, list(tables)), np.stack(list(tables), -1)
    smooth = np.linspace([0, 1, 9, 3], [10, 4, 2, 8], pixels, axis=1, dtype="f4").copy()
    for name, places in (("smooth", smooth), ("shuffled", random.permuted(smooth, axis=1))):
        jobs = (
            partial(evaluate, _our_blend, ours, point=list(places)),
            partial(_plain_blend, plain, places, out),
        )
        mine, other = np.min([[best(job, 2) for job in jobs] for _ in range(4)], 0) * 1e9 / pixels
        np.testing.assert_allclose(jobs[0](), out, atol=1e-5)
        print(f"a pair of 4-D tables, {name}: {mine:.1f} ns a pixel, and {other:.1f} by numba")


def _cost(name, build):
    build().compute()
    start, result = time.perf_counter(), build()
    tasks = len(result.__dask_graph__())
    result.compute()
    seconds = time.perf_counter() - start
    tracemalloc.start()
    result.compute()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    print(f"{name}: {seconds:.2f} s, {peak / 1e6:.0f} MB, {tasks} tasks")


def libraries():
    """flox and coarsen are asked for the bare statistics, with no flags, areas or uncertainty."""
    from flox.xarray import xarray_reduce

    random = np.random.default_rng(0)
    line, across = np.mgrid[0 : 2 * np.pi : 12240j, -1:1:409j].astype("f4")
    place = {
        "latitude": 81 * np.sin(line) + 8 * across * np.cos(line),
        "longitude": 53 * line + 13 * across - 170,
    }
    orbit = xr.Dataset(
        {"surface_albedo": (("y", "x"), random.random(line.shape, "f4"))},
        {k: (("y", "x"), x) for k, x in place.items()},
    ).chunk(y=510)
    bins = [pd.IntervalIndex.from_breaks(np.arange(-end, end + 0.01, 0.1)) for end in (90, 180)]
    _cost("an orbit to 0.1 degrees, ours", lambda: orbit.albedo.to_grid(0.1))
    _cost(
        "an orbit to 0.1 degrees, flox",
        lambda: xr.Dataset(
            {
                f: xarray_reduce(orbit.surface_albedo, *place, func=f, expected_groups=tuple(bins))
                for f in ("mean", "std", "count")
            }
        ),
    )
    days = xr.DataArray(
        random.random((120, 400, 400), "f4"),
        {"time": pd.date_range("2001", periods=120)},
        ("time", "y", "x"),
    )
    days = days.chunk(time=1, y=200)
    _cost(
        "120 days to months, ours",
        lambda: days.to_dataset(name="surface_albedo").albedo.composite("MS"),
    )
    _cost(
        "120 days to months, flox",
        lambda: xr.Dataset(
            {f: getattr(days.resample(time="MS"), f)() for f in ("mean", "min", "max", "count")}
        ),
    )
    image = days.chunk(time=10, y=130, x=170)
    _cost("sums of 32 x 32, ours", lambda: block_sums(image.variable, {"y": 32, "x": 32}))
    _cost(
        "sums of 32 x 32, coarsen",
        lambda: image.astype(float).coarsen(y=32, x=32, boundary="pad").sum(),
    )


def main():
    look_ups()
    with dask.config.set(scheduler="synchronous"):
        libraries()
