"""The default call against real measurements. The tests and the accuracy page share these."""

import numpy as np
import pandas as pd
import xarray as xr

from tests import samples
from tests.made_up import clear, flagged, points
from xr_albedo._definitions.flags import DOUBTFUL
from xr_albedo._physics.climatology import CLEAR_DAY_WATER_SHARE

OLCI = {"red": (0.665, 0.005), "nir": (0.865, 0.010)}
MODIS = {"red": (0.645, 0.025), "nir": (0.8585, 0.0175), "swir": (1.64, 0.012)}
LANDSAT = {"red": (0.661, 0.03), "nir": (0.835, 0.063), "swir": (1.648, 0.1)}
DRY_SNOW = ["EGP", "KPC_U"]


def boxes(bands):
    """Return ``response=`` for bands given by their centre and half width."""
    return {
        band: (centre + np.array([-half - 1e-3, -half, half, half + 1e-3]), [0, 1, 1, 0])
        for band, (centre, half) in bands.items()
    }


def table(name):
    table = pd.read_csv(samples.path(f"data/{name}.csv"))
    return table.assign(time=pd.to_datetime(table.time)) if "time" in table else table


def as_looks(rows):
    ds = rows.reset_index(drop=True).rename_axis("look").to_xarray()
    return ds.set_coords(["time", "latitude", "longitude", "site"])


def meteosat_4(desert):
    rows = table("meteosat/meteosat4_desert_and_sea").drop(columns="platform")
    return as_looks(rows[(rows.site == "libya4") == desert]).assign_attrs(platform="Meteosat-4")


def libya(**options):
    """Return how white-sky albedo varies within a day, its mean, and that of ``brdf()``."""
    result = clear(meteosat_4(desert=True), black_and_white_sky=True, uncertainty=True, **options)
    days = result.white_sky_albedo.to_series().groupby(result.time.dt.floor("D").values)
    fit = result.albedo.brdf("look").white_sky_albedo.item()
    return {
        "within a day": days.std()[days.count() >= 5].mean(),
        "mean": result.white_sky_albedo.mean().item(),
        "brdf": fit,
        "within one sigma of brdf": _within(result, result.white_sky_albedo - fit),
    }


def _rms(result, reference, variable):
    return result.albedo.compare(reference, variable=variable, skip=()).rms.item()


def _within(result, error):
    return (abs(error) <= result.surface_albedo_uncertainty).mean().item()


def sea():
    """Compare with the fit of Taylor et al. (1996) to aircraft data."""
    result = clear(meteosat_4(desert=False), uncertainty=True)
    cosine = np.cos(np.radians(result.solar_zenith))
    checked = result.albedo.compare((0.037 / (1.1 * cosine**1.4 + 0.15)).drop_attrs(), skip=())
    return {k.replace("_", " "): checked[k].item() for k in ("rms", "bias", "within_one_sigma")}


def greenland_looks():
    return as_looks(table("surface/greenland_towers"))


def greenland():
    ds = greenland_looks()
    result = clear(ds, response=boxes(OLCI), uncertainty=True)
    checked = result.albedo.compare(ds.tower_albedo, skip=())
    error, dry = checked["albedo"] - checked.reference, ds.site.isin(DRY_SNOW)
    # Each look is made a pixel of its own, to see whether a mean would count it.
    alone = result.drop_vars("time").expand_dims(time=[np.datetime64("2018-01-01", "ns")])
    return {
        "rms": checked.rms.item(),
        "bias": checked.bias.item(),
        "rms, dry snow": samples.rms(error[dry]),
        "bias, dry snow": error[dry].mean().item(),
        "forward less backward": (
            error[dry & (ds.relative_azimuth > 90)].mean()
            - error[dry & (ds.relative_azimuth <= 90)].mean()
        ).item(),
        "bias, bare ice": error[ds.tower_albedo < 0.55].mean().item(),
        "in a composite": alone.albedo.composite(skip="doubtful").surface_albedo.count().item()
        / ds.sizes["look"],
        "within one sigma": checked.within_one_sigma.item(),
        **{
            f"rms, {name}": samples.rms((ds[f"{name}_albedo"] - ds.tower_albedo).dropna("look"))
            for name in ("sice", "mod10a1")
        },
    }


