"""The manual's recipes, on a local server whose simulated stores are laid out as the archives'."""

import re
import sys
from collections import Counter
from pathlib import Path
from unittest import mock

import fsspec
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pyproj
import pytest
import s3fs
import xarray as xr
from moto.server import ThreadedMotoServer

import xr_albedo
from tests.made_up import cube
from xr_albedo._products.record import region, scenes

PAGE = Path(__file__).parents[2] / "docs" / "data.md"
PATMOS_X, SEVIRI = re.findall(r"```python\n(.*?)```", PAGE.read_text(), re.DOTALL)
NOAA, OCF = (
    "noaa-cdr-patmosx-radiances-and-clouds-pds",
    "public-datasets-eumetsat-solar-forecasting",
)
ARCO = "gcp-public-data-arco-era5"
VIEW = {"proj": "geos", "lon_0": 9.5, "h": 35785831, "a": 6378169, "rf": 295.488065897014}


def patmos_x(path, day):
    """The grid, the chunks and the packing are those of version 5.3's published headers."""
    dims, shape = ("time", "latitude", "longitude"), (1, 1800, 3600)
    noise = np.random.default_rng(0).integers(-300, 300, shape, "i2")
    packing = {"scale_factor": np.float32(0.001861629), "add_offset": np.float32(59), "units": "%"}
    ds = xr.Dataset(
        {
            f"refl_{name}um_nom": (dims, noise + np.int16((percent - 59) / 0.001861629), packing)
            for name, percent in (("0_65", 14), ("0_86", 26))
        },
        {
            "time": [np.datetime64(day, "ns")],
            "latitude": np.linspace(-89.95, 89.95, 1800, dtype="f4"),
            "longitude": np.linspace(-179.95, 179.95, 3600, dtype="f4"),
        },
        {"platform": "NOAA-14"},
    )
    even = {"solar_zenith_angle": 30, "sensor_zenith_angle": 20, "relative_azimuth_angle": 120}
    for name, value in (even | {"cloud_mask": 0, "scan_line_time": 14}).items():
        ds[name] = dims, np.full(shape, value, "i1")
    stored = {"zlib": True, "complevel": 1, "shuffle": False, "chunksizes": (1, 361, 361)}
    ds.to_netcdf(path, encoding=dict.fromkeys(ds, stored))


def satip(path, time):
    """A tenth of the rapid scan's pixels, around France, with x from east to west."""
    x, y = pyproj.Proj(VIEW)(3, 47)
    axes = {
        "y_geostationary": y + 3000.403 * np.arange(-350, 150),
        "x_geostationary": x - 3000.403 * np.arange(-550, 550),
    }
    scaled = {"IR_016": 0.32, "IR_108": 0.85, "IR_120": 0.93, "VIS006": 0.1, "VIS008": 0.24}
    data = xr.DataArray(np.array([*scaled.values()], "f2"), {"variable": [*scaled]}, "variable")
    data = data.expand_dims({"time": time, **axes})
    data.attrs = {"IR_016_platform_name": "Meteosat-10", "IR_016_area": str({"projection": VIEW})}
    data.to_dataset(name="data").to_zarr(
        path, zarr_format=2, encoding={"data": {"chunks": (3, 100, 100, 5)}}
    )


def arco(path, time):
    axes = {"time": time, "latitude": np.linspace(90, -90, 721), "longitude": np.arange(1440) / 4}
    fields = {"total_column_water_vapour": 31, "total_column_ozone": 0.007, "skin_temperature": 290}
    ds = xr.Dataset({k: ((), np.float32(x), {"units": "kg m**-2"}) for k, x in fields.items()})
    ds.expand_dims(axes).to_zarr(
        path, zarr_format=2, encoding={k: {"chunks": (1, 721, 1440)} for k in ds}
    )


@pytest.fixture
def served(tmp_path, monkeypatch):
    """Yield what publishes a folder as a bucket, and the bytes and the requests for each object."""
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    address = {"endpoint_url": f"http://127.0.0.1:{server.get_host_and_port()[1]}"}
    monkeypatch.setitem(fsspec.config.conf, "s3", address)
    monkeypatch.chdir(tmp_path)
    files = s3fs.S3FileSystem(key="made-up", secret="made-up", **address)
    fetched, requests, call = Counter(), Counter(), s3fs.S3FileSystem._call_s3

    async def counting(self, method, *given, **options):
        answer = await call(self, method, *given, **options)
        requests[options.get("Key")] += 1
        if method == "get_object":
            fetched[options["Key"]] += answer["ContentLength"]
        return answer

    def publish(bucket):
        files.mkdir(bucket, acl="public-read")
        files.put(f"{bucket}/", f"{bucket}/", recursive=True, ACL="public-read")
        requests.clear()

    monkeypatch.setattr(s3fs.S3FileSystem, "_call_s3", counting)
    yield publish, fetched, requests
    plt.close("all")
    server.stop()


