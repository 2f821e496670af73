"""Two threads and two workers against one, on a cube that is held in memory."""

from functools import partial

import dask
import dask.array as da
import numpy as np
from distributed import Client

from tests.benchmarks.speed import best, smooth

_QUIET = {
    "threads_per_worker": 1,
    "memory_limit": 0,
    "host": "127.0.0.1",
    "dashboard_address": "127.0.0.1:0",
}


def _day():
    return smooth(1000, 2000).to_dataarray().values[None]


def cube():
    """Each chunk holds all the variables of a day, so that they lie on one worker."""
    return da.map_blocks(_day, chunks=((1,) * 24, 9, 1000, 2000), meta=np.empty((0,) * 4, "f4"))


def brightest(days):
    like = smooth(2, 2)
    ds = like.drop_vars(like).assign({k: (("t", "y", "x"), days[:, n]) for n, k in enumerate(like)})
    return ds.albedo.surface(cloud_mask=False).surface_albedo.data.max()


def gain(one, two):
    """Time both by turns, and compare their best: a busy host only ever adds time."""
    return np.divide(*np.min([[best(job, 1) for job in (one, two)] for _ in range(8)], 0))


def main():
    held = brightest(cube().persist())
    jobs = (partial(dask.compute, held, num_workers=n) for n in (1, 2))
    print(f"two threads: {gain(*jobs):.2f} x one")
    with Client(n_workers=1, **_QUIET) as one, Client(n_workers=2, **_QUIET) as two:
        jobs = []
        for client in (one, two):
            client.compute((held := client.persist(cube())).max(), sync=True)
            jobs.append(partial(client.compute, brightest(held), sync=True))
        print(f"two workers: {gain(*jobs):.2f} x one")
