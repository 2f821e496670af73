import numpy as np
import pytest
import xarray as xr

from tests import samples
from tests.made_up import assert_lazy_like_eager, clear, flag_names, flagged, points
from xr_albedo import datasets

COUNTS = {"red": "counts_red", "nir": "counts_nir"}
OUTPUTS = ["surface_reflectance_red", "surface_reflectance_nir", "surface_albedo"]
TABLE_2 = {
    "calibration": (2, 4, 3),
    "aerosol": (1, 4, 2),
    "water_vapour": (0, 4, 2),
    "band_weights": (0, 0, 1),
    "diffuse_ratio": (0, 2, 1),
    "anisotropy": (0, 0, 2),
}


def worked_case(**calibration):
    ds = points(
        toa_reflectance_red=None,
        toa_reflectance_nir=None,
        counts_red=106,
        counts_nir=230,
        solar_zenith=35,
        sensor_zenith=0,
    )
    stated = calibration or {"calibration": "noaa9-prelaunch"}
    return ds.albedo.standardize(
        COUNTS, azimuth_zero="backscatter", distance_applied=True, **stated
    )


def percent(result):
    return np.array([100 * result[name].item() for name in OUTPUTS])


def test_the_worked_case():
    red, nir, albedo = percent(clear(worked_case(), "saunders"))
    assert 7 <= red <= 9
    assert 31 <= nir <= 33
    assert 19 <= albedo <= 21
    assert albedo == pytest.approx((red + nir) / 2)


def test_table_2():
    table = worked_case().albedo.sensitivity("saunders")
    for parameter, printed in TABLE_2.items():
        found = [100 * abs(table[f"change_in_{name}"].sel(parameter=parameter)) for name in OUTPUTS]
        np.testing.assert_allclose(found, printed, atol=1, err_msg=parameter)


def test_the_gain_alone_as_the_paper_changes_it():
    steeper = {"red": (1.1 * 0.523, -18.9), "nir": (1.1 * 0.350, -12.6)}
    ds = worked_case(
        calibration=steeper,
        units="W m-2 sr-1 um-1",
        solar_irradiance={"red": 520 * np.pi, "nir": 335 * np.pi},
    )
    np.testing.assert_allclose(
        percent(clear(ds, "saunders")) - percent(clear(worked_case(), "saunders")),
        [1.8, 4.0, 2.9],
        atol=0.1,
    )


@pytest.mark.parametrize("method", ["directional", "koepke"])
def test_sensitivity_of_any_method_is_a_rerun(method):
    ds = points(aod550=0.2)
    step = clear(ds, method, aod550=0.3).surface_albedo - clear(ds, method).surface_albedo
    assert ds.albedo.sensitivity(method).change_in_surface_albedo.sel(
        parameter="aerosol"
    ) == pytest.approx(step.item(), abs=1e-6)


def test_haze_beyond_the_papers_is_flagged():
    assert flag_names(clear(points(aod550=[0.25, 0.3]), "saunders")) == [set(), {"beyond_tables"}]


def test_equation_16_is_not_let_turn_negative():
    result = clear(points(water_vapour=[2.2, 2.1, 0]), "saunders")
    assert flag_names(result) == [set(), {"beyond_tables"}, {"beyond_tables"}]
    assert result.surface_reflectance_nir[1] == result.surface_reflectance_nir[2]


def test_the_anisotropic_factor_is_one_beyond_60_degrees():
    ds = points(solar_zenith=[30.0, 60, 61])
    plain = clear(ds, "saunders").surface_albedo
    f = xr.DataArray(
        [[1, 1.3], [1.2, 1.5]], {"solar_zenith": [0, 60], "relative_azimuth": [0, 180]}
    )
    np.testing.assert_allclose(
        plain / clear(ds, "saunders", anisotropy=f).surface_albedo, [1.2, 1.3, 1], rtol=1e-6
    )
    assert (clear(ds, "saunders", anisotropy="prior").surface_albedo == plain).values.tolist() == [
        False,
        False,
        True,
    ]
    assert flag_names(clear(ds, anisotropy=f))[2] == {"missing"}


