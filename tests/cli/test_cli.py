import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import xr_albedo
from tests.io.test_atmosphere import era5
from tests.io.test_geometry import disc
from tests.made_up import clear, cube, flagged
from xr_albedo._cli import main
from xr_albedo._io.files import addresses


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for k, name in enumerate("abc"):
        cube(seed=k).to_netcdf(f"{name}.nc")
    return tmp_path


def run(line):
    return main(line.split())


def test_demo(folder, capsys):
    assert run("demo -o demo.nc") == 0
    assert "Simulated" in capsys.readouterr().out
    demo = xr.load_dataset("demo.nc")
    assert 0.7 < demo.surface_albedo.max() < 0.85
    assert all(flagged(demo, name).mean() > 0.03 for name in ("water", "cloud"))
    assert (folder / "demo.png").read_bytes().startswith(b"\x89PNG")


def test_terrain_and_wind(folder):
    ds = cube()
    heights = (3e4 * ds.aod550[0].drop_vars("time") - 1500).assign_attrs(units="m")
    heights.clip(0, 8000).to_dataset(name="elevation").to_netcdf("dem.nc")
    assert run("surface a.nc -o out.nc --terrain dem.nc --wind-speed 3 --cloud-mask none") == 0
    expected = clear(ds, terrain=heights.clip(0, 8000), wind_speed=3)
    assert abs(expected.surface_albedo - clear(ds).surface_albedo).max() > 0.005
    xr.testing.assert_allclose(xr.load_dataset("out.nc"), expected)


def test_version_and_inspect(folder, capsys):
    with pytest.raises(SystemExit, match="0"):
        run("--version")
    assert run("inspect a.nc") == 0
    out = capsys.readouterr().out
    assert xr_albedo.__version__ in out
    assert "NOAA-9" in out
    era5().to_netcdf("era5.nc")
    assert run("inspect era5.nc") == 1


@pytest.mark.parametrize("output", ["out.nc", "out.zarr"])
def test_the_options_reach_the_accessor(folder, output):
    ds = cube().drop_vars("water_vapour")
    ds.rename(toa_reflectance_red="ch1", toa_reflectance_nir="ch2").to_zarr(
        "in.zarr", zarr_format=2
    )
    for k in (0, 1):
        era5().isel(valid_time=slice(15 * k, 15 * k + 15)).to_netcdf(f"era5_{k}.nc")
    reading = (
        "--variables red=ch1,nir=ch2 --units 1 --cosine-applied --distance-applied "
        "--azimuth-zero backscatter"
    )
    retrieval = (
        "--ozone 0.31atm-cm --ancillary era5_*.nc --aerosol-type desert --cloud-mask none "
        "--anisotropy lambertian --broadband red=0.5,nir=0.5 --uncertainty --errors calibration=0.1"
    )
    assert run(f"surface in.zarr -o {output} --chunks time=4 {reading} {retrieval}") == 0
    options = {
        "anisotropy": "lambertian",
        "broadband": {"red": 0.5, "nir": 0.5},
        "uncertainty": True,
        "errors": {"calibration": 0.1},
    }
    xr.testing.assert_allclose(
        xr.load_dataset(output),
        clear(ds, ozone=310, ancillary=era5(), aerosol_type="desert", **options),
    )


@pytest.mark.parametrize("output", ["out.nc", "out.zarr"])
def test_output_is_not_overwritten_unasked(folder, output, capsys):
    assert run(f"surface a.nc -o {output}") == 0
    first = xr.load_dataset(output)
    assert run(f"surface b.nc -o {output}") == 1
    assert "--overwrite" in capsys.readouterr().err
    xr.testing.assert_identical(xr.load_dataset(output), first)
    assert run(f"surface b.nc -o {output} --overwrite") == 0
    assert not xr.load_dataset(output).equals(first)
    assert not list(folder.glob(".*"))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("a.nc -o a.nc --overwrite", "never changed"),
        ("a.nc b.nc -o out.nc", "Give a folder"),
        ("a.nc -o nowhere/out.nc", "does not exist"),
        ("z.nc -o out.nc", "z.nc does not exist"),
        ("a.nc -o out.nc --ozone 0.3", "lies within 50 to 800"),
        ("a.nc -o out.nc --ancillary lost.nc", "lost.nc does not exist"),
        ("a.nc -o out.nc --chunks z=1", "--chunks names 'z'"),
    ],
)
def test_a_mistake_gets_a_message_and_leaves_nothing(folder, line, message, capsys):
    assert run(f"surface {line}") == 1
    assert message in capsys.readouterr().err
    assert sorted(os.listdir()) == ["a.nc", "b.nc", "c.nc"]


