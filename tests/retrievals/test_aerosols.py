import numpy as np
import pytest
import xarray as xr

from tests import samples
from tests.made_up import assert_lazy_like_eager, clear, cube, flag_names, placed, points
from xr_albedo._tables.generator import sixs

TYPES = ["continental", "maritime", "desert", "smoke"]


def errors_against_6s(kind, most, count=4, seed=0):
    """Return the errors in surface reflectance on fresh 6S runs at usual angles."""
    random, errors = np.random.default_rng(seed), []
    for k in range(count):
        platform, band = [("NOAA-11", "red"), ("NOAA-11", "nir"), ("Meteosat-4", "wide")][k % 3]
        *angles, depth, truth, water = random.uniform(
            (0, 0, 0, most / 3, 0.02, 5), (70, 60, 180, most, 0.6, 50)
        ).round(3)
        out = sixs.run(
            samples.response(platform, band),
            angles,
            aerosol_type=kind,
            aod550=depth,
            gases=(water, 300),
            surface=truth,
        )
        look = dict(zip(samples.STATE, (*angles, depth, 300, water, 1013), strict=True))
        look[f"toa_reflectance_{band}"] = out.numbers("apparent reflectance")[0]
        aerosol = (
            {"aerosol_type": kind} if kind in TYPES else {"aod550": 0, f"{kind}_aod550": depth}
        )
        result = clear(points(platform, look), **aerosol)
        errors.append(result[f"surface_reflectance_{band}"].item() - truth)
    return np.array(errors)


@pytest.mark.parametrize(
    ("kind", "most", "limit"), [("smoke", 1, 0.002), ("stratospheric", 0.2, 0.004)]
)
def test_against_fresh_6s_runs(kind, most, limit):
    assert abs(errors_against_6s(kind, most, 3)).max() < limit


def test_a_map_of_types_gives_each_pixel_its_own():
    ds = points(aod550=[0.6] * 4)
    codes = {"flag_values": [7, 1, 2, 3], "flag_meanings": " ".join(TYPES)}
    own = [clear(ds, aerosol_type=kind).surface_reflectance_red[0] for kind in TYPES]
    assert np.diff(np.sort(own)).min() > 0.001
    for types in (
        xr.DataArray(TYPES, dims="pixel"),
        xr.DataArray([7, 1, 2, 3], dims="pixel", attrs=codes),
    ):
        found = clear(ds, aerosol_type=types).surface_reflectance_red
        # A mix takes clean air from the first type's tables, which differ in the last digit.
        np.testing.assert_allclose(found, own, rtol=3e-7)
    assert clear(ds.assign(aerosol_type=("pixel", TYPES))).surface_reflectance_red[3] == found[3]


def test_a_map_of_types_may_be_lazy_or_on_another_grid():
    ds = cube()
    types = xr.DataArray(
        [["smoke", "desert"]] * 2, {"latitude": [40.0, 50], "longitude": [0.0, 4.5]}
    )
    found = assert_lazy_like_eager(lambda d: clear(d, aerosol_type=types), ds, {"longitude": 4})
    for column, kind in ((0, "smoke"), (-1, "desert")):
        expected = clear(ds, aerosol_type=kind).surface_albedo[..., column]
        np.testing.assert_allclose(found.surface_albedo[..., column], expected, atol=1e-6)


def test_an_unknown_type_is_refused_or_flagged():
    ds, types = points(aod550=[0.6] * 2), xr.DataArray(["smoke", "soot"], dims="pixel")
    for given in (types, xr.DataArray([0, 1], dims="pixel"), "soot", "stratospheric", 3):
        with pytest.raises(ValueError, match="smoke"):
            clear(ds, aerosol_type=given)
    assert flag_names(clear(ds, aerosol_type=types.chunk())) == [set(), {"missing"}]


def test_tables_and_coefficients_hold_the_mix_and_the_layer():
    ds = placed(points(), 8, 5, "1992-01-15")
    result, c = clear(ds), ds.albedo.coefficients()
    assert result.aerosol_type == "mixed"
    assert clear(ds, tables=ds.albedo.tables()).surface_albedo == result.surface_albedo
    r = result.surface_reflectance_red
    top = c.atmospheric_reflectance_red + c.total_transmittance_red * r / (
        1 - c.spherical_albedo_red * r
    )
    assert top == pytest.approx(ds.toa_reflectance_red.item(), abs=1e-5)
    old = ds.albedo.tables().sel(aerosol_type=TYPES[:3])
    assert clear(ds, tables=old).aerosol_type == "continental"