def test_the_error_against_6s_is_what_its_uncertainty_says():
    for method in ("saunders", "koepke"):
        rows = samples.lambertian_errors(method)
        rows = rows[rows.aod550 <= 0.25] if method == "saunders" else rows  # the rest is flagged
        stated = clear(points(), method, uncertainty="parts").surface_albedo_uncertainty_method
        assert stated == pytest.approx(samples.rms(rows[rows.usual].error), rel=0.1)


def resimulated(island, method, aod550):
    clouds = island.brightness_temperature_11 < 286 + 9.0 * island.land_mask - 0.01
    seen = island.albedo.simulate(method, aod550=aod550, water_vapour=22).drop_vars(
        ["aod550", "water_vapour"]
    )
    return seen.assign(
        {
            name: seen[name].where(~clouds, island[name])
            for name in ("toa_reflectance_red", "toa_reflectance_nir")
        }
    )


@pytest.mark.parametrize("method", ["directional", "saunders", "koepke"])
def test_the_atmosphere_from_each_scene_in_a_cube(island, method):
    depths = [0.06, 0.35]
    ds = xr.concat(
        [resimulated(island, method, aod) for aod in depths],
        "time",
        data_vars=["toa_reflectance_red", "toa_reflectance_nir"],
        coords="minimal",
        compat="override",
    )
    result = assert_lazy_like_eager(
        lambda d: d.albedo.surface(method, aod550="scene", water_vapour="scene"),
        ds,
        {"time": 1, "y": 100, "x": 150},
        atol=1e-5,
    )
    np.testing.assert_allclose(result.aod550, depths, atol=0.01)
    np.testing.assert_allclose(result.water_vapour, 22, atol=0.1)
    assert "aod550: the scene's clear sea" in result.atmosphere


def test_the_glinting_side_is_not_used(island):
    glint = island.toa_reflectance_nir.where(island.relative_azimuth < 90, 0.015)
    assert island.assign(toa_reflectance_nir=glint).albedo.surface(
        aod550="scene"
    ).aod550 == pytest.approx(0.2, abs=0.01)


def test_with_no_sea_or_no_12_micron_band_the_default_is_used(island):
    inland = island.assign(land_mask=1)
    for ds in (inland, inland.chunk(y=128)):
        result = ds.albedo.surface(aod550="scene").compute()
        assert result.aod550 == pytest.approx(0.1)
        assert (flagged(result, "no_usable_sea") == result.surface_albedo.notnull()).all()
    assert "aod550 is the default" in inland.albedo.surface(aod550="scene").assumptions
    old = island.drop_vars("brightness_temperature_12").chunk()
    assert "water_vapour is the default, 20" in old.albedo.surface(water_vapour="scene").assumptions


def test_from_counts_to_a_gridded_mean_of_passes():
    stereographic = {
        "crs": "+proj=stere +lat_0=90 +lat_ts=60 +lon_0=0 +R=6371000",
        "bounds": (-4.5e5, -4.4e6, 3e5, -3.6e6),
    }
    found, truth = [], []
    for seed, aod in enumerate([0.1, 0.2, 0.3]):
        options = {"time": f"1986-06-2{seed}T14:00", "aod550": aod, "seed": seed}
        scene = datasets.avhrr_pass(**options, counts=True).albedo.standardize(
            COUNTS, calibration="noaa9-prelaunch", azimuth_zero="backscatter"
        )
        result = scene.albedo.surface(
            aod550="scene",
            water_vapour="scene",
            anisotropy="lambertian",
            aerosol_type="continental",
            broadband={"red": 0.5, "nir": 0.5},
        )
        assert result.aod550 == pytest.approx(aod, abs=0.03)
        found.append(result.albedo.to_grid(15e3, **stereographic))
        ground = datasets.avhrr_pass(**options)
        truth.append(
            ground.assign(
                surface_albedo=(ground.surface_reflectance_red + ground.surface_reflectance_nir) / 2
            ).albedo.to_grid(15e3, **stereographic)
        )
    mean = xr.concat(found, "time", data_vars="all").albedo.composite()
    inland = (truth[0].surface_albedo > 0.15) & (truth[0].surface_albedo_std < 0.02)
    assert inland.sum() > 500
    assert (mean.surface_albedo_count.where(inland) >= 1).sum() > 0.97 * inland.sum()
    assert abs(mean.surface_albedo - truth[0].surface_albedo).where(inland).mean() < 0.003
