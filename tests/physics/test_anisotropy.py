import numpy as np
import pytest
import xarray as xr
from hypothesis import example, given
from hypothesis import strategies as st

from tests import measured
from tests.made_up import assert_lazy_like_eager, clear, cube, flag_names, ground, points
from xr_albedo import physics
from xr_albedo._definitions.variables import ANGLES

KERNELS = [  # sun, view, azimuth, volume, geometric; they agree with the sen2nbar package
    (0, 0, 0, 0, 0),
    (30, 0, 0, -0.031443, -0.698222),
    (45, 0, 0, -0.045862, -1.106819),
    (30, 30, 0, 0.121502, 0.178633),
    (30, 30, 90, -0.036295, -0.989342),
    (30, 30, 180, -0.134248, -1.309401),
    (45, 50, 0, 0.373982, 0.467503),
    (45, 50, 90, 0.033328, -1.369875),
    (45, 50, 180, -0.041784, -1.965751),
    (60, 45, 0, 0.476473, 0.170468),
    (60, 45, 180, 0.070934, -2.366025),
    (70, 55, 120, 0.326289, -2.599454),
]


def test_the_kernels_check_values():
    table = np.transpose(KERNELS)
    np.testing.assert_allclose(physics.brdf_kernels(*table[:3]), table[3:], atol=3e-6)


@given(st.floats(0, 80), st.floats(0, 80), st.floats(-360, 360))
def test_the_kernels_are_reciprocal(sun, view, azimuth):
    np.testing.assert_allclose(
        physics.brdf_kernels(sun, view, azimuth),
        physics.brdf_kernels(view, sun, -azimuth),
        atol=1e-4,
    )


def test_the_kernels_integrals():
    volume, geometric = physics.kernel_integrals(np.array([0, 30, 45, 60, 70, 75, 80]))
    np.testing.assert_allclose(
        volume, [-0.0211, 0.0320, 0.1144, 0.2705, 0.4523, 0.5855, 0.7666], atol=1e-3
    )
    np.testing.assert_allclose(
        geometric, [-1.2889, -1.3256, -1.3698, -1.4253, -1.4618, -1.4773, -1.4895], atol=1e-3
    )
    nodes, weights = np.polynomial.legendre.leggauss(20)
    cosine = (nodes + 1) / 2
    white = np.array(physics.kernel_integrals(np.degrees(np.arccos(cosine)))) @ (weights * cosine)
    np.testing.assert_allclose(white, [0.189184, -1.377622], atol=5e-4)


def test_the_prior_in_clean_air_is_roys_shape():
    look = {"solar_zenith": 45, "sensor_zenith": 50, "relative_azimuth": 0}
    ds = ground(red=0.17, nir=0.31, aod550=0, surface_pressure=500, **look)
    result = clear(ds, broadband={"nir": 1}, black_and_white_sky=True)
    size = result.surface_reflectance_nir.item() / (0.3093 + 0.1535 * 0.373982 + 0.0330 * 0.467503)
    assert result.black_sky_albedo == pytest.approx(
        size * (0.3093 + 0.1535 * 0.1144 - 0.0330 * 1.3698), rel=3e-3
    )
    assert result.white_sky_albedo == pytest.approx(
        size * (0.3093 + 0.1535 * 0.189184 - 0.0330 * 1.377622), rel=3e-3
    )


def test_blue_sky_lies_between_black_and_white_by_the_diffuse_fraction():
    ds = points(aod550=[0.05, 1.0], solar_zenith=20)
    result, c = clear(ds, broadband={"nir": 1}, black_and_white_sky=True), ds.albedo.coefficients()
    share = (result.surface_albedo - result.black_sky_albedo) / (
        result.white_sky_albedo - result.black_sky_albedo
    )
    direct = (1 - c.diffuse_fraction_nir) * (
        1 - c.spherical_albedo_nir * result.surface_reflectance_nir
    )
    np.testing.assert_allclose(share, 1 - direct, atol=1e-4)


def test_the_prior_halves_the_error_on_real_shapes():
    prior, flat = (measured.forest_one_look("nir", anisotropy=a) for a in ("prior", "lambertian"))
    assert prior < 0.0218 < 0.04 < flat


def test_the_prior_steadies_the_botswana_series():
    assert measured.botswana_scatter("prior") < 0.0115 < measured.botswana_scatter("lambertian")


def test_the_prior_steadies_the_libyan_dunes():
    found = measured.libya()
    assert found["within a day"] <= 0.008
    assert found["mean"] == pytest.approx(found["brdf"], abs=0.025)


