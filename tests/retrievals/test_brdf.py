import tracemalloc

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from tests import samples
from tests.made_up import assert_lazy_like_eager, clear, cube, flag_names
from xr_albedo import physics
from xr_albedo._engine.chunks import fold

WEIGHTS = {"red": (0.08, 0.02, 0.015), "nir": (0.3, 0.25, 0.01)}
WHITE = {band: np.dot(w, [1, 0.189184, -1.377622]) for band, w in WEIGHTS.items()}


def looks(count=16, pixels=1, noise=0.0, seed=0):
    random, shape = np.random.default_rng(seed), (count, pixels)
    angles = {"solar_zenith": (25, 60), "sensor_zenith": (0, 60), "relative_azimuth": (0, 180)}
    data = {name: random.uniform(*span, shape) for name, span in angles.items()}
    volume, geometric = physics.brdf_kernels(*data.values())
    for band, (a, b, c) in WEIGHTS.items():
        data[f"surface_reflectance_{band}"] = (a + b * volume + c * geometric) * (
            1 + noise * random.normal(size=shape)
        )
    time = pd.date_range("2001-06-01 13:00", periods=count)
    return xr.Dataset(
        {k: (("time", "pixel"), x) for k, x in data.items()},
        {"time": time},
        {"platform": "NOAA-16"},
    )


def test_white_sky_albedo_against_6s():
    ds, truth = samples.multi_angle()
    result = clear(ds)
    fit, blind = result.albedo.brdf("look"), result.drop_vars("aod550").albedo.brdf("look")
    errors = {b: samples.rms(fit[f"white_sky_albedo_{b}"] - truth.sel(band=b)) for b in WEIGHTS}
    assert errors["red"] <= 0.003
    assert errors["nir"] <= 0.008
    assert errors["nir"] < samples.rms(blind.white_sky_albedo_nir - truth.sel(band="nir"))


def test_known_weights_come_back():
    fit = looks(60).albedo.brdf(solar_zenith=60).squeeze()
    for band, weights in WEIGHTS.items():
        np.testing.assert_allclose(
            [fit[f"f_{k}_{band}"] for k in ("iso", "vol", "geo")], weights, atol=1e-3
        )
        assert fit[f"white_sky_albedo_{band}"] == pytest.approx(WHITE[band], abs=2e-4)
        assert fit[f"black_sky_albedo_{band}"] == pytest.approx(
            np.dot(weights, [1, 0.2705, -1.4253]), abs=5e-4
        )
    assert (fit.look_count, flag_names(fit)) == (60, [set()])


@pytest.mark.parametrize("repeats", [1, 8])
def test_few_or_alike_looks_fall_back_on_the_prior(repeats):
    fit = looks().isel(time=[0] * repeats).albedo.brdf().squeeze()
    assert fit.f_vol_nir / fit.f_iso_nir == pytest.approx(0.1535 / 0.3093, abs=0.015)
    assert (
        fit.white_sky_albedo_uncertainty > looks().albedo.brdf().white_sky_albedo_uncertainty.item()
    )
    assert flag_names(fit) == [{"few_looks"} if repeats == 1 else set()]


@given(
    st.sets(st.integers(0, 15), min_size=1, max_size=4), st.floats(0.06, 0.6), st.integers(1, 16)
)
def test_missed_clouds_are_left_out(cloudy, brightening, chunk):
    ds = looks(noise=0.02)
    for band in WEIGHTS:
        ds[f"surface_reflectance_{band}"][list(cloudy)] += brightening
    fit = ds.chunk(time=chunk).albedo.brdf().compute()
    assert fit.look_count == 16 - len(cloudy)
    without = ds.drop_isel(time=list(cloudy)).albedo.brdf().drop_vars("quality_flag")
    xr.testing.assert_allclose(fit.drop_vars("quality_flag"), without, rtol=1e-5, atol=1e-7)
    may_be_snow = any(day + 1 in cloudy for day in cloudy)
    assert flag_names(fit) == [{"poor_fit"} if may_be_snow else set()]


def test_the_fits_error_bar_holds():
    ds = looks(12, 2000, noise=0.04)
    fit = ds.albedo.brdf(broadband={"nir": 1})
    error = fit.white_sky_albedo - WHITE["nir"]
    exact = looks(200).albedo.brdf(broadband={"nir": 1}).white_sky_albedo_uncertainty.item()
    own = np.sqrt(
        np.maximum(fit.white_sky_albedo_uncertainty**2 - exact**2, 0)
    )  # less conversion and calibration
    assert samples.rms(own) == pytest.approx(samples.rms(error), rel=0.3)


def test_windows():
    ds = looks(20, 3)
    ds["surface_reflectance_red"][8:16] = np.nan
    stepped = ds.albedo.brdf(window="8D")
    assert stepped.time.dt.day.values.tolist() == [1, 9, 17]
    assert stepped.look_count[:, 0].values.tolist() == [8, 0, 4]
    assert "missing" in flag_names(stepped[["quality_flag"]].isel(time=1))[0]
    np.testing.assert_array_equal(
        stepped.white_sky_albedo, ds.albedo.brdf(window=8).white_sky_albedo
    )
    moving = ds.isel(time=slice(None, None, -1)).albedo.brdf(window="8D", step="2D")
    np.testing.assert_allclose(
        moving.white_sky_albedo[1], ds.isel(time=slice(2, 10)).albedo.brdf().white_sky_albedo
    )
    assert ds.isel(time=[0, 19]).chunk().albedo.brdf(window="8D").look_count[
        :, 0
    ].values.tolist() == [1, 0, 1]


