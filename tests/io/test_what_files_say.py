"""What a file says of itself wins, a look-alike's conventions do not apply, and nothing is lost."""

import bz2
import gzip
import io
import shutil
import unicodedata
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xr_albedo
from tests import samples
from tests.io import level_1b
from tests.io.test_producers import AREA, ocf
from tests.made_up import clear, cube, points
from xr_albedo import AlbedoWarning, _cli
from xr_albedo._definitions import calibrations, platforms
from xr_albedo._definitions.flags import Flag
from xr_albedo._io.files import unpacking

HOURS = pd.date_range("2010-06-15 09:00", periods=7, freq="h")
HERE = {"latitude": 45.0, "longitude": 0.0}
UTC = HERE | {"timezone": "UTC"}


def ours(*edges, latitude=45.0, longitude=0.0, albedo=0.2):
    """Return a small map: of one moment, or of the periods between some edges."""
    edges, near = pd.to_datetime(list(edges)).values.astype("M8[ns]"), np.array([-0.04, 0, 0.04])
    time = edges[:-1] if len(edges) > 1 else edges
    values = np.reshape(albedo, (-1, 1, 1)) * np.ones((len(time), 3, 3), "f4")
    ds = xr.Dataset(
        {"surface_albedo": (("time", "latitude", "longitude"), values, {"units": "1"})},
        {"time": time, "latitude": latitude + near, "longitude": longitude + near},
    )
    if len(edges) > 1:
        ds.time.attrs["bounds"] = "time_bounds"
        ds.coords["time_bounds"] = ("time", "bounds"), np.stack([edges[:-1], edges[1:]], -1)
    return ds


NOON = ours("2010-06-15 12:00")


def reference(given, result=NOON, **said):
    return float(result.albedo.compare(given, **said).reference.mean())


@pytest.mark.parametrize(
    ("name", "times", "place", "said", "albedo"),
    [
        (
            "AMF_US-CRT_BASE_HH_2-5.csv",
            ["2011-01-02 17:30"],
            (41.6285, -83.3471),
            {"timezone": -5},
            0.1591,
        ),
        (
            "FLX_FR-Pue_FLUXNET2015_FULLSET_MM_2007-2014_2-3.csv",
            ["2007-01-01", "2007-02-01"],
            (43.7413, 3.5957),
            {},
            0.1672,
        ),
        ("sgpsebsE14.b1.20190601.000000.cdf", ["2019-06-01 18:00"], (36.607, -97.488), {}, 0.1743),
        ("TEST1_month.csv", ["2016-08-01", "2016-09-01"], (79.91, -24.08), {}, 0.5240),
        ("CEN1_day_v04.csv", ["2020-06-01", "2020-07-01"], (77.18, -61.12), {}, 0.8006),
        ("8_dye2_sample.csv", ["1996-07-04 21:00"], (66.48, -46.28), {}, 0.7957),
    ],
)
def test_the_networks_own_files(name, times, place, said, albedo):
    place = dict(zip(HERE, place, strict=True))
    found = reference(samples.path(f"data/towers/{name}"), ours(*times, **place), **place, **said)
    assert found == pytest.approx(albedo, abs=1e-4)


@pytest.mark.parametrize(
    ("name", "why"),
    [
        ("nsasurfspecalb1mlawerC1.c1.20160609.080000.nc", "along 'filter'"),
        ("CEN1_day_v04.csv", "longitude=-61.1"),
        ("8_dye2_sample.csv", "western longitude is negative"),
    ],
)
def test_real_files_that_say_too_little_are_refused(name, why):
    with pytest.raises(ValueError, match=why):
        reference(samples.path(f"data/towers/{name}"))


def test_alb_is_percent_only_at_fluxnet():
    assert reference(pd.DataFrame({"time": HOURS, "Alb": 0.77}), **UTC) == pytest.approx(0.77)
    with pytest.raises(ValueError, match="darker than any ground"):
        reference(pd.DataFrame({"TIMESTAMP_START": HOURS, "ALB": 0.77}), **UTC)


