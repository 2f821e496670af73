import numpy as np
import pytest

from tests import measured
from tests.made_up import black_sky, clear, flag_names, ground, kernels, points
from xr_albedo._physics.surfaces import ross_li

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
    assert found["rms"] < 0.09 < found["rms, sice"]
    assert found["rms, dry snow"] < 0.066
    assert abs(found["forward less backward"]) < 0.035
    assert abs(found["bias, bare ice"]) < 0.03
    assert found["in a composite"] >= 0.99
    assert 0.55 < found["within one sigma"] < 0.85


def test_a_forward_peak_over_one_is_valid_and_is_divided_out():
    look = dict(
        zip(("solar_zenith", "sensor_zenith", "relative_azimuth"), CHECKS[:3, 2:], strict=True)
    )
    peak = 1 + CHECKS[4, 2:]
    seen = ground(red=0.97 * peak, nir=0.9 * peak, aod550=0, **look)
    result = clear(seen, black_and_white_sky=True)
    assert result.surface_reflectance_red.max() > 1.4
    assert flag_names(result) == [{"snow"}] * 3
    np.testing.assert_allclose(result.white_sky_albedo, 0.78, atol=0.025)


def test_no_shape_explains_snow_that_is_far_too_bright():
    assert flag_names(clear(ground(red=1.5, nir=1.4))) == [{"snow", "out_of_range"}]


def test_a_fit_keeps_the_forward_peak():
    random = np.random.default_rng(0)
    spans = {"solar_zenith": (55, 75), "sensor_zenith": (0, 55), "relative_azimuth": (0, 180)}
    look = {name: random.uniform(*span, 12) for name, span in spans.items()}
    peak = 1 + kernels(*look.values())[2]
    looks = clear(ground(red=0.98 * peak, nir=0.9 * peak, **look)).drop_vars("aod550")
    fit = looks.albedo.brdf("pixel")
    assert fit.white_sky_albedo_red == pytest.approx(0.98 * (1 - 0.0293), abs=0.01)
    assert fit.f_snow_red == pytest.approx(0.98, abs=0.02)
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
