import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import ndimage

from tests import measured, samples
from tests.made_up import assert_lazy_like_eager, clear, flag_names, flagged, ground, placed, points
from xr_albedo import AlbedoWarning
from xr_albedo._physics.clouds import channel_3b

CASES = {  # red, nir, swir, T11, T12, land, latitude; then the flags
    "grass": (0.07, 0.35, 0.2, 295, 293.5, 1, 50, set()),
    "desert": (0.38, 0.42, 0.58, 315, 313, 1, 25, set()),
    "sea": (0.04, 0.02, 0.01, 288, 287, 0, 50, {"water"}),
    "snow": (0.85, 0.78, 0.08, 262, 261.7, 1, 75, {"snow"}),
    "anvil": (
        0.8,
        0.78,
        0.25,
        220,
        219.8,
        1,
        10,
        {"cloud", "cloud_gross_cold", "cloud_visible_threshold", "cloud_band_ratio"},
    ),
    "stratus": (
        0.55,
        0.57,
        0.45,
        281,
        280.5,
        1,
        50,
        {"cloud", "cloud_visible_threshold", "cloud_band_ratio"},
    ),
    "cirrus": (0.1, 0.3, 0.18, 280, 276, 1, 50, {"cloud", "cloud_thin_cirrus"}),
    "cumulus at sea": (0.11, 0.1, 0.08, 286, 285, 0, 50, {"cloud", "cloud_band_ratio"}),
}


def _case(name, platform="Meteosat-9"):
    keys = (
        "toa_reflectance_red",
        "toa_reflectance_nir",
        "toa_reflectance_swir",
        "brightness_temperature_11",
        "brightness_temperature_12",
        "land_mask",
        "latitude",
    )
    ds = points(platform, **dict(zip(keys, CASES[name], strict=False)))
    return ds.assign_coords(time=np.datetime64("2010-07-01T12:00"))


@pytest.mark.parametrize("name", CASES)
def test_each_test_has_its_own_flag(name):
    assert flag_names(_case(name).albedo.surface()) == [CASES[name][-1]]


@pytest.mark.parametrize("name", CASES)
def test_avhrr_keeps_desert_and_snow_without_the_third_band(name):
    (marks,) = flag_names(_case(name, "NOAA-18").drop_vars("toa_reflectance_swir").albedo.surface())
    assert ("cloud" in marks) == ("cloud" in CASES[name][-1])
    assert ("possibly_cloud" in marks) == (name == "snow")


def test_the_simulated_clouds_are_found_whatever_the_chunks(island):
    result = assert_lazy_like_eager(
        lambda ds: ds.albedo.surface(), island, {"y": 37, "x": 53}
    ).compute()
    cloudy = island.toa_reflectance_red > 0.2
    assert (measured.trusted(result) & cloudy).sum() < 0.01 * cloudy.sum()
    assert result.surface_albedo.count() > 0.95 * (~cloudy).sum()
    assert (flagged(result, "cloud_spatial_coherence") & ~cloudy).any()


def test_a_mask_comes_before_the_tests():
    ds = _case("stratus").assign(cloud_mask=0)
    assert ds.albedo.surface().surface_albedo.notnull()
    assert ds.albedo.surface(cloud_mask="tests").surface_albedo.isnull()
    assert ds.albedo.surface(cloud_mask=ds.cloud_mask + 1).surface_albedo.isnull()
    with pytest.raises(TypeError, match="False if all is clear"):
        ds.albedo.surface(cloud_mask=True)


def test_one_band_with_no_place_warns_once_and_vouches_only_for_the_dark():
    ds = ground("Meteosat-7", wide=[0.15, 0.4])
    with pytest.warns(AlbedoWarning, match="next to nothing") as seen:
        result = ds.chunk(pixel=1).albedo.surface().compute()
    assert len(seen) == 1
    assert flag_names(result) == [set(), {"possibly_cloud"}]
    assert "thin cloud will be missed" in result.assumptions


def test_a_band_with_no_role_vouches_for_nothing():
    ds = points(toa_reflectance_red=None, toa_reflectance_nir=None, toa_reflectance_x=0.1)
    with pytest.warns(AlbedoWarning, match="next to nothing"):
        result = ds.albedo.surface(response=measured.boxes({"x": (1.24, 0.01)}))
    assert flag_names(result) == [{"possibly_cloud"}]


@pytest.mark.parametrize("bands", [{"wide": 0.45}, {"red": 0.42, "nir": 0.52}])
def test_the_place_says_how_bright_ground_can_be(bands):
    ds = placed(ground("Meteosat-9", **bands, sensor_zenith=[25.0] * 3), [25, 0, 20], [12, 22, -35])
    sahara, congo, _ = flag_names(ds.albedo.surface())
    assert (sahara, "cloud" in congo) == (set(), True)
    assert flagged(ds.albedo.surface(), "cloud")[2]