def test_sunlight_up_and_down_that_are_swapped_are_refused():
    with pytest.raises(ValueError, match=r"mean albedo of 1\.25"):
        reference(pd.DataFrame({"time": HOURS, "down": 400, "up": 500}), **UTC)


def test_a_days_fraction_is_its_time():
    table = pd.DataFrame({"year": 2010, "doy": 166 + HOURS.hour / 24, "albedo": HOURS.hour / 40})
    assert reference(table, **UTC) == pytest.approx(0.3)
    with pytest.raises(ValueError, match="hour over 24"):
        reference(table.assign(hour=HOURS.hour * 100), **UTC)


def test_a_sensor_may_move_to_another_column():
    time = HOURS.append(HOURS + pd.Timedelta(days=1))
    first = np.where(time.day == 15, 1, np.nan)
    table = pd.DataFrame({"time": time, "SW_IN_1_1_1": 500 * first, "SW_OUT_1_1_1": 100 * first})
    table = table.assign(SW_IN_1_1_2=500, SW_OUT_1_1_2=200)
    assert reference(table, **UTC) == pytest.approx(0.2)
    assert reference(table, ours("2010-06-16 12:00"), **UTC) == pytest.approx(0.4)


def test_sites_keep_their_names(tmp_path):
    names = ["Pré", "Pré", "PRÉ", unicodedata.normalize("NFD", "Pré"), "NA", "NA", "NA"]
    table = pd.DataFrame({"site": names, "time": HOURS, "albedo": 0.2, "longitude": 0})
    table.assign(latitude=[45] * 4 + [46] * 3).to_csv(path := tmp_path / "t.csv", index=False)
    wide = NOON.assign_coords(latitude=[45, 45.5, 46])
    assert wide.albedo.compare(path, timezone="UTC").site.values.tolist() == ["Pré", "NA"]
    with pytest.raises(ValueError, match="Row 5 names no station"):
        wide.albedo.compare(pd.read_csv(path), timezone="UTC")


@pytest.mark.parametrize("flag", ["qc_refl", "refl_flag", "linked"])
def test_a_variable_keeps_its_flag_however_it_was_found(flag):
    down = {"standard_name": "surface_downwelling_shortwave_flux_in_air", "units": "W m-2"}
    up = {"standard_name": "surface_upwelling_shortwave_flux_in_air", "units": "W m-2"}
    bad = HOURS.hour == 12
    meanings = {"standard_name": "quality_flag", "flag_values": [1, 4], "flag_meanings": "good bad"}
    ds = xr.Dataset({"glob": ("time", np.full(7, 500.0), down)}, {"time": HOURS})
    ds["refl"] = "time", np.where(bad, 450.0, 100), up | {"ancillary_variables": flag}
    ds[flag] = ("time", 1 + 3 * bad, meanings) if flag == "linked" else ("time", 1 * bad)
    assert reference(ds, tolerance="2h", **HERE) == pytest.approx(0.2)


def test_sunlight_down_and_up_may_come_in_two_files():
    down, up = (
        xr.Dataset(
            {f"{way}_short_hemisp": ("time", np.full(7, x)), "lat": 45, "lon": 0}, {"time": HOURS}
        )
        for way, x in (("down", 500.0), ("up", 150.0))
    )
    assert reference([down, up]) == pytest.approx(0.3)


def test_pangaea_is_known_by_its_header(tmp_path):
    table = pd.DataFrame({"Date/Time": HOURS, "SWD [W/m**2]": 500, "SWU [W/m**2]": 150})
    above = "/* DATA DESCRIPTION:\nCoverage:\tLATITUDE: 45.0 * LONGITUDE: 0.0\n*/\n"
    (path := tmp_path / "a.tab").write_text(above + table.to_csv(sep="\t", index=False))
    assert reference(path) == pytest.approx(0.3)