@pytest.mark.parametrize("window", [None, "4D"])
def test_time_need_not_be_in_one_chunk(window):
    lazy = assert_lazy_like_eager(
        lambda ds: clear(ds).albedo.brdf(window=window),
        cube(11),
        {"time": 1, "latitude": 5},
        atol=1e-5,
    )
    assert lazy.white_sky_albedo.dtype == "f4"
    assert lazy.chunks["latitude"] == (5, 3)


def test_a_geostationary_day(sahel):
    fit = clear(sahel.isel(latitude=slice(5), longitude=slice(5))).albedo.brdf(window="1D")
    np.testing.assert_allclose(
        fit.white_sky_albedo_wide[0], sahel.surface_reflectance_wide[:5, :5], atol=0.01
    )


def test_what_cannot_be_fitted():
    with pytest.raises(ValueError, match=r"result of surface\(\)"):
        cube().albedo.brdf()
    with pytest.raises(ValueError, match="dim="):
        looks().albedo.brdf("orbit")
    with pytest.raises(ValueError, match="no period"):
        looks().albedo.brdf(window="fortnight")
    with pytest.raises(ValueError, match="to_grid"):
        looks().assign_coords(latitude=looks().solar_zenith).albedo.brdf()


def test_scatter_about_the_fit_is_flagged():
    assert flag_names(looks(40, noise=0.5).albedo.brdf()) == [{"poor_fit"}]


def test_the_uncertainty_holds_calibration_and_conversion():
    ds = looks(300)
    ds["surface_reflectance_red"] = ds.surface_reflectance_nir * 0.3
    dim, bright = (
        ds.assign({k: ds[k] * gain for k in ds if "surface" in k}).albedo.brdf()
        for gain in (0.5, 2)
    )
    variance, square = (
        (bright[name] ** 2 - dim[name] ** 2).item()
        for name in ("white_sky_albedo_uncertainty", "white_sky_albedo")
    )
    assert np.sqrt(variance / square) == pytest.approx(0.03, rel=0.05)
    assert 0.01 < dim.white_sky_albedo_uncertainty < 0.03


def test_a_look_through_much_air_counts_for_less():
    ds = looks(2).assign(
        solar_zenith=("time", [0.0, 60]), sensor_zenith=("time", [0.0, 60]), quality_flag=2048
    )
    ds = ds.assign(surface_reflectance_red=0.02 + 0 * ds.surface_reflectance_red + [[0], [0.0005]])
    steep = ds.isel(time=[0] * 4 + [1] * 4).assign(relative_azimuth=90.0)
    fit = steep.albedo.brdf()
    volume, geometric = physics.brdf_kernels(steep.solar_zenith, steep.sensor_zenith, 90)
    miss = (
        fit.f_iso_red
        + fit.f_vol_red * volume
        + fit.f_geo_red * geometric
        - steep.surface_reflectance_red
    )
    assert (miss[0, -1] / miss[0, 0]).item() == pytest.approx(-4, rel=0.05)


@pytest.mark.parametrize(
    "chunks", [{"time": 1}, {"time": 5, "latitude": 14}, {"latitude": 1, "longitude": 20}]
)
def test_tiles_change_nothing(monkeypatch, chunks):
    monkeypatch.setattr(fold, "_LARGEST_STATE", 100 * 640)
    ds = cube(10, 16, 30)
    ds.toa_reflectance_red[3, 4:9] = ds.toa_reflectance_nir[3, 4:9] = 0.7
    lazy = assert_lazy_like_eager(
        lambda d: d.albedo.surface().albedo.brdf(window=8, step=4), ds, chunks, atol=1e-5
    )
    assert lazy.chunksizes["latitude"] == ds.chunk(chunks).chunksizes["latitude"]
    late = lazy.white_sky_albedo[-1]
    xr.testing.assert_equal(late.compute(), late.compute(optimize_graph=False))


def test_memory_follows_the_tile_and_not_the_chunk(monkeypatch):
    monkeypatch.setattr(fold, "_LARGEST_STATE", 1000 * 640)
    result = looks(16, 20_000).astype("f4").chunk(time=1)
    fit = result.albedo.brdf().white_sky_albedo
    result.isel(pixel=[0]).albedo.brdf().compute()  # compiles
    tracemalloc.start()
    fit.compute(scheduler="synchronous")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20_000 * 640  # one state for each pixel


@pytest.mark.parametrize("fuse", [True, False])
def test_each_chunk_is_made_once_however_it_is_cut(monkeypatch, fuse):
    monkeypatch.setattr(fold, "_LARGEST_STATE", 20 * 640)
    ds, reads = cube(4, 30, 30).chunk(time=1, latitude=15), []
    red = ds.toa_reflectance_red.data.map_blocks(
        lambda x: reads.append(x.size) or x + 0, dtype="f4"
    )
    ds["toa_reflectance_red"] = ds.toa_reflectance_red.copy(data=red)
    with dask.config.set({"optimization.fuse.active": fuse}):
        fit = ds.albedo.surface().albedo.brdf()
        reads.clear()
        fit = fit.compute()
    assert sum(reads) == red.size
    xr.testing.assert_allclose(fit, cube(4, 30, 30).albedo.surface().albedo.brdf(), atol=1e-5)
