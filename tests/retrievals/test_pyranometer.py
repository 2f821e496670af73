import numpy as np
import pandas as pd
import pvlib
import pytest
import xarray as xr

from tests import samples
from tests.made_up import assert_lazy_like_eager, clear, flag_names, flagged, points
from xr_albedo import datasets, physics

DORI, FADA = (14.075, 0.025), (12.075, 0.425)
HIGHEST, LOWEST = (35, 0, 10), (11, 0.6, 50)  # visibility, band ratio and water of Table 2
TABLE_3 = {  # which of the three are known: the errors in percent of the highest and the lowest a_T
    (0, 0, 0): (-6.1, 7.8),
    (0, 0, 1): (-4.4, 6.8),
    (0, 1, 0): (-4.3, 5.0),
    (1, 0, 0): (-2.7, 3.9),
    (0, 1, 1): (-2.8, 4.0),
    (1, 0, 1): (-1.1, 2.9),
    (1, 1, 0): (-1.1, 1.2),
}


def sunlight(place, day="1984-07-02"):
    """Return global radiation by Bird and Riordan's SPECTRL2, which owes nothing to our tables."""
    time = pd.date_range(day, periods=144, freq="10min", tz="UTC")
    zenith = pvlib.solarposition.spa_python(time, *place).zenith
    mass = pvlib.atmosphere.get_relative_airmass(zenith)
    haze = {
        "aerosol_turbidity_500nm": 0.33,
        "scattering_albedo_400nm": 0.9,
        "wavelength_variation_factor": 0.04,
    }
    light = pvlib.spectrum.spectrl2(zenith, zenith, 0, 0.27, 98000, mass, 2.0, 0.27, **haze)
    return pd.Series(np.trapezoid(light["poa_global"], light["wavelength"], axis=0), time).fillna(0)


@pytest.fixture(scope="module")
def day():
    return datasets.sahel_day("wet").isel(latitude=slice(15, 70), longitude=slice(95, 115))


def at_dori(day, radiation=None, **options):
    radiation = sunlight(DORI) if radiation is None else radiation
    return day.albedo.pyranometer(
        radiation, **{"latitude": DORI[0], "longitude": DORI[1]} | options
    )


def _errors(known):
    found = []
    for view, case, true in ((0, HIGHEST, 0.9140), (30, LOWEST, 0.7776)):
        given = {
            k: x
            for k, x, has in zip(
                ("visibility", "band_ratio", "water_vapour"), case, known, strict=True
            )
            if has
        }
        found.append(100 * (physics.pinty_tanre_factor(view, **given) / true - 1))
    return found


def test_table_2():
    np.testing.assert_allclose(_errors((1, 1, 1)), [0.5, 0.1], atol=0.06)


@pytest.mark.parametrize("known", TABLE_3)
def test_table_3(known):
    np.testing.assert_allclose(_errors(known), TABLE_3[known], atol=0.2)


@pytest.mark.parametrize("transmittance", ["paper", "tables"])
@pytest.mark.parametrize("unknown", [[], ["aod550", "water_vapour"]])
def test_a_sahel_site(day, transmittance, unknown):
    truth = clear(day, anisotropy="lambertian").surface_albedo.sel(
        latitude=DORI[0], longitude=DORI[1], method="nearest"
    )
    found = at_dori(day.drop_vars(unknown), transmittance=transmittance).squeeze("station")
    good = found.quality_flag == 0
    assert good.sum() == (15 if transmittance == "tables" else (found.solar_zenith <= 30).sum()) > 5
    assert (abs(found.surface_albedo - truth.values) < found.surface_albedo_uncertainty)[good].all()
    assert (flagged(found, "beyond_tables") == ~good).all()


def test_equations_6_and_7(day):
    base, brighter = (
        at_dori(day, sunlight(DORI) * k, band_ratio=0.2, radiation_error=0.02) for k in (1, 1.04)
    )
    np.testing.assert_allclose(base.surface_albedo / brighter.surface_albedo, 1.04, rtol=1e-5)
    np.testing.assert_allclose(
        base.transmittance_factor[0],
        physics.pinty_tanre_factor(base.sensor_zenith.values[0], 19, 20, 0.2),
        rtol=1e-5,
    )
    np.testing.assert_allclose(
        base.surface_albedo_uncertainty / base.surface_albedo, 0.025, rtol=1e-5
    )
    blind = at_dori(day.drop_vars(["aod550", "water_vapour"]), radiation_error=0)
    np.testing.assert_allclose(
        blind.surface_albedo_uncertainty / blind.surface_albedo, 0.075, atol=0.015
    )  # Table 3's first row


def test_time_zones(day):
    expected = at_dori(day).surface_albedo.values
    local = sunlight(DORI).tz_convert("Etc/GMT-5")
    np.testing.assert_array_equal(at_dori(day, local).surface_albedo, expected)
    np.testing.assert_array_equal(
        at_dori(day, local.tz_localize(None), timezone="Etc/GMT-5").surface_albedo, expected
    )
    with pytest.raises(ValueError, match="timezone="):
        at_dori(day, local.tz_localize(None))
    with pytest.raises(ValueError, match="Check the time zone"):
        at_dori(day, local.tz_localize(None), timezone="UTC")


