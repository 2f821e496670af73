import warnings

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from tests.made_up import assert_lazy_like_eager, clear, cube, flag_names, no_compute, points
from xr_albedo._io.scenes.gains import UNKNOWN_NOTE

METHODS = ["directional", "koepke", "saunders"]
CHUNKS = {"time": 2, "latitude": 3, "longitude": 7}


@pytest.mark.parametrize("method", METHODS)
def test_chunks_types_and_coordinates_are_kept(method):
    ds = cube()
    before = ds.copy(deep=True)
    lazy = assert_lazy_like_eager(lambda d: d.albedo.surface(method, uncertainty=True), ds, CHUNKS)
    assert lazy.chunks == ds.chunk(CHUNKS).chunks
    assert {x.dtype.name for x in lazy.values()} == {"float32", "int32", "int8"}
    xr.testing.assert_equal(
        lazy.coords.to_dataset().drop_vars(["platform", "aerosol_type"]), ds.coords.to_dataset()
    )
    xr.testing.assert_identical(ds, before)
    assert clear(ds.astype("f8"), method).surface_albedo.dtype == "f8"


@pytest.mark.parametrize("method", METHODS)
def test_the_other_calls_are_lazy(method):
    ds = cube()
    assert_lazy_like_eager(lambda d: d.albedo.coefficients(method), ds, CHUNKS)
    assert_lazy_like_eager(lambda d: clear(d, method).albedo.simulate(method), ds, CHUNKS)
    assert_lazy_like_eager(lambda d: d.albedo.sensitivity(method), ds, CHUNKS)
    with no_compute():
        assert ds.chunk().albedo.tables(method).method == method
        assert "yes" in repr(ds.chunk().albedo)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"solar_zenith": [80, 80.01]}, "night"),
        ({"sensor_zenith": [75, 75.01]}, "oblique_view"),
        ({"toa_reflectance_nir": [0.3, np.nan]}, "missing"),
        ({"aod550": [0.1, np.nan]}, "missing"),
        ({"ozone": [300, -999]}, "invalid_input"),
        ({"toa_reflectance_red": [0.2, -np.inf]}, "invalid_input"),
        ({"cloud_mask": [0, 1]}, "cloud"),
        ({"cloud_mask": [0, np.nan]}, "missing"),
    ],
)
def test_a_pixel_with_no_value_says_why(change, reason):
    with warnings.catch_warnings(action="error"):
        result = points(**{"toa_reflectance_red": 0.2, "cloud_mask": 0} | change).albedo.surface()
    assert flag_names(result) == [set(), {reason}]
    for name in ("surface_albedo", "surface_reflectance_red"):
        assert result[name].isnull().values.tolist() == [False, True]


def test_nothing_is_clamped():
    result = clear(points(toa_reflectance_red=[0.01, 1.1], toa_reflectance_nir=[0.3, 1.1]))
    assert result.surface_reflectance_red[0] < 0 < 1 < result.surface_reflectance_red[1]
    assert all("out_of_range" in names for names in flag_names(result))


@given(st.lists(st.floats(width=32), min_size=9, max_size=9), st.sampled_from(METHODS))
def test_any_input_gives_a_number_or_a_flag(values, method):
    sane = cube(1, 1, 9).squeeze(["time", "latitude"])
    for k, name in enumerate(list(sane)):
        sane[name][k] = values[k]
    result = clear(sane, method)
    assert (np.isfinite(result.surface_albedo) | (result.quality_flag != 0)).all()


@given(
    st.permutations(["time", "latitude", "longitude"]),
    st.sets(st.sampled_from(["time", "latitude", "longitude"])),
)
def test_inputs_broadcast_in_any_order(order, without):
    ds = cube(3, 4, 5)
    ds["sensor_zenith"] = ds.sensor_zenith.transpose(*order).isel(
        dict.fromkeys(without, 0), drop=True
    )
    (full,) = xr.broadcast(ds)
    expected = clear(full.transpose(*ds.toa_reflectance_red.dims).copy(deep=True)).surface_albedo
    xr.testing.assert_equal(clear(ds).surface_albedo, expected)
    xr.testing.assert_equal(clear(ds.chunk(CHUNKS)).surface_albedo, expected)


