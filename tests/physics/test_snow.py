import numpy as np
import pytest
import snowoptics
from hypothesis import example, given, settings
from hypothesis import strategies as st

from tests import measured, measured_towers, samples
from tests.made_up import black_sky, clear, flag_names, ground, kernels, placed, points
from xr_albedo._definitions.flags import Flag
from xr_albedo._definitions.variables import ANGLES
from xr_albedo._physics.surfaces import mixture, ross_li, snow
from xr_albedo._physics.surfaces.model import Observation

CHECKS = np.array(  # sun, view, azimuth, R0, Jiao's kernel
    [
        (0, 0, 0, 1.1081, 0),
        (60, 0, 0, 0.9683, -0.1056),
        (60, 45, 0, 0.9550, -0.1362),
        (60, 45, 180, 1.0155, 0.1318),
        (75, 55, 180, 1.1080, 0.5286),
    ]
).T


def test_the_kernels_check_values():
    np.testing.assert_allclose(kernels(*CHECKS[:3])[2], CHECKS[4], atol=1e-4)
    sun, view, azimuth = np.radians(CHECKS[:3])
    phase = np.cos(sun) * np.cos(view) + np.sin(sun) * np.sin(view) * np.cos(azimuth)
    found = ross_li.nonabsorbing_snow(np.cos(sun), np.cos(view), phase)
    np.testing.assert_allclose(found, CHECKS[3], atol=1e-4)
    np.testing.assert_allclose(
        black_sky(np.array([0, 45, 60, 75])).snow,
        [-0.0715, -0.0471, -0.0159, 0.0557],
        atol=1e-3,
    )


def test_the_greenland_towers():
    found = measured.greenland()
    assert found["rms"] < 0.0805 < found["rms, sice"]
    assert abs(found["bias"]) < 0.012
    assert found["rms, dry snow"] < 0.055
    assert abs(found["forward less backward"]) < 0.045
    assert abs(found["bias, bare ice"]) < 0.03
    assert found["in a composite"] >= 0.99
    assert 0.55 < found["within one sigma"] < 0.85


def clean_snow(**look):
    """Return looks at snow by snowoptics, and its white-sky albedo in the red."""
    metres, angles = {"red": 630e-9, "nir": 850e-9}, np.radians([*look.values()])
    seen = {band: snowoptics.brf_KB12(x, *angles, 40) for band, x in metres.items()}
    return ground(aod550=0, **seen, **look), snowoptics.albedo_diffuse_KZ04(metres["red"], 40)


def test_a_forward_peak_over_one_is_valid_and_is_divided_out():
    seen, true = clean_snow(**dict(zip(ANGLES, CHECKS[:3, 2:], strict=True)))
    result = clear(seen, black_and_white_sky=True, broadband={"red": 1})
    assert result.surface_reflectance_red.max() > 1.05
    assert flag_names(result) == [{"snow"}] * 3
    # The kernels are furthest from the theory in the sun's own plane, where these looks are.
    np.testing.assert_allclose(result.white_sky_albedo, true, atol=0.035)


@settings(derandomize=True, max_examples=25, deadline=None)
@given(*[st.floats(0.02, 1)] * 2, *[st.floats(0, 70)] * 2, st.floats(0, 180))
@example(1, 1, 66, 40, 55)
def test_every_surface_keeps_energy_and_reciprocity(red, nir, sun, view, azimuth):
    there, back = (ross_li.kernels_at(*x, azimuth) for x in ((sun, view), (view, sun)))
    for surface in mixture.SURFACES:
        brightest = 1 if surface.flag == Flag.SNOW else 0.6
        seen = Observation(brightest * red, brightest * nir, kernels=there)
        for wavelength, reflectance in ((0.63, seen.red), (0.85, seen.nir)):
            brdf = surface.brdf(seen, wavelength, reflectance)
            forth = ross_li.relative_reflectance(brdf, there)
            assert forth == pytest.approx(ross_li.relative_reflectance(brdf, back), rel=1e-4)
            assert forth > 0
            white = ross_li.relative_reflectance(brdf, ross_li.WHITE_SKY)
            black = ross_li.relative_reflectance(brdf, black_sky(np.arange(81.0)))
            assert (black > 0).all()
            # Snow's BRDF follows from what is seen, so its albedo is the one that this implies.
            albedo = min(reflectance * white / forth, 1) if brightest == 1 else reflectance
            assert albedo * (black / white).max() <= 1.015  # the theory itself reaches 1.0135
        if surface.modelled_albedo:
            assert 0 < min(x := surface.modelled_albedo(np.cos(np.radians(sun)), 7.0)) <= max(x) < 1