def test_against_mcd43():
    found = measured.against_mcd43()
    for band, most in {"red": 0.01, "nir": 0.016, "swir": 0.02}.items():
        assert found[f"brdf, {band}"] < most < found[f"one look, {band}"] < 2.1 * most


@pytest.mark.parametrize("bands", [{"red": 1, "nir": 1.2}, {"wide": 1}])
def test_brighter_desert_has_less_of_a_hot_spot(bands):
    look = {"solar_zenith": 40, "sensor_zenith": 40, "relative_azimuth": 0}
    level = np.array([0.15, 0.42, 0.52])
    ds = ground("Meteosat-9", **{band: k * level for band, k in bands.items()}, **look)
    kept = clear(ds).surface_albedo / clear(ds, anisotropy="lambertian").surface_albedo
    assert kept[0] < 0.82 < 0.92 < kept[2]
    assert kept[0] < kept[1] < kept[2]


@pytest.mark.parametrize("bands", [{"red": 0.45, "nir": 0.55}, {"red": 0.9, "nir": 0.8}])
def test_a_fit_to_one_look_has_the_prior_of_that_look(bands):
    ds = ground(**bands, solar_zenith=[60.0])
    result = clear(ds, black_and_white_sky=True)
    fit, fit_is_snow = result.albedo.brdf("pixel"), result.snow_fraction.item() > 0
    for sky in ("white_sky_albedo", "black_sky_albedo"):
        # On snow, a fit's conversion trusts the level more.
        assert fit[sky] == pytest.approx(result[sky].item(), abs=1e-3 + 0.015 * fit_is_snow)
    again, prior = (clear(ds, anisotropy=shape, broadband={"nir": 1}) for shape in (fit, "prior"))
    assert again.surface_albedo == pytest.approx(prior.surface_albedo.item(), abs=1e-3)


@given(
    st.sampled_from(["wide", "red nir", "red nir swir"]),
    st.floats(0.2, 4),
    st.floats(0.05, 1.3),
    st.tuples(st.floats(4, 75), st.floats(0, 60), st.floats(0, 180)),
    st.sampled_from([{}, {"snow_mask": 1}, {"land_mask": 0}]),
)
@example("red nir swir", 4, 1.2, (75, 60, 0), {})  # the steepest: from water under a low sun
def test_no_threshold_makes_the_albedo_jump(bands, nir, swir, angles, mask):
    level = np.arange(0, 1, 0.001) / max(nir, swir, 1)  # the brightest band takes these steps
    spectrum = {"wide": level, "red": level, "nir": nir * level, "swir": swir * level}
    ds = ground(
        "Meteosat-9",
        **{band: spectrum[band] for band in bands.split()},
        **dict(zip(ANGLES, angles, strict=True)),
        **mask,
    )
    assert abs(clear(ds).surface_albedo.diff("pixel")).max() < 0.015


def test_the_users_own_weights():
    ds = cube().assign(toa_reflectance_red=0.13, toa_reflectance_nir=0.14, aod550=0.05)
    roy = {"red": (0.1690, 0.0574, 0.0227), "nir": (0.3093, 0.1535, 0.0330)}
    ones = xr.ones_like(ds.ozone.isel(time=0, drop=True))
    modis = xr.Dataset(
        {
            f"BRDF_Albedo_Parameters_Band{k}": ones * xr.DataArray(list(w), dims="Num_Parameters")
            for k, w in enumerate(roy.values(), 1)
        }
    )
    named = xr.Dataset(
        {
            f"f_{kernel}_{b}": ones * w
            for b in roy
            for kernel, w in zip(("iso", "vol", "geo"), roy[b], strict=True)
        }
    )
    for weights in (roy, modis, named):
        np.testing.assert_allclose(
            clear(ds, anisotropy=weights).surface_albedo, clear(ds).surface_albedo, atol=1e-6
        )
    flat = clear(ds, anisotropy=dict.fromkeys(roy, (0.2, 0, 0)))
    np.testing.assert_allclose(
        flat.surface_albedo, clear(ds, anisotropy="lambertian").surface_albedo, atol=1e-6
    )
    assert_lazy_like_eager(lambda d: clear(d, anisotropy=named), ds, {"latitude": 3})
    assert flag_names(clear(points(), anisotropy=roy | {"red": (np.nan, 0, 0)})) == [{"missing"}]
    with pytest.raises(ValueError, match="no kernel weights for 'nir'"):
        clear(ds, anisotropy={"red": roy["red"]})
