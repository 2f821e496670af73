"""The visible and the near-infrared albedo."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from tests import samples
from tests.made_up import assert_lazy_like_eager, clear, cube
from tests.products import drifting
from tests.released.record import scene
from xr_albedo import datasets, record
from xr_albedo._cli import main
from xr_albedo._definitions.variables import SPLIT
from xr_albedo._physics.surfaces import broadband
from xr_albedo._tables.generator.surfaces import WAVELENGTHS

BOTH = {"visible_and_infrared": True}
STATED = {"climatology": False, "cloud_mask": False}
STEPS = {
    "surface": lambda ds, **x: ds.albedo.surface(uncertainty=True, **STATED, **x),
    "weights": lambda ds, **x: ds.albedo.surface(
        uncertainty=True, broadband={"red": 0.5, "nir": 0.4}, **STATED, **x
    ),
    "brdf": lambda ds, **x: ds.albedo.surface(**STATED).albedo.brdf(**x),
    "record": lambda ds, **x: record(ds, 0.5, bounds=(0, 0, 2, 1), progress=False, **STATED, **x),
}


@pytest.mark.parametrize("step", STEPS)
def test_they_add_up_on_crops_sand_snow_and_sea_and_change_nothing_else(step):
    ds = scene().assign_attrs(platform="Meteosat-9")
    found, plain = STEPS[step](ds, **BOTH), STEPS[step](ds)
    xr.testing.assert_allclose(found.drop_vars(set(found) - set(plain)), plain, atol=1e-6)
    assert not set(SPLIT) & set(plain)
    for sky in ("black_sky_albedo", "white_sky_albedo"):
        visible, infrared = found[f"{sky}_visible"], found[f"{sky}_near_infrared"]
        joined = visible * visible.share_of_daylight + infrared * infrared.share_of_daylight
        np.testing.assert_allclose(joined, found[sky], atol=2e-4)
        assert (np.sign(visible - infrared) == [-1, -1, 1, 1]).all()
    assert all((found[f"{name}_uncertainty"] > 0.002).all() for name in SPLIT)
    assert {found[name].dtype for name in SPLIT} == {np.dtype("f4")}


def test_the_visible_share_is_near_that_of_the_standard_daylight():
    standard = samples.standard_daylight()[WAVELENGTHS < 0.7].sum()
    assert broadband.visible_share() == pytest.approx(standard, abs=0.03)


@given(st.floats(0, 1), st.floats(-1, 2))
def test_neither_is_impossible_where_the_shortwave_is_not(shortwave, estimate):
    visible, infrared = broadband.halves(shortwave, estimate)
    assert -1e-9 <= min(visible, infrared) <= max(visible, infrared) <= 1 + 1e-9
    share = broadband.visible_share()
    assert share * visible + (1 - share) * infrared == pytest.approx(shortwave, abs=1e-9)


@pytest.mark.parametrize(("half", "target"), [("visible", 0.025), ("near_infrared", 0.04)])
def test_against_the_simulated_truth(half, target):
    found, name = drifting.record(**BOTH), f"white_sky_albedo_{half}"
    rms, within = drifting.scores(found[name] - drifting.true(name), found[f"{name}_uncertainty"])
    assert rms < target
    assert within > 0.55


def test_one_wide_band_says_that_it_knows_little():
    found = datasets.sahel_day().isel(time=[4]).albedo.surface(uncertainty=True, **BOTH)
    relative = found.white_sky_albedo_visible_uncertainty / found.white_sky_albedo_visible
    assert (
        relative.median() > 1.5 * (found.surface_albedo_uncertainty / found.surface_albedo).median()
    )
    assert found.white_sky_albedo_near_infrared_uncertainty.min() > 0.03


def test_they_are_lazy():
    assert_lazy_like_eager(lambda ds: clear(ds, **BOTH), cube(), {"time": 3})
    assert_lazy_like_eager(lambda ds: ds.albedo.brdf(**BOTH), clear(cube()), {"time": 3}, atol=1e-5)


@pytest.mark.parametrize("command", [["surface"], ["record", "--grid", "10"]])
def test_from_the_shell(command, tmp_path):
    cube(1).to_netcdf(given := tmp_path / "a.nc")
    output = tmp_path / "b.nc"
    assert main([*command, str(given), "-o", str(output), "--visible-and-infrared", "-q"]) == 0
    assert all(xr.load_dataset(output)[name].count() for name in SPLIT)