def test_patmos_x_is_read_only_for_the_region_and_the_span(served):
    publish, fetched, requests = served
    (folder := Path(NOAA, "data", "1996")).mkdir(parents=True)
    for day in ("05-15", "06-15", "07-15", "08-15"):
        name = f"patmosx_v06r00_NOAA-14_asc_d1996{day.replace('-', '')}_c20210101.nc"
        patmos_x(folder / name, f"1996-{day}")
    publish(NOAA)
    exec(PATMOS_X, known := {})
    madrid = known["iberia"].surface_albedo.sel(latitude=40.4, longitude=-3.7, method="nearest")
    assert madrid.time.dt.month.values.tolist() == [6, 7]
    np.testing.assert_allclose(madrid, 0.19, atol=0.03)
    size = (folder / name).stat().st_size
    assert max(fetched.values()) < 0.35 * size
    assert sum(fetched.values()) < 0.2 * 4 * size
    assert max(requests.values()) < 60
    known["iberia"].close()


def test_open_climate_fix_and_arco_are_read_only_for_the_region_and_the_span(served, monkeypatch):
    publish, fetched, requests = served
    days = ["2020-05-31", "2020-06-14", "2020-06-15", "2020-07-01"]
    time = pd.to_datetime([f"{day} {hour}:00" for day in days for hour in (10, 12, 14)])
    satip(f"{OCF}/satellite/EUMETSAT/SEVIRI_RSS/v4/2020_nonhrv.zarr", time)
    arco(f"{ARCO}/ar/full_37-1h-0p25deg-chunk-1.zarr-v3", time)
    publish(OCF)
    publish(ARCO)
    open_zarr = xr.open_zarr

    def from_our_server(address, storage_options, **options):
        return open_zarr(address.replace("gs:", "s3:"), storage_options={"anon": True}, **options)

    monkeypatch.setattr(xr, "open_zarr", from_our_server)
    monkeypatch.setitem(sys.modules, "ocf_blosc2", mock.Mock())
    exec(SEVIRI, known := {})
    france = known["france"]
    assert france.surface_albedo.notnull().mean() > 0.95
    assert float(france.surface_albedo.mean()) == pytest.approx(0.19, abs=0.04)
    assert "water_vapour" not in france.assumptions
    chunks = [key for key in fetched if re.search(r"/data/\d", key)]
    by_day = Counter(key.rpartition("/")[2][0] for key in chunks)
    # Of each day's 55 chunks. One image in a month is sampled, to tell later whether it changed.
    assert by_day.keys() == {"1", "2"}
    assert by_day["1"] <= 9
    assert sum(requests.values()) < 200
    assert sorted(key[-5] for key in fetched if re.search(r"ozone/\d", key)) == [*"345678"]
    assert not any("skin" in key for key in fetched)


def test_a_window_gives_the_record_of_the_whole_scene(monkeypatch):
    ds = cube(3, 120, 150)
    ds = ds.assign_coords(latitude=40 + ds.latitude / 10, longitude=ds.longitude / 10)
    options = {"bounds": (3.5, 47.3, 3.9, 47.7), "progress": False}
    whole = xr_albedo.record(ds, 0.1, **options)
    window, seen = region.window, []
    monkeypatch.setattr(scenes, "CHUNK", 10_000)
    monkeypatch.setattr(region, "window", lambda *given: seen.append(window(*given)) or seen[-1])
    assert whole.pixel_count.sum() > 0
    xr.testing.assert_allclose(xr_albedo.record(ds, 0.1, **options), whole, atol=1.01e-4)
    assert ds.isel(seen[0]).sizes["longitude"] < 100
    xr_albedo.record(ds, 0.1, cloud_mask=xr.zeros_like(ds.toa_reflectance_red), **options)
    assert seen[-1] == {}


def test_noaas_surface_reflectance_is_refused_with_the_reason():
    with pytest.raises(ValueError, match=r"already removed.*NOAA's surface reflectance.*PATMOS-x"):
        xr.Dataset({"SREFL_CH1": 0.1, "SZEN": 30.0}).albedo.surface()