@pytest.mark.parametrize(
    ("platform", "bands"),
    [("Meteosat-7", ["wide"]), ("Meteosat-9", ["wide"]), ("NOAA-14", ["red", "nir"])],
)
def test_measured_bare_ice(platform, bands):
    assert samples.rms(measured_towers.bare_ice(platform, bands)) < 0.02


@pytest.mark.parametrize("anisotropy", ["prior", "lambertian"])
def test_one_band_tells_an_ice_sheet_from_the_tundra_beside_it(anisotropy):
    seen = ground("Meteosat-7", wide=[0.27, 0.22, 0.22, 0.35, 0.4])
    places = [67.04, 67.1, 66.9, 64.5, 28.55], [-49.07, -50.3, -51.5, -100.0, 23.39]
    dates = ["2005-07-20"] * 4 + ["2005-01-15"]  # the last is sand, on which snow may lie
    result = clear(placed(seen, *places, dates), anisotropy=anisotropy)
    assert flag_names(result) == [{"snow"}, set(), set(), set(), set()]


def test_no_shape_explains_snow_that_is_far_too_bright():
    assert flag_names(clear(ground(red=1.5, nir=1.4))) == [{"snow", "out_of_range"}]


def test_a_fit_keeps_the_forward_peak():
    random = np.random.default_rng(0)
    spans = {"solar_zenith": (55, 75), "sensor_zenith": (0, 55), "relative_azimuth": (0, 180)}
    seen, true = clean_snow(**{name: random.uniform(*span, 12) for name, span in spans.items()})
    fit = clear(seen).drop_vars("aod550").albedo.brdf("pixel")
    assert fit.white_sky_albedo_red == pytest.approx(true, abs=0.015)
    assert fit.f_snow_red / fit.f_iso_red == pytest.approx(snow.NONABSORBING.snow, abs=0.02)
    assert (fit.look_count, flag_names(fit)) == (12, [{"snow"}])


@pytest.mark.parametrize(("red", "nir"), [(0.07, 0.07), (0.1, 0.25)])
def test_dark_ground_under_a_snow_mask_keeps_its_value(red, nir):
    masked, bare = (clear(ground(red=red, nir=nir, snow_mask=k, land_mask=1)) for k in (1, 0))
    assert masked.surface_albedo == pytest.approx(bare.surface_albedo.item(), abs=0.003)
    assert flag_names(masked) == [{"snow"}]


def test_a_share_of_snow_is_blended():
    result = clear(ground(red=0.8, nir=0.7, snow_mask=[0, 0.25, 1], land_mask=1))
    np.testing.assert_allclose(result.snow_fraction, [0, 0.25, 1], atol=1e-6)
    none, some, whole = result.surface_albedo.values
    assert min(none, whole) < some < max(none, whole)


@pytest.mark.parametrize(
    "changes",
    [
        {"toa_reflectance_red": 0.45, "toa_reflectance_nir": 0.45},
        {"toa_reflectance_red": 0.7, "toa_reflectance_nir": 0.65, "brightness_temperature_11": 300},
    ],
)
def test_bright_sand_and_warm_salt_are_not_snow(changes):
    assert flag_names(clear(points(**changes))) == [set()]
