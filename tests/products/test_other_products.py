"""``compare()`` with other products, built to their producers' descriptions."""

import zipfile

import h5py
import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr

from tests.made_up import assert_lazy_like_eager, clear, cube
from xr_albedo import record

SKIES = {"surface_albedo": 0.0, "black_sky_albedo": 0.1, "white_sky_albedo": 0.2}


def field(latitude, longitude):
    return (0.1 + 0.05 * (latitude - 45) + 0.03 * ((longitude + 180) % 360 - 180)).astype("f4")


def grid(step, start=0.0, names=("lat", "lon")):
    axes = np.arange(52 - start, 42, -step), np.arange(start - 2, 8, step) % 360
    place = xr.Dataset(coords=dict(zip(names, axes, strict=True)))
    return field(*(place[name] for name in names))


@pytest.fixture(scope="module")
def ours():
    made = record(cube(), 0.5, bounds=(0, 45, 4, 48), cloud_mask=False, progress=False)
    values = field(made.latitude, made.longitude) + 0.01 * made.time.dt.month
    made = made.assign({k: 0 * made[k] + values + more for k, more in SKIES.items()})
    return made.assign(all_sky_albedo=made.surface_albedo)


def monthly(image, stamps=("1986-06-01", "1986-07-01"), name="time"):
    return xr.concat([image + 0.06, image + 0.07], pd.DatetimeIndex(stamps, name=name))


def test_clara_by_its_files(ours, tmp_path):
    names = {"blue": "surface_albedo", "black": "black_sky_albedo", "white": "white_sky_albedo"}
    for k, step in enumerate(monthly(grid(0.25, 0.125))):
        step = step.expand_dims("time")
        ds = xr.Dataset(
            {f"{sky}_sky_albedo_all_mean": 100 * (step + SKIES[x]) for sky, x in names.items()}
        )
        for x in ds.values():
            x.attrs = {"units": "%", "cell_methods": "time: mean"}
        ds["blue_sky_albedo_all_std"], ds["number_of_observations"] = step, step
        ds["time_bnds"] = ("time", "nv"), ours.time_bounds.values[[k]]
        ds.time.attrs["bounds"], ds.time.encoding["units"] = "time_bnds", "days since 1970-01-01"
        ds.to_netcdf(tmp_path / f"SALmm{k}.nc")
    for name in SKIES:
        found = ours.albedo.compare(tmp_path / "SALmm*.nc", variable=name).compute()
        assert (found["count"], found.rms.round(3)) == (ours[name].count(), 0)


def test_mcd43_is_compared_like_with_like(ours, tmp_path):
    image = (grid(0.1, 0.05) + 0.06).sortby("lat")
    image = image.where(image.lat < 47).assign_attrs(units="albedo, no units")
    ds = xr.Dataset({"Albedo_BSA_shortwave": image + 0.1, "Albedo_WSA_shortwave": image + 0.2})
    packed = {"dtype": "i2", "scale_factor": 0.001, "_FillValue": 32767}
    ds.to_netcdf(path := tmp_path / "MCD43.nc", encoding=dict.fromkeys(ds, packed))
    unmasked = ds.fillna(32.767).chunk(lat=10)
    for given in (path, xr.load_dataset(path, mask_and_scale=False), unmasked):
        found = ours.isel(time=0).albedo.compare(given).compute()
        assert (found.compared, found["count"], found.rms.round(3)) == ("white_sky_albedo", 32, 0)
    with pytest.raises(ValueError, match="could each be the albedo"):
        clear(cube()).albedo.compare(ds)


@pytest.mark.parametrize("step", [0.5, 0.35, 0.75])
def test_era5_whose_cells_lie_across_ours(ours, step):
    fal = monthly(grid(step, names=("latitude", "longitude")), name="valid_time")
    ds = xr.Dataset(
        {"fal": fal.assign_attrs(units="(0 - 1)", GRIB_stepType="avgid"), "asn": fal * 2}
    )
    lazy = assert_lazy_like_eager(
        lambda theirs: ours.albedo.compare(theirs), ds, {"latitude": 7}, atol=1e-5
    ).compute()
    assert lazy["count"] >= 24
    assert lazy.rms < (0.0002 if step == 0.5 else 0.003)