def ridges(**options):
    """Return the correlation of the forest's albedo with its lighting, in July and November."""
    ds = samples.dataset("surface/landsat7_ridges.nc")
    albedo = clear(ds, response=boxes(LANDSAT), **options).surface_albedo
    sun, azimuth = np.radians(ds.solar_zenith), np.radians(ds.solar_azimuth)
    east, north = (ds.surface_altitude.differentiate(axis) for axis in "xy")
    cosine = np.cos(sun) - np.sin(sun) * (east * np.sin(azimuth) + north * np.cos(azimuth))
    lighting = cosine / np.sqrt(1 + east**2 + north**2)
    return xr.corr(albedo.where(ds.forest == 1), lighting, ["y", "x"]).values


def gobabeb(measured_air):
    """Return the RMS error in surface reflectance over nine bands: ours, and Sen2Cor's."""
    rows = table("surface/gobabeb_sentinel2").set_index("band")
    state = rows.iloc[0][samples.STATE if measured_air else samples.STATE[:3]]
    ds = xr.Dataset(
        {**state, **rows.toa_reflectance.add_prefix("toa_reflectance_")},
        {"latitude": -23.6, "longitude": 15.1, "time": pd.Timestamp("2018-05-25 09:00")},
    )
    curves = boxes({band: (row.centre_um, row.width_um / 2) for band, row in rows.iterrows()})
    result = clear(ds, response=curves)
    ours = [result[f"surface_reflectance_{band}"].item() for band in rows.index]
    return [samples.rms(x - rows.reference_surface_reflectance) for x in (ours, rows.sen2cor)]


def modis():
    """Return a year of MODIS's looks under a simulated clean sky, and MCD43, by site and day."""
    looks, theirs = (
        table(f"surface/modis_{name}")
        .assign(time=lambda t: pd.Timestamp("2016-12-31") + pd.to_timedelta(t.day_of_2017, "D"))
        .drop_duplicates(["site", "time"])
        .set_index(["site", "time"])
        .to_xarray()
        for name in ("looks", "mcd43")
    )
    ground = looks[[*(f"surface_reflectance_{band}" for band in MODIS), *samples.STATE[:3]]]
    return ground.albedo.simulate(response=boxes(MODIS), aod550=0), theirs


def against_mcd43():
    """Return the RMS error in white-sky albedo by band, of 16-day fits and of single looks."""
    looks, theirs = modis()
    options = {"response": boxes(MODIS), "black_and_white_sky": True}
    fit = clear(looks, **options).albedo.brdf(window="16D")
    fit = fit.where(fit.look_count >= 7).assign_coords(time=fit.time + pd.Timedelta("8D"))
    fit = fit.drop_vars("time_bounds")  # MCD43 is of the middle day
    found = {}
    for band in MODIS:
        truth = theirs[f"white_sky_albedo_{band}"]
        one = clear(looks, broadband={band: 1}, **options)
        found[f"brdf, {band}"] = _rms(fit, truth, f"white_sky_albedo_{band}")
        found[f"one look, {band}"] = _rms(one, truth, "white_sky_albedo")
        found[f"mean, {band}"] = truth.mean().item()
    return found


def forest_one_look(band, **options):
    """Return the RMS error in white-sky albedo of single simulated looks at real shapes."""
    looks, truth = samples.multi_angle()
    one = clear(looks, broadband={band: 1}, black_and_white_sky=True, **options)
    return _rms(one, truth.sel(band=band), "white_sky_albedo")


def botswana_scatter(anisotropy):
    """Return the RMS step from one look to the next, which a slow change of season hardly moves."""
    albedo = clear(samples.botswana(), anisotropy=anisotropy).surface_albedo
    return samples.rms(albedo.diff("time")) / np.sqrt(2)


