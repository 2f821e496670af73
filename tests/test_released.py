"""The two promises: released programs keep working, and what they stored keeps opening."""

import contextlib
import json
import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from tests.released import record
from xr_albedo import AlbedoWarning, __version__, open_record

RELEASES = sorted(path.parent for path in Path(record.__file__).parent.glob("*/interface.json"))
FIRST = Path(record.__file__).parent / "cd0ba4f"
THIRD, NEWEST = FIRST.with_name("0.3.0"), FIRST.with_name("0.4.0")
# A fit's uncertainty has gained the atmosphere's, and a mean's the scatter of its observations. A
# record's no longer counts that scatter twice. Its daily mean weighs the days by their sunlight.
CHANGED_ON_PURPOSE = {
    "brdf": ["black_sky_albedo_uncertainty", "white_sky_albedo_uncertainty"],
    "composite": ["surface_albedo_uncertainty"],
    "record": [
        "looks_shape_error",
        *(
            f"{albedo}{part}_uncertainty"
            for albedo in (
                "surface_albedo",
                "black_sky_albedo",
                "white_sky_albedo",
                "daily_mean_albedo",
            )
            for part in ("", "_period_to_period", "_platform_to_platform")
        ),
    ],
}
# What was wrong then: the prior gave all ground one shape, a fit dropped its looks' doubts, and no
# error of a mean averaged out. Those results keep their form, and the crops their albedo.
BY_THE_PRIOR = ("prior", "seviri", "brdf", "overhead", "grid", "composite")
SAME_BY_THE_PRIOR = ("surface_reflectance", "solar", "sensor", "relative", "lat", "lon", "time")
# Our own conversions to broadband have been fitted anew since, and stored results have those on
# snow, and everywhere in these two. The published one, which was the default, is as it was.
BY_OUR_CONVERSION, SNOW_FREE = ("weights", "response"), {"longitude": [0, 1, 3]}
# Since 0.3, snow's BRDF keeps energy, and dense canopies have a conversion of their own, with a
# smaller error. The published conversions keep the crops' albedo as it was.
SAND_AND_SEA, NEW_ON_CROPS = {"longitude": [1, 3]}, (*BY_OUR_CONVERSION, "brdf", "record")
by_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
by_later_release = pytest.mark.parametrize(
    "release", [path for path in RELEASES if path != FIRST], ids=lambda path: path.name
)


def stored(name, release=FIRST):
    return xr.load_dataset(release / f"{name}.nc")


@pytest.fixture(scope="module")
def today():
    return record.results() | {"record": record.a_record(record.scene(), None)}


@by_release
def test_no_public_name_argument_option_or_flag_has_gone(release):
    then, now = json.loads((release / "interface.json").read_text()), record.interface()
    assert set(then["names"]) <= set(now["names"])
    assert then["flags"].items() <= now["flags"].items()
    for command, options in then["options"].items():
        for option, choices in options.items():
            offered = now["options"][command][option]
            assert not offered or set(choices) <= set(offered), option
    for name, arguments in then["arguments"].items():
        present = now["arguments"][name]
        positional = [k for k, kind in arguments.items() if kind.startswith("positional")]
        assert list(present)[: len(positional)] == positional, name
        for argument, kind in arguments.items():
            assert present[argument] in (kind, kind.removesuffix(" required")), (name, argument)
        assert not [k for k in present.keys() - arguments if "required" in present[k]], name


@pytest.mark.parametrize("name", sorted(record.NAMES))
def test_the_same_call_gives_what_was_stored(today, name):
    then, now = stored(name), today[name]
    looks = then.variables if name in ("prior", "seviri", "overhead") else then.coords
    for key, values in then.variables.items():
        assert (now[key].dims, now[key].dtype.kind) == (values.dims, values.dtype.kind)
        found = now[key].variable
        if name in BY_THE_PRIOR and key.endswith("albedo"):
            np.testing.assert_allclose(found[..., 0], values[..., 0], atol=0.01, err_msg=key)
        elif name in BY_THE_PRIOR and not (key.startswith(SAME_BY_THE_PRIOR) and key in looks):
            continue
        elif name in BY_OUR_CONVERSION and key == "surface_albedo":
            np.testing.assert_allclose(found[..., :2], values[..., :2], atol=0.02)
        elif key == "surface_albedo":
            np.testing.assert_allclose(found[SNOW_FREE], values[SNOW_FREE], atol=2e-6)
        elif key == "quality_flag":  # later flags may join those of the release
            np.testing.assert_array_equal(found & sum(values.attrs["flag_masks"]), values)
        elif values.dtype.kind == "f":
            np.testing.assert_allclose(found, values, atol=2e-6, err_msg=key)
        else:
            np.testing.assert_array_equal(found, values, err_msg=key)
    assert set(then.attrs) <= set(now.attrs)


