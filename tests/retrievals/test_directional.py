import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from tests import samples
from tests.made_up import clear, cube, flag_names, points
from xr_albedo._definitions import platforms

RANGES = {
    "solar_zenith": (0, 80),
    "sensor_zenith": (0, 75),
    "relative_azimuth": (0, 180),
    "aod550": (0, 1.5),
    "ozone": (100, 600),
    "water_vapour": (0, 80),
    "surface_pressure": (500, 1050),
}


def _anywhere(seed, platform, count=300):
    random = np.random.default_rng(seed)
    spans = RANGES | {f"surface_reflectance_{band}": (0, 1) for band in platforms.BANDS[platform]}
    return points(
        platform, {k: random.uniform(*span, count).astype("f4") for k, span in spans.items()}
    )


def test_accuracy_against_6s():
    rows = samples.lambertian_errors("directional")
    assert len(rows) == 1100
    assert samples.rms(rows.error) < 0.001
    for band, usual in rows[rows.usual].groupby("band"):
        assert samples.rms(usual.error) < 0.001, band


@pytest.mark.parametrize("platform", platforms.BANDS)
def test_every_platform_has_its_own_tables_and_round_trips(platform):
    ground = _anywhere(1, platform)
    found = clear(ground.albedo.simulate())
    for name in ground.filter_by_attrs():
        np.testing.assert_allclose(found[name], ground[name], atol=1e-5)
    other = "NOAA-7" if platform in platforms.AVHRR else "Meteosat-2"
    band = platforms.BANDS[other][-1]
    tables = [
        points(
            p,
            {
                f"toa_reflectance_{band}": 0.3,
                "solar_zenith": 30,
                "sensor_zenith": 0,
                "relative_azimuth": 0,
            },
        ).albedo.coefficients()
        for p in (platform, other)
    ]
    assert (tables[0][f"gas_transmittance_{band}"] == tables[1][f"gas_transmittance_{band}"]) == (
        platform == other
    )


@given(st.integers(0, 2**32 - 1), st.sampled_from(["directional", "koepke", "saunders"]))
def test_the_kernel_agrees_with_coefficients(seed, method):
    ground = _anywhere(seed, "NOAA-9", 50)
    seen, c = ground.albedo.simulate(method), ground.albedo.coefficients(method)
    for band in ("red", "nir"):
        names = "ab" if method == "koepke" else ("atmospheric_reflectance", "total_transmittance")
        path, through = (c[f"{name}_{band}"] for name in names)
        r = ground[f"surface_reflectance_{band}"]
        expected = path + through * r / (1 - c.get(f"spherical_albedo_{band}", 0) * r)
        np.testing.assert_allclose(seen[f"toa_reflectance_{band}"], expected, rtol=2e-5, atol=2e-6)


def test_coefficients_are_the_tables_interpolated():
    ds = cube(1, 2, 3)
    table = ds.albedo.tables().path_reflectance_red.sel(aerosol_type="desert", drop=True)
    expected = table.interp({dim: ds[dim] for dim in table.dims})
    np.testing.assert_allclose(
        ds.albedo.coefficients(aerosol_type="desert").path_reflectance_red, expected, rtol=1e-5
    )


def test_physical_limits():
    tables = points().albedo.tables()
    assert set(tables.dims) >= {*RANGES, "aerosol_type"}
    shared = np.intersect1d(tables.solar_zenith, tables.sensor_zenith)
    path = tables.path_reflectance_red.sel(solar_zenith=shared, sensor_zenith=shared).values
    np.testing.assert_allclose(path, path.swapaxes(1, 2), rtol=2e-3)  # reciprocity
    clean = tables.path_reflectance_nir.sel(aod550=0)
    np.testing.assert_allclose(clean[0], clean[2], rtol=1e-3)
    assert (tables.gas_transmittance_nir.diff("water_vapour") < 0).all()
    assert (tables.diffuse_fraction_red.diff("aod550") > 0).all()


def test_beyond_the_tables_keeps_a_flagged_value():
    result = clear(points(aod550=[2.0, 2.3], water_vapour=[80, 80], toa_reflectance_red=0.2))
    assert flag_names(result) == [set(), {"beyond_tables"}]
    assert result.surface_reflectance_nir[1] > result.surface_reflectance_nir[0]