def test_more_pixels_than_one_piece_and_none():
    ds = cube(2, 200, 400).drop_vars("time")
    ds["ozone"] = ds.ozone.isel(time=0, drop=True).astype("f8")
    xr.testing.assert_equal(clear(ds).isel(time=1), clear(ds.isel(time=1)))
    assert clear(ds.isel(time=slice(0))).surface_albedo.shape == (0, 200, 400)


def test_the_azimuth_is_folded():
    albedo = clear(points(relative_azimuth=[60.0, -60, 300, 120])).surface_albedo.values
    assert albedo[0] == albedo[1] == albedo[2] != albedo[3]


@pytest.mark.parametrize("lazy", [False, True])
def test_the_platform_may_change_along_time(lazy):
    names = ["noaa7", "NOAA-7", "NOAA-14", "metopb", "NOAA-14", "NOAA-14"]
    ds = cube().drop_attrs().assign_coords(platform=("time", names))
    with no_compute():
        result = clear(ds.chunk(time=3) if lazy else ds)
    for k, name in enumerate(names):
        alone = clear(cube().isel(time=k).assign_attrs(platform=name))
        np.testing.assert_array_equal(result.surface_albedo[k], alone.surface_albedo)
    assert ds.albedo.tables().platform.values.tolist() == ["Metop-B", "NOAA-14", "NOAA-7"]
    assert result.albedo.brdf().look_count.max() == 6


def test_editing_in_place_gives_a_fresh_result():
    ds = cube()
    first = ds.albedo.surface().surface_albedo
    ds["toa_reflectance_nir"].values[...] += 0.1
    assert (ds.albedo.surface().surface_albedo > first + 0.02).all()


def test_attributes_are_fresh_and_say_what_was_assumed():
    ds = points().assign_attrs(history="made", area=object(), aod550=9)
    ds.toa_reflectance_red.attrs.update(valid_range=[0, 1], comment="stale")
    result = clear(ds, ozone=320)
    assert result.assumptions.splitlines() == [
        UNKNOWN_NOTE,
        "aod550 is the default, 0.1",
        "water_vapour is the default, 20 kg m-2",
        "surface_pressure is the default, 1013.25 hPa",
    ]
    assert result.history.startswith("made\n")
    assert "area" not in result.attrs
    assert (result.aod550, result.ozone) == (0.1, 320)
    assert set(result.surface_reflectance_red.attrs) == {"units", "long_name", "standard_name"}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "smac"}, "'smac' is not known. Use one of 'auto'"),
        ({"aerosol_type": "urban"}, "'urban' is not known"),
        ({"method": "koepke", "aerosol_type": "desert"}, "continental aerosol alone"),
        ({"anisotropy": "isotropic"}, "'prior', 'lambertian'"),
        ({"broadband": "lsa_saf"}, "does not hold for 'NOAA-9'"),
        ({"errors": {"aod550": 0.1}}, "uncertainty=True"),
        ({"ozone": "scene"}, "'aod550', 'water_vapour'"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        clear(points(), **options)


def test_the_repr_says_what_is_found_assumed_and_missing():
    text = repr(points("MSG2", aod550=0.2).albedo)
    for part in ("Meteosat-9", "red, nir", "ozone is the default", "holds for AVHRR alone"):
        assert part in text
    assert "aod550 is the default" not in text
    assert "No solar band" in repr(xr.Dataset({"t2m": 280}).albedo)
    assert "&lt;b&gt;" in xr.Dataset({"<b>": 1}).albedo._repr_html_()
    assert "composite()" in repr(clear(cube()).albedo)


def test_a_stretch_of_night_changes_no_other_pixel(island):
    line = island.isel(y=slice(100, 130))
    dark = line.assign(solar_zenith=line.solar_zenith.where((line.y < 8) | (line.y > 20), 95))
    whole = dark.albedo.surface(uncertainty=True)
    assert (whole.quality_flag[8:21] == 2).all()
    xr.testing.assert_identical(
        whole, dark.chunk(y=15, x=100).albedo.surface(uncertainty=True).compute()
    )
