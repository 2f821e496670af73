"""Results as files: they come back whole, and follow CF."""

import shutil
import subprocess
import sys
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import xarray as xr

from tests.io.test_geometry import disc
from tests.made_up import clear, cube
from tests.retrievals.test_pyranometer import DORI, sunlight
from xr_albedo import datasets, record

RESULTS = {
    "swath": lambda: (
        datasets.avhrr_pass()
        .chunk(y=100)
        .albedo.surface(aod550="scene", uncertainty="parts", black_and_white_sky=True)
    ),
    "disc": lambda: clear(disc().chunk(y=16)),
    "brdf": lambda: clear(cube().chunk(time=2)).albedo.brdf(window="4D"),
    "composite": lambda: clear(cube()).albedo.to_grid(5).albedo.composite("MS"),
    "stereographic": lambda: clear(cube()).albedo.to_grid(
        2e5, crs="EPSG:3413", bounds=(3e6, -4e6, 4e6, -3e6)
    ),
    "change": lambda: clear(cube(seed=1)).albedo.change(clear(cube())),
    "planetary": lambda: cube().albedo.planetary("land"),
    "pyranometer": lambda: datasets.sahel_day("wet").albedo.pyranometer(
        sunlight(DORI), latitude=DORI[0], longitude=DORI[1]
    ),
    "record": lambda: record(cube(2), 2, bounds=(0, 44, 6, 50), cloud_mask=False, progress=False),
    "filled": lambda: RESULTS["record"]().albedo.homogenize().albedo.fill_gaps(),
    "halves": lambda: clear(cube(), visible_and_infrared=True, uncertainty=True),
    "sites": lambda: clear(cube()).albedo.at([46, 47], [1, 2]),
    "comparison": lambda: clear(cube(seed=1)).albedo.compare(clear(cube())),
    "ratio": lambda: datasets.sahel_day().albedo.ratio([(12.5, -1.5, 0.25)]),
}


@pytest.mark.parametrize("name", RESULTS)
def test_results_come_back_from_netcdf_and_zarr(name, tmp_path):
    result = RESULTS[name]()
    result.to_netcdf(tmp_path / "out.nc")
    result.to_zarr(tmp_path / "out.zarr", zarr_format=2)
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "out.nc"), result.compute())
    xr.testing.assert_equal(xr.open_zarr(tmp_path / "out.zarr"), result)
    with netCDF4.Dataset(tmp_path / "out.nc") as file:
        assert [name for name, x in file.variables.items() if x.dtype is str] == []


def test_stored_results_go_on_down_the_chain(tmp_path):
    result = clear(cube(), aod550=0.3)
    result.to_zarr(tmp_path / "out.zarr", zarr_format=2)
    stored = xr.open_zarr(tmp_path / "out.zarr")
    for step in (
        lambda r: r.albedo.brdf(),
        lambda r: r.albedo.to_grid(2).albedo.composite(overhead_sun=True),
    ):
        xr.testing.assert_allclose(step(stored), step(result))


def cf_report(*paths):
    checker = shutil.which("compliance-checker", path=Path(sys.executable).parent)
    command = [checker, "--test=cf:1.11", "--criteria=lenient", *map(str, paths)]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    return done.stdout + done.stderr


def test_files_pass_the_cf_checker(tmp_path):
    for name, make in RESULTS.items():
        make().to_netcdf(tmp_path / f"{name}.nc")
    options = {"cloud_mask": False, "progress": False, "output": tmp_path / "packed.nc"}
    record(cube(2), 2, bounds=(0, 44, 6, 50), bands=True, **options).close()
    report = cf_report(*sorted(tmp_path.iterdir()))
    assert report.count("All tests passed!") == len(RESULTS) + 1, report


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("unit", ["s", "ms", "us", "ns"])
def test_line_times_of_any_resolution_survive_a_file(tmp_path, unit, lazy):
    ds = cube().isel(time=0)
    steps = (167 * np.arange(ds.sizes["latitude"])).astype(f"m8[{unit}]")
    lines = xr.Variable("latitude", np.datetime64("1996-06-01T11:00", unit) + steps)
    ds = ds.assign_coords(acq_time=lines.chunk() if lazy else lines)
    ds.albedo.surface().to_netcdf(tmp_path / "a.nc")
    found = xr.load_dataset(tmp_path / "a.nc").acq_time.values
    assert np.abs(found - lines.values).max() < np.timedelta64(1, "us")