def test_a_corrupt_input_is_named_and_the_rest_go_on(folder, capsys):
    Path("b.nc").write_bytes(Path("b.nc").read_bytes()[:900])
    assert run("surface a.nc b.nc c.nc -o out") == 1
    assert "b.nc cannot be read" in capsys.readouterr().err
    assert sorted(os.listdir("out")) == ["a_albedo.nc", "c_albedo.nc"]


def test_other_options_are_not_taken_for_done(folder, capsys):
    assert run("surface a.nc b.nc -o out") == run("surface a.nc b.nc -o out") == 0
    assert "0 written, 2 already done" in capsys.readouterr().out
    assert run("surface a.nc b.nc -o out --aod550 0.5") == 1


def test_a_kill_just_after_the_rename_is_tidied(folder):
    assert main(["surface", "a.nc", "-o", "out"]) == 0
    (folder / "out/.a_albedo.nc.x1.partial").mkdir()
    assert main(["surface", "a.nc", "-o", "out"]) == 0
    assert os.listdir("out") == ["a_albedo.nc"]


def test_a_killed_run_resumes(folder):
    inputs = [f"in{k:02}.nc" for k in range(30)]
    for name in inputs:
        shutil.copy("a.nc", name)
    with subprocess.Popen(
        [sys.executable, "-m", "xr_albedo", "surface", *inputs, "-o", "out", "-q"]
    ) as process:
        while process.poll() is None and not (
            len(list(folder.glob("out/*.nc"))) > 1 and list(folder.glob("out/.*"))
        ):
            time.sleep(0.002)
        process.kill()
    done = {path: path.stat().st_mtime_ns for path in folder.glob("out/*.nc")}
    assert 1 < len(done) < 30
    assert main(["surface", *inputs, "-o", "out"]) == 0
    assert {path: path.stat().st_mtime_ns for path in done} == done
    assert len(os.listdir("out")) == 30
    for path in folder.glob("out/*.nc"):
        np.testing.assert_array_equal(
            xr.load_dataset(path).surface_albedo, cube().albedo.surface().surface_albedo
        )


@pytest.mark.parametrize(
    "read", ["store.zarr/raw", "link", "a.nc --tables store.zarr/t.nc", "store.zarr/out"]
)
def test_overwriting_never_deletes_what_is_read(folder, read, capsys):
    cube().to_zarr("store.zarr", group="raw", zarr_format=2)
    cube().albedo.tables("koepke").to_netcdf("store.zarr/t.nc")
    Path("link").symlink_to("store.zarr/raw")
    Path("store.zarr/out").symlink_to(folder / "a.nc")
    before = sorted(folder.rglob("*"))
    assert run(f"surface {read} -o store.zarr --overwrite") == 1
    assert "never changed" in capsys.readouterr().err
    assert sorted(folder.rglob("*")) == before


def test_a_store_comes_back_if_a_kill_fell_between_the_two_renames(folder):
    assert run("surface a.nc -o out.zarr") == 0
    first = xr.load_dataset("out.zarr")
    Path(".out.zarr.x.partial").mkdir()
    Path("out.zarr").rename(".out.zarr.x.partial/out.zarr.old")
    assert run("surface b.nc -o out.zarr") == 1
    xr.testing.assert_identical(xr.load_dataset("out.zarr"), first)


@pytest.mark.parametrize("output", ["out.nc", "out.zarr"])
def test_compact_keeps_the_albedos_in_a_small_file(folder, output):
    ds = disc(size=200)
    ds.toa_reflectance_wide[..., 100] = 0.9
    ds.to_netcdf("disc.nc")
    line = "surface disc.nc --uncertainty --cloud-mask none --broadband wide=5 -o"
    assert run(f"{line} whole.nc") == run(f"{line} {output} --compact") == 0
    whole, small = xr.load_dataset("whole.nc"), xr.load_dataset(output)
    assert "aod550" in whole.keys() - small.keys()
    assert addresses.state(folder / output)[1] < addresses.state(folder / "whole.nc")[1] / 4
    assert whole.surface_albedo.max() > 4
    np.testing.assert_array_equal(small.quality_flag, whole.quality_flag)
    for name in ("surface_albedo", "surface_albedo_uncertainty"):
        assert small[name].dtype == np.float32
        np.testing.assert_allclose(small[name], whole[name].clip(max=3.2), atol=5.1e-5)
    grids = (x.albedo.to_grid(10).surface_albedo_count for x in (small, whole))
    xr.testing.assert_equal(*grids)
