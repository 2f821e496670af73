"""One estimate of a period, and one error budget: the calls agree, and their sigmas are true."""

import functools
import inspect

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import xr_albedo
from tests.made_up import assert_lazy_like_eager, clear, cube
from tests.products import monte_carlo
from tests.products.test_climate import looks, record
from tests.retrievals.test_brdf import flag_names
from xr_albedo._definitions import calibrations
from xr_albedo._physics import budget
from xr_albedo._physics.atmosphere import haze_history

WHITE, DAILY, TOTAL = "white_sky_albedo", "daily_mean_albedo", "surface_albedo_uncertainty"
DAYS = np.arange(2, 30, 3)


@functools.cache
def spreads():
    return monte_carlo.spread_over_sigma(400)


@pytest.mark.parametrize("call", monte_carlo.CALLS)
def test_the_spread_of_drawn_errors_is_the_stated_sigma(call):
    assert spreads()[call] == pytest.approx(1, abs=0.2)


def test_each_source_is_shared_out_whole():
    for source in budget.SOURCES.values():
        assert sum(source.independent_over.values()) == pytest.approx(1)
        assert set(source.independent_over) <= set(budget.Errors._fields)


@given(st.floats(0.05, 0.9), st.floats(-0.5, 0.5))
def test_the_kinds_of_ground_give_the_stated_correlation(usual, change):
    shares = np.array([*budget.ground_shares(usual * np.exp([change, -change]), np.array(usual))])
    apart = 2 * max(abs(change) - budget.SAME_GROUND, 0)
    expected = np.exp(-2 * (apart / budget.OTHER_GROUND) ** 2)
    np.testing.assert_allclose(shares.T @ shares, [[1, expected], [expected, 1]], atol=0.01)


def test_one_cell_has_one_sigma_by_three_calls():
    scene = cube(1, 8, 8).assign_coords(
        latitude=45.1 + np.arange(8) / 10, longitude=0.1 + np.arange(8) / 10
    )
    result, cell = clear(scene, uncertainty=True, climatology=False), {"bounds": (0, 45, 1, 46)}
    gridded, around = result.albedo.to_grid(1, **cell), result.albedo.at(45.45, 0.45, radius=60)
    made = xr_albedo.record(scene, 1, **cell, cloud_mask=False, climatology=False, progress=False)
    assert gridded[TOTAL].item() < 0.95 * result[TOTAL].mean()
    for name in ("surface_albedo", TOTAL):
        assert around[name].item() == pytest.approx(gridded[name].item(), rel=1e-5)
    assert made.surface_albedo.item() == pytest.approx(gridded.surface_albedo.item(), abs=1e-4)
    assert made[TOTAL].item() == pytest.approx(gridded[TOTAL].item(), rel=0.15)


@pytest.mark.parametrize("errors", [{"method": 0.05}, {"conversion": 0.05}, {"aod550": 0.5}])
def test_the_users_errors_reach_a_record_a_fit_and_a_composite(errors):
    scenes = looks(DAYS, 0.05, 0.35)
    result = clear(scenes, uncertainty=True, errors=errors)
    by_fit = result.albedo.brdf()[f"{WHITE}_uncertainty"].item()
    assert by_fit > 1.15 * clear(scenes).albedo.brdf()[f"{WHITE}_uncertainty"].item()
    assert record(scenes, errors=errors)[TOTAL].item() == pytest.approx(by_fit, rel=0.1)
    assert by_fit < result.albedo.composite()[TOTAL].item() < np.hypot(by_fit, 0.025)


def test_a_fit_flags_the_snowy_week_that_a_record_keeps():
    days = np.arange(2, 26, 2)
    for bright, flags in (([2, 4, 6, 8], {"poor_fit"}), ([4, 6], {"poor_fit"}), ([4, 10], set())):
        snow = np.isin(days, bright)
        scenes = looks(days, np.where(snow, 0.25, 0.02), np.where(snow, 0.4, 0.22))
        assert flag_names(clear(scenes).chunk(time=3).albedo.brdf()) == [flags]
        assert record(scenes).route == (1 if flags else 2)


def at_local_times(east, days, red, nir):
    scenes = looks(days - east / 360, red, nir, place=(-38.5, east), solar_zenith=68 + days % 1)
    return scenes.assign(land_mask=1)


