import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from tests import measured, samples
from tests.benchmarks.whole import seviri
from tests.made_up import assert_lazy_like_eager, clear, cube, flag_names, ground, placed, points
from xr_albedo._definitions.variables import ATMOSPHERE, MIX
from xr_albedo._io.ancillaries import climatology
from xr_albedo._physics.atmosphere import columns
from xr_albedo._physics.climatology import CLEAR_DAY_WATER_SHARE
from xr_albedo._retrievals.surface import kernel_driver
from xr_albedo._tables import planet

CONSTANTS = [0.1, 300, 20, 1013.25]
WHITE, DARK = {"red": 0.85, "nir": 0.75}, {"red": 0.005, "nir": 0.001}


def maps(latitude, longitude, time="2005-06-15"):
    ds = placed(points(), latitude, longitude, time)
    usual = dict(zip(ATMOSPHERE, CONSTANTS, strict=True))
    return xr.Dataset(
        climatology.of(ds, ds.solar_zenith.variable, climatology.OUTPUTS, usual, None).found
    )


def test_against_sun_photometers():
    found = measured.sun_photometers()
    assert found["aod550, maps"] < 0.105 < found["aod550, constants"]
    assert found["water_vapour, each site left out"] < 3 < found["water_vapour, constants"]
    assert found["clear days' share"] == pytest.approx(CLEAR_DAY_WATER_SHARE, abs=0.005)


def test_gobabeb_with_no_argument():
    ours, sen2cor = measured.gobabeb(measured_air=False)
    assert ours < 0.007 < sen2cor


@pytest.mark.parametrize(
    ("place", "land", "height"),
    [
        ((30, -40), 0, 0),
        ((42, 50.5), 0, 0),  # the Caspian
        ((-1, 33), 0, 1134),  # Lake Victoria
        ((47.6, -87.5), 0, 183),  # Lake Superior
        ((45, 59.8), 0.5, 30),  # the Aral Sea, which has shrunk
        ((50.9, 1.85), 0.5, 20),  # Calais
        ((31.48, 92.06), 1, 4507),  # Nagqu, in Tibet
        ((72.58, -38.46), 1, 3210),  # Summit, on Greenland's ice
        ((-90, 0), 1, 2835),
        ((-75.1, 123.35 - 360), 1, 3233),  # Dome C
    ],
)
def test_known_places(place, land, height):
    found = maps(*place)
    assert found.mapped_land == land
    assert columns.approximate_altitude(found.surface_pressure) == pytest.approx(height, abs=130)


@given(st.floats(-400, 8000))
def test_the_quick_forms_of_the_standard_atmosphere(height):
    pressure = columns.pressure_from_altitude(height)
    assert columns.approximate_pressure(height) == pytest.approx(pressure, abs=0.2)
    assert columns.approximate_altitude(pressure) == pytest.approx(height, abs=10)


def test_the_maps_have_no_seam():
    east, north = np.meshgrid(np.arange(-185, 185, 0.1), np.arange(-88, 89, 4.0))
    found = maps(north.ravel(), east.ravel(), "2005-09-15")
    mix = found[list(MIX)].to_dataarray().values.reshape(3, *east.shape)
    assert 0 <= mix.min() <= mix.sum(0).max() <= 1 + 1e-6
    assert np.abs(np.diff(mix)).max() < 0.1
    assert np.abs(np.diff(found.ozone.values.reshape(east.shape))).max() < 2
    eve, day = (maps(14, 0, time) for time in ("2005-12-31T23:00", "2006-01-01T01:00"))
    xr.testing.assert_allclose(eve, day, atol=0.01, rtol=1e-3)


@pytest.mark.parametrize(
    ("place", "kind"),
    [
        ((-10, -58, "2005-09-10"), "smoke"),
        ((16, 5, "2005-04-15"), "desert"),
        ((-45, -130), "maritime"),
    ],
)
def test_the_type_follows_the_place(place, kind):
    assert maps(*place)[f"share_of_{kind}"] > 0.9
    ds = placed(points(), *place)
    auto, named, usual = (
        clear(ds, aerosol_type=name, aod550=0.5).surface_reflectance_red.item()
        for name in ("auto", kind, "continental")
    )
    assert abs(auto - named) < 0.1 * abs(usual - named)


