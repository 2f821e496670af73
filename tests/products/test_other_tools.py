"""A record as it is, in the programs of modellers: GDAL, CDO and iris."""

import shutil
import subprocess

import iris
import iris.analysis
import numpy as np
import pyproj
import pytest
import rasterio
import xarray as xr

import xr_albedo
from tests.made_up import clear, cube

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::UserWarning:iris")
LAEA = pyproj.CRS("EPSG:3035")
IN_KM = xr.Dataset(
    {"ice": (("y", "x"), np.zeros((8, 8)), {"grid_mapping": "laea"})},
    {
        "y": ("y", 3050.0 - 100 * np.arange(8), {"units": "km"}),
        "x": ("x", 3450.0 + 100 * np.arange(8), {"units": "km"}),
        "laea": ((), 0, LAEA.to_cf()),
    },
)
POLE = {"grid_north_pole_latitude": 39.25, "grid_north_pole_longitude": -162.0}
GRIDS = {
    "degrees": {"grid": 1, "bounds": (0, 44, 6, 50)},
    "metres": {"grid": 1e5, "crs": LAEA, "bounds": (3.4e6, 2.3e6, 4.2e6, 3.1e6)},
    "kilometres": {"grid": IN_KM},
    "rotated": {
        "grid": 1,
        "crs": {"grid_mapping_name": "rotated_latitude_longitude", **POLE},
        "bounds": (-14, -6, -7, 1),
    },
}


@pytest.fixture(scope="module", params=GRIDS)
def path(request, tmp_path_factory):
    path = tmp_path_factory.mktemp("record") / f"{request.param}.nc"
    june = cube(2)
    july = june.assign_coords(time=june.time + np.timedelta64(30, "D"))
    scenes = [june, july.assign_attrs(platform="NOAA-14")]
    options = {"output": path, "cloud_mask": False, "progress": False}
    xr_albedo.record(scenes, **GRIDS[request.param], **options).close()
    return path


def test_gdal_puts_each_value_in_its_place(path):
    ours = xr.load_dataset(path).isel(time=0)
    brightest = ours.isel(ours.surface_albedo.argmax(...))
    with rasterio.open(f'NETCDF:"{path}":surface_albedo') as raster:
        values = raster.read(1)
        row, column = np.unravel_index(values.argmax(), values.shape)
        way = pyproj.Transformer.from_crs(raster.crs.to_wkt(), 4326, always_xy=True)
        place = way.transform(*raster.xy(row, column))
    np.testing.assert_allclose(place, [brightest.longitude, brightest.latitude], atol=1e-3)


@pytest.mark.skipif(not shutil.which("cdo"), reason="CDO is not installed")
def test_cdo_remaps_it_and_takes_the_same_mean(path, tmp_path):
    def cdo(*words):
        done = subprocess.run(["cdo", "-s", *map(str, words)], capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return np.array(done.stdout.split(), float)

    ours = xr.load_dataset(path, decode_coords="all")
    albedo = ours.surface_albedo
    mean = albedo.weighted(ours.cell_area).mean(albedo.dims[1:])
    found = cdo("outputf,%f", "-fldmean", "-selname,surface_albedo", path)
    np.testing.assert_allclose(found, mean, atol=1e-4)
    cdo("remapcon,r360x180", path, tmp_path / "remapped.nc")
    remapped = xr.load_dataset(tmp_path / "remapped.nc").surface_albedo
    np.testing.assert_allclose(remapped.mean(["lat", "lon"]), mean, atol=0.01)


def test_iris_averages_and_saves_it(path, tmp_path):
    albedo = iris.load_cube(path, iris.NameConstraint(var_name="white_sky_albedo"))
    mean = albedo.collapsed("time", iris.analysis.MEAN)
    iris.save(mean, tmp_path / "mean.nc")
    ours = xr.load_dataset(path).white_sky_albedo.mean("time")
    np.testing.assert_allclose(mean.data.filled(np.nan), ours, atol=1e-6)
    assert albedo.cell_measure("cell_area").units == "m2"


def test_the_areas_are_those_of_the_ellipsoid():
    result = clear(cube(1))
    assert result.albedo.to_grid(1).cell_area.sum(dtype=float) == pytest.approx(5.100656e14, 1e-4)
    for grid in ("metres", "kilometres"):  # the projection keeps areas
        np.testing.assert_allclose(result.albedo.to_grid(**GRIDS[grid]).cell_area, 1e10, rtol=1e-3)
    polar = result.albedo.to_grid(25e3, crs="EPSG:6931", bounds=(-5e4, -5e4, 5e4, 5e4))
    np.testing.assert_allclose(polar.cell_area, 25e3**2, rtol=1e-3)
