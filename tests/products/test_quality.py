"""A doubtful value is left out of a reduction, or the result is flagged. An empty one says why."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.made_up import clear, cube, flag_names, points
from tests.retrievals.test_brdf import looks
from tests.retrievals.test_ratio import counts
from xr_albedo._definitions.flags import DOUBTFUL, NAMES, Flag

DOUBTS = [name for name, flag in NAMES.items() if flag & DOUBTFUL]
TOTAL = "surface_albedo_uncertainty"


def one_cell(ds):
    along = {role: ("time", np.full(ds.sizes["time"], 0.5)) for role in ("latitude", "longitude")}
    return ds.assign_coords(along).rename(time="spot").albedo


REDUCTIONS = {
    "to_grid": lambda ds, **skip: one_cell(ds).to_grid(1, bounds=(0, 0, 1, 1), **skip),
    "composite": lambda ds, **skip: ds.albedo.composite(**{"skip": None} | skip),
    "brdf": lambda ds, **skip: ds.albedo.brdf(**skip).rename(
        look_count="surface_albedo_count", white_sky_albedo="surface_albedo"
    ),
}
each_reduction = pytest.mark.parametrize("reduce", REDUCTIONS.values(), ids=REDUCTIONS)


def flagged_looks(marks, empty=False):
    ds = looks(len(marks)).squeeze()
    ds["surface_albedo"] = ds.surface_reflectance_nir
    blank = ds[[name for name in ds if name.startswith("surface_")]].where(not empty)
    return ds.assign(blank).assign(quality_flag=("time", np.array(marks, "i4")))


def summary(result):
    return result.surface_albedo_count.item(), flag_names(result)[0]


@each_reduction
@pytest.mark.parametrize("chunks", [None, 3])
@pytest.mark.parametrize("doubt", DOUBTS)
def test_the_rule(reduce, chunks, doubt):
    some, every = (flagged_looks([NAMES[doubt]] * n + [0] * (20 - n)) for n in (9, 20))
    trusted = reduce(some.isel(time=slice(9, None)))
    some, every = (ds.chunk(chunks) if chunks else ds for ds in (some, every))
    assert summary(reduce(some).compute()) == (11, set())
    np.testing.assert_allclose(reduce(some).surface_albedo, trusted.surface_albedo, rtol=1e-6)
    assert summary(reduce(some, skip=()).compute()) == (20, {doubt})
    assert summary(reduce(every).compute()) == (20, {doubt})
    count, marks = summary(reduce(every, skip="doubtful").compute())
    assert (count, marks - {"few_looks"}) == (0, {"missing", doubt})


@each_reduction
def test_any_flag_can_be_skipped(reduce):
    ds = flagged_looks([Flag.NO_USABLE_SEA] * 12 + [0] * 8)
    assert summary(reduce(ds, skip="no_usable_sea")) == (8, set())
    with pytest.raises(ValueError, match="skip=3 is not known"):
        reduce(ds, skip=3)


@each_reduction
@pytest.mark.parametrize(
    ("marks", "said"),
    [
        ([Flag.CLOUD, Flag.MISSING], {"cloud"}),
        ([Flag.NIGHT, Flag.CLOUD], {"night", "cloud"}),
        ([Flag.MISSING, 0], {"missing"}),
    ],
)
def test_an_empty_result_says_why(reduce, marks, said):
    found = reduce(flagged_looks(marks, empty=True))
    assert found.surface_albedo.isnull()
    assert flag_names(found)[0] - {"few_looks"} == said


@pytest.mark.parametrize("name", ["to_grid", "brdf"])
@pytest.mark.parametrize("kind", ["snow", "water"])
def test_a_result_is_of_the_ground_that_most_of_it_is(name, kind):
    most, few = (flagged_looks([NAMES[kind]] * n + [0] * (10 - n)) for n in (6, 4))
    assert kind in flag_names(REDUCTIONS[name](most))[0] - flag_names(REDUCTIONS[name](few))[0]


def test_the_manuals_recipe_leaves_doubt_out():
    ds = points(toa_reflectance_red=[0.08] * 6 + [0.7] * 4, input_flag=[0] * 6 + [256] * 4)
    ds = ds.assign_coords(latitude=("pixel", [0.5] * 10), longitude=("pixel", [0.5] * 10))
    result = clear(ds.assign_coords(time=pd.Timestamp("2001-07-01")))
    found = xr.concat([result.albedo.to_grid(1, bounds=(0, 0, 1, 1))], "time").albedo.composite()
    assert found.surface_albedo.item() == pytest.approx(result.surface_albedo[0].item())
    assert flag_names(found) == [set()]


def test_ratio_passes_on_the_doubts_of_pixels_and_references_and_says_why_it_has_none():
    ds = counts([0.2, 0.3, 0.25, 0.3])
    marked = ds.assign(input_flag=("longitude", [0, Flag.POSSIBLY_CLOUD, 0, Flag.CLOUD]))
    assert flag_names(marked.albedo.ratio([(10, 0, 0.2)], 1))[1:] == [
        {"possibly_cloud"},
        set(),
        {"cloud", "few_looks", "disconnected"},
    ]
    site = xr.Dataset(
        {"surface_albedo": ("time", [20.0, 40], {"units": "%"}), "quality_flag": ("time", [0, 64])},
        {"latitude": 10, "longitude": 0},
    )
    for looks_, first, marks in ((site, 0.2, set()), (site.isel(time=1), 0.4, {"beyond_tables"})):
        found = ds.albedo.ratio(looks_, 1)
        assert found.surface_albedo[0, 0] == pytest.approx(first)
        assert flag_names(found) == [marks] * 4


def test_a_fit_of_planetary_leaves_doubtful_samples_out():
    red = np.linspace(0.1, 0.6, 20)
    ds = points(toa_reflectance_red=red, input_flag=[256] * 5 + [0] * 15)
    table = ds.albedo.fit_planetary(ds.toa_reflectance_red * 0.9, "land", "basic")
    assert table.sample_count.sum() == 15


@pytest.fixture(scope="module")
def alike():
    """Return 16 days of 4 x 4 equal pixels on the equator."""
    grid = cube(16, 4, 4).assign_coords(latitude=0.01 * np.arange(4))
    first = grid.isel(time=0, latitude=0, longitude=0, drop=True)
    same = xr.zeros_like(grid) + first.assign(solar_zenith=first.solar_zenith.round())
    return clear(same.assign_attrs(grid.attrs), uncertainty="parts", climatology=False)


def variance(result, *parts):
    return sum(float(result[f"{TOTAL}_{part}"].mean()) ** 2 for part in parts)


def test_errors_of_the_weather_shrink_with_days_and_those_of_the_ground_with_pixels(alike):
    weather = variance(alike, "aod550", "ozone", "water_vapour") / 2
    ground = variance(alike, "anisotropy", "conversion") / 2
    total = float(alike[TOTAL].mean()) ** 2
    grid = alike.albedo.to_grid(2, bounds=(0, 0, 2, 2))
    for result, left in (
        (grid, total - ground * 15 / 16),
        (alike.albedo.composite(), total - weather * 15 / 16),
        (alike.albedo.composite(4).albedo.composite(), total - weather * 15 / 16),
        (grid.albedo.composite(), total - (ground + weather) * 15 / 16),
    ):
        np.testing.assert_allclose(result[TOTAL] ** 2, left, rtol=1e-4)
        assert left > variance(alike, "calibration")


def test_the_slots_of_one_day_share_their_weather(alike):
    slots = alike.assign_coords(time=pd.date_range("2001-06-01 09:00", periods=16, freq="15min"))
    np.testing.assert_allclose(slots.albedo.composite()[TOTAL], alike[TOTAL][0], rtol=1e-5)


def test_an_uncertainty_of_unknown_make_is_taken_as_common(alike):
    found = (
        alike[["surface_albedo", TOTAL]].albedo.to_grid(2, bounds=(0, 0, 2, 2)).albedo.composite()
    )
    assert found[TOTAL].item() == pytest.approx(float(alike[TOTAL].mean()), rel=1e-5)
