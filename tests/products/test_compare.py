import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

from tests import measured
from tests.made_up import assert_lazy_like_eager, clear, cube, flag_names, no_compute
from xr_albedo import AlbedoWarning
from xr_albedo._definitions.flags import Flag

SITE = {"latitude": 46.0, "longitude": 2.0}


@pytest.fixture(scope="module")
def result():
    return clear(cube(), uncertainty=True)


def test_at_takes_the_nearest_pixel_and_none_outside(result):
    sites = result.albedo.at({"in": 46.1, "out": 49.0}, {"out": 2.0, "in": 361.9 - 360})
    np.testing.assert_array_equal(
        sites.surface_albedo.sel(site="in"), result.surface_albedo.sel(SITE)
    )
    assert sites.surface_albedo.sel(site="out").isnull().all()
    assert flag_names(sites.isel(time=0)) == [set(), {"missing"}]
    assert sites.pixel_distance.values[0, 0] == pytest.approx(13.5, abs=0.1)


def test_a_radius_averages_the_trusted_pixels(result):
    flag = result.quality_flag.where(result.longitude != 2.5, int(Flag.POSSIBLY_CLOUD))
    found = result.assign(quality_flag=flag).albedo.at(46, 2, radius=45)
    beside = result.surface_albedo.sel(latitude=46, longitude=[1.5, 2])
    np.testing.assert_allclose(found.surface_albedo[:, 0], beside.mean("longitude"), rtol=1e-6)
    assert not found.quality_flag.any()


def test_at_is_lazy_on_a_swath(island):
    small = clear(island.isel(y=slice(60), x=slice(50)))
    places = small.latitude[[3, 40], 7].values, small.longitude[[3, 40], 7].values
    found = assert_lazy_like_eager(
        lambda r: r.albedo.at(*places, radius=8), small, {"y": 13, "x": 7}, rtol=1e-6
    )
    assert found.surface_albedo.dtype == np.float32


def test_the_figures_are_scipys(result):
    theirs = 0.9 * result.surface_albedo + np.random.default_rng(0).normal(0.02, 0.01, (6, 8, 10))
    percent = (100 * theirs).assign_attrs(units="%").isel(latitude=slice(None, None, -1))
    with no_compute():
        found = result.chunk(time=2).albedo.compare(percent.chunk(latitude=3))
    found, line = (
        found.compute(),
        stats.linregress(theirs.values.ravel(), result.surface_albedo.values.ravel()),
    )
    error = result.surface_albedo - theirs
    expected = {
        "bias": error.mean(),
        "rms": np.sqrt((error**2).mean()),
        "count": 480,
        "slope": line.slope,
        "correlation": line.rvalue,
        "within_one_sigma": (abs(error) <= result.surface_albedo_uncertainty).mean(),
    }
    for name, value in expected.items():
        assert found[name].item() == pytest.approx(float(value), abs=1e-5), name
    with pytest.raises(ValueError, match="units='%'"):
        result.albedo.compare(percent.drop_attrs())


def test_the_finer_is_averaged_over_the_coarser(result):
    coarse = result.albedo.to_grid(1, bounds=(-0.25, 44.75, 4.75, 48.75))
    for found in (result.albedo.compare(coarse), coarse.albedo.compare(result)):
        assert found["count"] == coarse.surface_albedo.size
        assert found.rms < 1e-6


def test_a_period_meets_the_mean_of_its_steps(result):
    months = result.albedo.composite("MS")
    assert months.albedo.compare(result).rms < 1e-6
    np.testing.assert_allclose(
        result.albedo.compare(months).reference[[2, 3]], months.surface_albedo
    )


def tower(**columns):
    times = pd.date_range("1986-06-28", "1986-07-04", freq="10min", tz="UTC").tz_convert(
        "Etc/GMT-2"
    )
    hours = times.tz_convert("UTC").hour
    down = np.where((hours >= 8) & (hours < 16), 300.0, 0)
    albedo = np.where(hours >= 12, 0.3, 0.1)
    return pd.DataFrame(
        {k: {"down": down, "up": down * albedo, "albedo": albedo}[x] for k, x in columns.items()},
        times,
    )


@pytest.mark.parametrize(
    "columns",
    [{"ghi": "down", "gri": "up"}, {"SW_IN": "down", "SW_OUT": "up"}, {"albedo": "albedo"}],
)
def test_towers_are_matched_in_time(result, columns):
    found = result.albedo.compare((tower(**columns), SITE))
    np.testing.assert_allclose(found.reference, 0.3, rtol=1e-6)
    assert found.bias == pytest.approx(
        result.surface_albedo.sel(SITE).mean().item() - 0.3, abs=1e-6
    )
    assert found["count"] == 6
    months = result.albedo.composite("MS").albedo.compare(tower(**columns), **SITE)
    np.testing.assert_allclose(months.reference, 0.2, atol=0.005)


def test_towers_in_other_forms(result):
    series = tower(albedo="albedo").albedo
    array = xr.DataArray(
        100 * series.values, {"time": series.index.tz_convert(None)}, attrs={"units": "%"}
    )
    daily = pd.Series(0.3, pd.date_range("1986-06-28", periods=6, tz="UTC"))
    for form, options in (
        (array.assign_coords(SITE), {}),
        (100 * series, {"units": "%", **SITE}),
        (daily, SITE),
    ):
        np.testing.assert_allclose(result.albedo.compare(form, **options).reference, 0.3, rtol=1e-6)
    with pytest.raises(ValueError, match="time zone"):
        result.albedo.compare(series.tz_localize(None), **SITE)
    with pytest.raises(ValueError, match="down and up"):
        result.albedo.compare(tower(ghi="down"), **SITE)
    with pytest.warns(AlbedoWarning, match="No value"):
        assert result.albedo.compare(series, latitude=46, longitude=-2)["count"] == 0


def test_greenlands_towers_meet_their_own_looks():
    looks = measured.greenland_looks()
    result = clear(looks, response=measured.boxes(measured.OLCI))
    table = looks.tower_albedo.to_dataframe()
    by_place, by_row = (
        result.albedo.compare(x, timezone="UTC", tolerance="0s")
        for x in (table, looks.tower_albedo)
    )
    assert by_place["count"] == by_row["count"] > 2600
    assert by_place.rms == pytest.approx(by_row.rms.item(), abs=1e-4)


def test_within_one_sigma_is_a_share_of_the_pairs_that_state_a_sigma():
    sigma = [0.02, 0.02, 0.02, 0.02, np.nan, np.nan]
    ours = xr.Dataset(
        {"surface_albedo": ("x", [0.2] * 6), "surface_albedo_uncertainty": ("x", sigma)}
    )
    found = ours.albedo.compare(xr.DataArray([0.21, 0.19, 0.2, 0.25, 0.2, 0.3], dims="x"))
    assert (found["count"], found.within_one_sigma) == (6, 0.75)