def polar(at_37, t11=255.0, **bands):
    """Return AVHRR's look at something white in Antarctica, with a reflectance at 3.7 µm."""
    sun = np.cos(np.radians(40.0))
    t37 = channel_3b.temperature(np.array(at_37), t11, sun, channel_3b.of("NOAA-16"))
    ds = ground("NOAA-16", red=0.95, nir=0.85, **bands)
    ds = ds.assign(brightness_temperature_11=t11, brightness_temperature_37=("pixel", t37))
    return placed(ds, -75, 120, "2005-12-15")


def test_the_reflectance_at_37_by_plancks_law():
    def radiance(kelvin, wavenumber=1e4 / 3.718):
        return 1.191042e-5 * wavenumber**3 / np.expm1(1.4387769 * wavenumber / kelvin)

    expected = (radiance(300) - radiance(270)) / (15.98 * 0.5 / np.pi - radiance(270))
    found = channel_3b.reflectance(300.0, 270.0, 0.5, channel_3b.of("NOAA-15"))
    assert found == pytest.approx(expected, rel=1e-3)


def test_channel_3_tells_snow_from_cloud_line_by_line():
    nan = np.nan
    ds = polar([0.02, 0.08, 0.25, nan, nan, nan], swir=[nan, nan, nan, 0.08, 0.5, nan])
    result = ds.albedo.surface()
    snow, doubt = {"snow"}, {"snow", "possibly_cloud"}
    found = [marks if "cloud" not in marks else "cloud" for marks in flag_names(result)]
    assert found == [snow, doubt, "cloud", snow, "cloud", doubt]
    assert result.surface_albedo[0] == pytest.approx(result.surface_albedo[3].item(), abs=1e-6)
    assert "NOAA-16's" in ds.assign_attrs(platform="NOAA-15").albedo.surface().assumptions
    assert ds.albedo.surface("koepke").surface_albedo[[0, 3]].notnull().all()


def test_channel_3b_finds_low_warm_cloud():
    sun, band = np.cos(np.radians(40.0)), channel_3b.of("NOAA-9")
    t37 = channel_3b.temperature(np.array([0.04, 0.25]), 285.0, sun, band)
    ds = ground(red=0.15, nir=0.33).assign(
        brightness_temperature_11=285.0, brightness_temperature_37=("pixel", t37)
    )
    assert flagged(placed(ds, 48, 2).albedo.surface(), "cloud").tolist() == [False, True]


def test_the_skin_temperature_sharpens_the_cold_test():
    ds = placed(ground(red=0.08, nir=0.3, brightness_temperature_11=[283.0, 300]), 48, 2)
    skin = xr.DataArray(np.full((2, 2), 304.0), {"lat": [40.0, 50], "lon": [0.0, 9]}, name="skt")
    assert flag_names(ds.albedo.surface()) == [set(), set()]
    assert flag_names(ds.albedo.surface(ancillary=skin)) == [{"cloud", "cloud_gross_cold"}, set()]


@pytest.mark.parametrize("flip", [1, -1])
def test_edges_and_shadows(flip):
    """The sun is in the south at 60°, and the cloud's top about 6 km up: 10 km of shadow."""
    axis = np.arange(31) / 111.2
    grid = xr.DataArray(np.zeros((31, 31)), {"latitude": 13 + axis, "longitude": 20 + axis})
    grid[5, 15] = 1
    ds = ground(red=0.08, nir=0.3, solar_zenith=60.0, sensor_zenith=0.0, solar_azimuth=180.0)
    ds = ds.assign(brightness_temperature_11=300 - 42 * grid, toa_reflectance_red=0.1 + 0 * grid)
    ds = ds.assign_coords(time=np.datetime64("2005-06-15")).isel(latitude=slice(None, None, flip))
    result = assert_lazy_like_eager(
        lambda d: d.albedo.surface(), ds, {"latitude": 4, "longitude": 15}
    )
    result = result.sortby("latitude").compute()
    edge, shadow = (
        np.argwhere(flagged(result, f"cloud_{k}")) for k in ("spatial_coherence", "shadow")
    )
    assert edge.tolist() == [[4, 15], [5, 14], [5, 16], [6, 15]]
    assert set(shadow[:, 1]) == {15}
    assert (shadow[0, 0], shadow[-1, 0]) == (6, pytest.approx(15, abs=1))
    assert measured.trusted(result).sum() == 31**2 - 4 - len(shadow)
    assert result.surface_albedo.count() == 31**2 - 1