def test_a_day_is_the_places_own():
    days = np.ravel(np.arange(2, 26, 3)[:, None] + np.array([-2.5, 1.5]) / 24)
    cloud = np.isin(np.arange(16), [6, 7])
    found = []
    for east in (0.5, 175.5):
        scenes = at_local_times(east, days, 0.05 + 0.15 * cloud, 0.3 + 0.12 * cloud)
        options = {"climatology": False, "aod550": 0.2}
        result = clear(scenes, uncertainty=True, **options)
        mean = assert_lazy_like_eager(
            lambda ds: ds.albedo.composite(), result, {"time": 1}, atol=1e-6
        )
        found.append(
            [
                record(scenes, (-38.5, east), **options)[WHITE].item(),
                float(result.albedo.brdf().quality_flag.item()),
                100 * float(mean.surface_albedo_day_to_day_uncertainty[0]),
            ]
        )
    np.testing.assert_allclose(*found, atol=0.005)


def test_a_days_observations_share_its_weight():
    days = np.array([5, *(20 + np.arange(-2, 3) / 24)])
    scenes = looks(days, np.where(days < 9, 0.1, 0.3), np.where(days < 9, 0.2, 0.4))
    each = clear(scenes, anisotropy="lambertian").surface_albedo.values[:, 0]
    expected = (12 * each[0] + 18 * each[1:].mean()) / 30
    assert record(scenes, anisotropy="lambertian")[WHITE] == pytest.approx(expected, abs=1e-3)


def test_a_years_daily_mean_weighs_each_day_by_its_sunlight():
    days = np.arange(3, 365, 5)
    snow = (days < 91) | (days > 304)
    scenes = looks(
        days,
        np.where(snow, 0.8, 0.06),
        np.where(snow, 0.72, 0.3),
        "2010-01",
        solar_zenith=48.5 + 23.44 * np.cos(2 * np.pi * (days + 10) / 365),
        snow_mask=snow,
    )
    year, months = (record(scenes, period=period)[DAILY] for period in ("YS", "MS"))
    time = pd.date_range("2010", "2011", freq="h", inclusive="left")
    pvlib = pytest.importorskip("pvlib")
    light = pvlib.clearsky.haurwitz(
        pvlib.solarposition.get_solarposition(time, 48.5, 1.5).zenith
    ).ghi
    expected = np.average(months, weights=light.groupby(time.month).sum())
    assert year.item() == pytest.approx(expected, abs=0.005)
    assert months.mean() > expected + 0.08


def test_moist_air_brightens_the_daily_mean_of_snow_as_it_does_one_observation():
    ratios = []
    for vapour in ("2 kg m-2", 30):
        snow = looks(DAYS, 0.85, 0.75, snow_mask=1)
        snow = snow.rename(
            {f"toa_reflectance_{k}": f"surface_reflectance_{k}" for k in ("red", "nir")}
        )
        scenes = snow.albedo.simulate(water_vapour=vapour)
        each = clear(scenes, water_vapour=vapour, black_and_white_sky=True)
        made = record(scenes, water_vapour=vapour)
        ratios.append([(each.surface_albedo / each[WHITE]).mean(), (made[DAILY] / made[WHITE])[0]])
    of_one, of_period = np.diff(ratios, axis=0)[0]
    assert of_one > 0.02
    assert of_period == pytest.approx(of_one, rel=0.2)


def test_the_aerosols_trend_keeps_its_sign():
    dark, bright = (looks(DAYS, *x, "1985-07", "NOAA-9") for x in ((0.05, 0.2), (0.5, 0.6)))
    for scenes, sign in ((dark, 1), (bright, -1)):
        scenes = scenes.drop_vars("aod550", errors="ignore")
        usual = record(scenes)
        air = clear(scenes).aod550.mean().item()
        today = clear(scenes.assign_coords(time=scenes.time + np.timedelta64(11323, "D"))).aod550
        thicker = air + haze_history.unremoved(air, 1985.5, air - today.mean().item())
        real = record(scenes, aod550=air)[DAILY] - record(scenes, aod550=float(thicker))[DAILY]
        assert sign * real > 0
        assert usual.aerosol_trend_error.item() == pytest.approx(real.item(), rel=0.35)
    both = xr.concat([dark, bright], "x", data_vars="all").drop_vars("aod550", errors="ignore")
    each = clear(both, uncertainty=True)
    mean = each.albedo.to_grid(1, bounds=(1, 48, 2, 49)).albedo.composite()
    assert mean.aerosol_trend_error.item() == pytest.approx(
        each.aerosol_trend_error.mean().item(), abs=1e-6
    )