def test_era5_in_the_zip_that_the_data_store_sends(ours, tmp_path):
    fal = monthly(grid(0.5, names=("latitude", "longitude")), name="valid_time")
    fal.assign_attrs(GRIB_stepType="avgid").to_dataset(name="fal").to_netcdf(tmp_path / "data.nc")
    with zipfile.ZipFile(tmp_path / "era5.zip", "w") as archive:
        archive.write(tmp_path / "data.nc", "data.nc")
    assert ours.albedo.compare(tmp_path / "era5.zip").rms < 0.0002


def test_the_lsa_safs_hdf5(ours, tmp_path):
    view = pyproj.Proj("+proj=geos +h=35785831 +a=6378169 +b=6356583.8")
    line, column = np.mgrid[1:141, 1:161]
    longitude, latitude = view(3000.403 * (column - 20), 3000.403 * (1500 - line), inverse=True)
    with h5py.File(path := tmp_path / "HDF5_LSASAF_MSG_ALBEDO_Euro_198606290000", "w") as file:
        file.attrs.update(CFAC=13642337, LFAC=13642337, COFF=20, LOFF=1500)
        file.attrs.update(PROJECTION_NAME=np.bytes_("GEOS<+000.0>"))
        file.attrs.update(IMAGE_ACQUISITION_TIME=np.bytes_("19860629000000"))
        for name, more in {"AL-BB-DH": 0.16, "AL-BB-BH": 0.26, "AL-BB-BH-ERR": 0}.items():
            counts = np.where(line % 9, 1e4 * (field(latitude, longitude) + more), -1)
            file[name] = counts.astype("i2")
            file[name].attrs.update(SCALING_FACTOR=10000.0, MISSING_VALUE=-1)
    found = ours.albedo.compare(path).compute()
    assert found.reference.count(["latitude", "longitude"]).values.tolist() == [48, 0]
    assert found.rms < 0.002


def test_a_mean_that_may_be_stamped_at_its_end_is_not_guessed_at(ours):
    image = field(ours.latitude, ours.longitude).reset_coords(drop=True)
    means = monthly(image, ("1986-07-01", "1986-08-01")).assign_attrs(cell_methods="time: mean")
    with pytest.raises(ValueError, match="the start or the end"):
        ours.albedo.compare(means)
    bounded = means.to_dataset(name="albedo").assign(ends=(("time", "nv"), ours.time_bounds.values))
    bounded.time.attrs["bounds"] = "ends"
    for found in (ours.albedo.compare(means, stamp="end"), ours.albedo.compare(bounded)):
        assert (found["count"], found.rms.round(5)) == (ours.surface_albedo.count(), 0)
    earlier = means.assign_coords(
        time=ours.time.values
    )  # the same stamps as ours, for May and June
    assert ours.albedo.compare(earlier, stamp="end").bias == pytest.approx(-0.01, abs=1e-6)


def test_a_variable_called_albedo_is_found_again(ours):
    ds = ours.albedo.compare(ours)
    with pytest.raises(AttributeError, match=r'write ds\["albedo"\].load'):
        ds.albedo.load()
    with pytest.raises(TypeError, match=r'ds\["albedo"\]'):
        np.mean(np.asarray(ds.albedo))
    assert 'ds["albedo"]' in repr(ds.albedo)
    assert not hasattr(ours.albedo, "load")


def test_a_lazy_record_meets_other_periods(ours):
    days = pd.to_datetime(["1986-06-10", "1986-07-20"])
    theirs = monthly(grid(0.25, 0.125), days)
    found = assert_lazy_like_eager(lambda x: x.albedo.compare(theirs), ours, {"time": 1}, atol=1e-6)
    assert found.rms < 0.001  # the months differ by 0.01