def sun_photometers():
    """Return the RMS errors of the maps and of the constants, in months of five days or more."""
    rows = table("climatology/aeronet_monthly").query("days >= 5")
    rows = rows.assign(time=pd.to_datetime([f"2015-{month}-15" for month in rows.month]))
    ds = as_looks(rows[["time", "latitude", "longitude", "site"]])
    ds = ds.assign(points("Metop-B").data_vars).assign_attrs(platform="Metop-B")
    ds["surface_altitude"] = "look", rows.altitude
    found = {}
    for origin, result in (("constants", clear(ds, climatology=False)), ("maps", clear(ds))):
        for name in ("aod550", "water_vapour"):
            found[f"{name}, {origin}"] = samples.rms((rows[name] - result[name].values).dropna())
    pairs = rows.assign(mean=result.water_vapour.values / CLEAR_DAY_WATER_SHARE).dropna(
        subset="water_vapour"
    )

    def factor(part):
        return part["mean"] @ part.water_vapour / (part["mean"] @ part["mean"])

    unseen = pairs.site.map(lambda site: factor(pairs[pairs.site != site])) * pairs["mean"]
    return found | {
        "water_vapour, each site left out": samples.rms(unseen - pairs.water_vapour),
        "clear days' share": factor(pairs),
    }


def libya_step(response):
    """Return the dunes' white-sky albedo in Meteosat-4's last year, less that in its first."""
    looks = meteosat_4(desert=True)
    albedo = clear(looks, response=response, black_and_white_sky=True).white_sky_albedo
    year = np.timedelta64(365, "D")
    first, last = looks.time < looks.time.min() + year, looks.time > looks.time.max() - year
    return (albedo[last].mean() - albedo[first].mean()).item()


def trusted(result):
    """Say which pixels a composite would use."""
    return result.surface_albedo.notnull() & (result.quality_flag & int(DOUBTFUL) == 0)


def east_africa():
    return samples.dataset("meteosat/east_africa_meteosat7_20091221.nc").albedo.standardize(
        {"wide": "counts"}, calibration={"wide": (1.159, -1.159 * 4.9)}, units="W m-2 sr-1"
    )


def cloudy_scenes():
    """Return the default call on each real scene that has cloud, or should have none."""
    europe = samples.dataset("meteosat/europe_seviri_20131112.nc")
    noaa = samples.dataset("avhrr/noaa18_two_bands_20240706.nc").albedo.standardize(
        {"red": "ch1", "nir": "ch2"}, calibration="pygac"
    )
    scenes = {
        "Europe": europe,
        "Europe, two bands": europe[["VIS006", "VIS008", "geostationary"]],
        "France": samples.dataset("meteosat/france_hrv_20200401.nc").sel(
            time=slice("2020-04-01T16")
        ),
        "East Africa": east_africa(),
        "Sahara": samples.sahara().isel(y=slice(7888, 8352, 2), x=slice(None, None, 4)),
        "Libya-4": meteosat_4(desert=True),
        "NOAA-18": noaa,
    }
    results = {name: ds.albedo.surface().compute() for name, ds in scenes.items()}
    results["NOAA-18"]["toa"] = noaa.toa_reflectance_red
    for name in ("Europe", "Europe, two bands"):
        results[name]["depth"] = europe.reference_cloud_optical_thickness.variable
    return results


def cloud_shares(results):
    """Return the share that is trusted, of each part of those scenes."""
    r = results
    noon = clear(samples.dataset("meteosat/france_hrv_20200401.nc").isel(time=0, drop=False))
    bright = noon.surface_reflectance_wide.variable
    parts = {
        **{(name, "thick cloud"): r[name].depth > 3 for name in r if "Europe" in name},
        **{
            (name, "thin cloud"): (r[name].depth > 0) & (r[name].depth <= 3)
            for name in r
            if "Europe" in name
        },
        **{(name, "clear"): r[name].depth == 0 for name in r if "Europe" in name},
        ("France", "overcast England"): (r["France"].latitude > 50.8) & (bright > 0.1),
        ("France", "clear"): (r["France"].latitude < 49.2) & (bright > 0.1),
        ("Sahara", "all"): r["Sahara"].quality_flag & 15 == 0,
        ("Libya-4", "all"): r["Libya-4"].quality_flag >= 0,
        ("NOAA-18", "red over 0.3"): r["NOAA-18"].toa > 0.3,
        ("NOAA-18", "red under 0.15"): r["NOAA-18"].toa < 0.15,
    }
    found = {", ".join(k): trusted(r[k[0]]).where(part).mean().item() for k, part in parts.items()}
    africa = r["East Africa"]
    return found | {
        "East Africa, trusted over 0.5": (trusted(africa) & (africa.surface_albedo > 0.5))
        .mean()
        .item(),
        "East Africa, snow": flagged(africa, "snow").mean(),
    }
