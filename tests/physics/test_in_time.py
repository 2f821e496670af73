import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import example, given, settings
from hypothesis import strategies as st

from tests.made_up import assert_lazy_like_eager, flag_names, flagged, no_compute
from tests.measured import trusted
from xr_albedo import physics


def series(level, times, latitude=14.0, noise=0.002, rough=0.08):
    """Return a wide band over ground with a real shape, at one place."""
    ds = _angles(times, latitude)
    volume, geometric = physics.brdf_kernels(ds.solar_zenith, ds.sensor_zenith, ds.relative_azimuth)
    level = level + noise * np.random.default_rng(0).normal(size=len(times))
    return ds.assign(
        surface_reflectance_wide=level * (1 + 0.4 * volume + rough * geometric)
    ).albedo.simulate()


def _angles(times, latitude):
    ds = xr.Dataset(
        {"toa_reflectance_wide": ("time", np.zeros(len(times)))},
        {"time": times, "latitude": latitude, "longitude": 8.0},
        {"platform": "Meteosat-7"},
    )
    return ds.albedo.standardize(satellite_longitude=0)


DAY = pd.date_range("2005-02-15 07:30", periods=17, freq="30min")
DAYS = pd.date_range("2005-02-12 12:00", periods=32)


@pytest.mark.parametrize(("times", "step"), [(DAY, 0.04), (DAYS, 0.07)])
@given(st.sets(st.integers(0, 15), max_size=5), st.integers(0, 15))
@example({2, 3, 11}, 1)  # half of the six days that end a block of 16
@example({0, 4, 5}, 9)
@settings(max_examples=10)
def test_thin_cloud_and_shadow_leave_the_course(times, step, cloudy, shaded):
    level = np.full(len(times), 0.25)
    level[list(cloudy)] += step * (1 + np.arange(len(cloudy)) / 5)
    level[shaded] = 0.25 - step
    result = series(level, times).albedo.surface()
    assert set(np.flatnonzero(flagged(result, "cloud_in_time"))) == cloudy - {shaded}
    assert np.flatnonzero(flagged(result, "cloud_shadow")).tolist() == [shaded]
    assert trusted(result).sum() == len(times) - len(cloudy | {shaded})


def test_a_day_with_no_course_is_all_in_doubt():
    level = 0.25 + 0.06 * np.random.default_rng(1).normal(size=17)
    assert not trusted(series(level, DAY).albedo.surface()).any()


def test_a_steady_day_vouches_for_snow_and_a_restless_one_does_not():
    times = pd.date_range("2005-03-15 09:00", periods=13, freq="30min")
    steady, restless = (
        series(0.75, times, 50.0, noise, 0).albedo.surface() for noise in (0.002, 0.03)
    )
    assert flag_names(steady) == [{"snow"}] * 13
    assert not trusted(restless).any()
    assert flag_names(series(0.75, times[:1], 50.0).albedo.surface()) == [
        {"snow", "possibly_cloud"}
    ]


@given(st.permutations(range(34)), st.integers(1, 20))
@settings(max_examples=5)
def test_order_and_chunks_do_not_matter(order, chunk):
    times = DAY.append(DAY + pd.Timedelta("1D"))
    level = 0.25 + 0.06 * (np.random.default_rng(2).random(34) < 0.25)
    ds = series(level, times).expand_dims(y=2, x=3)
    mixed = ds.isel(time=order)
    found = assert_lazy_like_eager(lambda d: d.albedo.surface(), mixed, {"time": chunk, "x": 2})
    assert found.quality_flag.chunks == mixed.chunk(time=chunk, x=2).toa_reflectance_wide.chunks
    xr.testing.assert_equal(found.quality_flag.sortby("time"), ds.albedo.surface().quality_flag)
    assert flagged(found, "cloud_in_time").sum() == 6 * (level > 0.3).sum()


def test_a_mask_or_a_better_test_comes_first():
    ds = series(0.25 + 0.05 * (np.arange(17) == 8), DAY)
    with no_compute():
        assert "time" in ds.chunk().albedo.surface().cloud_screening
    assert trusted(ds.assign(cloud_mask=0).albedo.surface()).all()
    moving = ds.assign_coords(latitude=("time", 14 + np.arange(17) / 100))
    assert trusted(moving.albedo.surface()).all()