def polar_month(seed=0):
    """Return a simulated month's composite over snow, with a third of cloud, and its truth."""
    random, shape = np.random.default_rng(seed), (30, 24, 24)
    dims = ("time", "latitude", "longitude")
    coords = {"time": pd.date_range("1995-12-01", periods=30), "latitude": -76 + np.arange(24) / 20}
    spans = {"solar_zenith": (55, 75), "sensor_zenith": (0, 55), "relative_azimuth": (40, 140)}
    ds = xr.Dataset(
        {name: ("time", random.uniform(*span, 30)) for name, span in spans.items()},
        coords | {"longitude": 120 + np.arange(24) / 5},
        {"platform": "NOAA-14"},
    )
    field = ndimage.gaussian_filter(random.normal(size=shape), (0, 2, 2))
    cloudy = xr.DataArray(field > np.quantile(field, 2 / 3), dims=dims)
    water = xr.DataArray(random.random(30) < 0.6, dims="time")  # else ice, which is colder
    bare, seen = (
        ds.assign(
            surface_reflectance_red=0.97 - 0.12 * c, surface_reflectance_nir=0.88 - 0.05 * c
        ).albedo.simulate()
        for c in (0 * cloudy, cloudy)
    )
    t11 = 245 + cloudy * xr.where(water, 3, -15)
    at_37 = xr.where(cloudy, xr.where(water, 0.25, 0.07), 0.025) * random.uniform(0.7, 1.3, shape)
    sun, band = np.cos(np.radians(ds.solar_zenith)), channel_3b.of("NOAA-14")
    seen["brightness_temperature_11"] = t11
    seen["brightness_temperature_37"] = channel_3b.temperature(at_37, t11, sun, band)
    return (r.albedo.composite().surface_albedo for r in (seen.albedo.surface(), clear(bare)))


def test_a_polar_month_fills_its_composite():
    found, truth = polar_month()
    assert found.notnull().all()
    assert abs(found - truth).max() < 0.03


def test_the_repr_says_what_the_tests_can_do(island, sahel):
    assert "3.7 µm, cold, thin cirrus, edges, shadows" in repr(island.albedo)
    assert "brightness, time, edges" in repr(sahel.albedo)
    assert "snow cannot be told from cloud" in repr(sahel.albedo)


def test_the_real_scenes():
    found = measured.cloud_shares(measured.cloudy_scenes())
    for name, most in {
        "Europe, thick cloud": 0.02,
        "Europe, two bands, thick cloud": 0.1,
        "France, overcast England": 0.1,
        "East Africa, snow": 0.001,
        "East Africa, trusted over 0.5": 0.005,
        "NOAA-18, red over 0.3": 0.05,
    }.items():
        assert found[name] <= most, name
    for name, least in {
        "Europe, clear": 0.8,
        "France, clear": 0.85,
        "Sahara, all": 0.9,
        "Libya-4, all": 0.9,
    }.items():
        assert found[name] >= least, name


def test_the_europe_scene_is_lazy_and_has_its_alps():
    ds = samples.dataset("meteosat/europe_seviri_20131112.nc")
    result = assert_lazy_like_eager(lambda d: d.albedo.surface(), ds, {"y": 50, "x": 70}).compute()
    alps = result.surface_albedo.where(flagged(result, "snow") & measured.trusted(result))
    assert alps.count() > 100
    assert alps.median() > 0.3


@pytest.mark.parametrize(
    ("latitude", "month", "cloud"), [(50, 1, False), (50, 7, True), (-50, 1, True), (-50, 7, False)]
)
def test_the_cold_test_follows_each_hemispheres_own_seasons(latitude, month, cloud):
    """At 50 degrees, ground at 255 K is usual in winter and impossible in summer."""
    ds = ground(red=0.05, nir=0.25, land_mask=1, brightness_temperature_11=255.0)
    result = placed(ds, latitude, 0.0, f"2005-{month:02}-25").albedo.surface(surface_pressure=1013)
    assert flagged(result, "cloud_gross_cold") == cloud


@pytest.mark.parametrize(
    ("sensor_azimuth", "end"), [(90.0, (15, 21)), (270.0, (15, 9)), (180.0, (9, 15))]
)
def test_a_shadow_starts_below_the_cloud_and_not_where_it_is_seen(sensor_azimuth, end):
    """The top is 6 km up, and seen from 45 degrees: it stands 6 km toward the sensor."""
    axis = np.arange(31) / 111.2
    grid = xr.DataArray(np.zeros((31, 31)), {"latitude": 13 + axis, "longitude": 20 + axis})
    grid[5, 15] = 1
    angles = {"solar_azimuth": 180.0, "sensor_azimuth": sensor_azimuth}
    ds = ground(red=0.08, nir=0.3, solar_zenith=60.0, sensor_zenith=45.0, **angles)
    ds = ds.assign(brightness_temperature_11=300 - 39 * grid, toa_reflectance_red=0.1 + 0 * grid)
    ds = ds.assign(skin_temperature=300.0).assign_coords(time=np.datetime64("2005-06-15"))
    assert tuple(np.argwhere(flagged(ds.albedo.surface(), "cloud_shadow"))[-1]) == end
