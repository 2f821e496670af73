import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from tests import measured, samples
from tests.made_up import assert_lazy_like_eager, clear, flag_names, flagged, ground
from xr_albedo._physics.terrain import illumination

METRE = 1 / 111195  # in degrees
THIN_AIR = {"aod550": 0, "surface_pressure": 500}


def heights(function, step=100, size=12):
    """Return a model on the equator, from a function of metres toward east and north."""
    axis = (np.arange(size) - (size - 1) / 2) * step
    return xr.DataArray(
        4000 + function(*np.meshgrid(axis, axis)),
        {"latitude": axis * METRE, "longitude": axis * METRE},
    )


def scene(like, sun=50.0, azimuth=180.0, level=0.2):
    """Return one band that hardly meets the air, under a sun that is in the south."""
    ds = ground("Meteosat-9", swir=level, solar_zenith=sun, sensor_zenith=0, **THIN_AIR)
    image = ds.toa_reflectance_swir * xr.ones_like(like)
    return ds.assign(toa_reflectance_swir=image.astype("f4"), solar_azimuth=azimuth)


def light(ds, model, level=0.2):
    result = clear(ds, terrain=model, anisotropy="lambertian")
    return level / result.surface_reflectance_swir


@pytest.mark.parametrize("flip", [1, -1])
@pytest.mark.parametrize(("azimuth", "local"), [(180, 30), (0, 70), (90, 52.84)])
def test_a_plane_gets_the_cosine_of_its_own_sun(azimuth, local, flip):
    model = heights(lambda east, north: np.tan(np.radians(20)) * north)[::flip]
    direct = np.cos(np.radians(local)) / np.cos(np.radians(50))
    around = 0.2 * (1 - np.cos(np.radians(20))) / 2
    np.testing.assert_allclose(
        light(scene(model, azimuth=azimuth), model), direct + around, rtol=2e-3
    )


def test_level_ground_is_left_as_it_is():
    model = heights(lambda east, north: 0 * east)
    ds = scene(model).assign(aod550=0.3)
    xr.testing.assert_allclose(clear(ds, terrain=model), clear(ds), atol=1e-5)


def test_the_shape_is_taken_at_the_slopes_own_angles():
    """The slope faces the sun and the sensor alike, so it shows its hot spot at another zenith."""
    model = heights(lambda east, north: np.tan(np.radians(30)) * north)
    ds = scene(model, sun=30.0).assign(sensor_zenith=30.0, sensor_azimuth=180.0, relative_azimuth=0)
    shaped, flat = (
        clear(ds, terrain=model, anisotropy=shape).surface_reflectance_swir
        for shape in ({"swir": (1, 0.5, 0.1)}, "lambertian")
    )
    np.testing.assert_allclose(shaped / flat, 1 + 0.5 * 0.121502 + 0.1 * 0.178633, rtol=2e-3)


def test_ground_in_its_own_shadow_is_doubtful():
    model = heights(lambda east, north: -abs(north))
    result = clear(scene(model).assign(aod550=0.3), terrain=model)
    dark = flagged(result, "terrain_shadow")
    assert dark[7:].all()
    assert not dark[:5].any()


def test_a_finer_model_gives_the_mean_light_of_its_facets():
    """Ridges within a pixel have no mean slope, and still cast shadows under a low sun."""
    fine = heights(lambda east, north: 60 * np.sin(north * 2 * np.pi / 500), step=10, size=600)
    pixels = heights(lambda east, north: east, step=1000, size=4)
    slope = np.arctan(np.gradient(fine.values[:, 0], 10))
    for sun in (20, 70):
        direct = np.maximum(np.cos(np.radians(sun) - slope), 0).mean() / np.cos(np.radians(sun))
        expected = direct + 0.2 * (1 - np.cos(slope).mean()) / 2
        np.testing.assert_allclose(light(scene(pixels, float(sun)), fine), expected, rtol=0.03)


def test_beyond_the_model_the_ground_is_level_and_flagged():
    model = heights(lambda east, north: 0.3 * north)
    ds = scene(heights(lambda east, north: east, step=1000, size=5))
    result = clear(ds, terrain=model)
    assert flag_names(result.isel(latitude=2, longitude=[0, 2])) == [{"ancillary_gap"}, set()]
    assert result.surface_albedo[2, 0] == pytest.approx(clear(ds).surface_albedo[2, 0].item())


