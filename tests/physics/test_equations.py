"""Single equations, against values that are worked out by hand or by pvlib."""

import numpy as np
import pandas as pd
import pvlib
import pytest

from xr_albedo._definitions.flags import Flag
from xr_albedo._io.spatial import geometry
from xr_albedo._physics.clouds import solar_tests, surroundings, thermal_tests
from xr_albedo._physics.geometry import viewing_geometry
from xr_albedo._physics.surfaces import albedo, land, ross_li, sand, snow
from xr_albedo._physics.surfaces.model import Observation
from xr_albedo._physics.terrain import correction
from xr_albedo._retrievals.saunders import equations


def test_moist_air_cools_a_slanted_view_twice_as_much():
    limits = thermal_tests.cold_limit(250, 300, 50, np.array([1, 0.5]), open_sea=True)
    np.testing.assert_allclose(limits, [300 - 5 - 6, 300 - 5 - 12])


def test_a_degree_of_longitude_is_half_as_long_at_60_north():
    np.testing.assert_allclose(surroundings.offset_between(60, 179.5, 60, -179.5), (55.6, 0), 1e-5)


@pytest.mark.parametrize(("azimuth", "toward"), [(90, (1, 0)), (180, (0, -1))])
def test_a_cloud_stands_nearer_to_the_sensor_than_it_seems(azimuth, toward):
    under_a_high_sun = surroundings.shadow_offset(2, 0, 0, 45, azimuth)
    np.testing.assert_allclose(under_a_high_sun, 2 * np.array(toward), atol=1e-5)


def test_the_sea_may_look_hazier_along_a_slanted_view():
    found = solar_tests.over_sea(0.2, 0.12, np.nan, 0, 1, np.array([1, 0.5]))
    assert found.tolist() == [Flag.CLOUD_VISIBLE_THRESHOLD, 0]


def test_bright_ground_must_be_warmer_under_a_higher_sun():
    assert solar_tests.is_chilly(0.4, 280, np.array([0.3, 0.9]), 270).tolist() == [False, True]


def test_skylight_hides_the_suns_direction_and_haze_on_the_way_up_the_sensors():
    paths = {"direct": 1, "from_sun": 2, "to_sensor": 3, "white_sky": 4}
    all_diffuse = 1 / albedo.ISOTROPIC_SKY
    assert albedo.under_skylight(**paths, diffuse_down=all_diffuse, diffuse_up=0) == 3
    assert albedo.under_skylight(**paths, diffuse_down=0, diffuse_up=all_diffuse) == 2


def test_what_is_bright_at_sea_is_ice_if_it_is_too_cold_for_glint():
    seen = Observation(red=0.3, nir=0.25, glint=0.1, land_mask=0, temperature=np.array([260, 275]))
    assert (snow.frozen_share(seen) > 0.3).tolist() == [True, False]


def test_the_share_of_sand_does_not_follow_the_angles():
    kernels = ross_li.kernels_at(*np.array([[0, 60, 60], [0, 50, 50], [0, 0, 180.0]]))
    rough = ross_li.BRDF(land.MEAN_VOLUME[0], land.MEAN_GEOMETRIC[0])
    red = 0.31 * ross_li.relative_reflectance(rough, kernels)
    red /= ross_li.relative_reflectance(rough, ross_li.WHITE_SKY)
    assert np.ptp(red) > 0.05
    np.testing.assert_allclose(sand.sand_share(Observation(red, red, kernels=kernels)), 0.5, 1e-4)


def test_a_slope_in_the_dark_still_shows_the_light_of_its_surroundings():
    stray = albedo.ISOTROPIC_SKY * 0.2
    assert correction.evenly_lit(0.3 * stray, correction.Irradiance(0, 0), 0.2) == pytest.approx(
        0.3
    )


def test_saunders_aerosol_lies_under_half_of_the_water_vapour():
    overhead = viewing_geometry(0.0, 0.0, 0.0)
    dry, moist = (
        equations.path_reflectance(equations.OpticalDepths(0.2, 0, water, 0, 0), 0.3, overhead)
        for water in (0, 0.1)
    )
    assert moist / dry == pytest.approx(np.exp(-0.05 * 2))


@pytest.mark.parametrize("latitude", [-70, -30, 10, 50])
def test_the_sun_at_noon_in_either_hemisphere(latitude):
    day = pd.date_range("2005-01-10 11:00", "2005-01-10 13:00", freq="min")
    highest = pvlib.solarposition.get_solarposition(day, latitude, 0).zenith.min()
    assert geometry.noon_zenith(day.values[60], latitude) == pytest.approx(highest, abs=0.03)
