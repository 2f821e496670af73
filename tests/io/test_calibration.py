"""Each result names its calibration, and its uncertainty follows that."""

import numpy as np
import pytest
import xarray as xr

from tests import samples
from tests.made_up import assert_lazy_like_eager, clear, cube, flag_names, placed, points
from xr_albedo import AlbedoWarning
from xr_albedo._definitions import calibrations
from xr_albedo._io.scenes import calibration
from xr_albedo._tables import seviri_gains


def seviri(**changes):
    return placed(points("Meteosat-10", **changes), 20, 10, "2013-11-12")


def test_the_uncertainty_follows_the_calibration():
    found = {
        word: clear(seviri().albedo.standardize(calibration=word), uncertainty="parts")
        for word in (None, "nominal", "tied")
    }
    unknown, nominal, tied = (x.surface_albedo_uncertainty_calibration for x in found.values())
    assert unknown == nominal == pytest.approx(7 / 3 * tied.item(), rel=0.05)
    assert found[None].calibration == "unknown"
    assert "standardize(calibration=" in found[None].assumptions
    assert "calibration" not in found["tied"].assumptions
    again = seviri().albedo.standardize().albedo.standardize(calibration="meirink")
    assert (again.calibration, again.assumptions) == (calibrations.MEIRINK, "")


def test_later_steps_keep_the_calibration_and_its_error():
    ds = cube(8, 2, 2).assign_attrs(platform="Meteosat-9").drop_vars("time")
    nominal, tied = (
        clear(ds.albedo.standardize(calibration=word)).albedo.brdf() for word in ("nominal", "tied")
    )
    assert nominal.albedo.to_grid(5).calibration == calibrations.NOMINAL
    more = nominal.white_sky_albedo_uncertainty**2 - tied.white_sky_albedo_uncertainty**2
    np.testing.assert_allclose(more, (0.07**2 - 0.03**2) * tied.white_sky_albedo**2, rtol=1e-3)


def test_meirink_converts_each_platform_on_its_own_date_lazily():
    ds = points(toa_reflectance_red=[0.2, 0.2], toa_reflectance_wide=[0.2, 0.2]).rename(
        pixel="time"
    )
    ds = ds.assign_coords(time=np.array(["2010-01-01", "2020-01-01"], "M8[ns]"))
    ds = ds.assign_coords(platform=("time", np.array(["Meteosat-9", "Meteosat-11"], object)))
    found = assert_lazy_like_eager(
        lambda d: d.albedo.standardize(calibration="meirink")[
            ["toa_reflectance_red", "toa_reflectance_wide"]
        ],
        ds,
        {"time": 1},
    )
    gains = (21.026 + 0.2556 * 3.653) / 20.4191, (20.515 + 0.36 * 7.305) / 21.241
    np.testing.assert_allclose(found.toa_reflectance_red, 0.2 * np.array(gains), rtol=1e-5)
    assert (found.toa_reflectance_wide == 0.2).all()
    assert "HRV" in found.assumptions


def test_meirink_is_refused_for_other_sensors_and_warns_of_hrv_alone():
    with pytest.raises(ValueError, match="is for SEVIRI"):
        placed(points(), 20, 10).albedo.standardize(calibration="meirink")
    hrv = seviri(toa_reflectance_red=None, toa_reflectance_nir=None, toa_reflectance_wide=0.2)
    with pytest.warns(AlbedoWarning, match="HRV has no gains"):
        assert hrv.albedo.standardize(calibration="meirink").calibration == calibrations.NOMINAL


@pytest.mark.parametrize("band", seviri_gains.BANDS)
def test_a_real_image_steps_by_the_nominal_gain(band):
    with xr.open_dataset(samples.path("data/meteosat/europe_seviri_20131112.nc")) as ds:
        step = np.median(np.diff(np.unique(ds[seviri_gains.BANDS[band]]))) / 100
    sun = calibration._SEVIRI_SUN["Meteosat-10"][list(seviri_gains.BANDS).index(band)]
    assert step * sun / np.pi == pytest.approx(
        seviri_gains.nominal("Meteosat-10", band, np.datetime64("2013-11-12")), rel=1e-3
    )


@pytest.mark.parametrize(
    ("platform", "rises"), [("Metop-C", False), ("Metop-B", False), ("NOAA-19", True)]
)
def test_pygacs_gains_go_on_straight_and_never_fall(platform, rises):
    def gain(day):
        ds = xr.Dataset({"ch2": 300.0, "solar_zenith": 0.0}, {"time": np.datetime64(day, "ns")})
        return ds.albedo.standardize({"nir": "ch2"}, platform=platform, calibration="pygac")

    fitted, *later = map(gain, ("2022-12-31", "2023-12-31", "2024-12-31"))
    assert (fitted.calibration, later[0].calibration) == (
        calibrations.PATMOS_X,
        calibrations.EXTRAPOLATED,
    )
    assert "provisional" in fitted.assumptions
    assert "extrapolated" in later[0].assumptions
    steps = (
        np.diff([ds.toa_reflectance_nir for ds in (fitted, *later)])
        / fitted.toa_reflectance_nir.item()
    )
    np.testing.assert_allclose(steps, steps[0] if rises else 0, atol=3e-4)
    assert (steps[0] > 0.01) == rises


@pytest.mark.parametrize("lost", ["11", "12", "37"])
def test_pixels_that_lose_a_band_get_the_verdict_of_a_scene_without_it(lost):
    spectra = {
        "toa_reflectance_red": [0.08, 0.3, 0.7, 0.2],
        "toa_reflectance_nir": [0.3, 0.35, 0.68, 0.25],
    }
    warmth = {
        "11": [290.0, 230, 265, 280],
        "12": [289.5, 229, 264.8, 275],
        "37": [295.0, 250, 267, 300],
    }
    bands = {f"brightness_temperature_{k}": x for k, x in warmth.items()}
    ds, name = (
        placed(points(**spectra, **bands), 62, 100, "1986-04-15"),
        f"brightness_temperature_{lost}",
    )
    whole, never, gappy = (
        flag_names(x.albedo.surface())
        for x in (ds, ds.drop_vars(name), ds.assign({name: ds[name] * np.nan}))
    )
    assert whole != never
    doubt = set() if lost == "37" else {"suspect_input"}
    assert gappy == [names if "cloud" in names else names | doubt for names in never]