def test_the_columns_follow_the_pixels_height():
    result = clear(placed(points(surface_altitude=[0, 2000]), 28.3, -16.5))
    for name in ("aod550", "water_vapour"):
        assert result[name][1] / result[name][0] == pytest.approx(np.exp(-1), rel=0.01)
    assert result.ozone[0] == result.ozone[1]


def test_the_maps_come_after_all_else_and_before_the_constants():
    ds = placed(points(ozone=[333.0] * 2), [14, 60], 5)
    grid = xr.DataArray(np.full((2, 2), 0.7), {"latitude": [10.0, 20], "longitude": [0.0, 9]})
    result, mapped = clear(ds, ancillary=grid.rename("aod550")), clear(ds)
    np.testing.assert_allclose(result.aod550, [0.7, mapped.aod550[1]])
    assert result.surface_albedo[1] == mapped.surface_albedo[1]
    assert (result.ozone[0], flag_names(result)) == (333, [set(), {"ancillary_gap"}])
    assert "water_vapour: the built-in maps" in result.atmosphere
    assert "built-in maps" in mapped.assumptions
    assert "built-in maps" in repr(ds.albedo)
    bare = clear(points())
    for plain in (
        clear(ds.drop_vars("ozone"), climatology=False),
        clear(ds.drop_vars(["time", "ozone"])),
    ):
        assert [plain.attrs[name] for name in ATMOSPHERE] == CONSTANTS
        assert plain.surface_albedo == bare.surface_albedo
    assert clear(ds, "saunders").aod550 == pytest.approx(0.172, abs=1e-3)


def test_a_pixel_with_no_place_gets_the_constants():
    result = clear(placed(points(solar_zenith=[40.0] * 2), [np.nan, 14], 5))
    np.testing.assert_allclose(result[list(ATMOSPHERE)].isel(pixel=0).to_dataarray(), CONSTANTS)
    assert result.surface_albedo[0] == clear(points()).surface_albedo


def test_the_maps_errors_lie_between_those_of_a_constant_and_a_measurement():
    ds = placed(points(), 52, 14, "2005-03-15")
    mapped = clear(ds, uncertainty="parts")
    given = clear(ds.assign(water_vapour=mapped.water_vapour), uncertainty="parts")
    constant = clear(ds, climatology=False, uncertainty="parts")
    name = "surface_albedo_uncertainty_water_vapour"
    assert 2 * given[name] < mapped[name] < constant[name]


@pytest.mark.parametrize("options", [{}, {"aerosol_type": "continental"}, {"aod550": 0.3}])
def test_surface_undoes_simulate(options):
    look = placed(
        points(surface_reflectance_red=0.2, surface_reflectance_nir=0.3), 14, 5, "1992-01-01"
    )
    assert clear(look.albedo.simulate(**options)).surface_reflectance_red == pytest.approx(
        0.2, abs=1e-6
    )


@pytest.mark.parametrize(
    ("place", "name"),
    [
        ((0, 30, "2005-01-15"), None),
        ((20, 15, "2005-01-15"), None),
        ((48, 2, "2005-07-15"), None),
        ((48, 2, "2005-02-15"), "snow"),
        ((-45, 169.5, "2005-07-15"), "snow"),
        ((33, 88, "2005-07-15"), "snow"),
        ((55, 148, "2005-03-15"), "snow"),  # the Sea of Okhotsk
        ((85, 0, "2005-09-01"), "snow"),
        ((45, -25, "2005-02-15"), "water"),
    ],
)
def test_where_snow_and_ice_can_lie(place, name):
    ds = placed(ground(**WHITE), *place)
    assert flag_names(clear(ds)) == [{name} - {None}]
    assert flag_names(clear(ds.assign(snow_mask=1))) == [{"snow"}]


