"""Spectra and towers that were measured on the ground. The tests and the accuracy page share it."""

import numpy as np
import pandas as pd

from tests import samples
from tests.made_up import clear, ground, placed
from tests.measured import MODIS, as_looks, boxes, modis, table

FORESTS = ("ENF", "DBF")


def bare_ice(platform, bands, **options):
    """Return the errors in albedo of spectra from Greenland's ice, taken as Lambertian."""
    rows = table("surface/greenland_ice_spectra").query("platform == @platform")
    seen = ground(platform, **{band: rows[f"surface_reflectance_{band}"] for band in bands})
    result = clear(placed(seen, 67.04, -49.07, "2017-07-15"), anisotropy="lambertian", **options)
    return result.surface_albedo.values - rows.broadband.values


def under_modis():
    """Return MODIS's good snow-free looks, with the error in albedo from the tower's mean."""
    rows = table("surface/modis_towers").query("modis_quality == 0")
    rows = rows.assign(tower=rows.tower_albedo_day.fillna(rows.tower_albedo_month))
    rows = rows[rows.tower.notna()].reset_index(drop=True)
    response = boxes({band: MODIS[band] for band in ("red", "nir")})
    names = ["surface_reflectance_red", "surface_reflectance_nir", *samples.STATE[:3]]
    looks = as_looks(rows)[names].albedo.simulate(response=response)
    return rows.assign(error=clear(looks, response=response).surface_albedo.values - rows.tower)


def forests_in_summer(bands=("red", "nir")):
    """Return the error in albedo at each forest that has both MODIS's looks and a tower's years."""
    towers = table("surface/fluxnet_months").query("cover.str.endswith('F') and air_celsius > 10")
    theirs = towers.groupby(["site", towers.time.dt.month.rename("month")]).albedo.median()
    looks = modis()[0].drop_vars([f"toa_reflectance_{b}" for b in MODIS if b not in bands])
    result = clear(looks, response=boxes({band: MODIS[band] for band in bands}))
    ours = result.surface_albedo.where(result.snow_fraction == 0).groupby("time.month").median()
    return (ours - theirs.to_xarray()).mean("month").to_series().dropna()


def radcalnet():
    """Return by platform the RMS error in surface reflectance, and the error in albedo."""
    found = {}
    for platform, rows in table("surface/gobabeb_radcalnet_days").groupby("platform"):
        rows = rows.dropna(axis=1).rename(columns=lambda name: name.removeprefix("measured_"))
        bands = [name.removeprefix("toa_reflectance_") for name in rows if name.startswith("toa")]
        looks = as_looks(rows)[[*(f"toa_reflectance_{band}" for band in bands), *samples.STATE]]
        result = clear(looks.assign_attrs(platform=platform), anisotropy="lambertian")
        errors = [result[f"surface_reflectance_{b}"].values - rows[f"ground_{b}"] for b in bands]
        found[platform] = {
            "reflectance": samples.rms(errors),
            "albedo": np.mean(result.surface_albedo.values - rows.ground_broadband),
        }
    return pd.DataFrame(found).T


def overcast_at_camp_century():
    """Return the slope of a summer day's albedo against the cloud that the longwave shows."""
    days = table("towers/CEN1_day_v04").dropna(subset=["albedo", "cc"])
    days = days[days.time.dt.month.isin([5, 6, 7])]
    return np.polyfit(days.cc, days.albedo, 1)[0]
