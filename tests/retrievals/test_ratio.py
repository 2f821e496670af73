from itertools import pairwise

import numpy as np
import pandas as pd
import pyorbital.astronomy
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from tests import samples
from tests.made_up import assert_lazy_like_eager, clear, flag_names, flagged
from tests.retrievals.test_pyranometer import FADA, sunlight
from xr_albedo import datasets

TIME = pd.date_range("1979-07-02 08:00", periods=12, freq="40min")
ZENITH = np.abs(np.linspace(-55, 45, 12)) + 5
MU = np.cos(np.radians(ZENITH))


def counts(albedo, gain=400.0, dark=30.0):
    """Return an uncalibrated day over a map of albedo, whose pixels are a degree apart."""
    albedo = np.atleast_2d(albedo)
    signal = dark + gain * MU[:, None, None] * albedo
    coords = {
        "time": TIME,
        "latitude": 10.0 + np.arange(len(albedo)),
        "longitude": np.arange(albedo.shape[1], dtype=float),
    }
    return xr.Dataset({"counts": (list(coords), signal), "solar_zenith": ("time", ZENITH)}, coords)


def blocks(ds):
    return ds.surface_reflectance_wide.coarsen(latitude=20, longitude=20).mean()


def mapped(ds, **options):
    return ds.albedo.ratio(
        [(12.5, -1.5, blocks(ds).sel(latitude=12.5, longitude=-1.5, method="nearest").item())],
        **options,
    )


@pytest.mark.parametrize(
    "table",
    [
        [[0.379, 0.271, 0.220], [0.431, 0.308, 0.250], [0.387, 0.276, 0.224]],
        [[0.375, 0.290, 0.276], [0.368, 0.285, 0.271], [0.379, 0.293, 0.279]],
    ],
)
def test_table_2(table):
    """Each row is what the paper found from one site, by chains of blocks to the other two."""
    north, east = np.arange(11.5, 14.6, 0.25), np.arange(-2, 1.1, 0.25)
    sites = [(14.0, 0.0), (12.5, -1.5), (12.0, 0.5)]  # Dori, Ouagadougou and Fada-Ngourma
    pick = dict(zip(("latitude", "longitude"), map(xr.DataArray, np.transpose(sites)), strict=True))
    random = np.random.default_rng(0)
    albedo = xr.DataArray(
        random.uniform(0.2, 0.4, (13, 13)), {"latitude": north, "longitude": east}
    )
    albedo.loc[pick] = table[0]
    time = xr.DataArray(TIME, {"time": TIME})
    zenith = xr.apply_ufunc(
        pyorbital.astronomy.sun_zenith_angle, *xr.broadcast(time, albedo.longitude, albedo.latitude)
    )
    signal = 30 + albedo.latitude + 400 * np.cos(np.radians(zenith)) * albedo
    ds = (signal + random.normal(0, 0.05, signal.shape)).to_dataset(name="counts")
    for k, row in enumerate(table):
        found = ds.albedo.ratio([(*sites[k], row[k])], 1)
        np.testing.assert_allclose(found.surface_albedo.sel(pick), row, atol=0.003)


@given(st.lists(st.floats(0.2, 0.5), min_size=2, max_size=12), st.integers(0, 99))
def test_a_single_chain_is_the_product_of_slopes(albedo, seed):
    ds = counts(albedo)
    ds["counts"] += np.random.default_rng(seed).normal(0, 0.1, ds.counts.shape)
    signal = ds.counts.values[:, 0].T
    slopes = [np.polyfit(x, y, 1)[0] for x, y in pairwise(signal)]
    found = ds.albedo.ratio([(10, 0, albedo[0])], 1)
    np.testing.assert_allclose(
        found.surface_albedo[0], albedo[0] * np.cumprod([1, *slopes]), rtol=1e-3
    )
    assert found.loop_misclosure.max() < 1e-9


def test_a_gradient_gives_the_error_of_equation_6():
    steps = np.arange(10)
    found = (
        counts(np.full((3, 10), 0.3), 400 * (1 + 0.03 * 1.09 * steps))
        .albedo.ratio([(11, 0, 0.3)], 1)
        .isel(latitude=1)
    )
    np.testing.assert_allclose(found.reference_distance, 109 * steps, rtol=0.01)
    np.testing.assert_allclose(found.surface_albedo, 0.3 * (1 + 0.03 * 1.09 * steps), rtol=1e-6)
    np.testing.assert_allclose(found.gradient_error, found.surface_albedo - 0.3, rtol=0.01)


def test_two_references_hold_and_share_the_misfit():
    found = counts(np.full((1, 5), 0.3)).albedo.ratio([(10, 0, 0.3), (10, 4, 0.33)], 1)
    np.testing.assert_allclose(found.surface_albedo[0], 0.3 * 1.1 ** (np.arange(5) / 4), rtol=1e-6)
    np.testing.assert_allclose(found.loop_misclosure, np.log(1.1) / 4, rtol=1e-5)


def test_a_sahel_day_and_the_change_between_seasons(sahel):
    wet = datasets.sahel_day("wet")
    before, after = mapped(sahel), mapped(wet)
    for found, ds in ((before, sahel), (after, wet)):
        assert abs(found.surface_albedo.values - blocks(ds)).max() < 0.01
        spread = ds.surface_reflectance_wide.coarsen(latitude=20, longitude=20).std()
        np.testing.assert_allclose(found.heterogeneity, spread, rtol=0.3)
    np.testing.assert_allclose(
        after.albedo.change(before).relative_change, 100 * (blocks(wet) / blocks(sahel) - 1), atol=3
    )


