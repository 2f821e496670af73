import numpy as np
import pytest

from tests.made_up import clear, ground, points
from xr_albedo._physics.surfaces.land import LAND, ROY

TOTAL = "surface_albedo_uncertainty"
AIR = {"aod550": 0.25, "ozone": 300.0, "water_vapour": 25.0, "surface_pressure": 980.0}


def share_within_one_sigma(count=6000):
    """Spoil each input of a simulated truth by its stated error; see how often the bar holds."""
    random = np.random.default_rng(0)
    spans = {
        "toa_reflectance_red": (0.14, 0.18),
        "toa_reflectance_nir": (0.2, 0.24),
        "solar_zenith": (10, 65),
        "sensor_zenith": (0, 55),
        "relative_azimuth": (0, 180),
    }
    ds = points(**{name: random.uniform(*span, count) for name, span in spans.items()}, **AIR)
    errors = {
        "calibration": 0.04,
        "aod550": 0.07,
        "ozone": 25,
        "water_vapour": 4,
        "surface_pressure": 10,
        "conversion": 0.005,
        "method": 0,
    }
    odd = [
        spread * ds.solar_zenith.copy(data=random.normal(size=count)) for spread in LAND.brdf_spread
    ]
    shapes = {
        band: (1, volume + odd[0], geometric + odd[1])
        for band, volume, geometric in zip(("red", "nir"), *ROY[1:] / ROY[0], strict=False)
    }
    air_mass = sum(1 / np.cos(np.radians(ds[name])) for name in ("solar_zenith", "sensor_zenith"))
    beyond_the_kernels = 1 + random.normal(size=count) * LAND.slant_error * air_mass
    truth = clear(ds, anisotropy=shapes).surface_albedo * beyond_the_kernels
    truth = truth + random.normal(0, errors["conversion"], count)
    gain = 1 + random.normal(0, errors["calibration"], count)
    spoilt = ds.assign(
        {
            name: ("pixel", value + random.normal(0, errors[name], count))
            for name, value in AIR.items()
        }
    )
    spoilt = spoilt.assign({name: ds[name] * gain for name in spans if "toa" in name})
    result = clear(spoilt, uncertainty=True, errors=errors)
    return float((abs(result.surface_albedo - truth) <= result[TOTAL]).mean())


def test_monte_carlo():
    assert 0.63 <= share_within_one_sigma() <= 0.73


def test_the_parts_add_in_quadrature_and_leave_the_albedo_alone():
    ds = points(**AIR, solar_zenith=[40, 85])
    result = clear(ds, uncertainty="parts")
    parts = [x for name, x in result.items() if name.startswith(f"{TOTAL}_")]
    assert len(parts) == 8
    assert all(part[0] > 0 and part[1].isnull() for part in parts)
    np.testing.assert_allclose(np.sqrt(sum(part**2 for part in parts)), result[TOTAL], rtol=1e-6)
    np.testing.assert_array_equal(result.surface_albedo, clear(ds).surface_albedo)


def test_a_part_is_the_answer_to_one_sigma():
    ds = points(**AIR)
    part = clear(ds, uncertainty="parts", errors={"water_vapour": "0.3 cm"})[
        f"{TOTAL}_water_vapour"
    ]
    low, high = (clear(ds, water_vapour=w).surface_albedo.item() for w in (22, 28))
    assert part == pytest.approx((high - low) / 2, rel=1e-3)


def test_an_assumed_atmosphere_widens_it():
    given = points(aod550=0.1, ozone=300, water_vapour=20, surface_pressure=1013.25)
    sure, assumed = (clear(ds, uncertainty="parts") for ds in (given, points()))
    assert assumed.surface_albedo == sure.surface_albedo
    assert assumed[TOTAL] > sure[TOTAL]
    assert assumed[f"{TOTAL}_water_vapour"] > 3 * sure[f"{TOTAL}_water_vapour"]


@pytest.mark.parametrize("errors", [{"calibration": 5}, {"aod550": -1}, {"wind": 1}])
def test_impossible_errors(errors):
    with pytest.raises(ValueError, match="errors"):
        clear(points(), uncertainty=True, errors=errors)


def test_the_error_follows_the_surface():
    ds = ground(**AIR, red=[0.005, 0.45, 0.15, 0.97, 0.5], nir=[0.001, 0.55, 0.2, 0.88, 0.4])
    result = clear(ds, uncertainty="parts")
    water, sand, soil, snow, ice = result[f"{TOTAL}_anisotropy"] / result.surface_albedo
    assert water == pytest.approx(0.2)
    assert sand < soil
    assert 0.03 < snow < 0.1 < ice
    assert result[f"{TOTAL}_calibration"][0] == 0


def test_leaving_the_shape_out_is_an_error_too():
    ds = ground(**AIR, red=0.005, nir=0.001, solar_zenith=70)
    flat = clear(ds, anisotropy="lambertian", uncertainty=True)
    assert flat[TOTAL] > clear(ds).surface_albedo - flat.surface_albedo > 0.09


def test_the_users_own_weights_halve_the_error_of_shape():
    own = {"red": (0.1690, 0.0574, 0.0227), "nir": (0.3093, 0.1535, 0.0330)}
    ds = ground(**AIR, red=0.12, nir=0.2)
    prior, given = (clear(ds, anisotropy=a, uncertainty="parts") for a in ("prior", own))
    assert given[f"{TOTAL}_anisotropy"] == pytest.approx(
        prior[f"{TOTAL}_anisotropy"].item() / 2, rel=0.01
    )
