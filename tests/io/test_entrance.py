"""One field gives one answer, in whatever form it comes."""

import subprocess
import sys
import tracemalloc
import zipfile

import numpy as np
import pandas as pd
import pint
import pytest
import rioxarray
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from tests.io.test_atmosphere import START, at, era5, water
from tests.made_up import clear, cube, flag_names, flagged, no_compute
from xr_albedo import AlbedoWarning

PLACE = (47.0, 11.0)


def vapour(ancillary, hours=14):
    return clear(at(*PLACE, hours), ancillary=ancillary).water_vapour.values.squeeze()


def packed(array, kind):
    if kind is None:
        return array
    step, low = float(array.max() - array.min()) / 3e4, float(array.min())
    counts = ((array - low) / step).round().astype(kind)
    return counts.assign_attrs(array.attrs, scale_factor=step, add_offset=low, _FillValue=32767)


@given(
    st.sampled_from([None, "i2", "u2", "i4"]),
    st.sampled_from([("kg m**-2", 1), ("cm", 0.1), ("g/cm^2", 0.1), ("m", 1e-3), ("mm", 1)]),
    st.permutations(["valid_time", "latitude", "longitude"]),
    st.sets(st.sampled_from(["valid_time", "latitude", "longitude"])),
    st.sampled_from([None, "standard", "noleap"]),
    st.sampled_from([None, 1, 7, -1]),
    st.booleans(),
)
def test_packing_units_order_and_laziness_change_nothing(
    kind, unit, order, flipped, calendar, chunks, argument
):
    array = (era5().tcwv * unit[1]).assign_attrs(units=unit[0]).rename("tcwv")
    if calendar:
        stated = {"units": "hours since 1986-06-28", "calendar": calendar}
        array["valid_time"] = "valid_time", np.arange(0, 170, 6), stated
    array = (
        packed(array, kind).transpose(*order).isel(dict.fromkeys(flipped, slice(None, None, -1)))
    )
    array = array.chunk(valid_time=chunks) if chunks else array
    with no_compute():
        result = clear(at(*PLACE), **{"water_vapour" if argument else "ancillary": array})
    assert result.water_vapour.values.item() == pytest.approx(water(14, *PLACE), abs=3e-3)


def test_a_pint_band_is_divided_once():
    ds = cube(1, 2, 2).drop_vars("time")
    quantities = ds.assign(
        {k: ds[k].copy(data=pint.Quantity(100 * ds[k].values, "percent")) for k in ds if "toa" in k}
    )
    xr.testing.assert_allclose(clear(quantities).surface_albedo, clear(ds).surface_albedo)


def level(values, times, **attrs):
    coords = {"time": pd.to_datetime(times), "latitude": [50.0, 40.0], "longitude": [0.0, 20.0]}
    data = np.float32(values)[:, None, None] * np.ones((2, 2), "f4")
    return xr.Dataset({"tcwv": (list(coords), data, {"units": "kg m**-2", **attrs})}, coords)


def test_a_mean_belongs_to_the_middle_of_its_period():
    mid_july = 24 * 18.5
    months = level([10, 40, 20], ["1986-06-01", "1986-07-01", "1986-08-01"])
    assert vapour(months, mid_july) == pytest.approx(40)
    assert vapour(level([40], ["1986-07-01"], cell_methods="time: mean"), 24 * 30) == 40
    days = level([10, 40], ["1986-06-28", "1986-06-29"], cell_methods="time: mean")
    assert vapour(days, [12, 24, 36]) == pytest.approx([10, 25, 40])
    ends = pd.date_range("1986-06-28", periods=3).values
    stamped_late = level([10, 40], ends[1:]).assign_coords(
        bounds=(("time", "n"), np.c_[ends[:-1], ends[1:]])
    )
    stamped_late.time.attrs["bounds"] = "bounds"
    assert vapour(stamped_late, [12, 36]) == pytest.approx([10, 40])


def test_one_instant_does_not_hold_for_any_year():
    instant = level([44], ["1986-06-28 12:00"]).isel(time=0)
    assert vapour(instant) == 44
    with pytest.warns(AlbedoWarning, match="none of the scene's times"):
        assert flagged(clear(at(*PLACE, 24 * 365), ancillary=instant), "ancillary_gap").all()


def test_files_of_a_pattern_or_a_zip_are_one_series(tmp_path):
    for k in range(2):
        era5(hours=[12 * k + 6, 12 * k + 12]).to_netcdf(tmp_path / f"{k}.nc")
    with zipfile.ZipFile(tmp_path / "download", "w") as archive:
        for k in range(2):
            archive.write(tmp_path / f"{k}.nc", f"{k}.nc")
    for form in (tmp_path / "*.nc", [tmp_path / "1.nc", tmp_path / "0.nc"], tmp_path / "download"):
        assert vapour(form) == pytest.approx(water(14, *PLACE), abs=3e-3)


@pytest.mark.parametrize(
    ("name", "attrs"),
    [
        ("total_column_water_vapour", {}),
        ("w", {"standard_name": "atmosphere_mass_content_of_water_vapor"}),
    ],
)
def test_long_and_standard_names(name, attrs):
    assert vapour(era5().tcwv.rename(name).assign_attrs(attrs)) == vapour(era5())


