"""Level 1b as the archives hold it: segments that are lost or doubled, wrappings and elements."""

import bz2
import gzip
import random
import shutil
import sys
import tempfile
import zipfile
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import xr_albedo
from tests.io import level_1b
from tests.io.level_1b import CHANNELS, TIME, elements
from xr_albedo import AlbedoWarning
from xr_albedo._definitions import calibrations
from xr_albedo._io.files import catalogue, unpacking
from xr_albedo._io.files.level_1b import hrit

SEGMENTS = (5, 6, 7)
NAMES = dict(
    zip(
        CHANNELS,
        [f"toa_reflectance_{b}" for b in ("red", "nir", "swir")]
        + [f"brightness_temperature_{k}" for k in (11, 12)],
        strict=True,
    )
)


def read(files, reader=None, calibration=None, **options):
    """Return a scene in the standard layout; of a disc, only some columns."""
    (source,) = catalogue.listed(files, reader, options, find_reader=True).sources
    with source.opened({}) as ds:
        ds = ds.isel(x=slice(900, 2800, 900)) if ds.sizes["x"] > 3000 else ds
        return ds.albedo.standardize(calibration=calibration).compute()


def record(files, **options):
    return xr_albedo.record(files, 2, bounds=(-4, 14, 36, 30), progress=False, **options)


def packed(path, module, keep=False):
    ending = ".gz" if module is gzip else ".bz2"
    (target := path.with_name(path.name + ending)).write_bytes(
        module.compress(path.read_bytes(), 1)
    )
    if not keep:
        path.unlink()
    return target


@pytest.fixture(scope="module")
def slot(tmp_path_factory):
    folder = tmp_path_factory.mktemp("slot")
    return folder, level_1b.hrit(folder, SEGMENTS), read(folder)


HARMS = {
    "drop": Path.unlink,
    "empty": lambda path: path.write_bytes(b""),
    "cut": lambda path: path.write_bytes(path.read_bytes()[:99999]),
    "gzip": lambda path: packed(path, gzip),
    "double": lambda path: packed(path, bz2, keep=True),
    "copy": lambda path: shutil.copy(path, tempfile.mkdtemp(dir=path.parent)),
}


@pytest.mark.filterwarnings("ignore:Skipped")
@settings(max_examples=8)
@given(
    st.dictionaries(
        st.tuples(st.sampled_from([*CHANNELS]), st.sampled_from(SEGMENTS)),
        st.sampled_from([*HARMS]),
        min_size=2,
        max_size=6,
    ).filter(lambda harms: all({(c, k) for k in SEGMENTS} - harms.keys() for c in CHANNELS)),
    st.integers(0, 99),
)
def test_what_befalls_a_slots_files_changes_no_other_lines(slot, harms, seed):
    source, paths, whole = slot
    with tempfile.TemporaryDirectory() as name:
        folder = Path(shutil.copytree(source, Path(name) / "slot"))
        for key, harm in harms.items():
            HARMS[harm](folder / paths[key].name)
        files = sorted(path for path in folder.rglob("*") if path.is_file())
        found = read(random.Random(seed).sample(files, len(files)))
    np.testing.assert_allclose(found.latitude, whole.latitude, atol=1e-5)
    segment = np.arange(3712) // 464 + 1
    for channel, variable in NAMES.items():
        lost = [
            k for (c, k), harm in harms.items() if c == channel and harm in ("drop", "empty", "cut")
        ]
        expected = np.where(np.isin(segment, lost)[:, None], np.nan, whole[variable])
        np.testing.assert_allclose(found[variable], expected, rtol=1e-5)


def test_a_slot_keeps_its_line_times_though_its_channels_differ(slot):
    whole = slot[2]
    timed = 464 - 33  # lines of the real header
    assert whole.toa_reflectance_red[:, 1].count() == timed * len(SEGMENTS)
    assert (whole.acq_time - whole.time).max() > np.timedelta64(8, "m")


def test_a_bad_segment_is_named_until_it_is_mended(tmp_path):
    bad = level_1b.hrit(tmp_path, (6, 7), ("VIS006", "VIS008"))["VIS008", 7]
    content, options = bad.read_bytes(), {"output": tmp_path / "r.nc", "cloud_mask": False}
    bad.write_bytes(content[:5000])
    with pytest.warns(AlbedoWarning, match="VIS008___-000007.*cut off"):
        before = record(tmp_path, **options).load()
    assert before.skipped_files.startswith(bad.name)
    assert before.calibration == calibrations.MEIRINK
    bad.write_bytes(content)
    with record(tmp_path, **options) as after:
        assert not after.skipped_files
        assert after.pixel_count.sum() > before.pixel_count.sum() > 0


