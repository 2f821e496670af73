"""Which scenes, lines and pixels count in a record, and what is said of the others."""

import gzip
import multiprocessing

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import xr_albedo
from tests.made_up import flag_names, ground
from tests.products import month
from tests.products.month import record
from xr_albedo import AlbedoWarning
from xr_albedo._products.record import making, rows


def swath(start="1996-06-10T13:00"):
    """Return a pass whose lines are half a second apart."""
    lines = pd.date_range(start, periods=40, freq="500ms")
    return month.orbit(1).drop_vars("time").assign_coords(acq_time=("y", lines))


def pixels(sources, **options):
    return record(sources, cloud_mask=False, **options).pixel_count


@pytest.fixture(scope="module")
def all_pixels():
    return pixels(swath())


@settings(max_examples=6)
@given(st.lists(st.tuples(st.integers(0, 35), st.integers(3, 30)), max_size=3), st.integers(5, 30))
def test_lines_that_swaths_share_count_once(all_pixels, cuts, middle):
    runs = [slice(middle + 3), slice(middle, None), *(slice(a, a + n) for a, n in cuts)]
    xr.testing.assert_equal(pixels([swath().isel(y=run) for run in runs]), all_pixels)


def test_a_gap_in_one_swath_is_filled_by_the_next(all_pixels):
    gappy = swath().isel(y=np.r_[:10, 20:30])
    xr.testing.assert_equal(pixels([gappy, swath().isel(y=slice(5, None))]), all_pixels)


def test_swaths_side_by_side_or_of_two_platforms_share_no_lines(all_pixels):
    halves = [swath().isel(x=slice(20)), swath().isel(x=slice(20, None))]
    xr.testing.assert_equal(pixels(halves), all_pixels)
    both = pixels([swath(), swath().assign_attrs(platform="NOAA-12")])
    np.testing.assert_array_equal(both, 2 * all_pixels)


def test_each_line_goes_to_its_own_period(all_pixels, tmp_path):
    across = swath("1996-06-30T23:59:50")
    found = pixels(across)
    np.testing.assert_array_equal(found[0], pixels(across.isel(y=slice(20)))[0])
    np.testing.assert_array_equal(found.sum("time"), all_pixels[0])
    # July is added with its own files alone. The orbit from June is found where it was.
    across.to_netcdf(tmp_path / "june.nc")
    pixels(tmp_path / "june.nc", output=tmp_path / "r.zarr")
    found = pixels(swath("1996-07-05T13:00"), output=tmp_path / "r.zarr")
    np.testing.assert_array_equal(found.sum("time"), 2 * all_pixels[0])


def test_each_file_in_a_folder_is_used_or_named(tmp_path):
    for k, name in enumerate(["a.nc", "b.cdf", "no ending", "new\nline.nc", "c.nc"]):
        month.orbit(k).to_netcdf(tmp_path / name)
    (tmp_path / "c.nc.gz").write_bytes(gzip.compress((tmp_path / "c.nc").read_bytes()))
    (tmp_path / "c.nc").write_bytes((tmp_path / "a.nc").read_bytes())
    for name in ("a.nc.md5", "what.bin"):
        (tmp_path / name).write_text("no scene")
    for _ in range(2):
        with pytest.warns(AlbedoWarning, match="what.bin"):
            found = record(tmp_path, output=tmp_path / "r.nc", cloud_mask=False).load()
        assert found.surface_albedo_count.max() == found.source_count == 5
        assert len(found.source_files.splitlines()) == 5
        assert not found.skipped_files
        ignored = [line.rpartition("/")[2] for line in found.ignored_files.splitlines()]
        assert [line.partition(":")[0] for line in ignored] == ["a.nc.md5", "c.nc", "what.bin"]


def test_two_versions_of_one_scene_are_not_passed_over_in_silence():
    brighter = month.orbit(0)
    brighter["toa_reflectance_red"] = brighter.toa_reflectance_red * 1.1
    with pytest.warns(AlbedoWarning, match="but other values"):
        record([month.orbit(0), brighter])


@pytest.mark.parametrize(
    ("changes", "options", "why"),
    [
        ({}, {"bounds": (46, 0, 49, 4)}, "no pixel lies on the grid"),
        ({"solar_zenith": 100.0}, {}, "flagged night"),
        ({"aod550": 4.5}, {"cloud_mask": False}, "keep-doubtful"),
    ],
)
def test_an_empty_record_says_why(changes, options, why):
    with pytest.warns(AlbedoWarning, match=f"no albedo in any cell.*{why}"):
        record(month.orbit(0).assign(changes), **options)


