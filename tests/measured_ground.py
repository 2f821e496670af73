"""Real scenes against MODIS's albedo and stations. The tests and the accuracy page share these."""

import warnings

import numpy as np
import pandas as pd
import snowoptics
import xarray as xr

import xr_albedo
from tests import samples
from tests.made_up import clear, ground
from tests.measured import MODIS, boxes, east_africa, modis, trusted
from xr_albedo._tables.generator.surfaces import WAVELENGTHS

GOES = {"red": (0.64, 0.045), "nir": (0.865, 0.019), "swir": (1.61, 0.022)}
THERMAL = ["brightness_temperature_11", "brightness_temperature_12"]
CONGO = {"latitude": slice(-4, 3), "longitude": slice(15, 29)}
WITH_ALL = {"black_and_white_sky": True, "uncertainty": True}


def mcd43c3(month):
    name = "march" if month == 3 else "june_december"
    theirs = samples.dataset(f"surface/mcd43c3_{name}.nc").black_sky_albedo
    return theirs.sel(month=month, drop=True).sortby("latitude")


def beside_mcd43c3(scene, month, **options):
    """Return our black-sky albedo at noon and theirs, in their cells of land that we trust.

    Over a tenth of the cell's pixels must be clear.
    """
    theirs = mcd43c3(month)
    step = float(theirs.latitude[1] - theirs.latitude[0])
    with warnings.catch_warnings(action="ignore", category=xr_albedo.AlbedoWarning):
        made = xr_albedo.record(scene, step, bounds=(-70, -20, 70, 70), progress=False, **options)
    made = made.isel(time=0).reset_coords(drop=True)
    cells = xr.Dataset(
        {
            "ours": made.black_sky_albedo,
            "sigma": made.black_sky_albedo_uncertainty,
            "theirs": theirs.reindex_like(made, method="nearest", tolerance=0.01),
        }
    )
    used = trusted(made) & (made.water_fraction < 0.1) & (made.cloud_fraction < 0.9)
    return cells.where(used & cells.theirs.notnull(), drop=True)


def scores(cells):
    error = (cells.ours - cells.theirs).values
    known = ~np.isnan(error)
    if not known.any():
        return {"count": 0}
    return {
        "count": known.sum(),
        "bias": error[known].mean(),
        "rms": samples.rms(error[known]),
        "within one sigma": (abs(error) <= cells.sigma.values)[known].mean(),
    }


def africa_cells():
    return beside_mcd43c3(east_africa(), 12)


def europe(calibration="meirink"):
    ds = samples.dataset("meteosat/europe_seviri_20131112.nc")
    return ds.albedo.standardize(calibration=calibration).albedo.surface(**WITH_ALL)


def hrit_cells(folder, month=12):
    return beside_mcd43c3(samples.path(f"data/meteosat/{folder}"), month)


def other_cells():
    france = samples.dataset("meteosat/france_hrv_20200401.nc").sel(time=slice("2020-04-01T16"))
    return {
        "the Congo, Meteosat-9": hrit_cells("congo_hrv_hrit"),
        "the Sahara, Meteosat-8": hrit_cells("sahara_meteosat8_hrit"),
        "the Sahara, Meteosat-9": hrit_cells("sahara_hrv_hrit"),
        "the Sahara, NOAA-18": beside_mcd43c3(
            samples.dataset("avhrr/noaa18_sahara_20120130.nc"), 12
        ),
        "Russia, Meteosat-9": hrit_cells("europe_vis006_hrit", 6),
        "France, Meteosat-10": beside_mcd43c3(france, 3),
    }


def hrv_and_three_bands(calibration="meirink"):
    """Return the mean albedo by each, of the land that both trust and that has no snow."""
    three = europe(calibration)
    hrv = samples.dataset("meteosat/europe_hrv_20131112.nc").albedo.surface()
    # The rolling mean of booleans is their sum in xarray 2025.1.
    fine = xr.Dataset({"albedo": hrv.surface_albedo, "trusted": trusted(hrv).astype(float)})
    fine = fine.reset_coords(drop=True).rolling(y=3, x=3, center=True).mean()
    fine = fine.sel(y=three.y.values, x=three.x.values, method="nearest")
    both = trusted(three).values & (fine.trusted.values == 1)
    both &= three.quality_flag.values & (1024 | 2048) == 0
    return fine["albedo"].values[both].mean(), three.surface_albedo.values[both].mean()


def towers_under_seviri():
    """Return the clear towers, with the albedo and the sigma of the pixel that each lies in."""
    towers = pd.read_csv(samples.path("data/surface/towers_under_seviri.csv"))
    towers = towers[towers.cloud_optical_thickness == 0]
    ds = samples.dataset("meteosat/europe_seviri_20131112.nc")
    result = clear(ds.albedo.standardize(calibration="meirink"), uncertainty=True)
    ours = result.albedo.at(towers.latitude.values, towers.longitude.values)
    return towers.assign(ours=ours.surface_albedo, sigma=ours.surface_albedo_uncertainty)


def goes_stations():
    return samples.dataset("surface/goes16_stations.nc").load()


