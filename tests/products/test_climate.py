"""A period's mean, the budget of its error, ``homogenize()`` and ``trend()``."""

import numpy as np
import pandas as pd
import pvlib
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import xr_albedo
from tests import samples
from tests.made_up import assert_lazy_like_eager, clear, flagged
from tests.products import drifting
from xr_albedo._definitions.groups import Groups
from xr_albedo._physics import daylight
from xr_albedo._physics.period import observations
from xr_albedo._products.record import rows

WHITE = "white_sky_albedo"
BY_PERIOD, BY_PLATFORM = "_period_to_period_uncertainty", "_platform_to_platform_uncertainty"


def looks(days, red, nir, start="2010-06", platform="NOAA-18", place=(48.5, 1.5), **more):
    """Return observations of one pixel of ground that has a BRDF of Rahman's."""
    across = np.resize([-55.0, 20, -15, 50, 5, -35, 35], len(days))
    angles = {"solar_zenith": 35 + across / 8, "sensor_zenith": abs(across)}
    angles |= {"relative_azimuth": np.where(across > 0, 40.0, 140.0)} | more
    shape = 0.8 * drifting.rpv(*map(np.radians, list(angles.values())[:3]), 0.85, -0.08)
    values = {"surface_reflectance_red": red * shape, "surface_reflectance_nir": nir * shape}
    time = pd.Timestamp(f"{start}-01 12:00") + pd.to_timedelta(np.array(days) - 1, "D")
    ds = xr.Dataset(
        {
            k: (("time", "x"), (x * np.ones(len(days)))[:, None])
            for k, x in (values | angles).items()
        },
        {"time": time, "latitude": ("x", [place[0]]), "longitude": ("x", [place[1]])},
        {"platform": platform},
    )
    return ds.albedo.simulate().drop_vars(values, errors="ignore")


def record(scenes, place=(48.5, 1.5), **options):
    north, east = np.floor(place)
    bounds = east, north, east + 1, north + 1
    found = xr_albedo.record(
        scenes, 1.0, bounds=bounds, progress=False, **{"cloud_mask": False} | options
    )
    return found.squeeze(["latitude", "longitude"])


