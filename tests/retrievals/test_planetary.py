import re

import numpy as np
import pytest
import xarray as xr

from tests import samples
from tests.made_up import assert_lazy_like_eager, cube, flag_names, no_compute, points
from xr_albedo import AlbedoWarning, physics

SURFACES = {
    "Ocean": "ocean",
    "Land": "land",
    "Snow/ice": "snow",
    "Desert": "desert",
    "Coastal": "coastal",
}
AIR = {"cloud_top_height": 2.0, "water_vapour": 28.0, "ozone": 280.0}
BASE = {"toa_reflectance_red": 0.25, "solar_zenith": 60.0}


def scattered(count, seed=0):
    random = np.random.default_rng(seed)
    spans = {
        "toa_reflectance_red": (0.05, 0.9),
        "solar_zenith": (0, 78),
        "cloud_top_height": (0, 12),
        "water_vapour": (2, 60),
        "ozone": (200, 450),
        "latitude": (-80, 80),
    }
    return points(base={name: random.uniform(*span, count) for name, span in spans.items()})


@pytest.mark.parametrize(
    ("model", "percent"), [("basic", 23.686), ("zenith", 23.346), ("full", 23.34)]
)
def test_check_values(model, percent):
    found = points(base=BASE).albedo.planetary("ocean", model, **AIR)
    assert found.planetary_albedo == pytest.approx(
        percent / 100, abs=5e-5 if model == "full" else 1e-5
    )
    assert found.toa_outgoing_shortwave_flux == pytest.approx(
        1361 * 0.5 * found.planetary_albedo.item()
    )


