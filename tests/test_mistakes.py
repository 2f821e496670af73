"""A mistake gets our own message, and one missing input costs only what needs it."""

import numpy as np
import pytest
import xarray as xr

from tests.made_up import clear, cube, flag_names, points
from tests.retrievals.test_brdf import looks
from tests.retrievals.test_pyranometer import at_dori
from tests.retrievals.test_ratio import counts
from xr_albedo._cli import main


@pytest.mark.parametrize("dim", ["time", "latitude"])
@pytest.mark.parametrize(
    "call",
    [
        lambda ds: clear(ds).albedo.to_grid(1),
        lambda ds: clear(ds).albedo.composite("MS"),
        lambda ds: clear(ds).albedo.brdf(),
        lambda ds: clear(ds).albedo.plot(),
        lambda ds: clear(ds).albedo.change(clear(ds)),
        lambda ds: ds.albedo.ratio([(45, 0, 0.2)], band="red"),
        lambda ds: ds.albedo.fit_planetary(ds.aod550, "land"),
        at_dori,
    ],
)
def test_an_empty_selection(call, dim):
    with pytest.raises(ValueError, match="is empty: its sizes are"):
        call(cube().isel({dim: slice(0)}))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r: r.brdf(solar_zenith="dawn"), "solar_zenith='dawn' is no number from 0 to 80"),
        (lambda r: r.plot(at=(-30, 100)), "outside the scene: 1.... km"),
        (lambda r: r.plot(at=(100, 3)), "latitude=100 is no number"),
        (lambda r: r.plot(at="Paris"), "is no place"),
    ],
)
def test_bad_options(call, message):
    with pytest.raises(ValueError, match=message):
        call(clear(cube()).albedo)


@pytest.mark.parametrize(
    "option", [{"radius": "far"}, {"tolerance": "soon"}, {"tolerance": 30}, {"band_ratio": 2}]
)
def test_bad_options_of_a_pyranometer(sahel, option):
    with pytest.raises(ValueError, match=f"{next(iter(option))}=.* Pass"):
        at_dori(sahel, **option)


def test_types_that_netcdf_cannot_hold(tmp_path, capsys):
    half = cube().astype("f2").assign_coords(height=np.float16(2))
    half.to_zarr(tmp_path / "half.zarr", zarr_format=2)
    assert main(["surface", f"{tmp_path}/half.zarr", "-o", f"{tmp_path}/half.nc"]) == 0
    assert xr.load_dataset(tmp_path / "half.nc").solar_zenith.dtype == "f4"
    cube().assign_coords(phase=1j).to_zarr(tmp_path / "odd.zarr", zarr_format=2)
    assert main(["surface", f"{tmp_path}/odd.zarr", "-o", f"{tmp_path}/odd.nc"]) == 1
    assert "'phase' holds complex128 values, which NetCDF cannot" in capsys.readouterr().err
    with pytest.raises(TypeError, match="as real numbers"):
        clear(points(toa_reflectance_red=1j))


@pytest.mark.parametrize("conversion", ["auto", "lsa_saf", {"red": 0.5, "nir": 0.5}])
@pytest.mark.parametrize("snow", [0, 1])
def test_a_band_that_the_conversion_does_not_use(conversion, snow):
    ds = points(
        "Meteosat-9",
        toa_reflectance_swir=0.25,
        toa_reflectance_wide=[0.2, np.nan, -999, 0.2, 0.2],
        snow_mask=snow,
    )
    found = clear(ds, broadband=conversion, uncertainty=True)
    for name in (
        "surface_albedo",
        "surface_albedo_uncertainty",
        "surface_reflectance_red",
        "quality_flag",
    ):
        assert (found[name] == found[name][0]).all()
    assert found.surface_reflectance_wide.isnull().values.tolist()[:3] == [False, True, True]
    assert flag_names(clear(ds, broadband="fitted"))[1:3] == [{"missing"}, {"invalid_input"}]


def test_brdf_and_simulate_do_without_a_band():
    ds = looks().assign_attrs(platform="Meteosat-9")
    ds["surface_reflectance_wide"] = ds.surface_reflectance_nir.where(ds.time.dt.day > 10)
    fit, without = ds.albedo.brdf(), ds.drop_vars("surface_reflectance_wide").albedo.brdf()
    xr.testing.assert_allclose(fit[list(without)], without)
    assert fit.white_sky_albedo_wide == pytest.approx(fit.white_sky_albedo_nir.item(), abs=0.005)
    seen = ds.albedo.simulate()
    assert (seen.toa_reflectance_red.count(), seen.toa_reflectance_wide.count()) == (16, 6)


def test_a_clear_pixel_needs_no_cloud_top():
    ds = points(
        toa_reflectance_red=[0.6, 0.1, 0.6],
        cloud_mask=[1, 0, 1],
        ozone=300,
        water_vapour=20,
        cloud_top_height=[5, np.nan, np.nan],
    )
    found, expected = (d.albedo.planetary("land") for d in (ds, ds.fillna(0)))
    np.testing.assert_array_equal(found.planetary_albedo[:2], expected.planetary_albedo[:2])
    assert (found.model, flag_names(found)) == ("full", [set(), set(), {"missing"}])


def test_a_mask_that_says_land_is_believed():
    truth = [[0.2, 0.15, 0.09, 0.07, 0.15]]
    found = counts(truth).assign(land_mask=("longitude", [1] * 5)).albedo.ratio([(10, 0, 0.2)], 1)
    np.testing.assert_allclose(found.surface_albedo, truth, rtol=1e-6)


@pytest.mark.parametrize(
    ("meaning", "kind"),
    [
        ("land_no_snow", "land"),
        ("snow-free_land", "land"),
        ("snow_and_ice_free_land", "land"),
        ("ice_free_ocean", "ocean"),
        ("land_no_snow_or_ice", "land"),
        ("tree_cover_flooded_fresh_or_brakish_water", "land"),
        ("rice_croplands", "land"),
        ("inland_water", "ocean"),
        ("SeaIce", "snow"),
        ("barren_or_sparsely_vegetated", "desert"),
        ("seasonal", None),
        ("no_water", None),
        ("land_and_water", None),
    ],
)
def test_surface_classes_match_as_whole_words(meaning, kind):
    coded = xr.DataArray([7], dims="pixel", attrs={"flag_values": [7], "flag_meanings": meaning})
    ds = points(solar_zenith=[40.0])
    expected = ds.albedo.planetary(kind).planetary_albedo if kind else [np.nan]
    np.testing.assert_array_equal(ds.albedo.planetary(coded).planetary_albedo, expected)


@pytest.mark.parametrize(
    ("mask", "meanings", "expected"),
    [
        (
            "cloud_mask",
            "cloud_free non_cloudy probably_cloudy unclear cloudless",
            [0, 0, 1, np.nan, 0],
        ),
        ("land_mask", "inland_water seasonal_land not_land no_data island", [0, 1, 0, np.nan, 1]),
        ("snow_mask", "land_no_snow sea_ice no_ice service snowfree", [0, 1, 0, np.nan, 0]),
    ],
)
def test_mask_classes_match_as_whole_words(mask, meanings, expected):
    ds = points(**{mask: range(5)})
    ds[mask].attrs = {"flag_values": list(range(5)), "flag_meanings": meanings}
    np.testing.assert_array_equal(ds.albedo.standardize()[mask], expected)