def goes_screening(without=(), as_a_series=True):
    """Return the share of cloud that is trusted, by CLAVR-x's verdict; and that of clear sky."""
    ds = goes_stations().drop_vars(without)
    ds = ds if as_a_series else ds.stack(look=["time", "site"]).reset_index("look")
    result = ds.albedo.surface(response=boxes(GOES))
    by_day = (ds.solar_zenith <= 80) & ds.toa_reflectance_red.notnull()
    kinds = ds.clavrx_cloud_type >= 2, ds.clavrx_cloud_type == 0
    return [trusted(result).where(kind & by_day).mean().item() for kind in kinds]


def goes_days(site):
    """Return each clear observation's white-sky albedo and sigma, and the fit of its day."""
    ds = goes_stations().sel(site=site)
    ds = ds.isel(time=((ds.clavrx_cloud_type == 0) & (ds.solar_zenith <= 80)).values)
    result = clear(ds, response=boxes(GOES), **WITH_ALL)
    days = (result.time - np.timedelta64(7, "h")).dt.floor("D").rename("day")
    return xr.concat(
        [day.assign(fit=day.albedo.brdf().white_sky_albedo) for _, day in result.groupby(days)],
        "time",
        data_vars="all",
    )


def desert_rock():
    days = goes_days("dra")
    error = days.white_sky_albedo - days.fit
    return {
        "lowest": days.white_sky_albedo.min().item(),
        "highest": days.white_sky_albedo.max().item(),
        "rms": samples.rms(error),
        "within one sigma": (abs(error) <= days.surface_albedo_uncertainty).mean().item(),
    }


def ponded_ice(**options):
    """Return the error in white-sky albedo of measured mixtures, by their share of ponds."""
    rows = pd.read_csv(samples.path("data/surface/sheba_mixtures.csv"))
    seen = ground("NOAA-14", red=rows.red, nir=rows.nir, solar_zenith=60.0).assign(land_mask=0)
    seen["brightness_temperature_11"] = 273.0
    albedo = clear(seen, black_and_white_sky=True, **options).white_sky_albedo
    return (albedo.values - rows.broadband).groupby(rows.pond_share).mean()


def darkening_seen():
    """Return the shares of soot's darkening that one observation shows, and that a fit shows.

    The snow is simulated with snowoptics, at four sizes of grain and two amounts of soot.
    """
    random, light = np.random.default_rng(0), samples.standard_daylight()
    spans = {"solar_zenith": (45, 70), "sensor_zenith": (0, 50), "relative_azimuth": (0, 180)}
    angles = {name: random.uniform(*span, 16) for name, span in spans.items()}
    metres, bands = WAVELENGTHS * 1e-6, {}
    for band in ("red", "nir"):
        weight = light * np.interp(WAVELENGTHS, *samples.response("NOAA-18", band), 0, 0)
        bands[band] = weight / weight.sum()

    def albedos(area, soot):
        snow = {"ssa": area, "impurities": {"BC": soot}}
        spectra = np.array(
            [
                snowoptics.brf_M16_KB12(metres, *np.radians(look), **snow)
                for look in zip(*angles.values(), strict=True)
            ]
        )
        seen = ground("NOAA-18", **{k: spectra @ w for k, w in bands.items()}, **angles)
        result = clear(seen, black_and_white_sky=True)
        fit = result.albedo.brdf("pixel").white_sky_albedo
        truth = snowoptics.albedo_diffuse_KZ04(metres, **snow) @ light
        return np.array([result.white_sky_albedo.mean(), fit, truth])

    changes = np.array(
        [
            albedos(area, soot) - albedos(area, 0)
            for area in (5, 10, 20, 40)
            for soot in (3e-7, 1e-6)
        ]
    )
    return changes[:, 0] / changes[:, 2], changes[:, 1] / changes[:, 2]


def modis_within_sigma():
    """Return the share of single observations within their sigma of MCD43's white-sky albedo."""
    looks, theirs = modis()
    known = {"conversion": 0, "calibration": 0, "aod550": 0}  # the sky is simulated
    found = {}
    for band in MODIS:
        one = clear(looks, broadband={band: 1}, response=boxes(MODIS), errors=known, **WITH_ALL)
        error = abs(one.white_sky_albedo - theirs[f"white_sky_albedo_{band}"])
        found[band] = (error <= one.surface_albedo_uncertainty).where(error.notnull()).mean().item()
    return found


def sahara_contrast(cells):
    """Return the slopes of our albedo against MCD43C3's: by least squares, and free of its noise.

    The second is ``cov(ours, MERRA-2) / cov(theirs, MERRA-2)``, since that model's map has the same
    deserts but not the same sampling. The third is that from 0 to 30° E alone.
    """
    model = samples.dataset("climatology/merra2_albedo_monthly.nc")["albedo"].sel(
        month=11, drop=True
    )
    table = cells.assign(model=model.interp_like(cells)).to_dataframe().dropna()
    whole, middle = table.cov(), table.query("0 < longitude < 30").cov()
    return (
        whole.ours.theirs / whole.theirs.theirs,
        *(x.ours.model / x.theirs.model for x in (whole, middle)),
    )