def test_every_coefficient_against_the_papers_own_formulae():
    """The printed formulae are read as arithmetic, so nothing here was typed from our table."""
    text = samples.path("papers/li_trishchenko_1999.txt").read_text()
    rows = re.findall(r"^([A-Z][a-z/]+)\t\$\\alpha_\S+ = (.*?)\$\t(.*)$", text, re.M)
    assert len(rows) == 15
    ds = scattered(40)
    symbols = {
        "a": 100 * ds.toa_reflectance_red,
        "m": np.cos(np.radians(ds.solar_zenith)),
        "H": ds.cloud_top_height,
        "PW": ds.water_vapour,
        "Z": ds.ozone,
    }
    for k, (surface, formula, rest) in enumerate(rows):
        model = ("basic", "zenith", "full")[k // 5]
        formula = (
            re.sub(r"\\alpha_\{(\\text\{vis\}|vis)\}", "a", formula)
            .replace(r"\mu_0", "m")
            .replace("[", "(")
            .replace("]", ")")
        )
        formula = re.sub(r"(?<=\d)a", "*a", re.sub(r"(?<=[aHWZ])\(", "*(", formula))
        found = ds.albedo.planetary(SURFACES[surface], model)
        np.testing.assert_allclose(found.planetary_albedo, eval(formula, symbols) / 100, rtol=1e-7)
        errors = [float(x) for x in rest.split("\t")[model == "zenith" :][:2]]
        assert [
            100 * found.planetary_albedo_uncertainty[0],
            found.toa_outgoing_shortwave_flux_uncertainty[0],
        ] == pytest.approx(errors)


def test_auto_takes_the_fullest_model():
    ds = points(base=BASE)
    assert ds.albedo.planetary("land", **AIR).model == "full"
    assert ds.albedo.planetary("land", ozone=300).model == "zenith"
    assert ds.drop_vars("solar_zenith").albedo.planetary("land").model == "basic"
    with pytest.raises(ValueError, match="lacks 'water_vapour', 'cloud_top_height'"):
        ds.albedo.planetary("land", "full", ozone=300)


def test_maps_of_surface_type():
    ds = points(base=BASE, toa_reflectance_red=[0.25] * 6)
    expected = [
        *(
            ds.albedo.planetary(name).planetary_albedo[0]
            for name in ("ocean", "land", "snow", "desert", "land")
        ),
        np.nan,
    ]
    igbp = xr.DataArray([17, 4, 15, 16, 11, 255], dims="pixel", name="igbp")
    meanings = {
        "flag_values": [1, 2, 3, 4, 5, 6],
        "flag_meanings": "open_water cropland sea_ice barren permanent_wetlands unclassified",
    }
    coded = xr.DataArray([1, 2, 3, 4, 5, 6], dims="pixel", attrs=meanings)
    named = xr.DataArray(["ocean", "land", "snow", "desert", "land", "moon"], dims="pixel")
    for types in (igbp, coded, named, igbp.chunk(2)):
        with no_compute():
            found = ds.albedo.planetary(types)
        np.testing.assert_allclose(found.planetary_albedo, expected)
        assert flag_names(found)[-1] == {"unknown_surface"}
    with pytest.warns(AlbedoWarning, match="IGBP"):
        ds.albedo.planetary(igbp.rename("cover"))


def test_classes_on_their_own_grid_are_not_blended():
    types = xr.DataArray([[17, 16]] * 2, {"lat": [40, 50], "lon": [0, 4.6]}, name="igbp")
    ds = cube()
    found = ds.albedo.planetary(types).planetary_albedo
    np.testing.assert_array_equal(
        found[..., :5], ds.albedo.planetary("ocean").planetary_albedo[..., :5]
    )
    np.testing.assert_array_equal(
        found[..., 5:], ds.albedo.planetary("desert").planetary_albedo[..., 5:]
    )


def test_low_sun_and_night():
    found = points(base=BASE, solar_zenith=[80, 85, 90]).albedo.planetary("land")
    assert flag_names(found) == [set(), {"low_sun"}, {"night"}]
    assert found.planetary_albedo.notnull().values.tolist() == [True, True, False]


def profile(kelvin, order=slice(None)):
    levels = {"pressure_level": [1000, 900, 800, 500, 200, 100, 50]}
    metres = np.array([100, 1000, 2000, 5500, 12000, 16000, 20500])
    column = xr.Dataset(
        {
            "t": ("pressure_level", kelvin, {"units": "K"}),
            "z": ("pressure_level", 9.80665 * metres, {"units": "m**2 s**-2"}),
        },
        levels,
    )
    grid = {
        "valid_time": np.array(["1986-06-01", "1986-08-01"], "M8[ns]"),
        "latitude": [60, 30],
        "longitude": [-10, 10],
    }
    return column.isel(pressure_level=order).expand_dims(grid)


@pytest.mark.parametrize("order", [slice(None), slice(None, None, -1)])
def test_cloud_top_height(order):
    corrected = np.array([265.0, 282, 295, 205, 265, 217])
    ds = points(
        base=BASE,
        toa_reflectance_red=[0.6] * 6,
        brightness_temperature_11=(corrected + 10.85) / 1.053,
        cloud_mask=[1, 1, 1, 1, 0, 1],
    )
    ds = ds.assign_coords(latitude=45, longitude=0, time=np.datetime64("1986-07-01", "ns"))
    inversion = profile([284, 280, 285, 255, 216, 215, 220], order)
    found = ds.albedo.planetary("ocean", ancillary=inversion, water_vapour=20, ozone=300)
    assert found.model == "full"
    np.testing.assert_allclose(
        found.cloud_top_height, [2 + 3.5 * 2 / 3, 0.55, 0, 12, 0, 5.5 + 6.5 * 38 / 39], atol=1e-3
    )
    assert flag_names(found) == [set(), set(), set(), {"above_tropopause"}, set(), set()]
    away = ds.assign_coords(latitude=0).albedo.planetary(
        "ocean", ancillary=inversion, water_vapour=20, ozone=300
    )
    assert flag_names(away)[0] == {"ancillary_gap", "missing"}


def test_it_is_lazy_and_float32():
    ds = cube().assign(brightness_temperature_11=lambda d: 200 + 2 * d.water_vapour)
    air = profile([288, 282, 275, 255, 216, 215, 220])
    lazy = assert_lazy_like_eager(
        lambda d: d.albedo.planetary("land", ancillary=air), ds, {"time": 2, "longitude": 4}
    )
    assert {x.dtype.name for x in lazy.values()} == {"float32", "int32"}
    assert lazy.cloud_top_height.max() > 8


def test_anisotropy_and_band_adjustment():
    ds, plain = (
        points(base=BASE),
        points(base=BASE, toa_reflectance_red=0.2).albedo.planetary("land"),
    )
    assert "isotropic" in plain.assumptions
    for options in ({"anisotropy": xr.DataArray(1.25)}, {"band_adjustment": (0.6, 0.05)}):
        assert ds.albedo.planetary("land", **options).planetary_albedo == pytest.approx(
            plain.planetary_albedo.item()
        )
    wide = ds.rename(toa_reflectance_red="toa_reflectance_wide")
    with pytest.raises(ValueError, match="band_adjustment="):
        wide.albedo.planetary("land")
    assert wide.albedo.planetary(
        "land", band_adjustment=(0.8, 0)
    ).planetary_albedo == pytest.approx(plain.planetary_albedo.item())


def test_the_surface_models():
    assert [
        physics.dickinson_albedo(60, name) for name in ("land", "desert", "snow")
    ] == pytest.approx([0.19, 0.36, 0.86])
    assert physics.dickinson_albedo(90, "land", 0.1) == pytest.approx(0.122)
    assert physics.hansen_ocean_albedo(0) == pytest.approx(0.036)
    assert physics.hansen_ocean_albedo(90, 0) == pytest.approx(0.1661 + 3.12 / 5.68 + 0.074)
    with no_compute():
        assert physics.hansen_ocean_albedo(cube().solar_zenith.chunk(), 5).dtype == "f4"
    assert np.isnan(physics.dickinson_albedo(100))


@pytest.mark.parametrize("model", ["basic", "zenith", "full"])
def test_the_fit_recovers_known_coefficients(model, tmp_path):
    ds = scattered(60000)
    types = xr.DataArray(np.tile([17, 15], 30000), dims="pixel", name="igbp")
    truth = ds.albedo.planetary(types, model).planetary_albedo
    noisy = truth + np.random.default_rng(1).normal(0, 0.002, truth.shape)
    fit = assert_lazy_like_eager(
        lambda d: d.albedo.fit_planetary(noisy, types, model), ds, {"pixel": 25000}, atol=1e-6
    ).compute()
    two = {"surface_type": ["ocean", "snow"], "model": model}
    found, printed = fit.sel(two), ds.albedo.tables("planetary").sel(two)
    size = xr.DataArray([1, 50], dims="albedo_power") * xr.DataArray(
        [1, 6, 30, 300], dims="predictor"
    )  # of each term
    assert (abs(found.coefficient - printed.coefficient) * size).max() < (
        0.15 if model == "full" else 0.02
    )
    np.testing.assert_allclose(found.albedo_error, 0.2, rtol=0.02)
    fit.to_netcdf(tmp_path / "fit.nc")
    again = ds.albedo.planetary(types, tables=xr.load_dataset(tmp_path / "fit.nc"))
    assert again.model == model
    assert samples.rms(again.planetary_albedo - truth) < 1e-4
    assert flag_names(ds.albedo.planetary("land", tables=fit))[0] == {"unknown_surface"}


def test_the_fits_statistics():
    ds = scattered(4000).assign(solar_zenith=lambda d: abs(d.latitude) * 0.95)
    seen = ds.albedo.planetary("ocean", "zenith")
    fit = ds.albedo.fit_planetary(seen.planetary_albedo, "ocean", "basic")
    miss = (
        ds.albedo.planetary("ocean", tables=fit).toa_outgoing_shortwave_flux
        - seen.toa_outgoing_shortwave_flux
    )
    ocean = fit.sel(surface_type="ocean").squeeze("model")
    assert [ocean.flux_bias, ocean.flux_error] == pytest.approx(
        [miss.mean().item(), samples.rms(miss)]
    )
    np.testing.assert_allclose(
        ocean.zonal_flux_bias[1:-1], miss.groupby_bins("latitude", np.arange(-80, 81, 10)).mean()
    )
    with pytest.raises(ValueError, match="does not vary"):
        ds.assign(ozone=300).albedo.fit_planetary(seen.planetary_albedo, "ocean")


def test_the_europe_scene():
    ds = samples.dataset("meteosat/europe_seviri_20131112.nc")
    albedo, depth = (
        ds.albedo.planetary("land").planetary_albedo,
        ds.reference_cloud_optical_thickness,
    )
    assert albedo.notnull().all()
    assert 0.15 < albedo.where(depth == 0).median() < 0.25
    assert 0.5 < albedo.where(depth > 10).median() < 0.75
