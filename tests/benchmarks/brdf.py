"""brdf() against composite() on the same lazy chain, on one core."""

import dask
import numpy as np

from tests.benchmarks.scale import daily, slots
from tests.benchmarks.speed import best

CUBES = {
    "2 days of a million pixels": lambda: daily(2),
    "16 days of a million pixels": lambda: daily(16),
    "16 days, in four chunks each": lambda: daily(16).chunk(y=500, x=500),
    "40 slots of a small disc": lambda: slots(4),
}


def main():
    with dask.config.set(scheduler="synchronous"):
        for name, make in CUBES.items():
            result = make().persist().albedo.surface()
            jobs = result.albedo.composite().compute, result.albedo.brdf().compute
            seconds = np.min([[best(job, 1) for job in jobs] for _ in range(3)], 0)
            mean, fit = seconds * 1e9 / result.surface_albedo.size
            print(f"{name}: composite {mean:.0f} ns, brdf {fit:.0f} ns: {fit / mean:.1f} times")