def test_a_slot_with_no_prologue_says_so(tmp_path):
    level_1b.hrit(tmp_path, channels=("VIS006",))
    next(tmp_path.glob("*PRO*")).unlink()
    with pytest.raises(ValueError, match="no sound prologue"):
        record(tmp_path)


def test_wavelet_segments_join_the_plain_ones(tmp_path, monkeypatch):
    """No compressor is public, so for a made-up slot a stand-in takes the decompressor's place."""
    path = level_1b.hrit(tmp_path, (5, 6), ("VIS006", "VIS008"))["VIS008", 6]
    whole, content = read(tmp_path), path.read_bytes()
    path.with_name(f"{path.name[:-2]}C_").write_bytes(content[:24] + b"\1" + content[25:])
    path.unlink()
    stand_in = SimpleNamespace(decompress=len, data=lambda: content)
    monkeypatch.setitem(
        sys.modules, "pyPublicDecompWT", SimpleNamespace(xRITDecompress=lambda: stand_in)
    )
    xr.testing.assert_equal(read(tmp_path), whole)


def test_the_real_decompressor_refuses_what_is_no_wavelet(tmp_path):
    path = level_1b.hrit(tmp_path, channels=("VIS006",))["VIS006", 6]
    content = path.read_bytes()
    path.write_bytes(content[:24] + b"\1" + content[25:])
    with pytest.raises(OSError, match="Fetch it again"):
        hrit._sound_copy(path, Path(tempfile.mkdtemp(dir=tmp_path)))


def test_meirinks_gains_by_the_reader_and_by_standardize_agree(slot):
    folder, _, tied = slot
    nominal = read(folder, calib_mode="nominal")
    converted = read(folder, calibration="meirink", calib_mode="nominal")
    assert (tied.calibration, nominal.calibration) == (calibrations.MEIRINK, calibrations.NOMINAL)
    xr.testing.assert_allclose(converted, tied, rtol=1e-4)
    xr.testing.assert_identical(tied.albedo.standardize(calibration="meirink"), tied)
    gain = (21.026 + 0.2556 * 3.9655) / 20.4191  # 3965.5 days into 2000, over the prologue's
    ratio = tied.toa_reflectance_red / nominal.toa_reflectance_red
    assert ratio.mean() == pytest.approx(gain, rel=1e-4)
    # satpy's own mode keeps the nominal offset, which is 51 counts of the smaller gain.
    theirs = read(folder, calib_mode="meirink-2023").toa_reflectance_red / tied.toa_reflectance_red
    assert theirs[2500].mean() == pytest.approx((360 - 51 / gain) / (360 - 51), rel=1e-4)


def test_satpys_own_reason_is_given(slot):
    with pytest.raises(OSError, match=r"H-000-MSG2.*Invalid calibration mode"):
        read(slot[0], calib_mode="best")


def test_channels_that_satpy_has_put_on_alternate_lines_are_refused():
    y = np.sort(np.r_[3e3 * np.arange(3), 3e3 * np.arange(3) + 1e-9])
    ds = xr.Dataset({"VIS006": ("y", y, {"sensor": "seviri"})}, {"y": y})
    with pytest.raises(ValueError, match="alternate lines"):
        ds.albedo.standardize()


@pytest.fixture(scope="module")
def orbit(tmp_path_factory):
    return read(level_1b.gac(tmp_path_factory.mktemp("gac")))


LATER = TIME + pd.Timedelta("30D")
FORMS = {
    "names": f"NOAA 19\r\n{elements(TIME)}".replace("\n", "  \r\n").encode(),
    "any order": (elements(LATER) + elements(TIME) + elements(TIME - pd.Timedelta("3D"))).encode(),
    "others": (elements(TIME, 28654, 27) + "0 NOAA 19\n" + elements(TIME)).encode(),
    "utf-16": elements(TIME).encode("utf-16"),
    "spoilt": (elements(TIME).replace("98.8", "91.8") + elements(TIME)).encode(),
}


