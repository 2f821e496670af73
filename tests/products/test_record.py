import os
import shutil
import warnings

import numpy as np
import pytest
import xarray as xr

import xr_albedo
from tests import samples
from tests.io.test_geometry import disc
from tests.made_up import cube, flag_names, flagged
from tests.products import month
from tests.products.month import record
from xr_albedo import AlbedoWarning
from xr_albedo._cli import main
from xr_albedo._engine.chunks.blocks import backing
from xr_albedo._products.record import making, observations, scenes

pytestmark = pytest.mark.filterwarnings("ignore:Using CoeffStatus.PROVISIONAL")


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """Return three passes in June and two in July."""
    return sorted(month.write(tmp_path_factory.mktemp("orbits"), [0, 1, 2, 60, 61]).iterdir())


@pytest.fixture(scope="module")
def whole(files):
    return record(files)


def test_a_month_gives_the_truth_within_its_uncertainty():
    usual = 0.15  # of the simulated haze, which is not that of 1996
    june = record(map(month.orbit, range(16)), bands=True, aod550=usual).isel(time=0)
    assert june.platform == "NOAA-12, NOAA-14"
    assert (june.route == 2).mean() > 0.8
    noon = june.latitude - 22.5
    np.testing.assert_allclose(june.solar_zenith - noon, 0, atol=0.4)
    for name, true in (("white", month.truth(june)), ("black", month.truth(june, noon))):
        error = june[f"{name}_sky_albedo"] - true
        assert samples.rms(error) < 0.007
        assert (abs(error) < june[f"{name}_sky_albedo_uncertainty"]).mean() > 0.9
    for band in month.SHAPES:
        error = june[f"white_sky_albedo_{band}"] - month.truth(june, weights={band: 1})
        assert samples.rms(error) < 0.01
        assert (error.notnull() == (june.route == 2)).all()
    assert (june.surface_reflectance_nir > 3 * june.surface_reflectance_red).all()
    assert june.white_sky_albedo_uncertainty.max() < 0.045
    assert 0.15 < june.cloud_fraction.mean() < 0.35
    assert not june.snow_fraction.any()


def test_with_no_fit_the_looks_of_a_day_weigh_as_their_sunlight(files):
    passes = [
        xr.load_dataset(path)
        .albedo.surface(broadband=month.WEIGHTS, anisotropy="lambertian")
        .albedo.to_grid(0.5, bounds=month.BOUNDS, skip="doubtful")
        for path in files[:2]
    ]
    whole = record([*files[:2], *files[3:]], anisotropy="lambertian")
    observations = xr.concat(
        [one[["surface_albedo", "solar_zenith"]] for one in passes],
        "time",
        coords="different",
        compat="equals",
    )
    sun = np.cos(np.radians(observations.solar_zenith)).fillna(0)
    np.testing.assert_allclose(
        whole.surface_albedo[0], observations.surface_albedo.weighted(sun).mean("time"), atol=1e-4
    )
    np.testing.assert_array_equal(
        whole.surface_albedo_count[0], observations.surface_albedo.count("time")
    )
    assert whole.route.max() == 1
    assert whole.time_bounds.values.astype("M8[M]").astype(str).tolist() == [
        ["1996-06", "1996-07"],
        ["1996-07", "1996-08"],
    ]


def test_a_scene_counts_once_and_a_bad_one_is_listed(files, whole, tmp_path):
    shutil.copy(files[0], tmp_path / "copy.nc")
    (tmp_path / "cut.nc").write_bytes(files[1].read_bytes()[:9000])
    (tmp_path / "notes.txt").write_text("no scene")
    with pytest.warns(AlbedoWarning, match="Skipped cut.nc"):
        again = record([tmp_path, *files[::-1], files[2]])
    xr.testing.assert_equal(again, whole)
    assert again.skipped_files.startswith("cut.nc: ")


