"""The haze of other years, the platforms' gains, and the months of a thaw."""

import json

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import xr_albedo
from tests import samples
from tests.made_up import assert_lazy_like_eager, clear, ground, placed, points
from tests.products import decades
from xr_albedo import AlbedoWarning, _cli
from xr_albedo._physics.atmosphere import haze_history

LIBYA, ALGERIA = (28.55, 23.39), (30.32, 7.66)
TRUE = {"NOAA-14": (1.03, 0.98), "NOAA-16": (0.97, 1.02)}
QUIET = {"cloud_mask": False, "progress": False}


def test_the_haze_is_the_plumes_own_and_its_mean_is_the_maps():
    plumes = samples.dataset("climatology/anthropogenic_aod.nc")
    for north, east in ((50.0, 20.0), (32.0, 116.0)):
        dates = [f"{year}-07-16" for year in (1980, *range(2010, 2022))]
        found = clear(
            placed(points(surface_pressure=[1013.25] * 13), north, east, dates)
        ).aod550.values
        own = plumes.aod550_in_2005.sel(month=7).interp(latitude=north, longitude=east)
        weights = plumes.year_weight.interp(year=[1980, *np.minimum(range(2010, 2022), 2016)])
        true = (own * weights).sum("plume").values
        assert found[0] - found[1:].mean() == pytest.approx(true[0] - true[1:].mean(), rel=0.15)


@settings(derandomize=True, deadline=None)
@given(st.floats(0.01, 1), st.floats(0, 2), st.floats(0.85, 1), st.floats(-1, 1))
def test_more_haze_is_never_dust_or_salt(aod550, exponent, albedo, change):
    _, before = haze_history.with_change(aod550, exponent, albedo, 0.0)
    depth, after = haze_history.with_change(aod550, exponent, albedo, change)
    assert depth > 0
    assert min(after) >= 0
    assert sum(after) <= 1 + 1e-6
    if exponent < 0.5 and change > 0:
        assert depth * sum(after[:2]) == pytest.approx(aod550 * sum(before[:2]), abs=1e-6)


def test_the_hazes_error_follows_its_correction_and_later_years_say_so():
    def result(north, east, year):
        return clear(placed(points(), north, east, f"{year}-07-01"), uncertainty=True)

    europe, patagonia, now = result(50, 20, 1985), result(-45, -69, 1985), result(50, 20, 2015)
    assert europe.aerosol_trend_error > 10 * max(
        abs(x.aerosol_trend_error) for x in (patagonia, now)
    )
    later = result(50, 20, 2025)
    assert later.aerosol_trend_error < -5 * abs(now.aerosol_trend_error)
    assert "ends in 2016" in later.assumptions
    assert "ends in 2016" not in now.assumptions


@pytest.mark.parametrize(("name", "holds_it"), [("TOTEXTTAU", True), ("od550aer", False)])
def test_pinatubo_is_split_out_of_a_column_that_holds_it(name, holds_it):
    seen = placed(ground(red=[0.9], nir=[0.85], aod550=0.1), [72.5], [-38.5], "1992-04-15")
    seen = seen.drop_vars(["aod550", "stratospheric_aod550"], errors="ignore")
    layer = clear(seen).stratospheric_aod550.item()
    depth = xr.DataArray(
        np.full((2, 2), 0.04 + layer * holds_it), {"lat": [70, 75], "lon": [-40, -35]}
    )
    found = clear(seen, ancillary=depth.rename(name))
    right = clear(seen, aod550=0.04, stratospheric_aod550=layer)
    assert layer > 0.08
    for variable in ("surface_albedo", "aod550", "stratospheric_aod550"):
        assert found[variable].item() == pytest.approx(right[variable].item(), abs=1e-5)


