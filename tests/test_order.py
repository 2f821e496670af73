"""Neither the order of looks and pixels, nor the chunks, nor xarray.concat changes a result."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from tests import samples
from tests.made_up import clear, cube, no_compute, points
from tests.retrievals.test_brdf import looks
from tests.retrievals.test_pyranometer import sunlight
from xr_albedo import datasets, physics

BOX = (0, 44.5, 3, 47.5)


def passes():
    """Return looks by three platforms, with cloud, doubt, gaps, and azimuths of either sign."""
    ds, random = cube(12, 5, 6), np.random.default_rng(1)

    def some(share):
        return ds.ozone.copy(data=random.random(ds.ozone.shape) < share).drop_attrs()

    return ds.assign(
        cloud_mask=some(0.2),
        input_flag=(256 * (some(0.2) | (ds.longitude == 0))).astype("i4"),
        relative_azimuth=ds.relative_azimuth.where(some(0.5), -ds.relative_azimuth),
        toa_reflectance_nir=ds.toa_reflectance_nir.where(~some(0.05)),
    ).assign_coords(platform=("time", ["NOAA-7", "NOAA-14", "Metop-B", "NOAA-14"] * 3))


def day():
    return datasets.sahel_day("wet").isel(latitude=slice(54, 66), longitude=slice(94, 106))


def surface(ds):
    return ds.albedo.surface(uncertainty=True)


def gridded(ds):
    return surface(ds).albedo.to_grid(1.5, bounds=BOX)


LIGHT = {"latitude": 14.05, "longitude": 0.0}  # as far from four pixels
CALLS = {
    "standardize": (passes, lambda ds: ds.albedo.standardize()),
    "surface": (passes, surface),
    "koepke": (passes, lambda ds: ds.albedo.surface("koepke")),
    "saunders": (passes, lambda ds: ds.albedo.surface("saunders")),
    "coefficients": (passes, lambda ds: ds.albedo.coefficients()),
    "simulate": (passes, lambda ds: surface(ds).albedo.simulate()),
    "sensitivity": (passes, lambda ds: ds.albedo.sensitivity("koepke")),
    "planetary": (passes, lambda ds: ds.albedo.planetary("land")),
    "fit_planetary": (
        passes,
        lambda ds: ds.albedo.fit_planetary(
            ds.aod550 / 9 + ds.toa_reflectance_red, "land", "zenith"
        ),
    ),
    "overhead_sun": (passes, lambda ds: surface(ds).albedo.overhead_sun()),
    "change": (passes, lambda ds: surface(ds).albedo.change(clear(cube(12, 5, 6, seed=3)))),
    "to_grid": (passes, gridded),
    "composite": (passes, lambda ds: gridded(ds).albedo.composite("W", overhead_sun=True)),
    "composite by count": (passes, lambda ds: surface(ds).albedo.composite(5, skip=None)),
    "brdf": (passes, lambda ds: surface(ds).albedo.brdf()),
    "brdf by count": (passes, lambda ds: gridded(ds).albedo.brdf(window=7, step=3)),
    "brdf by period": (passes, lambda ds: surface(ds).albedo.brdf(window="9D", step="W")),
    "pyranometer": (day, lambda ds: ds.albedo.pyranometer(sunlight((14.05, 0)), **LIGHT)),
    "pyranometer within": (
        day,
        lambda ds: ds.albedo.pyranometer(sunlight((14.05, 0)), radius=11, **LIGHT),
    ),
    "ratio": (day, lambda ds: ds.albedo.ratio([(14.05, 0, 0.3)], 3, broadband=True)),
}


def in_order(ds):
    return ds.sortby([dim for dim in ("time", "latitude", "longitude") if dim in ds.indexes])


@pytest.mark.parametrize("name", CALLS)
@settings(max_examples=3, phases=[Phase.generate])
@given(seed=st.integers(0, 2**16))
def test_order_and_chunks_never_matter(name, seed):
    (make, call), random = CALLS[name], np.random.default_rng(seed)
    ds = make()
    moved = ds.isel(time=random.permutation(ds.sizes["time"]))
    moved = moved.isel(
        {d: slice(None, None, random.choice([1, -1])) for d in ("latitude", "longitude")}
    )
    expected = in_order(call(ds))
    xr.testing.assert_allclose(in_order(call(moved)), expected, rtol=1e-4, atol=1e-5)
    chunked = moved.chunk(
        {dim: int(random.integers(2, size + 1)) for dim, size in ds.sizes.items()}
    )
    with no_compute():
        lazy = call(chunked)
    xr.testing.assert_allclose(in_order(lazy.compute()), expected, rtol=1e-4, atol=1e-5)


def one_pass(day, platform, **air):
    ground = points(
        platform,
        {"surface_reflectance_wide": [0.25]},
        solar_zenith=[25.0 + 4 * (day % 8)],
        sensor_zenith=[30.0],
        relative_azimuth=[20.0 * (day % 8)],
    )
    time = pd.Timestamp("2001-06-01 12:00") + pd.Timedelta(days=day)
    return ground.assign_coords(time=time).albedo.simulate(**air).drop_vars(air.keys() & {"aod550"})


def test_each_pass_keeps_its_platform_and_atmosphere_through_concat(tmp_path):
    kinds = [
        ("Meteosat-2", {"aod550": 0.05}),
        ("Meteosat-10", {"aod550": 0.9, "aerosol_type": "maritime"}),
    ]
    halves = [
        [clear(one_pass(k + 8 * n, platform, **air), **air) for k in range(8)]
        for n, (platform, air) in enumerate(kinds)
    ]
    xr.concat(halves[0] + halves[1], "time", coords="different", compat="equals").to_netcdf(
        tmp_path / "both.nc"
    )
    both = xr.load_dataset(tmp_path / "both.nc")
    for step in (
        lambda r: r.albedo.brdf(window=8),
        lambda r: r.albedo.composite(8, overhead_sun=True),
    ):
        whole = step(both)
        assert whole.attrs["platform"] == "Meteosat-10, Meteosat-2"
        assert "aod550" not in whole.attrs
        for n, half in enumerate(halves):
            alone = step(xr.concat(half, "time"))
            assert alone.attrs["platform"] == whole.platform[n] == kinds[n][0]
            xr.testing.assert_allclose(whole.isel(time=n), alone.isel(time=0))
    assert xr.concat(halves[1], "time").albedo.composite().attrs["aod550"] == 0.9


def test_standardized_scenes_keep_their_platforms_and_an_edited_attribute_counts():
    scenes = [one_pass(0, name).albedo.standardize() for name in ("Meteosat-2", "Meteosat-7")]
    expected = [clear(scene).surface_albedo.item() for scene in scenes]
    both = xr.concat(scenes, "scene")
    assert clear(both).surface_albedo.values.ravel().tolist() == expected
    assert "platform" not in clear(both).attrs
    assert clear(both.isel(scene=1)).attrs["platform"] == "Meteosat-7"
    assert clear(scenes[0].assign_attrs(platform="MET7")).attrs["platform"] == "Meteosat-7"


def test_a_window_over_two_platforms_converts_each_look_with_its_own():
    """The two see one albedo as different reflectances, and from different sides."""
    grey = np.linspace(0.2, 0.9, 141)
    ds = looks(16).drop_vars(["surface_reflectance_red", "surface_reflectance_nir"])
    names = np.where(ds.relative_azimuth[:, 0] < 90, "Meteosat-2", "Meteosat-9")
    seen = {}
    for name in set(names):
        flat = ds.isel(pixel=0).assign(
            surface_reflectance_wide=xr.DataArray(grey) + 0 * ds.solar_zenith[:, 0]
        )
        albedo = flat.assign_attrs(platform=name).albedo.brdf().white_sky_albedo
        seen[name] = np.interp(0.5, albedo, grey)
    assert np.ptp(list(seen.values())) > 0.008
    ds["surface_reflectance_wide"] = 0 * ds.solar_zenith + [[seen[name]] for name in names]
    found = ds.assign_coords(platform=("time", names)).albedo.brdf()
    assert found.white_sky_albedo.item() == pytest.approx(0.5, abs=5e-4)


def test_each_site_has_its_own_platform():
    ds = looks(8, 2).assign_coords(platform=("pixel", ["Meteosat-2", "Meteosat-9"]))
    ds = ds.drop_vars("surface_reflectance_red").rename(
        surface_reflectance_nir="surface_reflectance_wide"
    )
    for k in range(2):
        xr.testing.assert_allclose(ds.albedo.brdf().isel(pixel=k), ds.isel(pixel=k).albedo.brdf())


def test_azimuths_are_averaged_the_short_way_round():
    ds = points(relative_azimuth=[178.0, -178]).assign_coords(
        latitude=("pixel", [0.2, 0.3]), longitude=("pixel", [0.2, 0.3])
    )
    assert ds.albedo.standardize().relative_azimuth.values.tolist() == [178, 178]
    stored = clear(ds).assign(
        relative_azimuth=ds.relative_azimuth, solar_azimuth=("pixel", [350.0, 20])
    )
    cell = stored.albedo.to_grid(1, bounds=(0, 0, 1, 1))
    assert (cell.relative_azimuth.item(), cell.solar_azimuth.item()) == pytest.approx((178, 5))
    assert physics.brdf_kernels(40, 25, -178) == physics.brdf_kernels(40, 25, 178)


def test_simulate_keeps_the_time_of_one_site():
    ground = xr.Dataset(
        {
            "surface_reflectance_wide": ("time", [0.3]),
            "solar_zenith": 15,
            "sensor_zenith": 15,
            "relative_azimuth": 9,
        },
        {"time": pd.date_range("1984-07-02", periods=1)},
        {"platform": "Meteosat-2"},
    )
    assert ground.albedo.simulate().time.equals(ground.time.assign_coords(platform="Meteosat-2"))


def test_the_france_series_shuffled_and_in_odd_chunks():
    ds = samples.dataset("meteosat/france_hrv_20200401.nc").isel(time=slice(0, 60, 2)).load()

    def maps(parts):
        grids = [
            clear(part, uncertainty=True).albedo.to_grid(0.25, bounds=(-5, 46, 5, 52))
            for part in parts
        ]
        series = xr.concat(grids, "time", data_vars="all", coords="different", compat="equals")
        fit = series.albedo.brdf(window="2h")
        return fit.albedo.composite().compute(), series.albedo.composite("1D").compute()

    shuffled = np.array_split(np.random.default_rng(0).permutation(30), [1, 9, 20])
    odd = [ds.isel(time=k, y=slice(None, None, -1)).chunk(time=7, y=101, x=173) for k in shuffled]
    for found, expected in zip(maps(odd), maps([ds]), strict=True):
        assert next(iter(expected.values())).count() > 400
        xr.testing.assert_allclose(found, expected, atol=2e-5)
