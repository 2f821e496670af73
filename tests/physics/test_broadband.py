import numpy as np
import pytest

from tests import samples
from tests.made_up import LOOK, clear, points
from xr_albedo._tables.generator import surfaces

SENSORS = [
    ("NOAA-9", ("red", "nir")),
    ("Metop-B", ("red", "nir")),
    ("Meteosat-9", ("red", "nir", "swir")),
    ("Meteosat-9", ("red", "nir")),
    ("Meteosat-9", ("wide",)),
    ("Meteosat-7", ("wide",)),
    ("Meteosat-2", ("wide",)),
]
KINDS = ("vegetation", "soil", "paving", "snow")


def albedo_of(platform, bands, **options):
    ground = {f"surface_reflectance_{band}": x for band, x in bands.items()}
    seen = points(
        platform, {k: x for k, x in LOOK.items() if "toa" not in k}, **ground
    ).albedo.simulate()
    return clear(seen, anisotropy="lambertian", **options).surface_albedo.values


@pytest.fixture(scope="module")
def unseen():
    return surfaces.draw(held_out=True, count=60)


def test_liangs_check_values():
    found = albedo_of(
        "NOAA-9", {"red": [0.05, 0.2, 0.35], "nir": [0.3, 0.25, 0.42]}, broadband="liang"
    )
    np.testing.assert_allclose(found, [0.161159, 0.198147, 0.341157], atol=1e-6)


def test_the_lsa_saf_sets():
    bands = {"red": [0.1, 0.9], "nir": [0.3, 0.8], "swir": [0.2, 0.1]}
    free, snowy = 0.004724 + 0.0537 + 0.08415 + 0.02594, 0.0175 + 0.3501 + 0.31912 - 0.00141
    np.testing.assert_allclose(
        albedo_of("Meteosat-10", bands, broadband="lsa_saf"), [free, snowy], atol=1e-6
    )


@pytest.mark.parametrize(("platform", "bands"), SENSORS)
def test_black_ground_is_black(platform, bands):
    assert abs(albedo_of(platform, dict.fromkeys(bands, 0.0))) < 0.007


def test_the_users_weights():
    weights = {"red": 0.5, "nir": 0.25, "offset": 0.01}
    assert albedo_of("NOAA-9", {"red": 0.1, "nir": 0.4}, broadband=weights) == pytest.approx(
        0.16, abs=1e-6
    )
    with pytest.raises(ValueError, match="has the keys 'swir'"):
        clear(points(), broadband={"swir": 1})


@pytest.mark.parametrize("choice", ["auto", "fitted"])
@pytest.mark.parametrize(("platform", "bands"), SENSORS)
def test_spectra_left_out_of_the_fit(unseen, platform, bands, choice):
    spectra, light = np.vstack([unseen[kind][:60] for kind in KINDS]), samples.standard_daylight()
    seen = {
        band: light * np.interp(surfaces.WAVELENGTHS, *samples.response(platform, band), 0, 0)
        for band in bands
    }
    found = albedo_of(
        platform, {band: spectra @ w / w.sum() for band, w in seen.items()}, broadband=choice
    )
    assert samples.rms(found - spectra @ light) <= (0.04 if bands == ("wide",) else 0.025)
