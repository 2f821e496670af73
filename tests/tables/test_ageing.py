import numpy as np
import pytest
import xarray as xr

from tests import samples
from tests.made_up import assert_lazy_like_eager, clear, placed, points
from xr_albedo._tables import ageing, spectra
from xr_albedo._tables.generator import planet
from xr_albedo._tables.storage import read_table

LOOK = {"toa_reflectance_red": None, "toa_reflectance_nir": None, "toa_reflectance_wide": 0.2}


def looks(times, platform="Meteosat-7"):
    return placed(
        points(platform, **LOOK, solar_zenith=np.full(np.shape(times), 40.0)), 5, 20, times
    )


def test_fiduceos_check_value():
    wavelength, response = ageing.response("Meteosat-7", 14.5)
    assert response.max() == pytest.approx(1.04254, abs=1e-4)
    assert np.trapezoid(response, wavelength) == pytest.approx(0.550021, abs=1e-4)


@pytest.mark.parametrize(
    ("number", "days", "centre"),
    [(2, 3800, 0.735), (4, 1790, 0.674), (6, 1650, 0.670), (7, 7150, 0.688)],
)
def test_the_centres_late_in_life(number, days, centre):
    weight = spectra.shipped(f"Meteosat-{number}@{days}", "wide").weight
    assert spectra.centre(weight) == pytest.approx(centre, abs=0.002)


def test_each_look_gets_the_curve_of_its_day():
    ds = looks(["1998-06-15", "2016-06-15"]).assign(aod550=0.1)
    dated = assert_lazy_like_eager(lambda d: clear(d, response="dated"), ds, {"pixel": 1})
    np.testing.assert_array_equal(dated.response_age, [286, 6861])
    for k, days in enumerate(dated.response_age.values):
        own = clear(ds, response={"wide": ageing.response("Meteosat-7", days)})
        assert dated.surface_albedo[k] == pytest.approx(own.surface_albedo[k].item(), abs=2e-4)
        late = clear(ds.isel(pixel=[k]), response="dated", black_and_white_sky=True)
        fit = late.albedo.brdf("pixel").white_sky_albedo
        assert fit == pytest.approx(late.white_sky_albedo.item(), abs=3e-4)
    assert abs(dated.surface_albedo - clear(ds).surface_albedo)[1] > 0.003


def test_the_fiduceo_record_is_dated_unless_told_otherwise():
    ds = looks("2016-06-15")
    record = ds.rename(toa_reflectance_wide="toa_bidirectional_reflectance_vis").drop_vars(
        "relative_azimuth"
    )
    record = (
        record.assign(solar_azimuth=60.0, sensor_azimuth=0.0)
        .drop_attrs()
        .assign_attrs(satellite="MET7")
    )
    assert clear(record).surface_albedo == clear(ds, response="dated").surface_albedo
    assert clear(record.albedo.standardize()).surface_albedo == clear(record).surface_albedo
    assert clear(record, tables=record.albedo.tables()).surface_albedo == pytest.approx(
        clear(record).surface_albedo.item(), abs=1e-5
    )
    assert clear(record, response="pre-launch").surface_albedo == clear(ds).surface_albedo


def test_what_dated_needs():
    for ds in (looks("2010-01-01", "Meteosat-9"), looks("2010-01-01").drop_vars("time")):
        with pytest.raises(ValueError, match="needs Meteosat-2 to 7, a time"):
            clear(ds, response="dated")
    with pytest.raises(ValueError, match="pre-launch"):
        clear(looks("2010-01-01"), response="old")


def test_a_band_radiance_needs_no_irradiance():
    ds = samples.dataset("meteosat/east_africa_meteosat7_20091221.nc")[{"x": [400], "y": [200]}]
    gain = {"calibration": {"wide": (1.159, -1.159 * 4.9)}, "units": "W m-2 sr-1"}
    ours, eumetsat = (
        ds.albedo.standardize({"wide": "counts"}, **gain, solar_irradiance=sun).toa_reflectance_wide
        for sun in (None, {"wide": 690.8})
    )
    np.testing.assert_allclose(ours, eumetsat, rtol=0.006)


def test_the_shipped_parameters_come_from_the_generator():
    fresh = planet.ageing(samples.path("data/spectral_response/mviri_ageing"))
    xr.testing.assert_allclose(fresh, read_table("ageing"))
