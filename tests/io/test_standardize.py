import numpy as np
import pytest
import xarray as xr
from pygac.calibration import noaa

from tests.made_up import clear, cube, flag_names, flagged, no_compute, placed, points
from xr_albedo import AlbedoWarning
from xr_albedo._definitions.platforms import canonical
from xr_albedo._definitions.variables import ANGLES

NAMES = {"red": "a", "solar_zenith": "sza"}
JULY = 1.0167**2


def own(value=10.0, **more):
    return xr.Dataset({"a": value, "sza": 60.0, **more})


def test_the_standard_layout_is_left_as_it_is():
    ds = cube().assign(mine=1)
    standard = ds.albedo.standardize()
    xr.testing.assert_equal(standard[list(ds)], ds.assign_coords(platform="NOAA-9"))
    xr.testing.assert_identical(standard.albedo.standardize(), standard)
    assert np.shares_memory(standard.toa_reflectance_red.values, ds.toa_reflectance_red.values)


@pytest.mark.parametrize(
    ("stated", "reflectance"),
    [
        ({"units": "%", "cosine_applied": True, "distance_applied": True}, 0.1),
        ({"units": "%", "cosine_applied": False, "distance_applied": True}, 0.2),
        ({"units": "%", "cosine_applied": False, "distance_applied": False}, 0.2 * JULY),
        ({"units": "W m-2 sr-1", "solar_irradiance": {"red": 100 * np.pi}}, 0.2 * JULY),
        ({"units": "W/m^2/sr/µm", "platform": "NOAA-9"}, 20 / 520 * JULY),  # Saunders's Table 1
        ({"units": "%", "calibration": {"red": (0.5, 5)}}, 0.2 * JULY),
        ({"calibration": "noaa9-prelaunch"}, 2 * (5.23 - 18.9) / 520 * JULY),
    ],
)
def test_stated_conventions(stated, reflectance):
    found = own().albedo.standardize(NAMES, time="1986-07-04T14:00+02:00", **stated)
    assert found.toa_reflectance_red == pytest.approx(reflectance, rel=2e-3)
    assert found.time == np.datetime64("1986-07-04T12:00")


@pytest.mark.parametrize(
    ("ds", "stated", "message"),
    [
        (own(), {}, r"No solar band.*standardize\(variables="),
        (
            own(),
            {"variables": NAMES},
            r"standardize\(variables=.*units=.*cosine_applied=.*distance_applied=",
        ),
        (own(), {"variables": {"red": "b"}}, "names 'b'"),
        (own(), {"variables": {"green": "a"}}, "the key 'green'"),
        (
            own(),
            {"variables": NAMES, "units": "%", "cosine_applied": True, "distance_applied": False},
            "needs a time",
        ),
        (own(), {"variables": NAMES, "units": "W m-2 sr-1"}, "solar_irradiance="),
        (own(), {"variables": NAMES, "calibration": {"red": (1, 0)}}, "the units of"),
        (
            own(),
            {"variables": NAMES, "calibration": "noaa9-prelaunch", "platform": "N14"},
            "holds for NOAA-9",
        ),
        (points(), {"time": "01/02/2024"}, "not a time"),
        (points(toa_reflectance_red=25.0), {}, "units='%'"),
        (points(solar_zenith=4000), {}, "solar_zenith lies within"),
        (
            points(solar_zenith=None, a=1, b=2).assign(
                a=((), 1, {"standard_name": "solar_zenith_angle"}),
                b=((), 1, {"standard_name": "solar_zenith_angle"}),
            ),
            {},
            r"'a', 'b' could each be solar_zenith.*variables=",
        ),
        (
            points(relative_azimuth=None, phi=30),
            {"variables": {"relative_azimuth": "phi"}},
            "azimuth_zero=",
        ),
        (points(cloud_mask=[0, 1, 2]), {}, "cloud_codes="),
    ],
)
def test_what_cannot_be_known_is_asked(ds, stated, message):
    with pytest.raises(ValueError, match=message):
        ds.albedo.standardize(**stated)


def test_azimuths_and_radians():
    ds = points(relative_azimuth=None, phi=np.radians([30, -30, 330]))
    ds.phi.attrs["units"] = "radians"
    found = ds.albedo.standardize({"relative_azimuth": "phi"}, azimuth_zero="forward")
    np.testing.assert_allclose(found.relative_azimuth, 150, atol=1e-4)
    assert (
        points(relative_azimuth=None, solar_azimuth=350, sensor_azimuth=20)
        .albedo.standardize()
        .relative_azimuth
        == 30
    )