def sand(platform, year, days=60, gain=None, places=(LIBYA,), seed=0):
    """Return simulated looks at some deserts, by a platform whose gains are off."""
    random = np.random.default_rng(seed)
    spans = {"solar_zenith": (20, 60), "sensor_zenith": (0, 55), "relative_azimuth": (0, 180)}
    values = {name: random.uniform(*span, (days, len(places))) for name, span in spans.items()}
    shape = 1 + 0.1 * np.cos(np.radians(values["relative_azimuth"])) * values["sensor_zenith"] / 55
    for band, level in (("red", 0.43), ("nir", 0.53)):
        values[f"surface_reflectance_{band}"] = level * shape * random.normal(1, 0.005, shape.shape)
    north, east = np.transpose(places)
    coords = {"latitude": ("x", north), "longitude": ("x", east)}
    coords["time"] = pd.date_range(f"{year}-01-03", periods=days, freq="12D")
    ds = xr.Dataset(
        {k: (("time", "x"), x) for k, x in values.items()}, coords, {"platform": platform}
    )
    ds = ds.albedo.simulate().drop_vars(["surface_reflectance_red", "surface_reflectance_nir"])
    for band, x in zip(("red", "nir"), TRUE[platform] if gain is None else gain, strict=True):
        ds[f"toa_reflectance_{band}"] = ds[f"toa_reflectance_{band}"] * x
    return ds


@pytest.fixture(scope="module")
def scenes():
    return [sand("NOAA-14", 1997), sand("NOAA-16", 2002, seed=1)]


@pytest.fixture(scope="module")
def gains(scenes):
    return xr_albedo.intercalibrate(scenes, **QUIET)


def test_the_default_deserts_give_the_gains(scenes, gains):
    assert gains.site.values.tolist() == ["Libya-4"]
    np.testing.assert_allclose(gains.gain, [*TRUE.values()], atol=0.008)
    np.testing.assert_allclose(gains.gain.mean("platform"), 1, atol=1e-6)
    assert ((gains.gain_uncertainty > 0.004) & (gains.gain_uncertainty < 0.01)).all()
    assert gains.site_anomaly_after.std() < gains.site_anomaly_before.std() / 3
    tied = xr_albedo.intercalibrate(scenes, [LIBYA], reference="noaa16", **QUIET)
    np.testing.assert_allclose(tied.gain, gains.gain / gains.gain[1], atol=1e-3)
    assert len(gains.albedo.plot().axes) == 2
    assert "NOAA-14" in repr(gains.albedo)


def test_a_platform_with_few_days_and_one_that_drifts_are_named(scenes):
    ageing = xr.DataArray(np.linspace(1.03, 0.97, 60), dims="time")
    more = [sand("NOAA-17", 2004, 5, (1.1, 1.1)), sand("NOAA-18", 2006, gain=(ageing, 1), seed=2)]
    with pytest.warns(AlbedoWarning) as caught:
        found = xr_albedo.intercalibrate([*scenes, *more], **QUIET)
    few, drifts = (str(warning.message) for warning in caught)
    assert "tie NOAA-17 in nir, red:" in few
    assert "life of NOAA-18 in red," in drifts
    np.testing.assert_allclose(
        found.sel(platform="NOAA-17")[["gain", "gain_uncertainty"]].to_dataarray().T,
        [[1, 0.03]] * 2,
    )
    assert found.gain_drift.sel(platform="NOAA-18", band="red") == pytest.approx(-0.03, abs=0.006)


def test_sites_that_disagree_widen_the_uncertainty():
    def sigma(step):
        one = xr.DataArray([1, step], dims="x")
        both = {"places": (LIBYA, ALGERIA)}
        looks = [sand("NOAA-14", 1997, **both), sand("NOAA-16", 2002, gain=(one, one), **both)]
        return xr_albedo.intercalibrate(looks, **QUIET).gain_uncertainty.mean()

    assert sigma(1.08) > 2.5 * sigma(1)


def test_only_the_pixels_near_a_site_are_read(scenes):
    read = []

    def noted(block, block_id=None):
        read.append(block_id[1])
        return block

    def wide(ds):
        ds = ds.isel(x=np.zeros(100, int)).assign_coords(longitude=("x", LIBYA[1] + np.arange(100)))
        red = ds.toa_reflectance_red.chunk(x=10)
        return ds.chunk(x=10).assign(
            toa_reflectance_red=red.copy(data=da.map_blocks(noted, red.data, meta=red.data._meta))
        )

    assert xr_albedo.intercalibrate([*map(wide, scenes)], **QUIET).look_count.min() == 60
    assert set(read) == {0}


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ({"sites": [(0, 0)]}, "No pixel lies within 25 km"),
        ({"sites": (28.55, 23.39)}, "is no list of places"),
        ({"reference": "NOAA-9"}, "Expected NOAA-9 and another platform"),
    ],
)
def test_what_cannot_be_tied_is_refused(scenes, arguments, said):
    with pytest.raises(ValueError, match=said):
        xr_albedo.intercalibrate(scenes, **arguments, **QUIET)