def test_possibly_cloud_is_not_clear_and_a_gap_takes_its_daytime_reason():
    doubted = month.orbit(1).assign(input_flag=np.int32(1 << 12), cloud_mask=0)
    with pytest.warns(AlbedoWarning, match="possibly_cloud"):
        found = record([doubted, month.orbit(3).assign(solar_zenith=100.0)])
    assert (found.cloud_fraction == 1).all()
    assert all("possibly_cloud" in k and "night" not in k for k in flag_names(found))


def coast(day, cloudy_land):
    land = xr.DataArray(np.tile(np.arange(8) >= 4, (8, 1)), dims=("latitude", "longitude"))
    seen = xr.where(land, ground(red=0.28, nir=0.34), ground(red=0.01, nir=0.003))
    axis = (np.arange(8) + 0.5) / 16
    coords = {"latitude": 46 + axis, "longitude": axis, "time": pd.Timestamp(1996, 6, day, 14)}
    ds = seen[[k for k in seen if "surface_refl" not in k]].assign_coords(coords)
    return ds.assign(land_mask=land, cloud_mask=land & cloudy_land).assign_attrs(platform="NOAA-9")


def test_cloud_over_the_land_does_not_pull_a_coast_toward_the_sea():
    one_cell = {"bounds": (0, 46, 0.5, 46.5)}
    clear, cloudy = (
        record([coast(d, c and d > 1) for d in (1, 2, 3)], **one_cell) for c in (False, True)
    )
    assert cloudy.surface_albedo.item() == pytest.approx(clear.surface_albedo.item(), abs=1e-3)
    assert (cloudy.water_fraction.item(), cloudy.surface_albedo_count.item()) == (0.5, 3)
    with pytest.warns(AlbedoWarning, match="flagged cloud"):
        assert record(coast(1, True), **one_cell).surface_albedo.isnull()


def test_the_fit_has_mviris_response_of_the_day():
    slots = pd.date_range("2016-07-15T07:00", periods=8, freq="h")
    ds = ground("Meteosat-7", wide=[0.25] * 8, solar_zenith=np.linspace(10, 50, 8).round())
    ds = ds.drop_vars("surface_reflectance_wide").rename(pixel="time").assign_coords(time=slots)
    ds = ds.expand_dims(latitude=[46.2], longitude=[0.2])
    found = {}
    for response in ("dated", "pre-launch"):
        options = {"response": response, "cloud_mask": False}
        found[response] = record(ds, broadband="auto", **options).white_sky_albedo.max()
        alone = ds.albedo.surface(**options).albedo.brdf().white_sky_albedo.item()
        assert found[response] == pytest.approx(alone, abs=3e-4)
    assert abs(found["dated"] - found["pre-launch"]) > 2e-3


def test_a_grid_that_is_too_fine_is_refused_before_anything_is_read():
    with pytest.raises(ValueError, match="648,000,000 cells, and the limit is 200,000,000"):
        xr_albedo.record("absent.nc", 0.01)


def _mean_albedo():
    return float(record(month.orbit(0).chunk(y=10)).surface_albedo.mean())


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_process_does_not_hang():
    expected = _mean_albedo()
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(_mean_albedo).get(120) == expected


def test_the_bar_moves_within_a_day_of_slots(sahel, monkeypatch):
    shares, advance = [], making.Run._advance
    monkeypatch.setattr(making.Run, "_advance", lambda *a: shares.append(a[-1]) or advance(*a))
    day = sahel.isel(latitude=slice(20), longitude=slice(20), time=slice(6))
    monkeypatch.setattr(making.scenes, "CHUNK", 400)
    xr_albedo.record([day.isel(time=k) for k in range(6)], 5, "1D", progress=False)
    assert shares.count(1 / 6) == 6


@given(st.lists(st.floats(-3, 3) | st.just(np.nan), min_size=1, max_size=9))
def test_rows_come_back_from_scratch_within_their_step(values):
    table = {"cell": np.arange(len(values)) << 24, "surface_albedo": np.array(values)}
    back = rows.expanded(rows.unpacked(rows.packed(rows.compact(table))))
    np.testing.assert_array_equal(back["cell"], table["cell"])
    np.testing.assert_allclose(back["surface_albedo"], values, atol=5.1e-5)