def test_the_sea_needs_no_mask_and_the_spectrum_decides_at_a_coast():
    hazy, green = {"red": 0.14, "nir": 0.13}, {"red": 0.05, "nir": 0.3}
    for place, bands, expected in (
        ((20, -25), hazy, {"water"}),
        ((20, -25), green, set()),  # an islet, or a wrong place
        ((50.9, 1.85), DARK, {"water"}),
        ((50.9, 1.85), hazy, set()),
        ((48, 2), DARK, {"water"}),  # a small lake
    ):
        assert flag_names(clear(placed(ground(**bands), *place))) == [expected], (place, bands)


def test_the_volcanoes():
    def depth(time, latitude=20):
        return maps(latitude, 0, time).stratospheric_aod550.item()

    assert depth("1982-08-15") > 0.1 > depth("1982-08-15", -60)
    assert depth("1992-02-15") > 0.1 > 0.03 > depth("1994-06-15") > 0
    assert depth("1975-01-01") == depth("2005-01-01") == depth("2030-01-01") == 0


def test_a_volcano_is_not_counted_twice():
    ds = placed(points(), 14, 5, "1992-02-15")
    merra = xr.DataArray(np.ones((2, 2)), {"lat": [10.0, 20], "lon": [0.0, 9]}, name="TOTEXTTAU")
    assert clear(ds).stratospheric_aod550 > 0.1
    assert clear(ds, visibility=30).stratospheric_aod550 > 0.1
    split = clear(ds, ancillary=merra)
    assert split.aod550 + split.stratospheric_aod550 == pytest.approx(1)
    for options in ({"aod550": 0.3}, {"aod550": "scene"}):
        assert clear(ds, **options).get("stratospheric_aod550", 0) == 0
    assert clear(ds, aod550=0.3, stratospheric_aod550=0.05).stratospheric_aod550 == 0.05
    with pytest.raises(ValueError, match="needs tables for that layer"):
        clear(ds, "koepke", stratospheric_aod550=0.05)


def test_it_is_lazy_and_tasks_carry_no_maps():
    ds = cube().drop_vars(ATMOSPHERE)
    lazy = assert_lazy_like_eager(clear, ds, {"time": 1, "latitude": 3})
    assert lazy.aod550.dtype == np.float32
    assert len(pickle.dumps(lazy)) < 100e3
    assert sum(getattr(part, "nbytes", 0) for part in planet.maps()) < 60e6


@pytest.mark.parametrize(
    "options",
    [{}, {"aerosol_type": "desert"}, {"surface_pressure": 800}, {"aod550": 0.2, "ozone": 250}],
)
def test_the_kernel_reads_the_same_maps_for_a_large_chunk(monkeypatch, options):
    ds = seviri(100, pd.to_datetime(["1991-10-01T11:00"]))  # under Pinatubo's layer
    apart = ds.albedo.surface(**options)
    monkeypatch.setattr(kernel_driver, "_SMALL", 0)
    monkeypatch.setattr(climatology.Maps, "__call__", None)
    kept = ["surface_albedo", "surface_reflectance_swir", "snow_fraction", "quality_flag"]
    fused = ds.chunk(y=40).albedo.surface(**options)[kept]
    xr.testing.assert_equal(fused, apart[kept])
    assert apart.surface_albedo.count() > 3000


def test_the_shipped_air_comes_from_the_generator():
    from xr_albedo._tables.generator import planet as generator

    merra, layer = (
        samples.dataset(f"climatology/{name}.nc")
        for name in ("merra2_monthly_1deg", "stratospheric_aod")
    )
    albedo = samples.dataset("climatology/merra2_albedo_monthly.nc")["albedo"]
    xr.testing.assert_allclose(generator.air(merra, albedo), planet.read_table("air"), atol=1)
    xr.testing.assert_allclose(
        generator.volcanoes(layer), planet.read_table("volcanoes"), atol=1e-5
    )