@pytest.mark.parametrize(("module", "ending"), [(gzip, "gz"), (bz2, "bz2")])
def test_maps_and_towers_are_unpacked_alike(module, ending, tmp_path, monkeypatch):
    NOON.to_netcdf(tmp_path / "map.nc")
    pd.DataFrame({"time": HOURS, "albedo": 0.2}).to_csv(tmp_path / "tower.csv")
    for name, said in (("map.nc", {}), ("tower.csv", UTC)):
        (path := tmp_path / f"{name}.{ending}").write_bytes(
            module.compress((tmp_path / name).read_bytes())
        )
        assert reference(path, **said) == pytest.approx(0.2)
        with monkeypatch.context() as patch:
            patch.setattr(unpacking, "MOST_BYTES", 50)
            with pytest.raises(OSError, match=f"{name}.{ending} unpacks to more"):
                reference(path, **said)


def test_hdf4_is_named(tmp_path):
    (path := tmp_path / "a.hdf").write_bytes(b"\x0e\x03\x13\x01" + bytes(99))
    with pytest.raises(OSError, match=r"is HDF4.*gdal_translate"):
        reference(path)


def test_steps_count_as_long_as_they_overlap_as_a_map_and_as_a_tower():
    edges, values = ["2010-05-17", "2010-06-02", "2010-06-18", "2010-07-04"], [0.7, 0.2, 0.2]
    june, expected = ours("2010-06-01", "2010-07-01"), pytest.approx((0.7 + 29 * 0.2) / 30)
    tower = pd.DataFrame({"start": edges[:-1], "end": edges[1:], "albedo": values})
    assert reference(ours(*edges, albedo=values), june) == expected
    assert reference(tower, june, **HERE) == expected


@pytest.mark.parametrize("as_tower", [False, True])
def test_a_year_is_paired_with_no_single_month(as_tower):
    year, month = ("2010-01-01", "2011-01-01"), ("2010-01-01", "2010-02-01")
    months = pd.date_range(*year, freq="MS")

    def count(own, edges):
        tower = pd.DataFrame({"start": edges[:-1], "end": edges[1:], "albedo": 0.2})
        found = ours(*own).albedo.compare(
            *[tower if as_tower else ours(*edges)], **HERE if as_tower else {}
        )
        return int(found["count"])

    assert count(year, months) == count(year, year) > 0
    for pair in ((year, month), (months, year)):
        with pytest.warns(AlbedoWarning, match="no single month"):
            assert count(*pair) == 0


def test_one_date_a_year_has_two_readings():
    years = ours("2009-01-01", "2010-01-01", "2011-01-01", albedo=[0.1, 0.3]).drop_vars(
        "time_bounds"
    )
    years.time.attrs.clear()
    with pytest.raises(ValueError, match="one date in each year"):
        reference(years, ours("2010-01-01", "2010-02-01"))
    assert reference(years, ours("2010-03-01", "2010-11-01"), stamp="start") == pytest.approx(0.3)


def test_c3s_dates_a_dekad_on_its_last_day():
    days = ("2010-05-31", "2010-06-10", "2010-06-20")
    product = xr.concat([ours(day, albedo=k / 10) for k, day in enumerate(days, 1)], "time")
    for look, albedo in (("05-21", 0.1), ("06-10", 0.2), ("06-11", 0.3)):
        result = ours(f"2010-{look} 13:00").rename(surface_albedo="white_sky_albedo")
        assert reference(product.rename(surface_albedo="AL_BH_BB"), result) == pytest.approx(albedo)


@pytest.mark.parametrize(("name", "sky"), [("sal", "black"), ("Albedo_WSA_shortwave", "white")])
def test_a_products_only_sky_is_matched(name, sky):
    result = NOON.assign(black_sky_albedo=NOON.surface_albedo, white_sky_albedo=NOON.surface_albedo)
    product = NOON.rename(surface_albedo=name)
    for given in (product, product[name]):
        assert result.albedo.compare(given).compared == f"{sky}_sky_albedo"
    with pytest.warns(AlbedoWarning, match="under another sky"):
        NOON.albedo.compare(product)