def test_a_users_curve_gives_the_shipped_result():
    ds = points(
        "Meteosat-7", toa_reflectance_wide=0.3, toa_reflectance_red=None, toa_reflectance_nir=None
    )
    wavelength, response = samples.response("Meteosat-7", "wide")
    mine = ds.rename(toa_reflectance_wide="toa_reflectance_pan").assign_attrs(platform="Kite")
    in_nm = xr.DataArray(response, {"w": ("w", wavelength * 1e3, {"units": "nm"})})
    for curve in ((wavelength, response), pd.Series(response, wavelength), in_nm):
        found = clear(mine, response={"pan": curve})
        assert found.surface_albedo == pytest.approx(clear(ds).surface_albedo.item(), abs=2e-5)


@pytest.mark.parametrize("centre", [0.412, 0.47, 0.94, 1.24, 1.68])
def test_another_sensors_band_against_6s(centre):
    from xr_albedo._tables.generator import sixs

    wavelength = np.round(centre * 400) / 400 + 0.0025 * np.arange(-6, 7)
    curve = wavelength.round(4), np.hanning(13)
    out = sixs.run(
        curve,
        (50, 35, 110),
        aerosol_type="desert",
        aod550=0.4,
        gases=(12, 350),
        altitude_km=1.5,
        surface=0.25,
    )
    ds = points(
        "Kite",
        {"solar_zenith": 50, "sensor_zenith": 35, "relative_azimuth": 110},
        toa_reflectance_x=out.numbers("apparent reflectance")[0],
    )
    air = {
        "aod550": 0.4,
        "water_vapour": 12,
        "ozone": 350,
        "surface_pressure": out.numbers("ground pressure")[0],
    }
    found = clear(ds, response={"x": curve}, aerosol_type="desert", **air)
    assert found.surface_reflectance_x == pytest.approx(0.25, abs=0.003)


def test_more_bands_than_a_pair_or_two():
    curves = {
        f"b{k}": ([c - 0.02, c, c + 0.02], [0, 1, 0])
        for k, c in enumerate([0.45, 0.55, 0.65, 0.86, 1.6])
    }
    ground = points(
        "Kite",
        toa_reflectance_red=None,
        toa_reflectance_nir=None,
        **{f"surface_reflectance_{b}": 0.3 for b in curves},
    )
    seen = ground.albedo.simulate(response=curves)
    assert seen.toa_reflectance_b0 > seen.toa_reflectance_b1 + 0.02
    found = clear(seen, tables=ground.albedo.tables(response=curves), anisotropy="lambertian")
    assert [found[f"surface_reflectance_{b}"] for b in curves] == pytest.approx([0.3] * 5, abs=1e-5)
    assert found.surface_albedo == pytest.approx(0.3, abs=0.02)


@pytest.mark.parametrize(
    ("curve", "message"),
    [
        (([600, 650, 700], [0, 1, 0]), "divide them by 1000"),
        (([2.1, 2.2, 2.3], [0, 1, 0]), "centred within"),
        (([0.6, 0.65, 0.7], [0, np.nan, 0]), "NaN"),
        ("flat", "no curve"),
    ],
)
def test_bad_curves(curve, message):
    with pytest.raises(ValueError, match=message):
        clear(points(), response={"red": curve})


@pytest.mark.parametrize(
    ("method", "name"),
    [("koepke", "a_red"), ("directional", "path_reflectance_red"), ("saunders", "rayleigh_depth")],
)
def test_edited_and_stored_tables_are_used(method, name, tmp_path):
    ds = points()
    tables, before = ds.albedo.tables(method), clear(ds, method)
    tables.to_netcdf(tmp_path / "tables.nc")
    stored = xr.load_dataset(tmp_path / "tables.nc")
    xr.testing.assert_equal(clear(ds, tables=stored), before)
    tables[name].values[...] += 0.02
    assert clear(ds, tables=tables).surface_reflectance_red < before.surface_reflectance_red - 0.002
    xr.testing.assert_equal(clear(ds, method), before)
    with pytest.raises(ValueError, match="format_version 2"):
        clear(ds, tables=stored.assign_attrs(format_version=2))
    with pytest.raises(ValueError, match=f"lack '{name}'"):
        clear(ds, method, tables=stored.drop_vars(name))


def test_another_platforms_tables_are_refused():
    with pytest.raises(ValueError, match=r"for 'NOAA-9'.*from 'NOAA-18'"):
        clear(points("NOAA-18"), tables=points().albedo.tables())
