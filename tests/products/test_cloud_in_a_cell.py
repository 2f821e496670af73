"""The fringe of a cloud in the mean of a cell, and a record's albedo under all skies."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

import xr_albedo
from tests import measured_towers
from tests.made_up import assert_lazy_like_eager
from tests.products import drifting
from xr_albedo._definitions.flags import Flag
from xr_albedo._physics.clouds import fringe

ALL_SKY, DAILY, WHITE = "all_sky_albedo", "daily_mean_albedo", "white_sky_albedo"
CELL = {"bounds": (22, 0, 23, 1)}


def scene(every, veil=0.02):
    """Return forest with a small cloud at `every` so many pixels, each in a thin veil."""
    clouds = np.zeros((40, 40), bool)
    if every:
        clouds[3::every, 3::every] = True
    veiled = ndimage.maximum_filter(clouds, 5)
    ground = {"surface_reflectance_wide": (("y", "x"), 0.1 + veil * veiled + 0.6 * clouds)}
    ground |= {"solar_zenith": 35.0, "sensor_zenith": 35.0, "relative_azimuth": 130.0}
    steps = (np.arange(40) + 0.5) / 40
    coords = {"latitude": ("y", steps), "longitude": ("x", 22 + steps)}
    coords["time"] = np.datetime64("2009-12-21T08:30", "ns")
    ds = xr.Dataset(ground, coords, {"platform": "Meteosat-7"})
    return ds.albedo.simulate().drop_vars("surface_reflectance_wide")


@settings(derandomize=True, max_examples=20, deadline=None)
@given(st.integers(0, 99), st.integers(1, 12), st.integers(1, 12))
def test_the_distance_is_scipys(seed, rows, columns):
    cloud = np.random.default_rng(seed).random((rows, columns)) < 0.05
    expected = ndimage.distance_transform_cdt(~cloud) if cloud.any() else fringe.FAR
    found = fringe.distance(cloud * np.int32(Flag.CLOUD))
    np.testing.assert_array_equal(found, np.minimum(expected, fringe.FAR))


def by_grid(ds, **options):
    return ds.albedo.surface(uncertainty=True, **options).albedo.to_grid(1.0, **CELL)


def by_site(ds, **options):
    return ds.albedo.surface(uncertainty=True, **options).albedo.at(0.5, 22.5, radius=90)


def by_record(ds, **options):
    return xr_albedo.record(ds, 1.0, progress=False, **CELL, **options)


@pytest.mark.parametrize("mean", [by_grid, by_site, by_record])
def test_a_cell_prefers_pixels_far_from_cloud_and_is_less_sure_without_any(mean):
    clear, few, many = (mean(scene(every)).squeeze() for every in (0, 14, 6))
    pixels = scene(14).albedo.surface()
    plain = pixels.surface_albedo.where(pixels.quality_flag == 0).mean()
    assert plain > clear.surface_albedo + 0.0015
    assert few.surface_albedo == pytest.approx(clear.surface_albedo.item(), abs=0.0005)
    unwidened = mean(scene(6), errors={"cloud": 0}).surface_albedo_uncertainty
    added = np.sqrt(many.surface_albedo_uncertainty**2 - unwidened**2).item()
    assert 0 < many.surface_albedo - clear.surface_albedo < added < 0.025


def test_cloud_over_a_shore_gives_no_more_say_to_the_sea():
    land = xr.DataArray(np.arange(40) < 20, dims="x")
    result = scene(0).assign(land_mask=land).albedo.surface()
    near = result.assign(cloud_distance=result.cloud_distance.where(~land, 1))
    xr.testing.assert_allclose(*(x.albedo.to_grid(1.0, **CELL) for x in (near, result)), atol=1e-6)


def test_the_fringe_is_lazy_and_is_a_part_of_the_error():
    found = assert_lazy_like_eager(
        lambda ds: ds.albedo.surface(uncertainty="parts"), scene(14), {"y": 9, "x": 17}, atol=1e-6
    ).compute()
    parts = [x for name, x in found.items() if name.startswith("surface_albedo_uncertainty_")]
    xr.testing.assert_allclose(np.sqrt(sum(x**2 for x in parts)), found.surface_albedo_uncertainty)
    assert found.surface_albedo_uncertainty_cloud.max() == pytest.approx(0.025)


def month(red, nir, cloudy_days, latitude=77.5, longitude=-60.5):
    sun = np.linspace(57, 55, 30)
    ground = {"surface_reflectance_red": red, "surface_reflectance_nir": nir, "solar_zenith": sun}
    ground |= {"sensor_zenith": np.resize([5.0, 45, 25], 30), "relative_azimuth": 70.0}
    ds = xr.Dataset(
        {k: (("time", "x"), np.broadcast_to(x, 30)[:, None]) for k, x in ground.items()},
        {"time": pd.date_range("2010-06-01T16", periods=30)},
        {"platform": "NOAA-18"},
    ).assign_coords(latitude=("x", [latitude]), longitude=("x", [longitude]))
    cloud = xr.DataArray((np.arange(30) * 7 % 30 < cloudy_days)[:, None], dims=("time", "x"))
    bounds = np.floor([longitude, latitude, longitude + 1, latitude + 1])
    options = {"bounds": bounds, "cloud_mask": cloud, "progress": False}
    return xr_albedo.record(ds.albedo.simulate(), 1.0, **options).squeeze()


def test_cloud_brightens_snow_as_at_a_tower():
    clear, overcast = month(0.92, 0.85, 0), month(0.92, 0.85, 27)
    assert clear[ALL_SKY] == clear[DAILY]
    assert clear[f"{ALL_SKY}_uncertainty"] == clear[f"{DAILY}_uncertainty"]
    added = (overcast[ALL_SKY] - overcast[DAILY]).item()
    assert 0.05 < added < 0.08
    sigma = np.sqrt(overcast[f"{ALL_SKY}_uncertainty"] ** 2 - overcast[f"{DAILY}_uncertainty"] ** 2)
    assert abs(added - 0.9 * measured_towers.overcast_at_camp_century()) < 2 * sigma < 0.07


def test_cloud_darkens_a_sea_under_a_low_sun_and_does_little_to_land():
    sea, land = month(0.02, 0.01, 27, 65.5, 0.5), month(0.1, 0.3, 27, 50.5, 10.5)
    assert sea[DAILY] - 0.005 > sea[ALL_SKY] > 0.054  # Jin's for overcast, at 7 m s-1
    assert 0 < land[ALL_SKY] - land[WHITE] < 0.012


def test_all_skies_go_through_the_steps_for_a_climate():
    made = drifting.simulated(6, grounds=2, cells=2, years=8)
    rising = xr.DataArray(np.linspace(1, 1.07, 8, dtype="f4"), dims="time")
    made[ALL_SKY] = made[DAILY] * rising
    even = made.albedo.homogenize()
    assert abs(even[DAILY] - made[DAILY]).max() > 1e-3
    np.testing.assert_allclose(even[ALL_SKY], even[DAILY] * rising, rtol=1e-5)
    steeper = even.albedo.trend(variable=ALL_SKY).trend - even.albedo.trend().trend
    np.testing.assert_allclose(steeper, 0.1 * even[DAILY].mean("time"), rtol=0.1)
    filled = drifting.hidden(made, made.time == made.time[3]).albedo.fill_gaps().isel(time=3)
    np.testing.assert_allclose(filled[ALL_SKY] / filled[DAILY], 1.03, atol=0.02)


def test_a_towers_month_meets_all_skies_unless_some_period_lacks_them():
    made = month(0.92, 0.85, 27).expand_dims(["time", "latitude", "longitude"])
    made.coords["time_bounds"] = made.time_bounds.expand_dims("time")
    days = pd.DataFrame({"time": pd.date_range("2010-06-01", periods=30), "albedo": 0.85})
    place = {"latitude": 77.5, "longitude": -60.5}
    found = made.albedo.compare(days, **place)
    assert found.compared == ALL_SKY
    assert found.bias.item() == pytest.approx(made[ALL_SKY].item() - 0.85, abs=1e-6)
    older = made.assign_coords(period_version="0.3.0")
    assert older.albedo.compare(days, **place).compared == "surface_albedo"
