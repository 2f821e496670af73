"""``compare`` and ``plot`` from the shell, and advice in the shell's own words."""

import re
import shlex

import pytest
import xarray as xr

from tests.io import networks
from tests.made_up import cube
from xr_albedo._cli import main
from xr_albedo._cli.wording import for_the_shell


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    cube().to_netcdf("scene.nc")

    def run(line):
        status = main(shlex.split(line))
        return status, "".join(capsys.readouterr())

    return run


def test_compare_prints_the_scores_and_plot_draws(run, tmp_path):
    run("record scene.nc --grid 1 --bounds 0 44 6 50 --cloud-mask none -q -o a.zarr")
    said = networks.fluxnet(tmp_path / "tower.csv", networks.samples(), -7)
    with xr.open_zarr("a.zarr") as ds:
        bias = float(ds.albedo.compare("tower.csv", **said).bias)
    line = "compare a.zarr tower.csv --latitude 46 --longitude 2"
    status, text = run(line)
    assert (status, "--timezone -7" in text, "=" in text) == (1, True, False)
    status, text = run(f"{line} --timezone -07:00 -o pairs.png")
    assert (status, re.search(r"bias +(\S+)", text)[1]) == (0, f"{bias:+.4f}")
    assert re.search(r"rms +0.0000", run("compare a.zarr a.zarr --time 1986-06")[1])
    assert run(f"{line} --timezone -7 --latitude 10")[0] == 1

    assert run("plot a.zarr -o map.png --time 1986-07 --vmax 0.5")[0] == 0
    assert run("plot a.zarr -o series.pdf --at 46 2")[0] == 0
    assert all((tmp_path / k).read_bytes()[1:4] == b"PNG" for k in ("map.png", "pairs.png"))
    assert "--overwrite" in run("plot a.zarr -o map.png")[1]
    assert "runs from 1986-06-01" in run("plot a.zarr -o other.png --time 1990")[1]
    assert "End it in .png" in run("plot a.zarr -o map.nc")[1]


def test_inspect_takes_the_options_that_it_asks_for(run):
    xr.Dataset({"ch1": ("x", [8.0]), "solar_zenith": 40.0}).to_netcdf("bare.nc")
    status, text = run("inspect bare.nc")
    assert (status, "standardize(" in text) == (1, False)
    advice = re.search(r"as in (--variables .*NOAA-14)", text)[1].replace("<its name>", "ch1")
    status, text = run(f"inspect bare.nc {advice}")
    assert (status, "NOAA-14" in text) == (0, True)


def test_the_grid_and_the_period_as_a_new_user_gives_them(run):
    line = "record scene.nc -q -o a.nc --grid 1e6 --crs EPSG:6931"
    assert "--bounds -3000000 -3000000 3000000 3000000" in run(line)[1]
    text = run(f"{line} --bounds -3e6 -6e6 3e6 3e6 --period monthly")[1]
    assert ("--period MS" in text, "count" in text) == (True, False)
    assert run(f"{line} --bounds -3e6 -6e6 3e6 3e6 --cloud-mask none")[0] == 0


@pytest.mark.parametrize(
    ("python", "shell"),
    [
        ("Pass ds.albedo.standardize(units='%').", "Pass --units %."),
        ("cloud_codes={'cloudy': [2], 'clear': [0, 1]}", "--cloud-codes cloudy=2,clear=0:1"),
        ("or calibration={band: (gain, offset)} with", "or --calibration BAND=GAIN:OFFSET with"),
        ("pass --overwrite or overwrite=True.", "pass --overwrite."),
        ("Drop units=, or say cloud_mask=False.", "Drop --units, or say --cloud-mask none."),
        ("in year=1986/units=a.nc", "in year=1986/units=a.nc"),
    ],
)
def test_advice_is_in_the_shells_words(python, shell):
    assert (
        for_the_shell(python, {"--units", "--cloud-codes", "--calibration", "--overwrite"}) == shell
    )
