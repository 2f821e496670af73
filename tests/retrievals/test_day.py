import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests import measured
from tests.made_up import assert_lazy_like_eager, clear, cube, flag_names, flagged
from tests.retrievals import sixs_days
from xr_albedo import physics

TIMES = pd.date_range("2005-03-15 07:30", periods=10, freq="h")
AIR = {"aerosol_type": "continental", "water_vapour": 20}


def days(depths, levels=None, times=TIMES):
    """Return simulated days over a shaped ground, one pixel for each depth."""
    ds = xr.Dataset(
        {"toa_reflectance_wide": (("time", "x"), np.zeros((len(times), len(depths)), "f4"))},
        {"time": times, "latitude": 12.0, "longitude": 3.0},
        {"platform": "Meteosat-9"},
    ).albedo.standardize(satellite_longitude=0)
    volume, geometric = physics.brdf_kernels(ds.solar_zenith, ds.sensor_zenith, ds.relative_azimuth)
    shape = (1 + 0.3 * volume + 0.07 * geometric) + ds.toa_reflectance_wide
    ds = ds.assign(
        {f"surface_reflectance_{b}": x * shape for b, x in (levels or {"wide": 0.12}).items()}
    )
    seen = ds.albedo.simulate(aod550=xr.DataArray(depths, dims="x"), **AIR)
    return seen.drop_vars("aod550")


@pytest.mark.parametrize("levels", [{"wide": 0.12}, {"red": 0.07, "nir": 0.3, "swir": 0.2}])
def test_the_depth_comes_back(levels):
    depths = [0.08, 0.4, 0.9]
    result = clear(days(depths, levels), aod550="day", **AIR)
    np.testing.assert_allclose(result.aod550[0], depths, atol=0.15)
    assert (result.aod550 == result.aod550[0]).all()
    assert (result.aod550_uncertainty < 0.2).all()
    assert not flagged(result, "aerosol_unmeasured").any()
    fitted, usual = (
        r.albedo.brdf().white_sky_albedo.std() for r in (result, clear(days(depths, levels)))
    )
    assert fitted < usual / 2


def test_its_uncertainty_goes_into_the_albedos():
    ds = days([0.4])
    result = clear(ds, aod550="day", uncertainty="parts", **AIR)
    errors = {"aod550": result.aod550_uncertainty}
    same = clear(ds, aod550=result.aod550, uncertainty="parts", errors=errors, **AIR)
    xr.testing.assert_allclose(result.surface_albedo_uncertainty, same.surface_albedo_uncertainty)


@pytest.mark.parametrize("slots", [slice(3), [4], 4, slice(3, 7)])
def test_too_little_gives_the_prior_and_a_flag(slots):
    ds = days([0.6]).isel(time=slots)
    result = clear(ds, aod550="day")
    xr.testing.assert_allclose(result.surface_albedo, clear(ds).surface_albedo)
    assert all(marks == {"aerosol_unmeasured"} for marks in flag_names(result))


def test_a_reanalysis_is_the_prior():
    ds = days([0.6]).isel(time=slice(2))
    assert (clear(ds.assign(aod550=0.77), aod550="day").aod550 == np.float32(0.77)).all()


def test_cloudy_slots_are_left_out():
    ds = days([0.3], times=pd.date_range(TIMES[0], TIMES[-1], freq="30min"))
    cloudy = ds.copy(deep=True)
    cloudy.toa_reflectance_wide[[2, 9, 15]] += xr.DataArray([0.5, 0.06, 0.1], dims="time")
    found, clean = (d.albedo.surface(aod550="day", **AIR) for d in (cloudy, ds))
    assert found.aod550[0, 0] == pytest.approx(clean.aod550[0, 0].item(), abs=0.03)
    assert measured.trusted(found).sum() == ds.sizes["time"] - 3


def test_each_day_has_its_own_whatever_the_order_and_chunks():
    later = days([0.7, 0.2], times=TIMES + pd.Timedelta("1D"))
    ds = xr.concat(
        [days([0.2, 0.7]), later], "time", data_vars="different", coords="minimal", compat="equals"
    )
    ds = ds.isel(time=np.random.default_rng(0).permutation(20))
    found = assert_lazy_like_eager(
        lambda d: d.albedo.surface(aod550="day", **AIR), ds, {"time": 3, "x": 1}
    )
    np.testing.assert_allclose(
        found.aod550.sortby("time")[[0, -1]], [[0.2, 0.7], [0.7, 0.2]], atol=0.15
    )
    assert found.aod550.dtype == np.float32


def test_a_polar_orbiter_is_refused():
    with pytest.raises(ValueError, match="polar orbiter"):
        clear(cube(), aod550="day")
    with pytest.raises(ValueError, match="is for surface"):
        days([0.1]).albedo.coefficients(aod550="day")


def test_days_from_6s_over_other_shapes_than_ross_lis():
    some = sixs_days.simulated()[::2]
    depth, white, within = sixs_days.errors(some, ("red", "nir", "swir"), "day")
    assert depth < 0.1
    assert within > 0.68
    assert white < 1.1 * sixs_days.errors(some, ("red", "nir", "swir"), "true")[1]
