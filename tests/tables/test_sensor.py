"""A band is known by its response, not its name."""

import pytest

from tests.made_up import clear, flag_names, points
from xr_albedo._definitions import platforms
from xr_albedo._definitions.bands import Roles
from xr_albedo._engine.chunks.blocks import Keyed
from xr_albedo._tables import spectra
from xr_albedo._tables.sensor import Sensor


def box(centre, half=0.02):
    return [centre - half - 0.001, centre - half, centre + half, centre + half + 0.001], [
        0,
        1,
        1,
        0,
    ]


@pytest.mark.parametrize("platform", platforms.BANDS)
def test_our_bands_have_the_roles_that_they_are_named_after(platform):
    own = {f"x{b}": spectra.shipped(platform, b).weight.values for b in platforms.BANDS[platform]}
    roles = Sensor("", tuple(own), Keyed(own)).roles
    assert roles == tuple(f"x{role}" if f"x{role}" in own else None for role in Roles._fields)


def test_a_band_at_one_micron_is_no_swir_whatever_it_is_called():
    ds = points(toa_reflectance_red=0.8, toa_reflectance_nir=0.75, toa_reflectance_swir=0.6)
    curves = {"red": box(0.665), "nir": box(0.865)}
    assert flag_names(clear(ds, response=curves | {"swir": box(1.02)})) == [{"snow"}]
    assert flag_names(clear(ds, response=curves | {"swir": box(1.61)})) == [set()]


def test_bands_of_any_name_get_the_tests_and_the_shapes():
    ds = points(
        "Sentinel-2", toa_reflectance_red=[0.1, 0.5, 0.05], toa_reflectance_nir=[0.3, 0.46, 0.025]
    )
    named = ds.albedo.surface(response={"red": box(0.665), "nir": box(0.865)})
    other = ds.rename(
        toa_reflectance_red="toa_reflectance_b8", toa_reflectance_nir="toa_reflectance_b4"
    )
    other = other.albedo.surface(response={"b8": box(0.665), "b4": box(0.865)})
    assert [marks & {"possibly_cloud", "water"} for marks in flag_names(other)] == [
        set(),
        {"possibly_cloud"},
        {"water"},
    ]
    for step in (lambda r: r.surface_albedo, lambda r: r.albedo.brdf("pixel").white_sky_albedo):
        assert step(other).values == pytest.approx(step(named).values, abs=1e-6, nan_ok=True)