@pytest.mark.parametrize("suffix", [".nc", ".zarr"])
def test_a_stopped_run_resumes_and_new_months_are_added(
    files, whole, tmp_path, monkeypatch, suffix
):
    output, opened, gridded = tmp_path / f"record{suffix}", [], observations._gridded

    def stopping(job, ds, *more):
        opened.append(ds.time.values)
        if len(opened) == 2:
            raise KeyboardInterrupt
        return gridded(job, ds, *more)

    monkeypatch.setattr(observations, "_gridded", stopping)
    with pytest.raises(KeyboardInterrupt):
        record(files[:3], output=output)
    assert not output.exists()
    record(files[:3], output=output).close()
    record(files[3:], output=output).close()
    with record(files, output=output) as stored:
        xr.testing.assert_equal(stored, whole)
        assert stored.surface_albedo.dtype == np.float32
    assert len(opened) == len(files) + 1
    assert os.listdir(tmp_path) == [output.name]


def test_nothing_in_a_record_is_lost(files, tmp_path):
    output = tmp_path / "record.nc"
    record(files[:1], output=output).close()
    before = output.read_bytes()
    with pytest.raises(ValueError, match="give all its scenes"):
        record(files[1:2], output=output)
    with pytest.raises(FileExistsError, match="overwrite"):
        record(files[3:], output=output, aod550=0.3)
    with pytest.raises(ValueError, match="which is read"):
        record(files, output=files[0], overwrite=True)
    assert output.read_bytes() == before
    with record(files[:2], output=output) as more:
        assert more.surface_albedo_count.max() == 2


def test_added_periods_keep_in_step(tmp_path):
    record(month.orbit(4), "5D", output=tmp_path / "r.nc").close()
    with record([month.orbit(0), month.orbit(18)], "5D", output=tmp_path / "r.nc") as found:
        assert found.time.dt.strftime("%m-%d").values.tolist() == ["05-29", "06-03", "06-08"]


def test_a_days_slots_are_screened_together_as_a_cube_is(sahel):
    day = sahel.isel(latitude=slice(20), longitude=slice(20), time=slice(None, None, 2)).copy(
        deep=True
    )
    day.toa_reflectance_wide[3] += 0.1
    slots = [day.isel(time=k) for k in range(day.sizes["time"])]
    apart, together = (xr_albedo.record(x, 5, "1D", progress=False) for x in (slots, day))
    xr.testing.assert_equal(apart, together)
    assert apart.surface_albedo_count.max() == len(slots) - 1