def test_pressure_aloft_is_not_the_surfaces():
    aloft = era5().tcwv.rename("pres").assign_attrs(units="Pa", level_desc="High Cloud Top")
    with pytest.raises(ValueError, match="none is of use"):
        vapour(aloft)


def test_a_cut_off_file_is_refused(tmp_path):
    path = tmp_path / "era5.nc"
    era5().to_netcdf(path, format="NETCDF3_64BIT")
    path.write_bytes(path.read_bytes()[:-5000])
    for form in (path, xr.open_dataset(path, decode_times=False)):
        with pytest.raises(OSError, match="Fetch it again"):
            vapour(form)


def test_rare_forms_are_told_the_way_out():
    days = xr.date_range("1986-01-01", periods=360, calendar="360_day", use_cftime=True)
    forms = {
        "convert_calendar": level([25] * 360, [START] * 360).assign_coords(time=days),
        "to_dataset": xr.DataTree(era5()),
        "regular grid": era5().stack(values=["latitude", "longitude"]).reset_index("values"),
    }
    for advice, form in forms.items():
        with pytest.raises((ValueError, TypeError), match=advice):
            vapour(form)


@pytest.mark.parametrize("chunks", [None, -1])
def test_one_pixel_reads_only_its_steps(tmp_path, chunks):
    plain = era5(hours=np.arange(600))
    xr.concat([plain * np.nan, plain], "expver").transpose("valid_time", ...).map(
        lambda x: x.assign_attrs(plain.tcwv.attrs)
    ).to_netcdf(tmp_path / "era5.nc")
    with xr.open_dataset(tmp_path / "era5.nc", chunks=chunks) as opened:
        vapour(opened)
        tracemalloc.start()
        assert vapour(opened) == pytest.approx(water(14, *PLACE), abs=3e-3)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peak < plain.nbytes / 4


@pytest.mark.parametrize("masked", [False, True])
def test_a_geotiff_of_heights(tmp_path, masked):
    axes = {"y": np.arange(49.5, 44, -1), "x": np.arange(8.5, 14)}
    heights = xr.DataArray(np.full((6, 6), 20000, "i2"), axes, attrs={"scale_factor": 0.1})
    heights.rio.write_crs(4326).rio.write_nodata(-1).rio.to_raster(tmp_path / "dem.tif")
    with rioxarray.open_rasterio(tmp_path / "dem.tif", masked=masked) as dem:
        pressure = clear(at(*PLACE), surface_altitude=dem).surface_pressure
    assert pressure.values == pytest.approx(795, abs=0.1)


def test_a_mask_on_the_scenes_own_grid():
    ds = cube(1, 3, 2).isel(time=0).assign_coords(latitude=[45.1, 45.2, 45.3])
    mask = xr.DataArray(
        [[1, 0], [0, 0], [0, 0]], {k: ds[k].values for k in ("latitude", "longitude")}
    )
    forms = (
        mask[::-1],
        mask.expand_dims(band=[1]),
        mask.expand_dims(time=[ds.time.values]),
        mask.assign_coords(latitude=mask.latitude.astype("f4")).rename(longitude="lon"),
    )
    for form in forms:
        np.testing.assert_array_equal(flagged(ds.albedo.surface(cloud_mask=form), "cloud"), mask)


def test_snow_and_ice_classes_are_clear():
    classes = {
        "flag_values": [1, 3, 4, 5],
        "flag_meanings": "Cloud-free_land Snow_over_land Sea_ice Very_low_clouds",
    }
    mask = xr.DataArray([1, 3, 4, 5], dims="pixel", attrs=classes)
    assert flag_names(at([47] * 4, 11).albedo.surface(cloud_mask=mask)) == [set()] * 3 + [{"cloud"}]


def test_a_file_with_strings_may_be_open_elsewhere(tmp_path):
    xr.Dataset({"a": ("x", [1.0, 2.0])}, {"expver": "0001"}).to_netcdf(tmp_path / "a.nc")
    program = """
import pathlib, pickle, xarray as xr
from xr_albedo._io.files.opening import read
first = read(pathlib.Path("a.nc"), {})
with xr.open_dataset("a.nc") as theirs:
    first.close()
    for _ in range(9):
        with read(pathlib.Path("a.nc"), {}) as ds:
            assert ds.expver == "0001" and pickle.loads(pickle.dumps(ds.a)).sum() == 3
    assert theirs.expver == "0001"
"""
    subprocess.run([sys.executable, "-c", program], cwd=tmp_path, check=True)


@pytest.mark.parametrize("form", ["with strings", "NETCDF4", "NETCDF3_64BIT"])
def test_a_file_that_is_cut_short_while_it_is_open_raises(tmp_path, form):
    ds = xr.Dataset({"a": (("y", "x"), np.ones((500, 500), "f4"))})
    if form == "with strings":
        ds, form = ds.assign_coords(platform="NOAA-9"), "NETCDF4"
    ds.to_netcdf(tmp_path / "a.nc", format=form)
    program = """
import os, pathlib, pytest
from xr_albedo._io.files.opening import read
ds = read(pathlib.Path("a.nc"), {"y": 100})
assert ds.a[0].sum() == 500
os.truncate("a.nc", 300_000)
with pytest.raises(OSError, match="a.nc was cut short while it was open"):
    ds.a.sum().compute()
"""
    subprocess.run([sys.executable, "-c", program], cwd=tmp_path, check=True)
