"""The manual's snippets run, on small made-up files under the names that they use."""

import inspect
import os
import pdb
import re
import shlex
import shutil
import sys
from pathlib import Path
from unittest import mock

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pvlib
import pytest
import xarray as xr

import xr_albedo
from tests import samples
from tests.io import networks
from tests.io.test_atmosphere import era5
from tests.made_up import clear, cube
from tests.retrievals.test_pyranometer import DORI, sunlight
from xr_albedo import datasets
from xr_albedo._cli import main
from xr_albedo._definitions import variables
from xr_albedo._io.files.level_1b import readers
from xr_albedo._physics.surfaces import land, model

ROOT = Path(__file__).parents[1]
PAGES = {
    str(page.relative_to(ROOT)): snippets
    for page in sorted([ROOT / "README.md", *ROOT.glob("docs/**/*.md")])
    if (snippets := re.findall(r"```(python|sh)\n(.*?)```", page.read_text(), re.DOTALL))
}
SHARED = {
    "level1b/": "data/avhrr",
    "hrit/": "data/meteosat/sahara_hrv_hrit",
    "seviri/": "data/meteosat/sahara_hrv_hrit",
}
# The sample orbit is a few lines at twilight.
pytestmark = pytest.mark.filterwarnings("ignore:.*may be cut off", "ignore:.*flagged night")


def small_pass(time="1986-06-28T14:13"):
    return datasets.avhrr_pass(time).isel(y=slice(100, 140), x=slice(140, 190))


def write_files(text):
    """Write those that a page names."""
    for name in (name for name in SHARED if name in text):
        Path(name).symlink_to(samples.path(SHARED[name]))
    if "tower.csv" in text:
        clear(cube()).to_netcdf("result.nc")
        networks.fluxnet(Path("tower.csv"), networks.samples(), 1)
    if ".nc" in text or "1986/" in text:
        xr.Dataset(coords={"lat": [52.0, 53], "lon": [-2.0, -1]}).to_netcdf("model.nc")
        Path("1986").mkdir()
        Path("orbits").symlink_to("1986")
        for name in ("scene.nc", "1986/a.nc"):
            small_pass().to_netcdf(name)
        for name in ("era5.nc", "era5_06.nc"):
            era5().to_netcdf(name)
        (era5().tcwv / 200).drop_attrs().to_dataset(name="aod550").to_netcdf("cams.nc")


def surfrad(path):
    return sunlight(DORI).to_frame("ghi"), dict(zip(("latitude", "longitude"), DORI, strict=True))


def names(page):
    """Return what a page takes to be there."""
    if page.endswith("contributing.md"):
        return {**vars(model), **vars(land), "Flag": mock.Mock()}
    day = datasets.sahel_day("wet")
    found = {"xr": xr, "pd": pd, "pvlib": pvlib, "day": day, "series": sunlight(DORI)}
    found |= {"cube": day if "papers" in page else cube(), "scene": cube()}
    found |= {"result": clear(cube(1))}
    found["matched"] = cube().assign(broadband_albedo=0.9 * cube().toa_reflectance_red)
    if page.endswith("products.md"):
        found["swaths"] = [small_pass(f"1986-{month}-15T13:00") for month in ("02", "08")]
    if page.endswith("inputs.md"):
        return {"ds": xr.Dataset({"ch1": 8.0, "ch2": 20.0, "sza": 40.0, "raa": 100.0})}
    ds = cube(1).drop_vars("surface_pressure")
    ds["surface_altitude"] = 500 + 100 * np.sin(ds.latitude) * ds.longitude
    return found | {"ds": ds.drop_vars("toa_reflectance_nir"), "dem": ds.surface_altitude}


@pytest.mark.parametrize("page", PAGES)
def test_snippets_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XR_ALBEDO_ENGINE", "compiled")  # so that a page's own setting is undone
    monkeypatch.setattr(pdb, "runcall", lambda function: function())
    monkeypatch.setitem(sys.modules, "dask_gateway", mock.Mock())
    monkeypatch.setattr(pvlib.iotools, "read_surfrad", surfrad)
    if "fetch(" in str(PAGES[page]):
        cache = shutil.copytree(
            samples.path(SHARED["hrit/"]), tmp_path / "cache", copy_function=os.symlink
        )
        monkeypatch.setenv("XR_ALBEDO_CACHE", str(cache))
    if re.search("hrit/|seviri/", str(PAGES[page])):  # of so wide a scene, some columns will do
        read, some = readers.read, {"seviri_l1b_hrit": slice(None, None, 16)}

        def thinned(files, reader, *more):
            return read(files, reader, *more).isel(x=some.get(reader, slice(None)))

        monkeypatch.setattr(readers, "read", thinned)
    write_files("".join(code for _, code in PAGES[page]))
    known = names(page)
    for language, code in PAGES[page]:
        if language == "python" and not page.endswith("data.md"):  # which test_recipes serves
            exec(code, known)
        # The other commands install the package or rebuild its tables.
        for line in re.findall(r"^xr-albedo (.*)", code, re.MULTILINE):
            words = shlex.split(line.replace("$SLURM_ARRAY_TASK_ID", "1986"), comments=True)
            words = [str(k) for w in words for k in (Path().glob(w) if "/*" in w else [w])]
            assert main(words) == 0, line
    plt.close("all")


def test_the_manual_gives_each_variable_its_units():
    page = (ROOT / "docs/results.md").read_text().partition("## Flags")[0]
    rows = re.findall(r"^\|[^|]*\| (`[^|]*`) \| ([^|]*) \|", page, re.MULTILINE)
    assert len(rows) > 20
    for names, unit in rows:
        for name in re.findall("`(.*?)`", names.replace("<band>", "red")):
            if name != "trend":  # which takes its unit from what it is the trend of
                assert variables.attributes(name)["units"] == unit, name


def test_each_public_call_is_in_the_api_with_what_it_returns_and_an_example():
    page = (ROOT / "docs/api.md").read_text()
    calls = inspect.getmembers(xr_albedo, inspect.isfunction)
    for name, call in calls + inspect.getmembers(xr_albedo.AlbedoAccessor, inspect.isfunction):
        if not name.startswith("_"):
            assert f".{name}\n" in page
            assert "return" in call.__doc__.lower().partition("parameters")[0], name
            assert ">>>" in call.__doc__, name