@pytest.mark.parametrize("shift", [0, 0.05])
def test_skip_holds_for_the_finer_pixels(shift):
    def grid(values, step, start):
        axes = {k: start + step * (np.arange(len(values)) + 0.5) for k in HERE}
        return xr.Dataset({"surface_albedo": (tuple(axes), values, {"units": "1"})}, axes)

    snowy = np.tile(np.arange(30) % 10 < 3, (30, 1))
    result = grid(np.where(snowy, 0.8, 0.2), 0.1, 50)
    result["quality_flag"] = tuple(HERE), (snowy * int(Flag.SNOW)).astype("i4")
    product = grid(np.full((3, 3), 0.2), 1, 50 + shift)
    assert result.albedo.compare(product, skip=["snow"]).bias == pytest.approx(0, abs=1e-6)
    assert result.albedo.compare(product).bias > 0.1


def test_a_stac_cube_states_its_projection_by_a_code():
    axes = {"y": 4.99e6 - 1e3 * np.arange(20), "x": 2.55e5 + 1e3 * np.arange(20), "epsg": 32631}
    assert reference(xr.DataArray(np.full((20, 20), 0.25), axes, ("y", "x"))) == pytest.approx(0.25)


def consumer(*longitudes):
    """Return a store of satellite-consumer's, with a slot for each longitude of projection."""
    one = ocf("channel")[0].assign_attrs(area=AREA.dump())
    slots = [
        one.assign_coords(time=one.time + np.timedelta64(k, "D")) for k in range(len(longitudes))
    ]
    each = {"instrument": ["Meteosat-8"] * len(slots), "projection_longitude": list(longitudes)}
    return xr.concat(slots, "time").assign({k: ("time", x) for k, x in each.items()})


def test_a_slot_lies_where_it_says_that_it_was_projected():
    store = consumer(9.5, 5.5)
    first, second = (store.isel(time=[k]).albedo.standardize().longitude for k in (0, 1))
    np.testing.assert_allclose(first.values - second.values, 4, atol=1e-4)
    with pytest.raises(ValueError, match=r"longitudes \[5.5, 9.5\]"):
        store.albedo.standardize()
    with pytest.raises(ValueError, match=r"projected for 5\.5"):
        clear(store.chunk(time=1)).surface_albedo.compute()
    lazy = store.chunk(time=1)
    parts = [part for _, part in lazy.groupby(lazy.projection_longitude.load())]
    np.testing.assert_allclose(parts[0].albedo.standardize().longitude, second)


@pytest.mark.parametrize(
    ("day", "own", "nominal", "sure"),
    [
        ("2008-07-15", None, 0.0201355, True),
        ("2010-06-01", None, 0.0204191, True),
        ("2016-04-28", None, 0.0209097, True),
        ("2015-01-01", None, 0.0209097, False),
        ("2015-01-01", 0.0207, 0.0207, True),
    ],
)
def test_the_nominal_gain_is_the_files_own_or_that_of_the_date(day, own, nominal, sure):
    ds = consumer(9.5).assign(instrument=("time", ["Meteosat-9"]))
    ds = ds.assign_coords(time=[np.datetime64(f"{day}T10:00", "ns")])
    if own:
        ds["cal_slope"] = ("time", "channel"), np.full((1, 3), own)
    tied = ds.albedo.standardize(calibration="meirink")
    factor = tied.toa_reflectance_red / ds.albedo.standardize().toa_reflectance_red
    meirink = 21.026 + 0.2556e-3 * (pd.Timestamp(day) - pd.Timestamp("2000")).days
    np.testing.assert_allclose(factor, meirink / 1000 / nominal, rtol=1e-4)
    assert (calibrations.error(tied.calibration, "Meteosat-9") == 0.03) == sure
    xr.testing.assert_equal(tied.albedo.standardize(calibration="meirink"), tied)


def test_level1c4pps_has_meirinks_gains_already():
    ds = points("Meteosat-11").albedo.standardize().drop_attrs()
    ds = ds.rename(toa_reflectance_red="image0", toa_reflectance_nir="image1")
    for name, tag in (("image0", "ch_r06"), ("image1", "ch_r09")):
        ds[name].attrs = {"id_tag": tag, "units": "1"}
    ds.attrs = {"platform": "Meteosat-11", "source": "seviri2pps.py"}
    xr.testing.assert_equal(ds.albedo.standardize(calibration="meirink"), ds.albedo.standardize())