@pytest.mark.parametrize("form", FORMS)
def test_elements_are_chosen_by_number_and_date(orbit, tmp_path, form):
    level_1b.gac(tmp_path)
    (tmp_path / "TLE_noaa19.txt").unlink()
    (tmp_path / "weather.tle").write_bytes(FORMS[form])
    xr.testing.assert_equal(read(tmp_path).sensor_zenith, orbit.sensor_zenith)


@pytest.mark.parametrize(
    ("text", "why"),
    [("", "none at all"), (elements(TIME, 28654), "none at all"), (elements(LATER), "2015-02-02")],
)
def test_the_wrong_elements_are_refused_by_name(tmp_path, text, why):
    level_1b.gac(tmp_path)
    (tmp_path / "TLE_noaa19.txt").write_text(text)
    with pytest.raises(ValueError, match=f"TLE_noaa19.txt holds no.*33591.*{why}"):
        read(tmp_path)


@pytest.mark.parametrize("form", ["gzip", "bzip2", "zip"])
def test_ordinary_wrappings_open(orbit, tmp_path, form):
    (folder := tmp_path / "in").mkdir()
    path = level_1b.gac(folder)
    if form == "zip":
        with zipfile.ZipFile(folder / "order.zip", "w") as archive:
            archive.writestr(f"../../{path.name}", path.read_bytes())
            archive.writestr("manifest.xml", "")
        path.unlink()
    else:
        packed(path, gzip if form == "gzip" else bz2)
    for ending in (".md5", ".xml"):
        path.with_name(path.name + ending).write_text("no orbit")
    before = sorted(tmp_path.rglob("*"))
    xr.testing.assert_equal(read(folder), orbit)
    assert sorted(tmp_path.rglob("*")) == before


@pytest.mark.parametrize("zipped", [False, True])
def test_an_orbit_that_is_cut_off_gives_its_whole_lines(orbit, tmp_path, zipped):
    path = level_1b.gac(tmp_path)
    if zipped:
        (path := packed(path, gzip)).write_bytes(
            gzip.compress(gzip.decompress(path.read_bytes()), 0)
        )
    path.write_bytes(path.read_bytes()[: 4608 * 31 + 999])
    with pytest.warns(AlbedoWarning, match="NSS.GHRR.*cut off"):
        found = read(tmp_path)
    assert found.sizes["y"] == 30
    np.testing.assert_allclose(found.toa_reflectance_red, orbit.toa_reflectance_red[:30], 1e-5)


def test_orbits_that_overlap_count_their_lines_once(tmp_path):
    level_1b.gac(tmp_path, lines=160)
    whole = record(tmp_path, cloud_mask=False)
    assert whole.pixel_count.sum() > 0
    assert whole.calibration == calibrations.PATMOS_X
    level_1b.gac(tmp_path, lines=140)
    level_1b.gac(tmp_path, TIME + pd.Timedelta("1min"), lines=40)
    np.testing.assert_array_equal(record(tmp_path, cloud_mask=False).pixel_count, whole.pixel_count)


@pytest.mark.parametrize("form", ["gzip", "zip"])
def test_an_archive_that_unpacks_too_far_is_refused(tmp_path, monkeypatch, form):
    monkeypatch.setattr(unpacking, "LARGE_BYTES", 1_000_000)
    path = level_1b.gac(tmp_path)
    if form == "zip":
        with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr(path.name, bytes(20_000_000))
    else:
        path.with_name(f"{path.name}.gz").write_bytes(gzip.compress(bytes(20_000_000)))
    path.unlink()
    with pytest.raises(ValueError, match="unpacks to more than"):
        record(tmp_path)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("W_XX-EUMETSAT-Darmstadt,IMG+SAT,MTI1+FCI-1C-RRAD-FDHSI-FD--CHK-BODY.nc", "Meteosat-12"),
        ("METEOSAT7-MVIRI-MTP15-NA-NA-20050601120000.000000000Z", "OpenMTP"),
    ],
)
def test_formats_that_are_not_read_say_what_to_do(tmp_path, name, words):
    (tmp_path / name).write_text("anything")
    with pytest.raises(ValueError, match=words):
        record(tmp_path)


def test_files_for_two_readers_ask_for_one(tmp_path):
    level_1b.gac(tmp_path)
    level_1b.aapp(tmp_path)
    with pytest.raises(ValueError, match="reader='avhrr_l1b_aapp'"):
        record(tmp_path)
