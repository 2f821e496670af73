"""Dark ground, the thaw, mixed ice, and one albedo for every sensor."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xr_albedo
from tests import measured, measured_ground, measured_towers, samples
from tests.made_up import clear, flag_names, flagged, ground, placed
from xr_albedo._physics.clouds import channel_3b, surroundings
from xr_albedo._tables.generator import surfaces

FOREST, CLEARED = {"red": 0.03, "nir": 0.28}, {"red": 0.2, "nir": 0.33}
CONGO = (0.5, 22.5)


def with_temperatures(ds, t11, reflectance_37=None, split=0.4):
    ds = ds.assign(brightness_temperature_11=("pixel", np.atleast_1d(t11).astype(float)))
    t11 = ds.brightness_temperature_11
    ds["brightness_temperature_12"] = t11 - split
    if reflectance_37 is not None:
        cos_sun, channel = np.cos(np.radians(ds.solar_zenith)), channel_3b.of("NOAA-18")
        t37 = channel_3b.temperature(np.asarray(reflectance_37), t11, cos_sun, channel)
        ds["brightness_temperature_37"] = "pixel", t37.values
    return ds


def test_east_africa_against_mcd43c3():
    cells = measured_ground.africa_cells()
    found = measured_ground.scores(cells)
    assert found["count"] >= 1000
    assert found["rms"] < 0.027
    assert measured_ground.scores(cells.sel(measured_ground.CONGO))["bias"] < 0.03


def test_forests_against_their_towers():
    assert abs(measured_towers.forests_in_summer().mean()) < 0.005
    looks = measured_towers.under_modis()
    assert looks.error[looks.cover.isin(measured_towers.FORESTS)].mean() < 0.016
    assert samples.rms(looks.error) < 0.0375


def test_dark_canopies_by_prosail():
    seen = ground("NOAA-18", red=[0.0106, 0.0125, 0.0147], nir=[0.1721, 0.2223, 0.3265])
    found = clear(seen, anisotropy="lambertian").surface_albedo
    np.testing.assert_allclose(found, [0.0773, 0.1002, 0.1466], atol=0.004)


def test_radcalnets_ground_and_its_own_model_of_the_air():
    found = measured_towers.radcalnet()
    assert found.reflectance.max() < 0.004
    assert found.albedo.abs().max() < 0.012


def test_summer_cloud_over_the_sea_is_no_snow():
    ds = samples.dataset("meteosat/germany_clouds_20100712.nc")
    ds = ds[["toa_reflectance_red", "toa_reflectance_nir", *samples.STATE[:3]]]
    result = ds.albedo.surface()
    assert not (flagged(result, "snow") & (result.surface_pressure > 920)).any()
    assert measured.trusted(result).sum() < 0.002 * ds.toa_reflectance_red.count()


@pytest.mark.parametrize(
    ("latitude", "longitude", "date", "may_be"),
    [
        (55.0, 4.0, "07-12", False),  # the North Sea
        (56.0, 19.0, "07-12", False),  # the Baltic
        (64.5, 22.5, "05-20", True),  # the Bay of Bothnia
        (59.0, -85.0, "07-10", True),  # Hudson Bay
        (66.0, -60.0, "07-25", True),  # Davis Strait
        (51.0, 10.0, "05-05", True),  # a late snowfall in Germany
        (51.0, 10.0, "07-12", False),
    ],
)
def test_where_white_may_be_snow(latitude, longitude, date, may_be):
    seen = placed(ground(red=0.8, nir=0.75), latitude, longitude, f"1985-{date}")
    assert flagged(result := seen.albedo.surface(), "snow") == may_be
    assert flagged(result, "cloud") != may_be


def test_little_of_europes_thick_cloud_keeps_a_value():
    ds = samples.dataset("meteosat/europe_seviri_20131112.nc")
    kept = ds.albedo.surface().surface_albedo.notnull().values
    assert kept[ds.reference_cloud_optical_thickness.values > 3].mean() < 0.04


def test_cirrus_shows_over_cold_snow():
    seen = placed(ground("NOAA-18", red=[0.8] * 2, nir=[0.75] * 2), 62.0, 100.0, "2010-03-20")
    seen = with_temperatures(seen, [255, 255], [0.03, 0.03], split=np.array([1.2, 2.5]))
    assert flagged(seen.albedo.surface(), "cloud_thin_cirrus").tolist() == [False, True]


def test_thermal_bands_never_screen_worse():
    cloud, kept = measured_ground.goes_screening()
    cloud_without, kept_without = measured_ground.goes_screening(measured_ground.THERMAL)
    assert cloud <= min(cloud_without, 0.04)
    assert kept >= max(kept_without, 0.75)


def test_hrv_agrees_with_the_three_bands():
    assert abs(np.subtract(*measured_ground.hrv_and_three_bands())) < 0.02


def test_sigma_covers_rough_ground_under_a_low_sun():
    assert 0.55 < measured_ground.desert_rock()["within one sigma"] < 0.85


def test_a_map_casts_doubt_and_sets_no_value():
    seen = placed(ground(**CLEARED), *CONGO)
    result = seen.albedo.surface()
    assert flag_names(result) == [{"possibly_cloud", "cloud_visible_threshold"}]
    assert result.surface_albedo == clear(seen).surface_albedo
    assert flag_names(placed(ground(**FOREST), *CONGO).albedo.surface()) == [set()]


def test_a_crowd_is_over_half_of_seven_by_seven():
    doubted = np.arange(49).reshape(7, 7) < 24
    assert not surroundings.is_crowded(doubted)[3, 3]
    assert surroundings.is_crowded(~doubted)[3, 3]


def images(shares, times, platform="NOAA-14"):
    """Return images of 10 x 10 pixels of the Congo, of which some share is as bright as a field."""
    bright = np.arange(10) < 10 * np.array(shares)[:, None, None] + np.zeros((10, 1))
    bands = {
        f"surface_reflectance_{band}": (("time", "y", "x"), np.where(bright, CLEARED[band], dark))
        for band, dark in FOREST.items()
    }
    north, east = np.meshgrid(*(x + np.arange(10) / 25 for x in CONGO), indexing="ij")
    coords = {"time": times, "latitude": (("y", "x"), north), "longitude": (("y", "x"), east)}
    angles = {"solar_zenith": 30.0, "sensor_zenith": 20.0, "relative_azimuth": 90.0}
    ds = xr.Dataset(bands | angles, coords, {"platform": platform})
    return ds.albedo.simulate().drop_vars(bands, errors="ignore")


@pytest.mark.parametrize(
    ("step", "shares"), [("30min", [1] * 12), ("1D", [1] * 12), ("1D", [0] * 6 + [1] * 6)]
)
def test_a_cleared_forest_comes_through_in_a_series(step, shares):
    series = images(shares, pd.date_range("2005-06-10 08:00", periods=12, freq=step), "Meteosat-9")
    assert measured.trusted(series.albedo.surface()).all()


def test_passing_cloud_in_a_series_is_no_change():
    shares = np.array([0, 1, 0, 0, 1, 0, 0, 1, 0, 1, 0, 0, 0, 1])
    series = images(shares, pd.date_range("2005-06-10 08:00", periods=14), "Meteosat-9")
    assert (measured.trusted(series.albedo.surface()).all(("y", "x")) == 1 - shares).all()


def record_of_swaths(shares, **options):
    series = images(shares, pd.date_range("2005-06-02 12:00", periods=len(shares), freq="3D"))
    swaths = [series.isel(time=k) for k in range(len(shares))]
    bounds = (22, 0, 23, 1)
    return xr_albedo.record(swaths, 1.0, bounds=bounds, progress=False, **options).squeeze()


@pytest.mark.parametrize("shares", [[1] * 6, [0.4] * 6, [0.7] * 6, [0, 0, 0, 1, 1, 1]])
def test_a_cleared_forest_comes_through_in_a_record_of_swaths(shares):
    found, truth = record_of_swaths(shares), record_of_swaths(shares, cloud_mask=False)
    assert found.white_sky_albedo == pytest.approx(truth.white_sky_albedo.item(), abs=0.003)
    assert found.cloud_fraction == 0
    assert not flagged(found, "possibly_cloud")


def test_passing_cloud_stays_out_of_a_record():
    found, forest = record_of_swaths([0.4, 0, 0, 0.4, 0, 0, 0.4]), record_of_swaths([0] * 7)
    assert found.white_sky_albedo == pytest.approx(forest.white_sky_albedo.item(), abs=0.001)
    assert found.cloud_fraction == pytest.approx(1.2 / 7, abs=0.001)


def test_a_thaw_is_clear_and_warm_cloud_is_not():
    cover = np.array([0.2, 0.3, 0.4, 0.5])
    red, nir, r37, t11 = (
        cover[:, None] * [0.9, 0.79, 0.01, 273] + (1 - cover[:, None]) * [0.13, 0.18, 0.1, 287]
    ).T
    seen = placed(ground("NOAA-18", red=red, nir=nir), 52.5, 60, "2010-04-15")
    assert measured.trusted(with_temperatures(seen, t11, r37).albedo.surface()).all()
    assert not measured.trusted(with_temperatures(seen, t11, 0.2).albedo.surface()).any()


def test_salt_is_too_warm_to_be_cloud():
    white = ground("Metop-A", red=[0.75] * 2, nir=0.74, swir=0.5)
    uyuni = with_temperatures(placed(white, -20.2, -67.6, "2010-07-15"), [287, 270])
    assert measured.trusted(uyuni.albedo.surface()).values.tolist() == [True, False]
    congo = with_temperatures(placed(white, *CONGO), [292, 270])
    assert flagged(congo.albedo.surface(), "cloud").all()


@pytest.mark.parametrize(
    ("north", "east", "red"), [(44, 60, 0.2), (43.5, 105, 0.22), (39, 83, 0.3)]
)
def test_winter_desert_is_clear_with_channel_3b(north, east, red):
    seen = ground("NOAA-18", red=[red], nir=1.15 * red, solar_zenith=66.0)
    seen = with_temperatures(placed(seen, north, east, "2010-01-15"), 272, 0.25)
    assert measured.trusted(seen.albedo.surface()).all()


def test_ponded_ice_in_moist_air_is_clear_and_cirrus_is_not():
    seen = ground("NOAA-18", red=[0.55] * 2, nir=0.4, solar_zenith=60.0, water_vapour=18)
    seen = with_temperatures(
        placed(seen, 80, -150, "2010-07-20"), [272, 272], 0.02, np.array([1, 2.5])
    )
    assert flagged(seen.albedo.surface(), "cloud").tolist() == [False, True]


def test_floes_and_water_add_by_area():
    cover = np.array([0, 0.04, 0.07, 0.15, 0.3, 0.5, 0.8, 1])
    seen = ground("NOAA-18", red=0.008 + 0.877 * cover, nir=0.003 + 0.785 * cover, solar_zenith=60)
    seen = seen.assign(land_mask=0, brightness_temperature_11=271.5)
    result = clear(seen, black_and_white_sky=True)
    albedo = result.surface_albedo.values
    np.testing.assert_allclose(albedo, albedo[0] + cover * np.ptp(albedo), atol=0.025)
    np.testing.assert_allclose(result.snow_fraction + result.water_fraction, 1, atol=1e-6)
    fit = result.expand_dims(look=1).albedo.brdf("look")
    np.testing.assert_allclose(fit.white_sky_albedo[:6], result.white_sky_albedo[:6], atol=0.005)


def test_melt_ponds_against_sheba():
    assert abs(measured_ground.ponded_ice(anisotropy="lambertian")).max() < 0.025


def test_a_real_darkening_of_snow_shows():
    one, fit = measured_ground.darkening_seen()
    assert 0.5 < one.min() <= one.max() < 1.1
    assert 0.7 < fit.min() <= fit.max() < 1.1


def test_one_crop_has_one_albedo_on_every_avhrr():
    """The reflectances are those of some PROSAIL canopies, through each platform's own response."""
    light, canopy = (
        samples.standard_daylight(),
        surfaces.draw(held_out=True, count=20)["vegetation"],
    )
    found = []
    for platform in ("NOAA-7", "NOAA-11", "NOAA-14", "NOAA-16", "NOAA-19", "Metop-B"):
        curves = (samples.response(platform, band) for band in ("red", "nir"))
        weights = [light * np.interp(surfaces.WAVELENGTHS, *curve, 0, 0) for curve in curves]
        red, nir = (canopy @ weight / weight.sum() for weight in weights)
        found.append(clear(ground(platform, red=red, nir=nir), anisotropy="lambertian"))
    assert np.ptp([result.surface_albedo for result in found], axis=0).mean() < 0.003
