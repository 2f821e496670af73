import dask.array as da
import numpy as np
import pandas as pd
import pint
import pvlib
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from tests.made_up import (
    assert_lazy_like_eager,
    clear,
    cube,
    flag_names,
    flagged,
    no_compute,
    points,
)
from xr_albedo import AlbedoWarning

START = np.datetime64("1986-06-28", "ns")


def water(hours, latitude, longitude):
    return 25 + 0.05 * hours + 0.1 * latitude + 5 * np.sin(np.radians(longitude))


def era5(longitude=None, hours=None, time="valid_time"):
    longitude = np.arange(0, 360, 2.0) if longitude is None else longitude
    hours = np.arange(0, 170, 6) if hours is None else np.array(hours)
    latitude = np.arange(90, -91, -5.0)
    values = water(hours[:, None, None], latitude[:, None], longitude).astype("f4")
    coords = {time: START + hours.astype("m8[h]"), "latitude": latitude, "longitude": longitude}
    return xr.Dataset({"tcwv": (list(coords), values, {"units": "kg m**-2"})}, coords)


def at(latitude, longitude, hours=14):
    place = np.broadcast_arrays(
        latitude, longitude, START + np.array(np.multiply(hours, 60), "m8[m]")
    )
    return points(toa_reflectance_red=np.full(place[0].size, 0.12)).assign_coords(
        {
            k: ("pixel", x.ravel())
            for k, x in zip(("latitude", "longitude", "time"), place, strict=True)
        }
    )


@pytest.mark.parametrize(
    ("name", "given", "ours"),
    [
        ("water_vapour", "2.5 cm", 25),
        ("water_vapour", "2.5 g/cm^2", 25),
        ("water_vapour", "3 kg m**-2", 3),
        ("water_vapour", pint.Quantity(2.5, "g/cm**2"), 25),
        ("water_vapour", xr.DataArray(pint.Quantity(np.array(0.025), "m")), 25),
        ("ozone", "0.3 atm-cm", 300),
        ("ozone", xr.DataArray(0.006425, attrs={"units": "kg m**-2"}), 300),
        ("ozone", xr.DataArray(310, attrs={"units": "Dobsons"}), 310),
        ("aod550", xr.DataArray(0.2, attrs={"units": "~"}), 0.2),
        ("surface_pressure", "900 mb", 900),
        ("surface_pressure", "90000 Pascals", 900),
        ("surface_pressure", pint.Quantity(90, "kPa"), 900),
    ],
)
def test_units(name, given, ours):
    assert clear(points(), **{name: given}).attrs[name] == pytest.approx(ours, rel=1e-4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ozone": 0.3}, "0.3, read as 'DU'.*50 to 800"),
        ({"surface_pressure": 101325}, "read as 'hPa'"),
        ({"water_vapour": "25 cm"}, "read as 'cm'"),
        ({"water_vapour": "2 furlongs"}, "'furlongs', which are not known"),
        ({"aod550": "thick"}, "not understood"),
        ({"aod550": np.nan}, "not understood"),
        ({"aod550": 0.1, "visibility": 20}, "both were given"),
        ({"dew_point": 12}, "read as 'K'"),
        ({"ancillary": xr.Dataset({"tcw": 1})}, "includes cloud water"),
        ({"ancillary": xr.Dataset({"tco3": 1, "gtco3": 1})}, "could each be ozone"),
        ({"ancillary": era5()}, "no 'time', 'latitude', 'longitude'"),
    ],
)
def test_bad_atmospheres(options, message):
    with pytest.raises(ValueError, match=message):
        clear(points(), **options)


def test_impossible_lazy_values_are_caught_when_computed():
    wrong = era5().rename(tcwv="tco3").chunk()
    with no_compute():
        own, borrowed = clear(points(ozone=[0.3, 0.3]).chunk()), clear(at(0, 0), ancillary=wrong)
    assert flag_names(own) == [{"invalid_input"}] * 2
    with pytest.raises(ValueError, match=r"'tco3'.*kg m\*\*-2"):
        borrowed.compute()


def test_a_small_bare_water_vapour_warns():
    with pytest.warns(AlbedoWarning, match="taken as kg m-2") as seen:
        assert clear(points(), water_vapour=2.5).water_vapour == 2.5
    assert seen[0].filename.endswith("made_up.py")


def test_precedence():
    ds, source = at(0, 0, 0), era5()
    assert clear(ds, climatology=False).water_vapour == 20
    assert clear(ds, ancillary=source).water_vapour == 25
    assert clear(ds.assign(water_vapour=30), ancillary=source).water_vapour == 30
    assert clear(ds.assign(water_vapour=30), ancillary=source, water_vapour=40).water_vapour == 40


def test_fallbacks():
    assert [clear(points(), visibility=km).aod550 for km in (35, 19, 11)] == pytest.approx(
        [0.1, 0.3, 0.5]
    )
    assert [clear(points(), dew_point=t).water_vapour for t in ("0 degC", 293.15)] == pytest.approx(
        [9.277, 37.622], rel=1e-4
    )
    high = pvlib.atmosphere.alt2pres(3000) / 100
    assert clear(points(), surface_altitude="3 km").surface_pressure == pytest.approx(high, abs=0.1)
    assert clear(points(surface_altitude=3000)).surface_pressure == pytest.approx(high, abs=0.1)


