"""The simulated references, and the real files, which are kept outside the repository."""

import contextlib
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pvlib
import pytest
import xarray as xr

from xr_albedo import datasets
from xr_albedo._tables.generator.surfaces import WAVELENGTHS

ROOT = Path(os.environ.get("XR_ALBEDO_SHARED", Path(__file__).parents[2] / "shared"))
_FDR = "AVHRR-GAC_FDR_1C_N06_19810330T042358Z_19810330T060903Z_R_O_20200101T000000Z_0100.nc"
# Those that `datasets.fetch` can download, and its names for them.
PUBLISHED = {
    "data/meteosat/sahara_hrv_hrit": "sahara_hrit",
    "data/meteosat/sahara_meteosat8_hrit": "sahara_2006_hrit",
    "data/meteosat/congo_hrv_hrit": "congo_hrit",
    "data/meteosat/europe_vis006_hrit": "europe_hrit",
    "data/meteosat/202312201200.zarr.zip": "satip_zarr",
    f"data/avhrr/{_FDR}": "avhrr_fdr",
    "data/avhrr": "avhrr_level1b",
    "data/avhrr/NSS.GHRR.TN.D80003.S1147.E1332.B0630506.GC": "avhrr_level1b",
}
STATE = [
    *("solar_zenith", "sensor_zenith", "relative_azimuth"),
    *("aod550", "ozone", "water_vapour", "surface_pressure"),
]


def _fetched(name):
    """Return a folder of only one published sample's files, or the one file that is named."""
    files = datasets.fetch(PUBLISHED[name], progress=False)
    (folder := files[0].parent / PUBLISHED[name]).mkdir(exist_ok=True)
    for file in files:
        with contextlib.suppress(FileExistsError):
            (folder / file.name).symlink_to(file)
    return next((folder / x.name for x in files if name.endswith(x.name)), folder)


def path(name):
    """Return a sample's path, or skip the test."""
    if name.startswith("reference/"):
        return Path(__file__).parent / name
    if (ROOT / name).exists():
        return ROOT / name
    if name in PUBLISHED and os.environ.get("XR_ALBEDO_FETCH"):
        return _fetched(name)
    otherwise = ", or XR_ALBEDO_FETCH=1 to download it" * (name in PUBLISHED)
    return pytest.skip(f"{name} is absent: set XR_ALBEDO_SHARED to its folder{otherwise}")


def dataset(name, **options):
    return xr.open_dataset(path(f"data/{name}"), **options)


def rms(errors):
    return float(np.sqrt(np.mean(np.square(np.asarray(errors)))))


def response(platform, band):
    curves = pd.read_csv(path("data/spectral_response/responses.csv"))
    rows = curves[(curves.platform == platform) & (curves.band == band)]
    return rows.wavelength_um.to_numpy(), rows.response.to_numpy()


def retrieval_errors(cases, method):
    """Add to simulated cases, one band to a row, the error in their surface reflectance."""
    cases = cases.assign(error=np.nan)
    for (platform, band, kind), rows in cases.groupby(["platform", "band", "aerosol_type"]):
        if method != "directional" and ("Meteosat" in platform or kind != "continental"):
            continue
        ds = rows[STATE].assign(**{f"toa_reflectance_{band}": rows.toa_reflectance}).to_xarray()
        found = ds.assign_attrs(platform=platform).albedo.surface(
            method, aerosol_type=kind, cloud_mask=False
        )
        cases.loc[rows.index, "error"] = (
            found[f"surface_reflectance_{band}"].values - rows.surface_reflectance
        )
    usual = (cases.solar_zenith <= 70) & (cases.sensor_zenith <= 60)
    return cases.assign(usual=usual).dropna(subset="error")


def lambertian_errors(method):
    return retrieval_errors(pd.read_csv(path("reference/sixs_lambertian.csv")), method)


def multi_angle(cases=None):
    """Return looks along ``site`` and ``look``, and each site's true white-sky albedo by band."""
    cases = pd.read_csv(path("reference/sixs_multi_angle.csv")) if cases is None else cases
    grid = cases.set_index(["band", "site", "look"]).to_xarray()
    bands = grid.toa_reflectance.to_dataset("band").rename(
        red="toa_reflectance_red", nir="toa_reflectance_nir"
    )
    looks = grid[STATE].isel(band=0, drop=True).merge(bands).assign_attrs(platform="NOAA-9")
    return looks, (grid.f_iso + 0.189184 * grid.f_vol - 1.377622 * grid.f_geo).isel(
        look=0, drop=True
    )


def botswana():
    """Return MODIS's looks at one pixel: surface reflectance, with a clean sky laid over it."""
    day, flag, view, view_azimuth, sun, sun_azimuth, red, nir = np.loadtxt(
        path("data/surface/modis_botswana.dat"), skiprows=1
    ).T[:8]
    columns = {
        "surface_reflectance_red": red,
        "surface_reflectance_nir": nir,
        "solar_zenith": sun,
        "sensor_zenith": view,
        "relative_azimuth": np.abs((view_azimuth - sun_azimuth + 180) % 360 - 180),
    }
    ground = xr.Dataset(
        {k: ("time", x[flag == 1]) for k, x in columns.items()}, attrs={"platform": "Metop-B"}
    )
    dates = np.datetime64("2004-12-31", "ns") + day[flag == 1].astype("m8[D]")
    return ground.assign_coords(time=dates).albedo.simulate(aod550=0.05)


def sahara():
    """Return the HRIT strip as satpy gives it."""
    import satpy

    scene = satpy.Scene(
        sorted(map(str, path("data/meteosat/sahara_hrv_hrit").iterdir())), reader="seviri_l1b_hrit"
    )
    scene.load(["HRV"])
    return scene.to_xarray_dataset()


def standard_daylight():
    """Return each of `WAVELENGTHS`' share of the ASTM G173 daylight."""
    light = pvlib.spectrum.get_reference_spectra(WAVELENGTHS * 1e3)["global"].to_numpy()
    return light / light.sum()
