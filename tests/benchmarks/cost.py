"""The sizes that users bring: whole days of discs, long series at sites, and forty global years.

What is first done in a process, and each peak of memory, is measured in a process of its own.
"""

import itertools
import os
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import dask
import dask.array as da
import netCDF4
import numpy as np
import pandas as pd
import satpy
import xarray as xr

import xr_albedo
from tests import samples
from tests.benchmarks.speed import best
from tests.benchmarks.whole import seviri
from tests.io import level_1b
from tests.products import drifting
from xr_albedo._io.files.catalogue import Source
from xr_albedo._io.files.level_1b import hrit


def _apart(function, *given, **environment):
    code = f"from tests.benchmarks import cost; cost.{function.__name__}(*{given!r})"
    done = subprocess.run(
        [sys.executable, "-c", code],
        env=os.environ | environment,
        stdout=subprocess.PIPE,
        check=True,
    )
    return done.stdout.decode().strip()


def _peak(work):
    start = time.perf_counter()
    with dask.config.set(num_workers=2), warnings.catch_warnings(action="ignore"):
        work()
    # Linux's own count: that of getrusage() starts from the parent's peak.
    peak = int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 2**20
    print(f"{peak:.2f} GB, {time.perf_counter() - start:.0f} s")


def _sites():
    ds = xr.load_dataset(samples.path("reference/forty_years.nc"))
    truths = [name for name in ds if name.startswith("true_")]
    return ds.drop_vars([*truths, "month", "ground", "satellite", "band"])


def _record(looks):
    grid = looks[["latitude", "longitude"]]
    return xr_albedo.record(looks, grid, cloud_mask=False, progress=False)


def a_series_at_sites(folder):
    looks = _sites().sel(time=slice("1991", "2000"))
    one = best(
        lambda: looks.albedo.surface(uncertainty=True, cloud_mask=False).albedo.composite("MS"), 3
    )
    ten = best(lambda: _record(looks), 2)
    print(f"ten years, {looks.time.size} images: {ten:.1f} s, {ten / one:.0f} times its composite")
    days = 1461 * np.arange(-2, 8).astype("m8[D]")
    short = looks.sel(time=slice("1992", "1995"))
    long = xr.concat(
        [short.assign_coords(time=short.time + k) for k in days], "time", data_vars="minimal"
    )
    ratio = best(lambda: _record(long), 2) / best(lambda: _record(short), 2) / 10
    print(f"at ten times the length, each image costs {ratio:.2f} times as much")


def _first_use(count):
    looks = _sites().isel(time=slice(None, None, 70))
    names = np.unique(looks.platform)[:count]
    looks = looks.isel(time=slice(110)).assign_coords(platform=("time", np.resize(names, 110)))
    print(f"{best(lambda: _record(looks), 1):.1f} s")


def many_platforms(folder):
    for count in (1, 9):
        print(
            f"first use with {count} platforms:",
            _apart(_first_use, count, XDG_CACHE_HOME=str(folder / str(count))),
        )


def a_long_reanalysis(folder):
    times = pd.date_range("1900-01-01", "2050-12-31 23:00", freq="h")
    coords = {"time": times, "latitude": [70.0, 40.0], "longitude": [-30.0, 30.0]}
    fields = {
        "tcwv": (22, "kg m**-2"),
        "tco3": (0.007, "kg m**-2"),
        "sp": (1e5, "Pa"),
        "skt": (290, "K"),
    }
    whole = xr.Dataset(
        {
            k: (list(coords), np.broadcast_to(np.float32(x), (times.size, 2, 2)), {"units": unit})
            for k, (x, unit) in fields.items()
        },
        coords,
    )
    scene = xr_albedo.datasets.avhrr_pass().thin(8)
    day, all_years = (
        best(lambda x=x: scene.albedo.surface(ancillary=x), 4)
        for x in (whole.sel(time="1986-06-28"), whole)
    )
    print(f"151 years of hours: {all_years:.2f} s, {all_years / day:.1f} times its one day")


def a_compressed_slot(folder):
    """The real one has a single segment, where a whole slot has 40."""
    real = samples.path("data/meteosat/sahara_meteosat8_hrit")
    files = sorted(real.iterdir())

    def decompressed():
        return hrit.prepared(files, (), Path(tempfile.mkdtemp(dir=folder)))

    def surface(plain):
        with Source(tuple(plain), "seviri_l1b_hrit").opened({}) as ds:
            ds.albedo.surface()[["surface_albedo", "quality_flag"]].compute()

    plain = decompressed()
    with warnings.catch_warnings(action="ignore"):
        parts = best(decompressed, 2), best(lambda: surface(plain), 2)
        ours = best(lambda: xr_albedo.record(real, 0.25, progress=False), 2)
    print(
        f"a compressed HRV segment: {ours:.1f} s, {ours / sum(parts):.1f} times",
        f"{parts[0]:.2f} s to decompress it and {parts[1]:.2f} s of surface()",
    )


