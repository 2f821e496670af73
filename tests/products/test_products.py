import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import binned_statistic_2d

from tests.made_up import (
    assert_lazy_like_eager,
    clear,
    cube,
    flag_names,
    ground,
    no_compute,
    points,
)
from xr_albedo import physics
from xr_albedo._definitions.flags import Flag


def swath(seed=0, shape=(30, 40)):
    random = np.random.default_rng(seed)
    albedo = np.where(random.random(shape) < 0.2, np.nan, random.random(shape)).astype("f4")
    place = {"latitude": (-90, 90), "longitude": (-180, 180)}
    return xr.Dataset(
        {"surface_albedo": (("y", "x"), albedo)},
        {k: (("y", "x"), random.uniform(*span, shape)) for k, span in place.items()},
    )


def spots(latitude, longitude, albedo=0.2):
    ds = xr.Dataset(coords={"latitude": ("pixel", latitude), "longitude": ("pixel", longitude)})
    return ds.assign(surface_albedo=("pixel", np.broadcast_to(albedo, len(latitude))))


def series(albedo, marks=0):
    time = pd.date_range("1986-06-28", periods=len(albedo))
    return xr.Dataset(
        {
            "surface_albedo": ("time", albedo),
            "quality_flag": ("time", np.broadcast_to(marks, len(albedo))),
        },
        {"time": time},
    )


def test_gridding_against_scipy():
    ds = swath()
    found = ds.albedo.to_grid(30)
    flat = ds.to_dataframe().dropna()
    for statistic, end in (("mean", ""), ("std", "_std"), ("count", "_count")):
        expected = binned_statistic_2d(
            flat.latitude,
            flat.longitude,
            flat.surface_albedo,
            statistic,
            (6, 12),
            [(-90, 90), (-180, 180)],
        )
        np.testing.assert_allclose(found[f"surface_albedo{end}"], expected.statistic, atol=1e-6)
    assert found.surface_albedo.dtype == "f4"


@given(st.integers(0, 99), st.sampled_from([1, 7, 25, 90]), st.integers(4, 30), st.integers(6, 40))
def test_gridding_conserves_the_mean_whatever_the_chunks(seed, size, rows, columns):
    ds = swath(seed)
    found = assert_lazy_like_eager(
        lambda d: d.albedo.to_grid(size), ds, {"y": rows, "x": columns}, atol=1e-6
    ).compute()
    count = found.surface_albedo_count
    assert count.sum() == ds.surface_albedo.count()
    assert (found.surface_albedo * count).sum() / count.sum() == pytest.approx(
        ds.surface_albedo.mean().item(), rel=1e-6
    )


def test_the_dateline_and_the_poles():
    ds = spots([90, -90, 10.5, 10.5, 10.5, 10.5, np.nan], [0, 0, 179.5, -179.5, 180.5, 180, 0])
    world = ds.albedo.to_grid(1).surface_albedo_count
    assert world.sum() == 6
    assert [
        world.sel(latitude=a, longitude=b)
        for a, b in ((89.5, 0.5), (-89.5, 0.5), (10.5, 179.5), (10.5, -179.5))
    ] == [1, 1, 1, 3]
    pacific = ds.albedo.to_grid(1, bounds=(179, 10, -179, 11))
    assert pacific.longitude.values.tolist() == [179.5, 180.5]
    assert pacific.surface_albedo_count.values.tolist() == [[1, 3]]


def test_a_models_own_grid():
    model = xr.Dataset(coords={"lat": [60.0, 30, 0], "lon": np.arange(0, 360, 30.0)})
    found = spots([58, 14, 16, -20], [-1, 14, 344, 0], [0.1, 0.2, 0.3, 0.4]).albedo.to_grid(model)
    assert found.surface_albedo.to_series().dropna().to_dict() == pytest.approx(
        {(60, 0): 0.1, (0, 0): 0.2, (30, 330): 0.3}
    )
    assert flag_names(found.isel(lat=0, lon=1)) == [{"missing"}]


def test_a_polar_stereographic_grid():
    longitude = np.array([0, 90, 180, -135.0])
    ds = spots([89.9] * 4, longitude, [0.1, 0.2, 0.3, 0.4])
    found = ds.albedo.to_grid(5e3, crs="EPSG:3413", bounds=(-32e3, -32e3, 33e3, 33e3))
    x, y = pyproj.Proj("EPSG:3413")(longitude, ds.latitude.values)
    np.testing.assert_allclose(
        found.surface_albedo.sel(x=xr.DataArray(x), y=xr.DataArray(y), method="nearest"),
        ds.surface_albedo,
    )
    assert found[found.surface_albedo.grid_mapping].grid_mapping_name == "polar_stereographic"
    for model in (
        found,
        found.surface_albedo.drop_vars(["x", "y", "crs"]),
    ):  # by projection, or by 2-D latitudes
        np.testing.assert_array_equal(ds.albedo.to_grid(model).surface_albedo, found.surface_albedo)


def test_a_cube_keeps_its_times_and_the_chain_is_lazy():
    def chain(ds):
        return (
            clear(ds)
            .albedo.to_grid(1.0, bounds=(0, 45, 5, 49))
            .albedo.composite("MS", overhead_sun=True)
        )

    found = assert_lazy_like_eager(chain, cube(), {"time": 2, "latitude": 3}, atol=1e-6)
    assert found.surface_albedo_count.values[:, 0, 0].tolist() == [3, 3]
    assert found.time.dt.month.values.tolist() == [6, 7]


