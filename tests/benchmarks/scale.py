"""Two workers of 2 GB, from Zarr to Zarr: time and memory at ten times the size."""

import tempfile
import threading
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import xarray as xr
from distributed import Client

import xr_albedo
from tests.benchmarks.speed import smooth
from tests.benchmarks.whole import SCENES, seviri, texture
from tests.made_up import clear

LIMIT = 2e9  # bytes for each worker
KEPT = ["surface_albedo", "quality_flag"]


def daily(days):
    """Return one look a day, each a whole image of a million pixels in one chunk."""
    axis = 0.01 * np.arange(1000) + 0.005
    day = smooth(1000, 1000).assign_coords(latitude=("y", 40 + axis), longitude=("x", axis))
    day["brightness_temperature_11"] = (295 + day.solar_zenith / 20).assign_attrs(units="K")
    times = pd.date_range("1986-06-01T13:00", periods=days)
    return day.drop_vars("solar_zenith").chunk().expand_dims(time=times).chunk(time=1)


def deep(days):
    """Return the same in chunks that hold the whole series of 50,000 pixels."""
    return daily(days).chunk(time=-1, y=200, x=250)


def hilly(days):
    heights = xr.Variable(("y", "x"), 900 + 150 * texture((1000, 1000), 0), {"units": "m"})
    ds = daily(days).drop_vars("relative_azimuth")
    return ds.assign(surface_altitude=heights.chunk(), sensor_azimuth=0 * ds.sensor_zenith + 100)


def slots(days):
    """Return one band of small discs, ten a day."""
    day = seviri(400, pd.date_range("2005-03-01T07:30", periods=10, freq="h"))
    day = day[["VIS006", "geos"]].set_coords("geos").rename(VIS006="HRV").chunk(time=1)
    later = (day.assign_coords(time=day.time + np.timedelta64(k, "D")) for k in range(days))
    return xr.concat(later, "time")


# Each job's input, its least number of days, and what is done.
JOBS = {
    "surface": (daily, 4, lambda ds: ds.albedo.surface()[KEPT]),
    "brdf": (daily, 2, lambda ds: ds.albedo.surface().albedo.brdf()),
    "brdf, slots": (slots, 2, lambda ds: ds.albedo.surface().albedo.brdf()),
    "brdf, deep": (deep, 2, lambda ds: ds.albedo.surface().albedo.brdf()),
    "composite": (daily, 4, lambda ds: ds.albedo.surface()[KEPT].albedo.composite("MS")),
    "to_grid": (daily, 4, lambda ds: ds.albedo.surface()[KEPT].albedo.to_grid(0.5)),
    "terrain": (hilly, 2, lambda ds: ds.albedo.surface(terrain=True)[KEPT]),
    "time test": (slots, 2, lambda ds: ds.albedo.surface()[KEPT]),
    "day": (slots, 1, lambda ds: clear(ds, aod550="day")[KEPT]),
}


def cluster(workers):
    return Client(
        n_workers=workers,
        threads_per_worker=1,
        memory_limit=LIMIT,
        host="127.0.0.1",
        dashboard_address=None,
    )


def _spilled(dask_worker):
    return dask_worker.data.cumulative_metrics.get(("disk-write", "bytes"), 0)


def watched(client, work):
    """Return the seconds that some work takes, the most that a worker held, and what it spilled."""
    workers = [psutil.Process(pid) for pid in client.run(lambda: psutil.Process().pid).values()]
    peaks, done = [], threading.Event()

    def watch():
        while not done.wait(0.05):
            peaks.extend(worker.memory_info().rss for worker in workers)

    threading.Thread(target=watch, daemon=True).start()
    before, start = sum(client.run(_spilled).values()), time.perf_counter()
    work()
    done.set()
    return time.perf_counter() - start, max(peaks), sum(client.run(_spilled).values()) - before


def streamed(client, result, path):
    return watched(client, lambda: result.to_zarr(path, zarr_format=2, mode="w"))


def _show(title, seconds, peak, spilled):
    said = f"{seconds:6.1f} s, peak {peak / 1e6:.0f} MB, spilled {spilled / 1e6:.0f} MB"
    print(f"{title:24}{said}", flush=True)


def records(folder):
    """A whole disc and a whole orbit, on the world's grid of 0.25 degrees."""
    for name in ("orbit", "disc"):
        if not (path := folder / f"{name}.nc").exists():
            SCENES[name][0]().to_netcdf(path)
        with cluster(2) as client:
            work = partial(xr_albedo.record, path, 0.25, progress=False)
            _show(f"record, {name}", *watched(client, work))


def _at_two_sizes(job, folder, client):
    (make, least, work), out = JOBS[job], folder / "out.zarr"
    if not (path := folder / f"{make.__name__}{least}.zarr").exists():
        make(10 * least).to_zarr(path, zarr_format=2)
    ds = xr.open_zarr(path)
    count = least * (10 if make is slots else 1)  # images
    streamed(client, work(ds.isel(time=slice(count))), out)  # loads the kernels
    for times in (count, 10 * count):
        _show(f"{job:12}{times:4} images", *streamed(client, work(ds.isel(time=slice(times))), out))


def main(jobs=tuple(JOBS)):
    with tempfile.TemporaryDirectory() as name:
        for job in jobs:
            with cluster(2) as client:
                _at_two_sizes(job, Path(name), client)
        records(Path(name))