def test_discs_and_swaths_mix():
    both = [disc(times=["1996-06-05T12:00"]), month.orbit(1)]
    found = xr_albedo.record(both, 10, cloud_mask=False, progress=False)
    assert found.surface_albedo_count.sel(latitude=45, longitude=5) == 2
    assert flag_names(found.sel(latitude=5, longitude=175)) == [{"missing"}]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"aod": 1}, "no such argument"),
        ({"every": 3}, "has no dates"),
        ({"ozone": "3 kg"}, "None of the 1 scenes"),
        ({"reader": "x"}, "avhrr_l1b_gaclac"),
    ],
)
def test_mistakes(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        record(month.orbit(0), **options)


def test_the_command_says_that_a_file_was_skipped(files, tmp_path, capsys):
    arguments = [
        "record",
        "--grid",
        "1",
        "--bounds",
        "-1",
        "46",
        "4",
        "49",
        "-q",
        "-o",
        str(tmp_path / "r.nc"),
    ]
    assert main([*arguments, str(files[0])]) == 0
    with pytest.warns(AlbedoWarning, match="absent.nc"):
        xr_albedo.record(
            [files[0], "absent.nc"],
            1,
            bounds=(-1, 46, 4, 49),
            output=tmp_path / "r.nc",
            progress=False,
        ).close()
    with warnings.catch_warnings(action="default"):
        assert main([*arguments, str(files[3]), "gone.nc"]) == 1
    assert "Skipped gone.nc" in capsys.readouterr().err


def test_the_sahara_folder_in_one_command(tmp_path):
    folder = str(samples.path("data/meteosat/sahara_hrv_hrit"))
    assert (
        main(
            [
                "record",
                folder,
                "--reader",
                "seviri_l1b_hrit",
                "--grid",
                "1",
                "-q",
                "-o",
                str(tmp_path / "r.nc"),
            ]
        )
        == 0
    )
    desert = xr.load_dataset(tmp_path / "r.nc").sel(latitude=slice(23, 26), longitude=slice(0, 28))
    assert desert.surface_albedo.notnull().all()
    assert 0.3 < desert.surface_albedo.median() < 0.42


@pytest.mark.filterwarnings("ignore:.*may be cut off")
def test_level_1b_gives_a_flagged_record(tmp_path, capsys):
    path = samples.path("data/avhrr/NSS.GHRR.TN.D80003.S1147.E1332.B0630506.GC")
    assert main(["inspect", str(path)]) == 1
    assert "--reader avhrr_l1b_gaclac" in capsys.readouterr().err
    with pytest.warns(AlbedoWarning, match="flagged night"):
        found = xr_albedo.record(path.parent, 2, reader="avhrr_l1b_gaclac", progress=False)
    assert found.platform == "TIROS-N"
    assert flagged(found, "night").any()
    assert (found.surface_albedo.notnull() | (found.quality_flag > 0)).all()
    with pytest.raises(ValueError, match="tle_dir="):
        xr_albedo.record(shutil.copy(path, tmp_path), 2, reader="avhrr_l1b_gaclac", progress=False)
    assert (
        main(
            [
                "surface",
                str(path),
                "--reader",
                "avhrr_l1b_gaclac",
                "-q",
                "-o",
                str(tmp_path / "a.nc"),
            ]
        )
        == 0
    )


def test_opened_files_are_not_left_in_memory(files):
    with xr.open_dataset(files[0]) as ds:
        record(ds)
        assert not backing(ds.variables["toa_reflectance_red"])[1]


def test_a_period_is_the_same_in_tiles_and_strips(monkeypatch, files, whole):
    monkeypatch.setattr(making, "_TILE_CELLS", (5, 5))
    monkeypatch.setattr(making, "_TASK_BYTES", 2000)
    xr.testing.assert_equal(record(files), whole)
    monkeypatch.setattr(scenes, "CHUNK", 600)
    in_strips = record(files)
    sigmas = [name for name in whole if "uncertainty" in name]
    # Angles are kept in steps of 0.01, and the fit's weights move their mean by a few of those.
    rough = [*sigmas, "looks_solar_zenith"]
    xr.testing.assert_allclose(in_strips.drop_vars(rough), whole.drop_vars(rough), atol=0.0101)
    xr.testing.assert_allclose(in_strips.looks_solar_zenith, whole.looks_solar_zenith, atol=0.15)
    xr.testing.assert_allclose(in_strips.surface_albedo, whole.surface_albedo, atol=1.1e-4)
    xr.testing.assert_allclose(in_strips[sigmas], whole[sigmas], rtol=0.03, atol=5e-4)


@pytest.mark.parametrize(("stored", "rows"), [(None, (15, 15, 10)), ((20, 8), (20, 20))])
def test_scenes_are_cut_into_rows_and_stored_chunks_are_not(monkeypatch, tmp_path, stored, rows):
    scene = month.orbit(0)
    scene.to_netcdf(tmp_path / "a.nc", encoding={name: {"chunksizes": stored} for name in scene})
    monkeypatch.setattr(scenes, "CHUNK", 600)
    with xr.open_dataset(tmp_path / "a.nc") as ds:
        assert scenes.in_strips(ds).chunks == {"y": rows, "x": (40,)}


@pytest.mark.parametrize(("last", "route"), [(0.9, 2), (0.6, 1)])
def test_melting_snow_blocks_a_fit(last, route):
    """The fit takes the ground as steady, and a thaw would pass for its BRDF."""
    ds = cube(10, 2, 2).assign(cloud_mask=0, land_mask=1)
    ds = ds.assign(
        snow_mask=("time", np.linspace(0.9, last, 10)), aod550=0.1, water_vapour=10.0, ozone=300.0
    )
    ds = ds.assign(
        toa_reflectance_red=0.8 + 0 * ds.solar_zenith, toa_reflectance_nir=0.7 + 0 * ds.solar_zenith
    )
    found = xr_albedo.record(ds, 5, "YS", bounds=(0, 45, 5, 50), progress=False)
    assert found.route.item() == route
