import warnings

import numpy as np
import pygac
import pytest
import satpy
import xarray as xr
import zarr

import xr_albedo
from tests import samples
from tests.made_up import clear, flag_names, flagged, no_compute, points

FDR = "avhrr/AVHRR-GAC_FDR_1C_N06_19810330T042358Z_19810330T060903Z_R_O_20200101T000000Z_0100.nc"
LEVEL_1B = "data/avhrr/NSS.GHRR.TN.D80003.S1147.E1332.B0630506.GC"
pytestmark = pytest.mark.filterwarnings("ignore:Using CoeffStatus.PROVISIONAL")


def test_the_sahara_strip(tmp_path):
    ds = samples.sahara()
    with no_compute():
        result = clear(ds, aod550=0.15, water_vapour=15)
    strip = result.isel(y=slice(7888, 8352, 4), x=slice(None, None, 4)).compute()
    desert = strip.surface_reflectance_wide.where((strip.longitude > 0) & (strip.longitude < 28))
    assert desert.median() == pytest.approx(0.37, abs=0.02)  # SMAC's
    strip.to_netcdf(tmp_path / "strip.nc")


def test_the_france_series():
    ds = samples.dataset("meteosat/france_hrv_20200401.nc", chunks={"time": 8})
    result = clear(ds, aod550=0.12, water_vapour="7 mm")
    noon = result.surface_reflectance_wide[0].compute()
    assert noon.where((noon.latitude < 49.2) & (noon > 0.1)).median() == pytest.approx(
        0.23, abs=0.02
    )  # SMAC's
    assert flagged(result.isel(time=-1), "night").all()


def test_antarctic_snow_is_bright():
    ds = samples.dataset("avhrr/metop_a_clusters.nc")
    plateau = ds.where(ds.latitude < -70, drop=True)
    result = plateau.albedo.surface()
    assert 0.75 < result.surface_albedo.median() < 0.88
    assert flagged(result, "snow").sum() == result.surface_albedo.count() > 150


@pytest.mark.parametrize("chunks", [None, {}])
def test_the_night_time_fdr_file_is_flagged_quietly(chunks):
    ds = samples.dataset(FDR, chunks=chunks)
    with warnings.catch_warnings(action="error"):
        result = ds.albedo.surface(uncertainty=True).compute()
    assert result.surface_albedo.isnull().all()
    assert all(marks == {"night"} for marks in flag_names(result))
    bare = ds.drop_vars(
        ["solar_zenith_angle", "solar_azimuth_angle", "sun_sensor_azimuth_difference_angle"]
    ).albedo.standardize()
    np.testing.assert_allclose(bare.solar_zenith, ds.solar_zenith_angle, atol=0.05)
    np.testing.assert_allclose(
        bare.relative_azimuth, ds.sun_sensor_azimuth_difference_angle, atol=0.05
    )


def test_level_1b_through_satpy_and_through_pygac(tmp_path):
    path = str(samples.path(LEVEL_1B))
    orbit = {"tle_dir": str(samples.path("data/avhrr")), "tle_name": "TLE_tirosn.txt"}
    scene = satpy.Scene([path], reader="avhrr_l1b_gaclac", reader_kwargs=orbit)
    scene.load(
        [
            "1",
            "2",
            "4",
            "solar_zenith_angle",
            "sensor_zenith_angle",
            "sun_sensor_azimuth_difference_angle",
        ]
    )
    reader = pygac.get_reader_class(path)(**orbit)
    reader.read(path)
    theirs, direct = (
        ds.albedo.standardize()
        for ds in (scene.to_xarray_dataset(), reader.get_calibrated_dataset())
    )
    for name in ("solar_zenith", "sensor_zenith"):
        np.testing.assert_allclose(direct[name], theirs[name], atol=0.1)
    oblique = theirs.sensor_zenith.values > 10
    np.testing.assert_allclose(
        direct.relative_azimuth.values[oblique], theirs.relative_azimuth.values[oblique], atol=0.5
    )
    for k, ds in enumerate((theirs, direct)):
        result = ds.albedo.surface()
        assert (result.method, result.platform) == ("directional", "TIROS-N")
        assert (result.surface_albedo.notnull() | (result.quality_flag > 0)).all()
        result.to_netcdf(tmp_path / f"{k}.nc")


def test_the_satip_store(tmp_path):
    ds = xr.open_zarr(
        zarr.storage.ZipStore(samples.path("data/meteosat/202312201200.zarr.zip")),
        consolidated=False,
    )
    with no_compute():
        scene = ds.albedo.standardize()
    assert 220 < scene.brightness_temperature_11.mean() < 285
    assert 0 < (scene.brightness_temperature_11 - scene.brightness_temperature_12).mean() < 3
    assert 46 < scene.latitude.min() < scene.latitude.max() < 70
    result = scene.albedo.surface()
    assert flagged(result, "cloud").sum() > 3 * result.surface_albedo.count()
    result.to_netcdf(tmp_path / "out.nc")


@pytest.mark.parametrize(
    ("name", "place", "theirs", "ours", "factor"),
    [
        ("20210112_era5.nc", (42.1, 0.7, "2021-01-12T11:20"), "tcwv", "water_vapour", 1),
        ("20210112_era5.nc", (42.6, 0.7, "2021-01-12T11:20"), "sp", "surface_pressure", 0.01),
        ("20210112_cams.nc", (42.1, -0.7, "2021-01-12T11:20"), "aod550", "aod550", 1),
        ("data_sfc.nc", (20.1, -155.5, "2022-11-25T22:00"), "gtco3", "ozone", 1 / 2.1415e-5),
        (
            "M2T1NXSLV_geo_temporal.nc4",
            (-22.2, 46.3, "2021-01-10T02:00"),
            "PS",
            "surface_pressure",
            0.01,
        ),
    ],
)
def test_real_ancillaries(name, place, theirs, ours, factor):
    source = samples.dataset(f"ancillary/{name}")
    place = (*place[:2], np.datetime64(place[2], "ns"))
    ds = points().assign_coords(dict(zip(("latitude", "longitude", "time"), place, strict=True)))
    time, north, east = source[theirs].dims
    expected = factor * source[theirs].interp(dict(zip((north, east, time), place, strict=True)))
    assert getattr(clear(ds, ancillary=source), ours) == pytest.approx(expected.item(), rel=2e-4)
    assert flag_names(clear(ds.assign_coords(latitude=80), ancillary=source)) == [{"ancillary_gap"}]
    with pytest.raises(ValueError, match="ancillary=ds"):
        clear(source)


def test_nceps_heights_hold_at_any_date():
    ds = points(ozone=[300, 300]).assign_coords(
        latitude=("pixel", [32.5, 0]),
        longitude=("pixel", [87.5, -1]),
        time=np.datetime64("2020-01-01"),
    )
    result = clear(ds, ancillary=samples.dataset("ancillary/hgt.sfc.nc"))
    assert 500 < result.surface_pressure[0] < 580 < 1000 < result.surface_pressure[1]


def test_two_satellites_agree_on_the_sahara():
    folders = [samples.path(f"data/meteosat/sahara_{k}_hrit") for k in ("meteosat8", "hrv")]
    both = xr_albedo.record(folders, 0.25, bounds=(0, 23, 20, 27.5), progress=False)
    change = both.isel(time=1).albedo.change(both.isel(time=0))
    assert change.absolute_change.count() > 1000
    assert samples.rms(change.absolute_change.to_series().dropna()) < 0.02
    assert (abs(change.absolute_change) > 2 * change.absolute_change_uncertainty).mean() < 0.01