@pytest.mark.parametrize("name", ["lambertian", "response", "koepke", "saunders"])
def test_stored_looks_go_on_down_the_chain(today, name):
    """They have their platform and atmosphere only as attributes."""
    assert {"platform", "aod550"} <= stored(name).attrs.keys() - set(stored(name).variables)
    for step in (
        lambda r: r.albedo.brdf(window="4D"),
        lambda r: r.albedo.to_grid(1, bounds=(0, 0, 2, 1)).albedo.brdf(),
        lambda r: r.albedo.composite("MS", overhead_sun=True),
    ):
        then = stored(name)
        old, new = step(then), step(today[name].assign(surface_albedo=then.surface_albedo.variable))
        xr.testing.assert_allclose(old, new, atol=1e-5)
        assert old.attrs["platform"] == "NOAA-9"


@pytest.mark.parametrize("name", ["brdf", "grid", "composite", "planetary", "overhead"])
def test_stored_products_can_be_reduced_and_compared(today, name):
    then = stored(name)
    assert (
        then.albedo.to_grid(2, bounds=(0, 0, 2, 2)).albedo.composite().attrs["platform"] == "NOAA-9"
    )
    crops = today[name].albedo.change(then).absolute_change.isel(longitude=0)
    assert abs(crops).max() < (0.01 if name in BY_THE_PRIOR else 1e-5)


@by_release
@pytest.mark.parametrize("method", ["koepke", "saunders", "planetary", "directional"])
def test_stored_tables_give_what_they_gave(release, method):
    name = f"tables_{method}"
    found, then = record.through(stored(name, release)), stored("through_tables", release)[name]
    np.testing.assert_allclose(found[SNOW_FREE], then[SNOW_FREE], atol=2e-6)


@pytest.mark.parametrize("name", sorted({*record.NAMES, "record"}))
def test_the_same_call_gives_what_the_newest_release_stored(today, name):
    """On every surface: crops, sand, snow and sea."""
    for key, then in stored(name, NEWEST).variables.items():
        if key != "period_version":
            xr.testing.assert_allclose(today[name].variables[key], then, rtol=0, atol=1.01e-4)


@pytest.mark.parametrize("name", sorted({*record.NAMES, "record"}))
def test_the_same_call_gives_what_the_third_release_stored_where_that_was_right(today, name):
    found = today[name]
    for key, then in stored(name, THIRD).variables.items():
        if key in (*CHANGED_ON_PURPOSE.get(name, ()), "period_version"):
            continue
        now = found.variables[key]
        if "longitude" in then.dims and not key.startswith(SAME_BY_THE_PRIOR):
            same = SAND_AND_SEA if name in NEW_ON_CROPS or "uncertainty" in key else SNOW_FREE
            now, then = now[same], then[same]
        xr.testing.assert_allclose(now, then, rtol=0, atol=1.01e-4)


@pytest.mark.parametrize("name", sorted(record.NAMES))
def test_the_same_call_gives_the_crops_that_the_second_release_stored(today, name):
    """0.3 changed snow, the sea, the conversions and the uncertainties on purpose."""
    for key, then in stored(name, FIRST.with_name("0.2.0")).variables.items():
        now, close = today[name].variables[key], 1e-4
        if "longitude" in then.dims and key != "longitude" and not key.startswith("surface_refl"):
            now, then = now[{"longitude": [0]}], then[{"longitude": [0]}]
            close = 0.02 if "uncertainty" in key or name in (*BY_OUR_CONVERSION, "brdf") else close
        xr.testing.assert_allclose(now, then, atol=close)


@by_later_release
@pytest.mark.parametrize("name", ["record.nc", "record.zarr"])
def test_a_stored_record_can_be_added_to(release, tmp_path, name):
    if name.endswith(".zarr"):
        shutil.unpack_archive(release / f"{name}.zip", tmp_path / name)
    else:
        shutil.copy(release / name, tmp_path)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The record is of format 1")  # dask's tokens may differ
        with record.a_record(record.scene(), tmp_path / name) as same:
            assert same.xr_albedo_version == release.name
    later = record.scene().assign_coords(time=lambda ds: ds.time + np.timedelta64(365, "D"))
    mixed = pytest.warns(AlbedoWarning, match=f"made by xr_albedo {release.name} and")
    with contextlib.nullcontext() if release.name == __version__ else mixed:
        longer = record.a_record(later, tmp_path / name)
    with longer:
        for key, then in stored("record", release).variables.items():
            xr.testing.assert_equal(longer.isel(time=[0, 1]).variables[key], then)
        added = longer.isel(time=[2, 3])
        xr.testing.assert_allclose(added, record.a_record(later, None))
        assert {"crs", "cell_area"} <= set(added.coords)
        assert longer.period_version.values.tolist() == [release.name] * 2 + [__version__] * 2
        assert len(longer.source_files.splitlines()) == 4
    xr.testing.assert_equal(
        open_record(release / "record.nc").route.variable, stored("record", release).route.variable
    )
    one_more = record.scene().isel(time=[1])
    one_more["time"] = one_more.time - np.timedelta64(1, "h")
    with pytest.raises(ValueError, match="give all its scenes"):
        record.a_record(one_more, tmp_path / name)