@pytest.mark.parametrize("step", [100, 40])
@pytest.mark.parametrize("chunks", [{"latitude": 5, "longitude": 7}, {"latitude": 1}])
def test_it_is_lazy_whatever_the_chunks(step, chunks):
    def hills(east, north):
        return 90 * np.sin(east / 300) * np.cos(north / 200)

    model = heights(hills, step, 1200 // step)
    assert_lazy_like_eager(
        lambda ds: clear(ds, terrain=model.chunk(9) if ds.chunks else model, uncertainty=True),
        scene(heights(hills)),
        chunks,
        atol=1e-6,
    )


def test_one_scalar_band_serves_many_blocks():
    model = heights(lambda east, north: 0.3 * north, size=50)
    ds = scene(model)
    same = ds.assign(toa_reflectance_swir=ds.toa_reflectance_swir[0, 0].item(), aod550=0 * model)
    np.testing.assert_allclose(light(same, model), light(ds, model), rtol=1e-5)


def test_the_real_ridges():
    assert measured.ridges()[1] > 0.85
    assert abs(measured.ridges(terrain=True)).max() < 0.35


def test_a_projected_model_serves_coarser_pixels():
    ds = samples.dataset("surface/landsat7_ridges.nc").isel(time=1)
    model = ds.surface_altitude.drop_vars(["latitude", "longitude"])
    coarse = ds.coarsen(x=6, y=6).mean()
    plain, level = (
        clear(coarse, response=measured.boxes(measured.LANDSAT), terrain=terrain)
        .surface_albedo.where(coarse.forest == 1)
        .std()
        for terrain in (False, model)
    )
    assert level < plain / 2


def test_what_terrain_needs_is_said():
    model = heights(lambda east, north: east)
    ds = scene(model)
    for made, options, message in (
        (ds, {"terrain": True}, "needs a map of heights"),
        (ds, {"terrain": "dem.tif"}, "needs a map of heights"),
        (ds.drop_vars("solar_azimuth"), {"terrain": model}, "the sun's direction"),
        (ds, {"terrain": xr.DataArray(np.ones((3, 3)))}, "latitude and longitude"),
        (ground(red=0.1, nir=0.2), {"terrain": model, "method": "koepke"}, "skylight"),
    ):
        with pytest.raises(ValueError, match=message):
            clear(made, **options)


@given(st.integers(0, 999), st.floats(0, 80), st.floats(0, 360))
def test_the_moments_give_the_mean_square_of_the_facets_cosines(seed, zenith, azimuth):
    random = np.random.default_rng(seed)
    facets = illumination.unit_vector(random.uniform(0, 50, 20), random.uniform(0, 150, 20))
    moments = illumination.SecondMoments(*np.mean(illumination.products(facets), 1))
    sun = illumination.unit_vector(zenith, azimuth)
    expected = np.mean((np.array(sun) @ np.array(facets)) ** 2)
    assert illumination.mean_square_cosine(moments, sun) == pytest.approx(expected)


def test_a_finer_model_of_one_tilted_plane_is_lit_as_that_plane():
    def plane(east, north):
        return 0.3 * east + 0.4 * north

    pixels, fine = heights(plane, step=1000, size=4), heights(plane, step=100, size=60)
    ds = scene(pixels, sun=65.0, azimuth=60.0).assign(aod550=0.1)
    np.testing.assert_allclose(light(ds, fine), light(ds, pixels), rtol=5e-3)


@pytest.mark.parametrize("attrs", [{}, {"nodata": -32768}])
@pytest.mark.parametrize("own_grid", [False, True])
def test_voids_leave_level_ground_level(attrs, own_grid):
    level = heights(lambda east, north: 0 * east, size=36).astype("i2")
    holes = np.random.default_rng(0).random(level.shape) < 0.05
    ds = scene(level if own_grid else level.coarsen(latitude=3, longitude=3).mean())
    result = clear(ds, terrain=level.where(~holes, -32768).assign_attrs(attrs))
    np.testing.assert_allclose(result.surface_albedo, clear(ds).surface_albedo, atol=1e-5)


@pytest.mark.parametrize("depth", [np.nan, -150, -4000])
def test_the_sea_is_level_and_has_the_pressure_of_its_surface(depth):
    floor = heights(lambda east, north: depth - 4000 + 0.1 * north)
    floor = floor.assign_coords(longitude=floor.longitude - 30)
    ds = scene(floor, level=0.7).drop_vars(["surface_pressure", "land_mask"], errors="ignore")
    result = clear(ds.assign(surface_altitude=floor), terrain=True)
    np.testing.assert_allclose(result.surface_pressure, 1013.25, atol=0.5)
    np.testing.assert_allclose(result.surface_albedo, clear(ds).surface_albedo, atol=1e-4)
    assert not flagged(result, "ancillary_gap").any()