@given(st.lists(st.tuples(st.integers(0, 2), st.integers(0, 30 * rows.DAY - 1)), min_size=1))
def test_the_observations_share_the_whole_period_in_any_order(pairs):
    part, seconds = np.array(pairs).T

    def shares(part, seconds):
        parts, days = Groups(part), Groups(part, seconds // rows.DAY)
        suns = {"latitude": parts.any_of(40.0 * part), "declinations": np.array([-20.0, 0, 20])}
        return np.array(observations.shares_of_period(seconds, parts, days, 30 * rows.DAY, **suns))

    for share in (found := shares(part, seconds)):
        np.testing.assert_allclose(Groups(part).sum(share), 1)
    np.testing.assert_allclose(shares(part[::-1], seconds[::-1])[:, ::-1], found)


@pytest.mark.parametrize(("step", "route"), [(1.1, 2), (1.3, 1)])
def test_a_clear_week_does_not_outvote_the_cloudy_ones(step, route):
    days = np.array([1, 2, 3, 4, 5, 6, 7, 8, 9, 13, 20, 27])

    def month(gain):
        return looks(days, 0.1 * gain, 0.3 * gain)

    def unchanging(gain):
        if route == 2:
            return record(month(gain))[WHITE]
        return clear(month(gain), black_and_white_sky=True)[WHITE].mean()

    found, first, later = record(month(np.where(days < 10, 1, step))), *map(unchanging, (1, step))
    assert found.route == route
    assert ((found[WHITE] - first) / (later - first)).item() == pytest.approx(19.5 / 30, abs=0.06)


def test_snowy_days_under_trees_count_and_one_missed_cloud_does_not():
    days = np.arange(2, 26, 2)

    def month(bright):
        bright = np.isin(days, bright)
        scenes = looks(days, np.where(bright, 0.25, 0.02), np.where(bright, 0.4, 0.22))
        return record(scenes), clear(scenes, black_and_white_sky=True)[WHITE].values[:, 0]

    snowy, each = month([2, 4, 6, 8])
    assert snowy.route == 1
    assert snowy[WHITE] == pytest.approx(np.average(each, weights=[2.5, *[2] * 10, 7.5]), abs=1e-3)
    assert month([10])[0][WHITE] == pytest.approx(month([])[0][WHITE].item(), abs=0.002)


def test_the_fit_takes_over_from_the_prior_with_no_step():
    six, seven = (looks(np.arange(n) * 3 + 1, 0.4, 0.5, snow_mask=0) for n in (6, 7))
    by_prior = clear(six, black_and_white_sky=True)[WHITE].mean().item()
    six, seven = record(six), record(seven)
    assert (six.route, seven.route) == (1, 2)
    assert abs(seven[WHITE] - six[WHITE]) < 0.003 < abs(seven[WHITE] - by_prior) / 5


@pytest.mark.parametrize("latitude", [0, 45, 80, -50])
def test_the_days_suns_against_pvlib(latitude):
    time = pd.date_range("2010-06-21", periods=1440, freq="min", tz="UTC")
    zenith = pvlib.solarposition.get_solarposition(time, latitude, 0).zenith
    light = pvlib.clearsky.haurwitz(zenith).ghi
    cosines, sunlight = zip(*daylight.suns(latitude, 23.44), strict=True)
    expected = np.average(np.cos(np.radians(zenith)), weights=light)
    assert np.average(cosines, weights=sunlight) == pytest.approx(expected, abs=0.002)


def test_the_daily_mean_at_sea_is_that_of_the_whole_day_whatever_the_hour():
    sea = (25.5, -30.5)
    time = pd.date_range("2010-06-15 08:00", "2010-06-15 20:00", freq="10min")
    zenith = pvlib.solarposition.get_solarposition(time, *sea).zenith.clip(upper=80)
    light = pvlib.clearsky.haurwitz(zenith).ghi.values
    days = 15 + (time.hour + time.minute / 60 - 12) / 24
    hourly = looks(days, 0.008, 0.003, place=sea, solar_zenith=zenith.values)
    expected = np.average(clear(hourly).surface_albedo[:, 0], weights=light)
    for hour in (14, 19):
        days, sun = np.array([10, 20]) + (hour - 12) / 24, zenith[f"2010-06-15 {hour}:00"]
        found = record(looks(days, 0.008, 0.003, place=sea, solar_zenith=sun), sea)
        assert found.daily_mean_albedo == pytest.approx(expected, abs=0.002)
        assert found.local_solar_time == pytest.approx(hour - 30.5 / 15, abs=0.01)


@pytest.fixture(scope="module")
def julys():
    """Four Julys, the last of another platform. All but the first are 12 % darker."""
    days, years = np.arange(2, 30, 3), {2010: 1, 2011: 0.88, 2012: 0.88, 2013: 0.88}
    return record(
        [
            looks(days, 0.05 * k, 0.42 * k, f"{year}-07", "NOAA-19" if year == 2013 else "NOAA-18")
            for year, k in years.items()
        ]
    )


def test_common_errors_cancel_in_a_change_and_a_platforms_do_not(julys):
    same, other = (julys.isel(time=k).albedo.change(julys.isel(time=0)) for k in (1, 3))
    assert same.absolute_change < -2 * same.absolute_change_uncertainty
    pooled = julys.albedo.homogenize()
    pooled = pooled.isel(time=1).albedo.change(pooled.isel(time=0))
    assert pooled.absolute_change < -3 * pooled.absolute_change_uncertainty
    assert same.absolute_change_uncertainty < np.hypot(*julys.surface_albedo_uncertainty[:2]) / 2
    added = other.absolute_change_uncertainty**2 - same.absolute_change_uncertainty**2
    platform = julys[f"surface_albedo{BY_PLATFORM}"].values[[0, 3]]
    assert added == pytest.approx((platform**2).sum(), rel=0.3)


def test_a_composite_shrinks_each_error_by_its_own_count(julys):
    mean, later = julys.albedo.composite(), julys.isel(time=[1, 2, 3]).albedo.composite()
    by_period, by_platform = (f"surface_albedo{end}" for end in (BY_PERIOD, BY_PLATFORM))
    assert mean[by_period] == pytest.approx(julys[by_period].mean().item() / 2, rel=0.02)
    assert later[by_platform] == pytest.approx(julys[by_platform][2].item() * 5**0.5 / 3, rel=0.03)
    assert 0.7 < mean.surface_albedo_uncertainty / julys.surface_albedo_uncertainty.mean() < 1


def test_the_budget_computes_nothing(julys):
    def change(ds):
        return ds.isel(time=3).albedo.change(ds.isel(time=0))

    for step in (change, lambda ds: ds.albedo.composite()):
        assert_lazy_like_eager(step, julys, {"time": 1}, atol=1e-6)


def test_the_maps_haze_is_in_the_budget_and_a_given_one_is_not():
    scenes = looks(np.arange(2, 30, 3), 0.05, 0.3, "1985-07", "NOAA-9")
    mapped, stated = record(scenes.drop_vars("aod550", errors="ignore")), record(scenes, aod550=0.2)
    hazier = record(scenes, aod550=2.2 * clear(scenes).aod550.mean().item())
    real = abs(hazier.surface_albedo - mapped.surface_albedo).item()
    assert 0.5 < mapped.aerosol_trend_error.item() / real < 2
    assert stated.aerosol_trend_error == 0


def test_the_drift_leaves_no_false_trend():
    assert abs(drifting.false_trends(drifting.record())).max() > 3
    left = drifting.false_trends(drifting.record().albedo.homogenize())
    assert abs(left).max() < 1.5
    assert np.sqrt((left**2).mean((2, 3))).max() < 0.7


def test_a_cleared_forest_and_a_darkening_come_through():
    found = drifting.record().albedo.homogenize()
    cleared = found[WHITE].isel(latitude=4)
    assert (cleared.sel(time="2004").values - cleared.sel(time="2003").values).min() > 0.05
    trend = found.albedo.trend()
    truth = drifting.per_decade(drifting.true("daily_mean_albedo"))
    assert (abs(trend.trend - truth) < 2 * trend.trend_uncertainty).mean() >= 0.85
    assert (trend.trend < -2.5 * trend.trend_uncertainty)[1].all()
    assert trend.trend[1].mean() == pytest.approx(truth[1].item(), rel=0.2)


def test_a_cleared_forests_step_is_within_its_uncertainty():
    years = drifting.record().isel(latitude=4).sel(time=["2003-06-01", "2004-06-01"])
    found = years.isel(time=1).albedo.change(years.isel(time=0), variable=WHITE).median()
    true = drifting.true(WHITE).isel(latitude=4).sel(time=years.time).diff("time").item()
    assert abs(found.absolute_change - true) < 2 * found.absolute_change_uncertainty
    assert found.absolute_change > 3 * found.absolute_change_uncertainty


def test_homogenize_keeps_each_skys_own_level():
    before = drifting.simulated(8, grounds=2, cells=2, years=8)
    after = before.albedo.homogenize()
    assert abs(before.black_sky_albedo / before[WHITE] - 1).mean() > 0.04
    for sky in (*drifting.SKIES, "surface_albedo"):
        np.testing.assert_allclose(after[sky].mean("time"), before[sky].mean("time"), rtol=0.01)


def test_steps_and_single_years_come_through_on_other_grounds():
    gain = np.where(np.arange(39) < 17, 1, 0.9) * np.where(np.arange(39) == 8, 1.08, 1)
    found = drifting.simulated(8, grounds=4, cells=2, gain=gain).albedo.homogenize()[WHITE]
    ratio = found / xr.DataArray(gain, dims="time")
    assert samples.rms((ratio / ratio.mean("time") - 1).fillna(0)) < 0.015


@pytest.mark.parametrize(
    "step",
    [lambda r: r.albedo.homogenize(), lambda r: r.albedo.trend()],
    ids=["homogenize", "trend"],
)
def test_they_are_lazy_and_keep_single_precision(step):
    found = assert_lazy_like_eager(step, drifting.record(), {"time": 1, "latitude": 3}, atol=1e-6)
    assert next(iter(found.values())).dtype == np.float32
    backward = step(drifting.record().isel(time=slice(None, None, -1)))
    xr.testing.assert_allclose(backward.sortby("time") if "time" in found.dims else backward, found)


def test_homogenize_keeps_the_record_and_works_from_its_file(tmp_path):
    before = drifting.record().copy(deep=True)
    after = before.albedo.homogenize()
    xr.testing.assert_identical(before, drifting.record())
    assert list(after) == list(before)
    xr.testing.assert_identical(after.albedo.homogenize(), after)
    before.to_netcdf(tmp_path / "record.nc")
    with xr.open_dataset(tmp_path / "record.nc") as stored:
        np.testing.assert_allclose(stored.albedo.homogenize()[WHITE], after[WHITE])
    with pytest.raises(ValueError, match=r"lacks .*looks_reflectance"):
        before.drop_vars("looks_reflectance").albedo.homogenize()


def series(values, freq="MS"):
    time = pd.date_range("1990-01-01", periods=len(values), freq=freq)
    ds = xr.Dataset({WHITE: (("time", "cell"), values)}, {"time": time})
    return ds.assign({WHITE + BY_PLATFORM: 0 * ds[WHITE]})


def test_a_trend_is_of_the_anomalies_whatever_the_gaps():
    months = np.arange(120)
    values = 0.3 + 0.1 * np.cos(months * np.pi / 6) + 0.02 * months / 120
    values[(months > 60) & (months % 12 < 4)] = np.nan  # the later winters are lost
    found = series(values[:, None]).albedo.trend()
    assert found.trend == pytest.approx(0.02, abs=1e-4)
    assert (found.year_count, "time" in found.dims) == (10, False)


@pytest.mark.parametrize(
    ("memory", "freq", "count"), [(0, "MS", 240), (0.8, "MS", 240), (0.4, "YS", 20)]
)
def test_the_uncertainty_of_a_trend_allows_for_autocorrelation(memory, freq, count):
    random = np.random.default_rng(0)
    noise = random.normal(0, 0.01, (count, 1000))
    for k in range(1, count):
        noise[k] += memory * noise[k - 1]
    noise[random.random(noise.shape) < 0.2] = np.nan
    found = series(0.3 + noise, freq).albedo.trend()
    assert 0.9 < (abs(found.trend) < 2 * found.trend_uncertainty).mean() < 0.985


def test_a_step_between_platforms_is_no_significant_trend():
    later = np.arange(20) >= 10
    ds = series((0.3 + 0.005 * later)[:, None], "YS").drop_vars(WHITE + BY_PLATFORM)
    found = ds.assign_coords(
        platform=("time", np.where(later, "NOAA-14", "NOAA-11"))
    ).albedo.trend()
    assert 0 < found.trend < found.trend_uncertainty


def test_too_short_a_record_is_refused_and_too_short_a_cell_is_empty():
    values = np.full((72, 2), 0.3)
    with pytest.raises(ValueError, match="too short for a trend: it has periods in 3 years"):
        series(values[:36]).albedo.trend()
    values[36:, 1] = np.nan
    found = series(values).albedo.trend()
    assert (
        found.trend.isnull().values.tolist() == flagged(found, "missing").tolist() == [False, True]
    )


def test_a_map_of_trends_marks_what_is_significant():
    trend = drifting.record().albedo.homogenize().albedo.trend()
    figure = trend.albedo.plot()
    (dots,) = (k for k in figure.axes[0].collections if type(k).__name__ == "PathCollection")
    assert len(dots.get_offsets()) == (abs(trend.trend) > 2 * trend.trend_uncertainty).sum() > 0
    assert "beyond two sigma" in [text.get_text() for text in figure.legends[0].texts]