def test_several_stations_in_every_form(day):
    places = {"Dori": DORI, "Fada": FADA}
    wide = pd.DataFrame({name: sunlight(place) for name, place in places.items()})
    north, east = ({name: place[k] for name, place in places.items()} for k in (0, 1))
    expected = day.albedo.pyranometer(wide, latitude=north, longitude=east)
    assert expected.surface_albedo.dims == ("station", "time")
    np.testing.assert_array_equal(
        expected.surface_albedo.sel(station=["Dori"]), at_dori(day).surface_albedo
    )
    long = pd.concat(
        wide[name].to_frame("ghi").assign(station=name, lat=north[name], lon=east[name])
        for name in places
    )
    array = xr.DataArray(
        wide.tz_convert(None) / 1e3, dims=("time", "site"), attrs={"units": "kW m-2"}
    )
    array = array.assign_coords(
        latitude=("site", [*north.values()]), longitude=("site", [*east.values()])
    )
    xr.testing.assert_allclose(day.albedo.pyranometer(long), expected)
    assert_lazy_like_eager(
        lambda ds: ds.albedo.pyranometer(array, radius=12),
        day,
        {"time": 4, "latitude": 7},
        atol=1e-6,
    )
    xr.testing.assert_allclose(day.albedo.pyranometer(array), expected)


def test_gaps_clouds_and_far_stations(day):
    radiation = sunlight(DORI)
    radiation["1984-07-02 09:50":"1984-07-02 11:10"] = np.nan
    radiation["1984-07-02 12:00"] *= 0.3
    marks = flag_names(at_dori(day, radiation, transmittance="tables"))
    assert (marks[4], marks[7], marks[8]) == ({"missing"}, {"cloud"}, set())
    with pytest.raises(ValueError, match="No station is in the scene"):
        at_dori(day, latitude=16)
    assert at_dori(day.chunk(), latitude=16).surface_albedo.isnull().all()


def surfrad_errors():
    """Return the error at Alamosa for a simulated satellite, with no atmosphere given."""
    measured = pvlib.iotools.read_surfrad(samples.path("data/surface/surfrad-slv16001.dat"))
    coords = {
        "time": pd.date_range("2016-01-01 17:00", periods=5, freq="h"),
        "latitude": [37.7],
        "longitude": [-105.92],
    }
    ground = xr.Dataset(
        {"toa_reflectance_wide": 0.0, "surface_altitude": 2317.0}, attrs={"platform": "Meteosat-7"}
    ).expand_dims(coords)
    ground = ground.albedo.standardize(satellite_longitude=-75).assign(
        surface_reflectance_wide=ground.toa_reflectance_wide + 0.18
    )
    seen = ground.albedo.simulate(aod550=0.02, water_vapour="3 mm")
    truth = clear(seen, anisotropy="lambertian").surface_albedo.values.ravel()
    blind = seen.drop_vars(["aod550", "water_vapour"])
    with pytest.raises(ValueError, match="western longitude is negative"):
        blind.albedo.pyranometer(measured[0], latitude=37.7, longitude=measured[1]["longitude"])
    found = {
        name: blind.albedo.pyranometer(measured, transmittance=name) for name in ("paper", "tables")
    }
    assert flagged(found["paper"], "beyond_tables").all()
    return {name: samples.rms(one.surface_albedo.values[0] - truth) for name, one in found.items()}


def test_the_surfrad_day_as_pvlib_reads_it():
    errors = surfrad_errors()
    assert errors["tables"] < 0.01 < errors["paper"]


def overhead(band_ratio=None, view=15.0, aod550=0.3, water_vapour=30, **bands):
    """Return a_T from our tables, by default for the paper's mean case."""
    ground = points("Meteosat-9", {}, solar_zenith=15.0, sensor_zenith=view, relative_azimuth=180.0)
    ground = ground.assign(
        {f"surface_reflectance_{b}": x for b, x in (bands or {"wide": 0.3}).items()}
    )
    ground = ground.assign_coords(time=pd.Timestamp("1984-07-02 12:00"))
    seen = ground.albedo.simulate(aod550=aod550, water_vapour=water_vapour, ozone=250)
    found = at_dori(seen, band_ratio=band_ratio, transmittance="tables", cloud_mask=False)
    return found.transmittance_factor.item()


def test_our_factor_is_the_papers_equations_1_to_3():
    assert overhead(0.2) == pytest.approx(0.8536, abs=0.005)
    assert overhead(0, 0, 0.1, 10) == pytest.approx(0.9140, abs=0.01)  # Table 2
    assert overhead(0.6, 30, 0.5, 50) == pytest.approx(0.7776, abs=0.015)
    assert overhead(0) > overhead(0.6) + 0.015  # Figure 3


def test_the_band_ratio_comes_from_the_bands():
    assert overhead(red=0.1, nir=0.4) == pytest.approx(overhead(0.6, red=0.1, nir=0.4), abs=1e-4)


@pytest.mark.parametrize("spoilt", ["cloud_mask", "input_flag", "sensor_zenith", "aod550"])
def test_within_a_radius_the_nearest_pixel_is_not_needed(day, spoilt):
    nearest = (abs(day.latitude - DORI[0]) < 0.01) & (abs(day.longitude - DORI[1]) < 0.01)
    flaw = {"cloud_mask": 1, "input_flag": 256}.get(spoilt, np.nan)
    found = at_dori(day.assign({spoilt: xr.where(nearest, flaw, day.get(spoilt, 0))}), radius=20)
    expected = at_dori(day, radius=20)
    np.testing.assert_allclose(found.surface_albedo, expected.surface_albedo, atol=1e-3)
    assert flag_names(found) == flag_names(expected)