def test_a_fire_scar_is_as_significant_between_composites_as_in_a_record():
    years = [looks(DAYS, 0.06 * k, 0.3 * k, f"{year}-07") for year, k in ((2010, 1), (2011, 0.7))]
    made = record(years)
    before, after = (clear(ds, uncertainty=True).albedo.composite() for ds in years)
    found = [made.isel(time=1).albedo.change(made.isel(time=0)), after.albedo.change(before)]
    sigmas = [(x.absolute_change / x.absolute_change_uncertainty).item() for x in found]
    assert max(sigmas) < -2.5
    same = before.albedo.change(before).absolute_change_uncertainty
    assert same < before[TOTAL] / 2
    other = before.assign_attrs(method="koepke").albedo.change(before).absolute_change_uncertainty
    np.testing.assert_allclose(other, 2**0.5 * before[TOTAL], rtol=1e-6)


def test_a_trend_has_the_aerosols():
    time = pd.date_range("1985-07-01", periods=10, freq="12MS")
    values = {WHITE: 0.2, f"{WHITE}_platform_to_platform_uncertainty": 0.0}
    ds = xr.Dataset({k: ("time", np.full(10, x)) for k, x in values.items()}, {"time": time})
    ds["aerosol_trend_error"] = "time", 0.03 - 0.001 * np.arange(10)
    assert ds.albedo.trend().trend_uncertainty == pytest.approx(0.01, rel=0.01)


def test_a_piece_of_a_cell_that_was_not_seen_widens_its_sigma():
    scene = cube(1, 1, 20).assign_coords(longitude=np.arange(20) / 20 + 0.02, latitude=[45.5])
    scene = xr.zeros_like(scene) + scene.isel(longitude=0, drop=True)
    sea = scene.longitude > 0.95
    options = {"bounds": (0, 45, 1, 46), "progress": False}
    land, coast = (
        xr_albedo.record(ds.assign_attrs(cube().attrs), 1, **options)[TOTAL].item()
        for ds in (
            scene.assign(land_mask=1 + 0 * sea, cloud_mask=1 * sea),
            scene.assign(land_mask=1 - sea, cloud_mask=1 * sea),
        )
    )
    assert (coast**2 - land**2) ** 0.5 == pytest.approx(0.05 * 0.15, rel=0.05)


def test_an_extrapolated_calibration_is_uncertain_by_five_percent():
    def sigma(name):
        found = clear(cube(1).assign_attrs(calibration=name), uncertainty="parts")
        return found[f"{TOTAL}_calibration"].mean().item()

    assert sigma(calibrations.EXTRAPOLATED) / sigma(calibrations.TIED) == pytest.approx(
        5 / 3, rel=0.02
    )


@pytest.mark.parametrize("lazy", [False, True])
def test_a_calibration_is_extrapolated_by_each_platforms_own_years(lazy):
    def name(platforms, times):
        coords = {"time": ("scene", np.array(times, "M8[ns]")), "platform": ("scene", platforms)}
        ds = xr.Dataset({"ch1": ("scene", [300.0] * len(times)), "solar_zenith": 30.0}, coords)
        ds = ds.assign_coords(time=ds.time.variable.chunk()) if lazy else ds
        return ds.albedo.standardize({"red": "ch1"}, calibration="pygac").calibration

    assert name(["NOAA-9", "NOAA-14"], ["1986-06-01", "1996-06-01"]) == calibrations.PATMOS_X
    assert name(["Metop-C"], ["2025-06-01"]) == calibrations.EXTRAPOLATED


