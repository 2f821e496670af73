"""``record()`` on simulated orbits: its error, a kill and a resume, its memory and its speed."""

import contextlib
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
import xarray as xr

from tests import samples
from tests.benchmarks.whole import gac_orbit
from tests.products import month
from tests.test_outputs import cf_report

MONTH = "--grid 0.5 --broadband red=0.5,nir=0.5"


def started(files, output, options):
    command = [sys.executable, "-m", "xr_albedo", "record", *map(str, files), *options.split()]
    one_core = os.environ | {"DASK_SCHEDULER": "synchronous"}
    return subprocess.Popen(
        [*command, "-q", "-o", str(output)], stdout=subprocess.DEVNULL, env=one_core
    )


def measured(files, output, options=MONTH):
    """Return a run's seconds, and its peak memory in MB."""
    start, run, peak = time.perf_counter(), started(files, output, options), 0
    while run.poll() is None:
        with contextlib.suppress(psutil.Error):
            peak = max(peak, psutil.Process(run.pid).memory_info().rss)
        time.sleep(0.02)
    assert run.returncode == 0
    return round(time.perf_counter() - start, 1), round(peak / 1e6)


def a_month(folder):
    """The orbits have a third of GAC's lines and columns."""
    month.write(folder / "orbits", range(60), month.whole_orbit, lines=4080, columns=137)
    files = sorted((folder / "orbits").iterdir())
    measured(files[:2], folder / "compiles.nc")
    for count in (6, 60):
        print(count, "orbits: seconds and MB", measured(files[:count], folder / f"{count}.nc"))
    run = started(files, folder / "again.nc", MONTH)
    while len(list(folder.glob(".again.nc.*/*/*.json"))) < 25 and run.poll() is None:
        time.sleep(0.05)
    run.kill()
    run.wait()
    measured(files, folder / "again.nc")
    june, again = (xr.load_dataset(folder / file) for file in ("60.nc", "again.nc"))
    print("the same after a kill:", june.identical(again))
    print("passes the CF checker:", "All tests passed!" in cf_report(folder / "60.nc"))
    truths = {"white": month.truth(june), "black": month.truth(june, june.solar_zenith)}
    for route, name in enumerate(("prior", "fit"), 1):
        land = (june.route == route) & (june.water_fraction + june.snow_fraction == 0)
        for sky, truth in truths.items():
            found = june.albedo.compare(
                truth.where(land).drop_attrs(), variable=f"{sky}_sky_albedo"
            )
            sigma = samples.rms(june[f"{sky}_sky_albedo_uncertainty"].values[land])
            print(
                f"{name}, {sky} sky, {found['count'].item()} cells: RMS {found.rms:.4f}, bias",
                f"{found.bias:+.4f}, stated {sigma:.4f}, within {found.within_one_sigma:.2f}",
            )


def throughput(folder):
    """What one more orbit costs, on the world's grid of 0.25 degrees."""
    files = [folder / f"gac{k}.nc" for k in range(5)]
    for k, file in enumerate(files):
        gac_orbit(np.datetime64("2005-06-01T00:00") + np.timedelta64(240 * k, "m")).to_netcdf(file)
    measured(files[:1], folder / "compiled.nc", "--grid 5")
    few, many = (measured(files[:n], folder / f"gac-{n}.nc", "--grid 0.25") for n in (1, 5))
    each = (many[0] - few[0]) / 4
    print("1 and 5 GAC orbits: seconds and MB", few, many)
    print(f"each further one {each:.1f} s, {1e9 * each / (12240 * 409):.0f} ns a pixel")


def main():
    for part in (a_month, throughput):
        with tempfile.TemporaryDirectory() as name:
            part(Path(name))
