"""Geostationary days simulated with 6S over RPV surfaces. Seeds 0 to 19 set the fit's priors.

6S takes a minute for each day, so its results are kept beside this file. Delete them to run it.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from tests import samples
from tests.made_up import clear
from xr_albedo._tables.generator import sixs

KEPT, SEEDS = Path(__file__).with_suffix(".csv"), range(20, 50)
# Each band's RPV level over plants, and over sand. A day's ground lies between.
LEVELS = {"red": (0.025, 0.22), "nir": (0.19, 0.28), "swir": (0.11, 0.36), "wide": (0.1, 0.24)}
AIR = {"ozone": 300, "water_vapour": 20, "surface_pressure": 1013, "aerosol_type": "continental"}


def white_sky(rpv):
    nodes, weights = np.polynomial.legendre.leggauss(32)
    sun, view, azimuth = np.meshgrid(*[(nodes + 1) / 2] * 2, np.pi * (nodes + 1) / 2, indexing="ij")
    tan_s, tan_v = np.tan(np.arccos(sun)), np.tan(np.arccos(view))
    phase = sun * view * (1 + tan_s * tan_v * np.cos(azimuth))
    apart = np.sqrt(np.abs(tan_s**2 + tan_v**2 - 2 * tan_s * tan_v * np.cos(azimuth)))
    g = rpv.asymmetry
    factor = (sun * view * (sun + view)) ** (rpv.bowl - 1) * (1 + (1 - rpv.level) / (1 + apart))
    factor *= (1 - g**2) / (1 + g**2 + 2 * g * phase) ** 1.5
    return rpv.level * np.einsum("sva,s,v,a", factor * sun * view, weights, weights, weights / 2)


def _through_6s(ds, band, rpv, depth):
    return [
        sixs.run(
            samples.response("Meteosat-9", band),
            [look[name].item() for name in samples.STATE[:3]],
            aerosol_type="continental",
            aod550=depth,
            gases=(20, 300),
            surface=rpv,
        ).numbers("apparent reflectance")[0]
        if look.solar_zenith < 80
        else np.nan
        for look in (ds.isel(time=k) for k in range(10))
    ]


def _day(seed, kept):
    """Return ten hourly slots at a place in the disc, with the true depth and albedos."""
    random = np.random.default_rng(seed)
    north, east, depth, bare = random.uniform((-30, -35, 0.05, 0), (45, 35, 1, 1))
    noon = pd.Timestamp("2010-03-01 12:00") + pd.Timedelta(
        days=random.integers(200), hours=-east / 15
    )
    ds = xr.Dataset(
        {"toa_reflectance_red": ("time", np.zeros(10))},
        {
            "time": noon + pd.to_timedelta(np.arange(10) - 4.5, "h"),
            "latitude": north,
            "longitude": east,
        },
        {"platform": "Meteosat-9"},
    ).albedo.standardize(satellite_longitude=0)
    shape, truth = random.uniform((-0.2, 0.6), (-0.02, 0.95)), {"aod550": depth}
    for band, (plants, sand) in LEVELS.items():
        rpv = sixs.RPV(plants + bare**1.5 * (sand - plants), *shape)
        noise = random.normal(0, 0.001, 10)
        seen = _through_6s(ds, band, rpv, depth) + noise if kept is None else kept.loc[seed, band]
        ds[f"toa_reflectance_{band}"], truth[band] = ("time", np.array(seen)), white_sky(rpv)
    return ds, truth


def keep(days):
    rows = {
        (seed, band): ds[f"toa_reflectance_{band}"].values
        for seed, (ds, _) in zip(SEEDS, days, strict=True)
        for band in LEVELS
    }
    pd.DataFrame(rows).T.to_csv(KEPT, float_format="%.5f", index_label=["seed", "band"])


def simulated():
    if not KEPT.exists():
        keep([_day(seed, None) for seed in SEEDS])
    kept = pd.read_csv(KEPT, index_col=["seed", "band"])
    return [_day(seed, kept) for seed in SEEDS]


def errors(days, bands, aod550):
    """Return the RMS errors in depth and in white-sky albedo, and the share within one sigma."""
    depths, albedos, within = [], [], []
    for ds, truth in days:
        ds = ds.drop_vars(f"toa_reflectance_{band}" for band in LEVELS.keys() - bands)
        depth = truth["aod550"] if aod550 == "true" else aod550
        result = clear(ds, aod550=depth, climatology=False, **AIR)
        fit = result.albedo.brdf()
        depths.append(result.aod550.mean().item() - truth["aod550"])
        albedos += [fit[f"white_sky_albedo_{band}"].item() - truth[band] for band in bands]
        within.append(abs(depths[-1]) < np.max(result.get("aod550_uncertainty", 0)))
    return samples.rms(depths), samples.rms(albedos), np.mean(within)
