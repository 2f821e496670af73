"""Two threads and two workers against one, on a cube that is held in memory."""

from functools import partial

import dask.array as da
import numpy as np
from distributed import Client

from tests.benchmarks.speed import best, smooth

DAYS = 12
_QUIET = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}


def brightest(hold):
    """Return the lazy job. `hold` makes a dask array of one variable on one day."""
    day = smooth(1000, 2000)
    cube = {
        name: (("time", *x.dims), da.concatenate([hold(x.values[None], k) for k in range(DAYS)]))
        for name, x in day.items()
    }
    return day.assign(cube).albedo.surface(cloud_mask=False).surface_albedo.data.max()


def on_workers(count):
    with Client(n_workers=count, **_QUIET) as client:
        workers = list(client.nthreads())

        def hold(values, day):
            future = client.scatter(values, workers=[workers[day % count]], hash=False)
            return da.from_delayed(future, values.shape, values.dtype)

        return best(brightest(hold).compute, 6)


def main():
    """Compare the best of several times: a busy host only ever adds to them."""
    job = brightest(lambda values, day: da.from_array(values.copy(), -1, name=False))
    threads = [[best(partial(job.compute, num_workers=n), 1) for n in (1, 2)] for _ in range(8)]
    print(f"two threads: {np.divide(*np.min(threads, 0)):.2f} x one", flush=True)
    print(f"two workers: {on_workers(1) / on_workers(2):.2f} x one")