@given(
    st.floats(-90, 90), st.floats(-180, 360), st.integers(0, 168 * 4), st.sampled_from([0, -180])
)
def test_interpolation_anywhere_on_the_globe(latitude, longitude, quarters, first):
    result = clear(
        at(latitude, longitude, quarters / 4), ancillary=era5(first + np.arange(0, 360, 2.0))
    )
    assert result.water_vapour.item() == pytest.approx(
        water(quarters / 4, latitude, longitude), abs=2e-3
    )
    assert not result.quality_flag.any()


@pytest.mark.parametrize(
    "longitude", [np.r_[340:360:2.0, 0:21:2.0], np.r_[0:21:2.0, 340:360:2.0], np.r_[-20:21:2.0]]
)
def test_a_region_is_not_extrapolated(longitude):
    ds = at(10, [-1, 359, 20, 21, 180, -21])
    result = clear(ds, ancillary=era5(longitude), climatology=False)
    assert flagged(result, "ancillary_gap").tolist() == [False] * 3 + [True] * 3
    np.testing.assert_allclose(
        result.water_vapour, [*water(14, 10, np.array([-1, -1, 20])), 20, 20, 20], atol=2e-3
    )
    assert not clear(ds, ancillary=[era5(longitude), era5()]).quality_flag.any()


@pytest.mark.parametrize("chunked", [False, True])
def test_times_outside_or_in_a_long_break_are_flagged(chunked):
    source = era5(hours=[0, 6, 12, 18, 96, 102])
    result = clear(
        at(0, 0, [-1, 3, 18, 50, 102, 103]).chunk(pixel=1),
        ancillary=source.chunk(valid_time=2) if chunked else source,
    )
    assert flagged(result, "ancillary_gap").tolist() == [True, False, False, True, False, True]


def test_layouts_of_era5_cams_and_merra():
    ds, new = cube(), era5()
    expected = clear(ds.drop_vars("water_vapour"), ancillary=new).water_vapour
    old = era5(time="time")
    early = old.time < old.time[9]
    versions = xr.concat([old.where(early), old.where(~early)], pd.Index([1, 5], name="expver"))
    runs = new.isel(
        valid_time=xr.DataArray(
            np.arange(28).reshape(14, 2).T, dims=("forecast_period", "forecast_reference_time")
        )
    )
    runs = runs.assign_coords(
        forecast_period=np.array([0, 6], "m8[h]"),
        forecast_reference_time=new.valid_time.values[:28:2],
    )
    merra = old.rename(tcwv="TQV", latitude="lat", longitude="lon").sortby("lat")
    for source in (
        old,
        versions,
        versions.chunk(time=3),
        runs,
        runs.chunk(),
        merra,
        new.tcwv.transpose(),
        new.expand_dims(number=1),
    ):
        with no_compute():
            result = clear(ds.drop_vars("water_vapour"), ancillary=source)
        np.testing.assert_allclose(result.water_vapour, expected, rtol=1e-6)


def test_an_argument_on_any_grid():
    ds, field = cube(), era5().tcwv
    expected = water(
        14 + 24 * np.arange(6)[:, None, None], ds.latitude.values[:, None], ds.longitude.values
    )
    np.testing.assert_allclose(clear(ds, water_vapour=field).water_vapour, expected, atol=2e-3)
    series = clear(ds, water_vapour=field.sel(latitude=0, longitude=0)).water_vapour
    np.testing.assert_allclose(series, water(14 + 24 * np.arange(6), 0, 0), atol=1e-4)
    flipped = ds.water_vapour.isel(latitude=slice(None, None, -1))
    np.testing.assert_allclose(clear(ds, water_vapour=flipped).water_vapour, ds.water_vapour)
    north, east = np.meshgrid(np.arange(44, 50, 0.1), np.arange(-1, 3, 0.1))
    swath = xr.DataArray(
        water(0, north, east), {"lat": (("j", "i"), north), "lon": (("j", "i"), east)}, ("j", "i")
    )
    result = clear(ds.isel(time=0), water_vapour=swath)
    np.testing.assert_allclose(result.water_vapour[:, :6], expected[0, :, :6] - 0.7, atol=0.01)
    assert flagged(result, "ancillary_gap")[:, 7:].all()


@pytest.mark.parametrize("lazy_times", [False, True])
def test_a_chunk_reads_only_the_steps_that_it_needs(lazy_times):
    source, read = era5(), set()

    def counted(block, block_id):
        read.add(block_id[0])
        return block

    source.tcwv.data = da.from_array(source.tcwv.values, (1, -1, -1)).map_blocks(
        counted, meta=np.empty((0, 0, 0), "f4")
    )
    ds = cube().drop_vars("water_vapour").chunk(time=1, latitude=4)
    if lazy_times:
        ds = ds.assign_coords(acq_time=ds.time.variable.to_base_variable().chunk(1))
    with no_compute():
        result = clear(ds, ancillary=source)
    assert result.surface_albedo.chunks == ds.ozone.chunks
    result.surface_albedo[2].compute()
    assert read == {10, 11}


def test_lazy_equals_eager(tmp_path):
    era5().to_netcdf(tmp_path / "era5.nc")
    ds = cube().drop_vars("water_vapour")
    assert_lazy_like_eager(
        lambda d: clear(d, ancillary=tmp_path / "era5.nc"), ds, {"time": 4, "longitude": 3}
    )