def test_counts_serve_as_well_as_reflectance(sahel):
    signal = 12 + 900 * sahel.toa_reflectance_wide * np.cos(np.radians(sahel.solar_zenith))
    raw = signal.drop_attrs().to_dataset(name="vis")
    reference = [(12.5, -1.5, 0.25)]
    np.testing.assert_allclose(
        raw.albedo.ratio(reference, signal="vis").surface_albedo,
        sahel.albedo.ratio(reference).surface_albedo,
        rtol=1e-3,
    )
    with pytest.raises(ValueError, match="signal="):
        raw.albedo.ratio(reference)


def test_clouds_are_left_out_with_no_mask():
    albedo = np.random.default_rng(0).uniform(0.2, 0.4, (4, 7))
    ds = counts(albedo)
    ds["counts"][[2, 7], 1, 1] += 90
    ds["counts"][:, :, 4] += np.random.default_rng(1).uniform(0, 150, (12, 4))
    found = ds.albedo.ratio([(10, 0, albedo[0, 0])], 1)
    np.testing.assert_allclose(found.surface_albedo[:, :4], albedo[:, :4], rtol=1e-6)
    assert found.look_count[1, 1] == 10
    assert found.surface_albedo[:, 4:].isnull().all()
    assert flagged(found, "disconnected")[:, 4:].all()


def test_sea_does_not_spoil_the_land():
    land = np.ones((4, 8))
    land[:, 5:], land[0, 3] = 0, 0
    ds = counts(np.where(land, 0.3, 0.03))
    masked = ds.assign(land_mask=(("latitude", "longitude"), land)).albedo.ratio(
        [(12.5, 0.5, 0.3)], 2
    )
    np.testing.assert_allclose(masked.surface_albedo[:, :3], 0.3, rtol=1e-6)
    bare = ds.albedo.ratio([(12, 0, 0.3)], 1)
    np.testing.assert_allclose(bare.surface_albedo, np.where(land, 0.3, np.nan), rtol=1e-6)
    assert flag_names(masked)[3] == flag_names(bare)[7] == {"water"}


def test_several_days_give_a_map_each_and_their_mean():
    days = [
        counts([[0.2, x]]).assign_coords(time=TIME + pd.Timedelta(days=2 * k))
        for k, x in enumerate([0.3, 0.4, 0.9])
    ]
    ds = xr.concat([*days[:2], days[2].isel(time=[0, 1])], "time")
    found = assert_lazy_like_eager(
        lambda d: d.albedo.ratio([(10, 0, 0.2)], 1), ds, {"time": 5}, atol=1e-9
    )
    np.testing.assert_allclose(found.daily_albedo[:, 0, 1], [0.3, 0.4, np.nan])
    np.testing.assert_allclose(found.surface_albedo, [[0.2, 0.35]])
    assert found.daily_quality_flag[2].all()
    assert not found.quality_flag.any()


def test_a_pyranometer_fixes_the_map_in_broadband():
    def chain(ds):
        site = ds.albedo.pyranometer(sunlight(FADA), latitude=FADA[0], longitude=FADA[1], radius=50)
        return ds.albedo.ratio(site, broadband=True)

    wet = datasets.sahel_day("wet")
    found = assert_lazy_like_eager(
        chain, wet.drop_vars(["aod550", "water_vapour"]), {"time": 4, "latitude": 50}, atol=1e-5
    )
    truth = (
        clear(wet, anisotropy="lambertian")
        .surface_albedo[0]
        .coarsen(latitude=20, longitude=20)
        .mean()
    )
    assert found.surface_albedo.dtype == "f4"
    assert samples.rms(found.surface_albedo.values - truth) < 0.025


@pytest.mark.parametrize(
    ("ds", "reference", "message"),
    [
        (counts([0.2, 0.3]).isel(time=[0, 3, 6]), (10, 0, 0.2), "more than 3 slots"),
        (
            counts([0.2, 0.3]).assign(solar_zenith=("time", 30 + ZENITH / 50)),
            (10, 0, 0.2),
            "cosine changes by at most",
        ),
        (counts([0.2, 0.3]), (40, 0, 0.2), "outside the scene"),
        (
            counts([0.2, 0.3]).assign(cloud_mask=("longitude", [1, 0])),
            (10, 0, 0.2),
            "No reference is usable",
        ),
        (counts([0.2, 0.3]), (10, 0, 20), "as a fraction"),
    ],
)
def test_what_gives_no_map(ds, reference, message):
    with pytest.raises(ValueError, match=message):
        ds.albedo.ratio([reference], 1)


def france():
    """Return the shares of clear land and overcast mapped, and how the map follows surface()."""
    ds = samples.dataset("meteosat/france_hrv_20200401.nc").sel(
        time=slice(None, "2020-04-01T16:00")
    )
    seen = clear(ds, aod550=0.12, water_vapour="7 mm").surface_reflectance_wide.mean("time")
    mean = seen.coarsen(y=16, x=16).mean()
    land = ((seen > 0.1) & (ds.latitude < 49.2)).coarsen(y=16, x=16).all().values
    site = mean.isel(y=3, x=20)
    found = ds.albedo.ratio([(site.latitude, site.longitude, site)], 16).surface_albedo.values
    both = land & np.isfinite(found)
    overcast = np.isfinite(found[mean.latitude.values > 50.8]).mean()
    pair = mean.values[both], found[both]
    return both.sum() / land.sum(), overcast, np.corrcoef(*pair)[0, 1], np.polyfit(*pair, 1)[0]


def test_the_france_series():
    share, overcast, correlation, slope = france()
    assert 0.6 < slope < 1
    assert share >= 0.8
    assert correlation >= 0.75
    assert overcast < 0.05
