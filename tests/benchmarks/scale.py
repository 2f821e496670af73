"""A local cluster: memory and time from Zarr to Zarr at ten times the size."""

import tempfile
import threading
import time
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import xarray as xr
from distributed import Client, LocalCluster

from tests.benchmarks.speed import smooth

LIMIT = 1e9  # bytes for each worker
DAYS = (30, 300)
JOBS = {
    "surface": lambda result: result,
    "brdf": lambda result: result.albedo.brdf(),
    "composite": lambda result: result.albedo.composite("MS"),
    "to_grid": lambda result: result.albedo.to_grid(0.5, bounds=(0, 0, 50, 50)),
}


def write_cube(path):
    axis = 0.05 * np.arange(1000) + 0.025
    day = smooth(1000, 1000).assign_coords(latitude=("y", axis), longitude=("x", axis)).chunk(y=50)
    day.expand_dims(time=pd.date_range("1986", periods=DAYS[-1])).chunk(time=10).to_zarr(
        path, zarr_format=2
    )
    return xr.open_zarr(path)


def cluster(workers):
    return LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        memory_limit=LIMIT,
        host="127.0.0.1",
        dashboard_address=None,
    )


def streamed(client, ds, job, path):
    """Return the seconds that a job takes, and the most memory that a worker held."""
    workers = [psutil.Process(pid) for pid in client.run(lambda: psutil.Process().pid).values()]
    peaks, done = [], threading.Event()

    def watch():
        while not done.wait(0.05):
            peaks.extend(worker.memory_info().rss for worker in workers)

    threading.Thread(target=watch, daemon=True).start()
    start = time.perf_counter()
    job(ds.albedo.surface(cloud_mask=False)).to_zarr(path, zarr_format=2, mode="w")
    done.set()
    return time.perf_counter() - start, max(peaks)


def main():
    with tempfile.TemporaryDirectory() as folder:
        ds, out = write_cube(Path(folder) / "in.zarr"), Path(folder) / "out.zarr"
        print(f"cube of {ds.nbytes / 1e9:.1f} GB, two workers of {LIMIT / 1e9:.0f} GB")
        with cluster(2) as local, Client(local) as client:
            for name, job in JOBS.items():
                streamed(client, ds.isel(time=slice(4)), job, out)  # loads the kernels
                for days in DAYS:
                    seconds, peak = streamed(client, ds.isel(time=slice(days)), job, out)
                    print(
                        f"{name:10}{days:4} days {seconds:6.1f} s {1e3 * seconds / days:5.0f} ns "
                        f"a pixel, peak {peak / 1e6:.0f} MB",
                        flush=True,
                    )