def _day_of_discs(folder):
    _peak(lambda: xr_albedo.record(folder, 0.25, bounds=(-82, -82, 82, 82), progress=False))


def a_day_of_discs(folder, slots=96):
    """The slots are copies of eight simulated ones, each with a time of its own."""
    for k, hour in enumerate(pd.date_range("2005-06-01T01:30", periods=8, freq="3h")):
        disc = seviri(3712, pd.DatetimeIndex([hour])).squeeze("time")
        packed = {"dtype": "i2", "scale_factor": np.float32(0.02), "_FillValue": -32768}
        encoding = {
            name: packed | {"zlib": True, "complevel": 1, "chunksizes": (58, 3712)}
            for name in disc
            if name != "geos"
        }
        disc.to_netcdf(
            first := folder / "first",
            encoding=encoding | {"time": {"units": "minutes since 2005-06-01"}},
        )
        for minutes in range(180 * k, 180 * k + 180, 1440 // slots):
            with netCDF4.Dataset(shutil.copy(first, folder / f"{minutes:04}.nc"), "a") as file:
                file["time"][...] = minutes
        first.unlink()
    print(f"record() of {slots} whole discs:", _apart(_day_of_discs, str(folder)))


def global_record(rows=720, months=480):
    """Return a record whose maps are made when they are asked for, as if read."""
    cell = drifting.simulated(6, grounds=2, cells=2, years=1).isel(time=0, latitude=0, longitude=0)
    shape, centres = (1, rows, 2 * rows), (np.arange(2 * rows) + 0.5) * 180 / rows

    def maps(value):
        chunks = ((1,) * months, *shape[1:])
        return da.map_blocks(
            lambda: np.full(shape, value),
            chunks=chunks,
            meta=np.empty((0, 0, 0), value.dtype),
            name=f"read-{next(numbers)}",
        )

    numbers = itertools.count()
    coords = {
        "time": pd.date_range("1982", periods=months, freq="MS"),
        "latitude": centres[:rows] - 90,
        "longitude": centres - 180,
    }
    return xr.Dataset(
        {k: (list(coords), maps(x.values)) for k, x in cell.items()},
        coords | {"platform": "NOAA-19"},
    )


def _forty_years(step, rows):
    record = global_record(rows)
    steps = {
        "trend()": lambda: record.albedo.trend().compute(),
        "homogenize()": lambda: record.albedo.homogenize().daily_mean_albedo.mean().compute(),
        "only building fill_gaps()": lambda: record.albedo.fill_gaps(),
    }
    _peak(steps[step])


def forty_global_years(folder, rows=180):
    """With 720 rows, which is 0.25 degrees, this takes a quarter of an hour."""
    for step, own in (
        ("only building fill_gaps()", 720),
        ("trend()", rows),
        ("homogenize()", rows),
    ):
        print(f"{step} of 40 years at {180 / own:g} degrees:", _apart(_forty_years, step, own))


def a_level_1b_orbit(folder, lines=3000):
    """It is a simulated file in NOAA's format."""
    level_1b.gac(folder, lines=lines)
    files, (elements,) = ([*folder.glob(k)] for k in ("NSS*", "*.txt"))
    orbits = {"tle_dir": str(folder), "tle_name": elements.name}

    def decoded():
        scene = satpy.Scene(files, "avhrr_l1b_gaclac", reader_kwargs=orbits)
        names = ["1", "2", "3b", "4", "solar_zenith_angle", "sensor_zenith_angle", "latitude"]
        scene.load(names)
        return dask.compute(*(scene[name] for name in names))[0].sizes["y"]

    with warnings.catch_warnings(action="ignore"):
        read, start = decoded(), time.process_time()
        decoded()
    print(f"decoding {read} lines: {(time.process_time() - start) * 12240 / read:.1f} s an orbit")


def main():
    with dask.config.set(scheduler="synchronous"):
        for part in (
            a_series_at_sites,
            many_platforms,
            a_long_reanalysis,
            a_compressed_slot,
            a_level_1b_orbit,
            a_day_of_discs,
            forty_global_years,
        ):
            with tempfile.TemporaryDirectory() as name:
                part(Path(name))