@pytest.mark.parametrize(
    "keyword", ["NOAA-18 > National Oceanic-18", "Satellites > POES > NOAA-18"]
)
def test_a_platform_may_be_any_part_of_a_keyword(keyword):
    assert platforms.canonical(keyword) == "NOAA-18"


def test_lines_with_no_time_do_not_undate_a_scene():
    ds = cube().isel(time=0)
    lines = np.where(np.arange(8) < 2, np.datetime64("NaT", "ns"), ds.time.values)
    ds = ds.drop_vars("time").assign_coords(acq_time=("latitude", lines))
    made = xr_albedo.record([ds], 1, cloud_mask=False, progress=False)
    assert made.time.dt.month == cube().time[0].dt.month


def record(files, **options):
    return xr_albedo.record(files, 1, progress=False, **options)


def test_damaged_wavelets_are_named_and_sound_ones_are_silent(tmp_path):
    for path in samples.path("data/meteosat/sahara_meteosat8_hrit").glob("H-*"):
        shutil.copyfile(path, tmp_path / path.name)
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        assert not record(tmp_path, bounds=(10, 24, 12, 26)).skipped_files
    content = bytearray((segment := next(tmp_path.glob("*HRV*"))).read_bytes())
    content[len(content) // 2 : len(content) // 2 + 8192] = bytes(8192)
    segment.write_bytes(content)
    with pytest.raises(ValueError, match=f"{segment.name}.*wavelets are damaged"):
        record(tmp_path, bounds=(10, 24, 12, 26))


def test_an_absent_segment_is_named(tmp_path):
    lost = level_1b.hrit(tmp_path, (6, 7), ("VIS006", "VIS008"))["VIS008", 7]
    lost.unlink()
    with pytest.warns(AlbedoWarning, match="absent"):
        assert record(tmp_path, bounds=(10, 20, 12, 22), cloud_mask=False).skipped_files.startswith(
            lost.name
        )


def test_a_slot_with_no_solar_band_is_told_which_it_needs(tmp_path):
    level_1b.hrit(tmp_path, channels=("IR_016", "IR_108"))
    with pytest.raises(ValueError, match=r"only of IR_016, IR_108\. It needs VIS006"):
        record(tmp_path)


def test_other_meteosats_are_named_as_not_read(tmp_path):
    (path := tmp_path / "L-000-MTP___-MET7________-00_7_057E-000005___-200912211200-__").touch()
    with pytest.raises(ValueError, match="HRIT of Meteosat-7"):
        record(path)
    with pytest.raises(ValueError, match="Meteosat-12"):
        xr.Dataset({"vis_06": ("x", [20.0])}).albedo.surface()


def test_seviris_netcdf_needs_no_hrv_in_its_name_and_takes_nominal_gains(tmp_path):
    level_1b.seviri_netcdf(tmp_path)
    (path,) = tmp_path.glob("*.nc")
    path = path.rename(path.with_name(path.name.replace("+HRV", "")))
    made = record(path, reader_options={"calib_mode": "nominal"}, cloud_mask=False)
    assert made.pixel_count.sum() > 0
    assert made.calibration == calibrations.NOMINAL


def test_names_stay_text_in_plots_and_in_the_terminal(tmp_path, capsys):
    names = ["$SITE_$YEAR", "_mast"]
    ds = xr.Dataset(
        {"surface_albedo": (("time", "site"), np.full((7, 2), 0.3))}, {"time": HOURS, "site": names}
    )
    figure = ds.assign_coords({k: ("site", [1.0, 2]) for k in HERE}).albedo.plot()
    figure.savefig(io.BytesIO())
    assert [text.get_text().strip() for text in figure.axes[0].get_legend().get_texts()] == names
    ds.assign_attrs(xr_albedo_version="0.3.0", title="a\x1b[2Jb").to_netcdf(tmp_path / "a.nc")
    _cli.main(["inspect", str(tmp_path / "a.nc")])
    assert "a\\x1b[2Jb" in capsys.readouterr().out
