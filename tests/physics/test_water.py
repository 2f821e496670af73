import numpy as np
import pytest
import xarray as xr

from tests import measured
from tests.made_up import assert_lazy_like_eager, clear, cube, flag_names, flagged, ground, points
from xr_albedo._physics.geometry import viewing_geometry
from xr_albedo._physics.surfaces import sea_surface, water

SEA = {"red": 0.005, "nir": 0.001}
SUNS = np.array([0.0, 30, 60, 75, 80])
JIN = {  # the direct term alone, by wind
    2: [0.0212, 0.0226, 0.0636, 0.2012, 0.3038],
    7: [0.0214, 0.0230, 0.0639, 0.1789, 0.2520],
    12: [0.0215, 0.0234, 0.0641, 0.1630, 0.2192],
}


@pytest.mark.parametrize("wind", JIN)
def test_jins_check_values(wind):
    result = clear(ground(**SEA, solar_zenith=SUNS), wind_speed=wind, black_and_white_sky=True)
    foam = 2.95e-6 * wind**3.52
    expected = (1 - foam) * (np.array(JIN[wind]) + 0.006) + 0.55 * foam
    np.testing.assert_allclose(result.black_sky_albedo, expected, atol=1.5e-4)
    assert "modelled" in result.water_albedo
    assert flagged(result, "water").all()


def test_jins_diffuse_albedo_and_its_share():
    assert water.jin_diffuse(0.19708) == pytest.approx(0.0585, abs=1e-4)
    result = clear(ground(**SEA, solar_zenith=75, aod550=[0, 0.1, 2]), black_and_white_sky=True)
    black, white = result.black_sky_albedo, result.white_sky_albedo
    np.testing.assert_allclose(white, 0.0645 + 0.00278 * (0.55 - 0.0645), atol=1e-4)
    sky = (result.surface_albedo - black) / (white - black)
    assert 0.05 < sky[0] < 0.15 < sky[1] < 0.35 < 0.9 < sky[2]


def test_the_real_sea_is_near_taylors_fit():
    assert measured.sea()["rms"] < 0.003


@pytest.mark.parametrize(
    ("angles", "expected"),
    [
        ((30, 30, 180), 0.1905),
        ((30, 0, 0), 0.0285),
        ((30, 30, 90), 0.0034),
        ((60, 60, 180), 1.5707),
    ],
)
def test_cox_and_munks_check_values(angles, expected):
    look = dict(zip(("solar_zenith", "sensor_zenith", "relative_azimuth"), angles, strict=True))
    at = viewing_geometry(*np.array(angles, float))
    glint = sea_surface.glint(at.cos_sun, at.cos_view, at.cos_phase, 7)
    assert glint == pytest.approx(expected, abs=1e-4, rel=1e-4)
    ds = ground(red=expected, nir=expected, land_mask=0, **look)
    assert flag_names(ds.albedo.surface()) == [{"water", "glint"} if expected > 0.01 else {"water"}]
    assert ds.albedo.surface().surface_albedo < 0.08


def test_the_same_brightness_away_from_the_glint_is_cloud():
    ds = ground(red=0.19, nir=0.19, land_mask=0, snow_mask=0, solar_zenith=30, relative_azimuth=0)
    assert flagged(ds.albedo.surface(), "cloud")


def test_reflectance_stays_as_measured_and_may_be_a_little_negative():
    result = clear(ground(red=[-0.004, -0.06], nir=-0.002))
    np.testing.assert_allclose(result.surface_reflectance_red, [-0.004, -0.06], atol=1e-6)
    assert flag_names(result) == [{"water"}, {"water", "out_of_range"}]


def test_sea_ice_is_not_water_and_a_green_coast_is_not_ice():
    result = clear(ground(red=[0.7, 0.3, 0.1], nir=[0.6, 0.2, 0.35], land_mask=0))
    assert flag_names(result) == [{"snow"}, {"snow"}, {"water"}]
    np.testing.assert_allclose(result.surface_albedo[:2], [0.59, 0.23], atol=0.04)


def test_where_the_wind_comes_from():
    ds = ground(**SEA, solar_zenith=75).assign_coords(latitude=1.0, longitude=1.0)
    grid = xr.DataArray(np.ones((2, 2)), {"latitude": [0.0, 2], "longitude": [0.0, 2]})
    era5 = xr.Dataset({"u10": -3 * grid, "v10": 4 * grid})
    own = ds.assign(wind_speed=9.0)
    results = [
        clear(ds),
        clear(ds, ancillary=era5),
        clear(own, ancillary=era5),
        clear(own, wind_speed="36 km/h"),
    ]
    np.testing.assert_allclose([r.wind_speed for r in results], [7, 5, 9, 10], rtol=1e-6)
    albedo = [r.surface_albedo for r in results]
    assert albedo[1] > albedo[0] > albedo[2] > albedo[3]
    with pytest.raises(ValueError, match="both u10 and v10"):
        clear(ds, ancillary=era5[["u10"]])
    with pytest.raises(ValueError, match="wind_speed"):
        clear(ds, wind_speed=-3)


def test_wind_is_lazy():
    ds = cube().assign(land_mask=0, toa_reflectance_nir=np.float32(0.03))
    assert_lazy_like_eager(
        clear, ds.assign(wind_speed=ds.water_vapour.drop_attrs() / 4), {"time": 2}
    )


def test_later_steps_model_water_too():
    result = clear(ground(**SEA, solar_zenith=[30.0, 60, 75]), wind_speed=2)
    fit = result.albedo.brdf("pixel", solar_zenith=60)
    assert fit.black_sky_albedo == pytest.approx(JIN[2][2] + 0.006, abs=2e-4)
    assert "water" in flag_names(fit)[0]
    np.testing.assert_allclose(
        result.albedo.overhead_sun().surface_albedo, JIN[2][0] + 0.006, atol=2e-4
    )


@pytest.mark.parametrize("choice", [{"anisotropy": "lambertian"}, {"method": "koepke"}])
def test_without_the_prior_water_is_as_it_is_seen(choice):
    result = clear(points(toa_reflectance_red=0.05, toa_reflectance_nir=0.025), **choice)
    assert result.surface_albedo < 0.025
    assert "water_albedo" not in result.attrs


def test_koepke_takes_the_prior_when_asked():
    result = clear(ground(**SEA), "koepke", anisotropy="prior")
    assert result.surface_albedo == pytest.approx(0.036, abs=0.005)