def test_cloud_masks_are_read_by_their_coding():
    ds = points(cloud_mask=[0, 1, 2, 3])
    verdicts = [set(), set(), {"cloud"}, {"missing"}]
    assert (
        flag_names(
            ds.albedo.standardize(cloud_codes={"cloudy": [2], "clear": [0, 1]}).albedo.surface()
        )
        == verdicts
    )
    for form in (ds, ds.chunk()):
        with pytest.raises(ValueError, match="cloud_codes="):
            form.albedo.surface().compute()
    ds.cloud_mask.attrs.update(
        flag_values=[0, 1, 2, 3],
        flag_meanings=["clear sky over water", "clear sky over land", "cloudy", "no data"],
    )
    assert flag_names(ds.albedo.surface()) == verdicts


@pytest.mark.filterwarnings("ignore:Using CoeffStatus.PROVISIONAL")
def test_pygacs_calibration_follows_date_and_platform():
    dates = np.array(["1996-04-04", "2001-04-04", "2001-04-04"], "M8[ns]")
    ds = own(("time", np.full(3, 300, "i2"))).assign_coords(
        time=dates, platform=("time", ["noaa14", "noaa14", "noaa16"])
    )
    with no_compute():
        found = ds.chunk(time=2).albedo.standardize(NAMES, calibration="pygac").toa_reflectance_red
    cases = ((1996, 95, "noaa14"), (2001, 94, "noaa14"), (2001, 94, "noaa16"))
    percent = [
        noaa.calibrate_solar(np.array([300.0]), 0, *day, noaa.Calibrator(name))[0]
        for *day, name in cases
    ]
    np.testing.assert_allclose(found, np.array(percent) / 50, rtol=2e-3)
    assert found.dtype == "f4"


@pytest.mark.parametrize("date", ["1990-06-01", "2020-06-01"])
def test_pygacs_calibration_is_refused_outside_the_platforms_life(date):
    with pytest.raises(ValueError, match=f"dated {date}.*1994-12-30 to 2007-05-31"):
        own(300).albedo.standardize(NAMES, calibration="pygac", platform="NOAA-14", time=date)


def test_platform_spellings():
    spelt = [
        "noaa07",
        "NOAA 10",
        "tirosn",
        b"MetOp-B",
        "M02",
        "MET7",
        "MSG-3",
        "meteosat_08",
        "GOES-16",
    ]
    ours = [
        "NOAA-7",
        "NOAA-10",
        "TIROS-N",
        "Metop-B",
        "Metop-A",
        "Meteosat-7",
        "Meteosat-10",
        "Meteosat-8",
        "GOES-16",
    ]
    assert [*map(canonical, spelt)] == ours
    with pytest.raises(ValueError, match=r"'GOES-16'.*response="):
        clear(points("GOES-16"))


def test_counts_are_calibrated_as_long_as_the_platform_flew():
    late = own(300).albedo.standardize(
        NAMES, calibration="pygac", platform="NOAA-16", time="2013-06-01"
    )
    assert 0.1 < late.toa_reflectance_red < 0.5
    with pytest.warns(AlbedoWarning, match="extrapolated"):
        own(300).albedo.standardize(
            NAMES, calibration="pygac", platform="NOAA-9", time="1995-01-01"
        )


@pytest.mark.parametrize(
    ("theirs", "ours"),
    [
        ("M02", "Metop-A"),
        ("metop01", "Metop-B"),
        ("NP", "NOAA-19"),
        ("TN", "TIROS-N"),
        ("MFG7", "Meteosat-7"),
    ],
)
def test_producers_names_for_platforms(theirs, ours):
    assert points(theirs).albedo.standardize().platform == ours


def test_the_first_avhrrs_have_no_12_micron_channel():
    ds = points(brightness_temperature_11=[290.0, 290], brightness_temperature_12=[289.0, 289])
    assert "brightness_temperature_12" not in ds.albedo.standardize(platform="NOAA-10")
    mixed = ds.assign_coords(platform=("pixel", ["TIROS-N", "NOAA-7"])).albedo.standardize()
    np.testing.assert_array_equal(mixed.brightness_temperature_12, [np.nan, 289])


def test_radians_are_converted_refused_or_flagged():
    ds = points(solar_zenith=[40.0, 50.0])
    bare = ds.assign({name: np.radians(ds[name]) for name in ANGLES})
    stated = bare.assign({name: bare[name].assign_attrs(units="rad") for name in ANGLES})
    xr.testing.assert_allclose(clear(stated).surface_albedo, clear(ds).surface_albedo)
    with pytest.raises(ValueError, match="radians"):
        clear(bare)
    assert flagged(clear(bare.chunk()), "suspect_input").all()


def test_a_time_zone_shows_in_the_sun():
    ds = placed(points(solar_zenith=None), 30, 110, "2005-06-15T03:00").albedo.standardize()
    with pytest.warns(AlbedoWarning, match="UTC"):
        clear(ds.assign_coords(time=ds.time + np.timedelta64(8, "h")))


def test_other_names_for_the_scenes_dimensions_are_refused():
    with pytest.raises(ValueError, match="Rename them"):
        clear(points(solar_zenith=[30, 40]), aod550=xr.DataArray([0.1, 0.2]))