def test_the_bands_are_divided_by_their_platforms_gains_once(scenes, gains):
    cube = xr.concat(
        [x.albedo.standardize() for x in scenes],
        "time",
        data_vars="all",
        coords="different",
        compat="equals",
    )
    tied = assert_lazy_like_eager(
        lambda ds: ds.albedo.standardize(gains=gains), cube, {"time": 50}, atol=1e-7
    )
    expected = gains.gain.sel(band="nir").values.repeat(60)
    np.testing.assert_allclose(
        (cube.toa_reflectance_nir / tied.toa_reflectance_nir)[:, 0], expected, atol=1e-5
    )
    with pytest.raises(ValueError, match="divided by gains already"):
        tied.albedo.standardize(gains=gains)
    with pytest.warns(AlbedoWarning, match="none for NOAA-9 in red, NOAA-9 in nir"):
        points().albedo.standardize(gains=gains)
    with pytest.raises(ValueError, match="measured over true"):
        points().albedo.standardize(gains={"NOAA-9": {"red": 102}})


def test_a_record_keeps_its_gains_and_takes_their_uncertainty(scenes, gains, tmp_path):
    grid, by_platform = (
        {"bounds": (23, 28, 24, 29)},
        "daily_mean_albedo_platform_to_platform_uncertainty",
    )
    plain, tied = (
        xr_albedo.record(scenes, 1.0, "2YS", **grid, **QUIET, gains=x) for x in (None, gains)
    )
    assert (tied[by_platform] < 0.7 * plain[by_platform]).all()
    assert (tied.daily_mean_albedo_uncertainty > 0.9 * plain.daily_mean_albedo_uncertainty).all()
    assert json.loads(tied.attrs["gains"])["NOAA-14"]["red"][0] == pytest.approx(
        gains.gain[0, 0].item(), abs=1e-5
    )

    gains.to_netcdf(tmp_path / "gains.nc")
    for k, scene in enumerate(scenes):
        scene.to_netcdf(tmp_path / f"scene{k}.nc")
    command = f"record {tmp_path}/scene*.nc -o {tmp_path}/out.nc --grid 1 --period 2YS -q".split()
    command += ["--bounds", "23", "28", "24", "29", "--cloud-mask", "none"]
    assert _cli.main([*command, "--gains", str(tmp_path / "gains.nc")]) == 0
    stored = xr.load_dataset(tmp_path / "out.nc")
    np.testing.assert_allclose(stored.daily_mean_albedo, tied.daily_mean_albedo, atol=1e-4)
    assert stored.attrs["gains"] == tied.attrs["gains"]
    assert _cli.main(command) == 1  # the settings differ


def test_a_known_step_in_meteosat_4s_real_years():
    level, stepped = (decades.meteosat_4_in_two(step).gain[1].item() for step in (1, 1.03))
    assert level == pytest.approx(1, abs=0.008)
    assert stepped / level == pytest.approx(1.03, abs=0.001)


def test_forty_years_with_no_argument_but_the_gains():
    ds = decades.truth(1)
    found = decades.gains(ds)
    errors = decades.gain_errors(ds, found)
    assert samples.rms(errors) < 0.35
    assert (abs(errors) < 200 * found.gain_uncertainty).all()
    made = decades.record(ds, gains=found)
    trends = decades.trends(ds, made.albedo.homogenize())
    assert trends.false.abs().max() < 1
    assert samples.rms(trends.false) < 0.47  # this is the worst of the three worlds
    assert (trends.error.abs() < 2 * trends.sigma).mean() >= 0.8
    assert trends.sigma.filter(like="desert").max() < 1.5
    assert (trends.true + trends.error)["darkening"] < -2 * trends.sigma["darkening"]
    july = made.sel(latitude=78.5, time=made.time.dt.month == 7)
    xr.testing.assert_equal(july.albedo.homogenize().daily_mean_albedo, july.daily_mean_albedo)


def test_the_step_between_instruments_is_within_its_sigma():
    step, sigma = decades.across_instruments()
    assert abs(step) < 1.5 * sigma
    assert decades.across_instruments(("Meteosat-5", "Meteosat-7"))[1] < sigma / 2