def test_each_pass_of_a_stack_of_swaths_is_gridded_by_its_own_latitudes():
    passes = [swath(seed) for seed in (1, 2)]
    stack = xr.concat(passes, "time", data_vars="all", coords="all")
    with no_compute():
        found = stack.chunk(time=1).albedo.to_grid(45)
    np.testing.assert_allclose(found.surface_albedo[1], passes[1].albedo.to_grid(45).surface_albedo)
    with pytest.raises(ValueError, match="to_grid"):
        stack.albedo.composite()


@pytest.mark.parametrize(
    "arguments",
    [
        {"grid": 15e3},
        {"grid": -1},
        {"grid": 15e3, "crs": "EPSG:3413"},
        {"grid": 1, "crs": "flat"},
        {"grid": xr.Dataset()},
    ],
)
def test_bad_grids(arguments):
    with pytest.raises(ValueError, match=r"Pass|Give|needs"):
        swath().albedo.to_grid(**arguments)


def test_composites_skip_flagged_pixels():
    ds = series([0.1, 0.4, 1.5, np.nan, 0.7], [0, 0, Flag.OUT_OF_RANGE, Flag.CLOUD, Flag.SNOW])
    found = ds.albedo.composite()
    assert [
        found[f"surface_albedo{end}"] for end in ("", "_min", "_max", "_range", "_count")
    ] == pytest.approx([0.4, 0.1, 0.7, 0.6, 3])
    assert ds.albedo.composite(skip=()).surface_albedo_count == 4
    assert ds.albedo.composite(skip=["doubtful", "snow"]).surface_albedo == pytest.approx(0.25)
    assert flag_names(ds.albedo.composite("1D"))[2:] == [
        {"missing", "out_of_range"},
        {"cloud"},
        {"snow"},
    ]


@pytest.mark.parametrize("period", ["MS", "ME", "W", "10D", "QS-DEC"])
def test_calendar_periods_are_xarrays(period):
    ds = series(np.random.default_rng(0).random(100)).drop_isel(time=range(30, 70))
    found = assert_lazy_like_eager(
        lambda d: d.albedo.composite(period), ds, {"time": 7}, atol=1e-12
    )
    xr.testing.assert_allclose(found.surface_albedo, ds.surface_albedo.resample(time=period).mean())


def test_the_overhead_sun():
    flat = clear(points(solar_zenith=[0.0, 60, 60], snow_mask=[0, 0, 1]), "saunders")
    g = (flat.albedo.overhead_sun().surface_albedo / flat.surface_albedo).values
    shape = [np.dot([1, 0.418, 0.1205], [1, *physics.kernel_integrals(z)]) for z in (0, 60)]
    np.testing.assert_allclose(g, [1, shape[0] / shape[1], 1], atol=1e-3)
    table = xr.DataArray([1, 0.8], {"solar_zenith": [0, 80]})
    np.testing.assert_allclose(
        flat.albedo.overhead_sun(table).surface_albedo / flat.surface_albedo,
        [1, 0.85, 0.85],
        rtol=1e-6,
    )
    with pytest.raises(ValueError, match="already normalised"):
        flat.albedo.overhead_sun().albedo.overhead_sun()


def test_change():
    before, after = (
        series([0.4, 0.2, 0.2], [0, 0, 0]),
        series([0.3, 0.25, np.nan], [0, 0, Flag.CLOUD]),
    )
    found = assert_lazy_like_eager(lambda ds: ds.albedo.change(before), after, {"time": 2})
    np.testing.assert_allclose(found.absolute_change, [-0.1, 0.05, np.nan])
    np.testing.assert_allclose(found.relative_change, [-25, 25, np.nan])
    assert flag_names(found)[2] == {"cloud"}
    assert after.isel(time=[1]).albedo.change(
        before.isel(time=[0])
    ).relative_change == pytest.approx(-37.5)
    with pytest.raises(ValueError, match="one grid"):
        swath(1).albedo.change(swath(2))


def test_change_reads_units_and_adds_the_uncertainties():
    after = series([0.3, 0.25]).assign(surface_albedo_uncertainty=0.03)
    before = series([40.0, 20]).assign(surface_albedo_uncertainty=4.0)
    with pytest.raises(ValueError, match="State the true unit"):
        after.albedo.change(before)
    before.surface_albedo.attrs["units"] = "%"
    found = after.albedo.change(before)
    np.testing.assert_allclose(found.absolute_change, [-0.1, 0.05])
    np.testing.assert_allclose(found.absolute_change_uncertainty, 0.05)
    flux = [after.assign(flux=((), 1.0, {"units": unit})) for unit in ("W m-2", "W/m^2", "kW m-2")]
    assert flux[0].albedo.change(flux[1], variable="flux").absolute_change.units == "W m-2"
    with pytest.raises(ValueError, match="one unit"):
        flux[0].albedo.change(flux[2], variable="flux")


def test_a_change_with_no_value_has_the_flags_of_the_side_that_had_none():
    after, before = series([0.05], Flag.WATER), series([np.nan], Flag.MISSING)
    assert flag_names(after.albedo.change(before)) == [{"missing"}]


def test_under_haze_the_overhead_sun_allows_for_skylight():
    ds = ground(red=0.12, nir=0.2, solar_zenith=[65.0] * 2, aod550=[0.02, 0.8])
    result = clear(ds, black_and_white_sky=True)
    found = result.albedo.overhead_sun().surface_albedo / result.white_sky_albedo
    assert found[1] == pytest.approx(found[0].item(), rel=0.01)
    assert (result.surface_albedo / result.white_sky_albedo).diff("pixel") < -0.03


def test_no_change_is_relative_to_nothing():
    found = series([0.1]).albedo.change(series([0.0]))
    assert (found.relative_change.isnull(), flag_names(found)) == (True, [{"out_of_range"}])