WEIGHTS = {"red": (0.1, 0.15, 0.0), "nir": (0.3, 0.45, 0.0)}
SLOPE = xr.DataArray(
    [[0.0, 4000, 8000]] * 3, {"latitude": [48.4, 48.5, 48.6], "longitude": [1.4, 1.5, 1.6]}
)
# For each argument of surface(): a value, and a variable of a record by a fit that it must move.
REACHING = {
    "method": ("koepke", WHITE),
    "aod550": (0.6, WHITE),
    "ozone": (500, WHITE),
    "water_vapour": (60, WHITE),
    "surface_pressure": (700, WHITE),
    "visibility": (12, WHITE),
    "dew_point": (260, WHITE),
    "surface_altitude": (3000, WHITE),
    "aerosol_type": ("desert", WHITE),
    "ancillary": (xr.Dataset({"aod550": 0.6}), WHITE),
    "cloud_mask": (xr.DataArray(np.arange(10) < 3, dims="time"), "look_count"),
    "anisotropy": ("lambertian", WHITE),
    "broadband": ({"red": 1.0}, WHITE),
    "uncertainty": ("parts", f"{TOTAL}_ozone"),
    "errors": ({"anisotropy": 0.2}, TOTAL),
    "response": ({"nir": ([0.84, 0.85, 0.87, 0.88], [0, 1, 1, 0])}, WHITE),
    "stratospheric_aod550": (0.2, WHITE),
    "climatology": (False, WHITE),
    "visible_and_infrared": (True, f"{WHITE}_visible"),
}


@pytest.mark.parametrize("argument", REACHING)
def test_an_argument_of_surface_reaches_a_record(argument):
    scenes, (value, moved) = looks(DAYS, 0.06, 0.3), REACHING[argument]
    scenes = scenes.drop_vars(
        ["aod550", "ozone", "water_vapour", "surface_pressure"], errors="ignore"
    )
    usual, found = record(scenes), record(scenes, **{argument: value})
    assert usual.route == 2
    assert abs(found[moved] - usual.get(moved, 0)) > 1e-4
    if moved == WHITE:  # by about as much as it moves the observations, unless it is their BRDF
        before, after = (clear(scenes, **x).surface_albedo.mean() for x in ({}, {argument: value}))
        step = (found[WHITE] - usual[WHITE]).item()
        assert argument in ("method", "anisotropy") or step == pytest.approx(
            float(after - before), abs=0.012
        )


def test_the_other_arguments_reach_a_record_too():
    others = {"self", "black_and_white_sky", "tables", "wind_speed", "terrain"}
    assert {*inspect.signature(xr_albedo.AlbedoAccessor.surface).parameters} == {*REACHING, *others}
    scenes = looks(DAYS, 0.06, 0.3)
    tables = scenes.albedo.tables("directional")
    hazier = tables.assign(path_reflectance_red=tables.path_reflectance_red + 0.02)
    assert record(scenes, tables=hazier)[WHITE] < record(scenes, tables=tables)[WHITE] - 0.005
    sea = looks(DAYS, 0.008, 0.003, place=(25.5, -30.5))
    calm, rough = (record(sea, (25.5, -30.5), wind_speed=x)[DAILY] for x in (1, 20))
    assert abs(calm - rough) > 0.002
    image = scenes.squeeze("x", drop=True).expand_dims(SLOPE.coords).transpose("time", ...)
    image = image.assign(solar_azimuth=250.0, sensor_azimuth=250.0 + image.relative_azimuth)
    assert abs(record(image, terrain=SLOPE)[WHITE] - record(image)[WHITE]) > 0.005
    with pytest.raises(ValueError, match="uncertainty='all' is not known"):
        record(scenes, uncertainty="all")


def test_the_users_brdf_gives_the_black_sky_and_the_daily_mean():
    scenes = looks(DAYS, 0.06, 0.3)
    made = record(scenes, anisotropy=WEIGHTS)
    sun = np.radians(made.solar_zenith.item())
    black = 1 + 1.5 * (-0.007574 - 0.070987 * sun**2 + 0.307588 * sun**3)  # Lucht et al. (2000)
    assert made.route == 1
    assert made.black_sky_albedo / made[WHITE] == pytest.approx(
        black / (1 + 1.5 * 0.189184), rel=0.03
    )
    by_factor = record(scenes, anisotropy=1.2)
    assert by_factor.black_sky_albedo == by_factor[WHITE]
