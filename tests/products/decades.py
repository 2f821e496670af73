"""The simulated forty years with real satellites' faults. Tests and benchmarks share them."""

import numpy as np
import pandas as pd
import xarray as xr

import xr_albedo
from tests import measured, samples
from xr_albedo._definitions.platforms import MVIRI
from xr_albedo._tables.sensor import Sensor
from xr_albedo._tables.storage import read_table

DAILY, DESERTS = "daily_mean_albedo", (22.5, 25.5, 28.5)


def truth(draw):
    """Each longitude is a world of its own, with other gains."""
    return xr.load_dataset(samples.path("reference/forty_years.nc")).isel(longitude=[draw])


def looks(ds):
    return ds.drop_vars(
        [k for k in ds if k.startswith("true_")] + ["month", "ground", "satellite", "band"]
    )


def gains(ds, **options):
    sites = [(north, ds.longitude.item()) for north in DESERTS]
    return xr_albedo.intercalibrate(looks(ds), sites, cloud_mask=False, progress=False, **options)


def gain_errors(ds, found):
    """Return the errors in percent, by platform and band, apart from their common level."""
    true = ds.true_gain.squeeze(drop=True).rename(satellite="platform")
    return 100 * (found.gain / (true / true.mean("platform")) - 1)


def record(ds, **options):
    bounds = np.array([ds.longitude.item() - 0.5, 13, ds.longitude.item() + 0.5, 79])
    made = xr_albedo.record(
        looks(ds), 1.0, bounds=bounds, cloud_mask=False, progress=False, **options
    )
    return made.sel(latitude=ds.latitude.values).squeeze("longitude", drop=True)


def trends(ds, made, first=1982, last=2020):
    """Return the false trend, the true one and the stated sigma by ground, in % a decade."""
    true = ds[f"true_{DAILY}"].squeeze(drop=True).rename(month="time").sel(time=made.time)
    made, true = (x.sel(time=slice(str(first), str(last))) for x in (made, true))
    true = true.where(made[DAILY].notnull())

    def slope(values):
        years = (values.time.dt.year / 10).where(values.notnull())
        y, t = (x.groupby("time.month") - x.groupby("time.month").mean() for x in (values, years))
        return (y * t).sum("time") / (t**2).sum("time")

    found = made.albedo.trend()
    figures = {
        "false": slope(made[DAILY] - true),
        "true": slope(true),
        "sigma": found.trend_uncertainty,
    }
    figures["error"] = found.trend - figures["true"]
    found = (100 * xr.Dataset(figures) / true.mean("time")).reset_coords(drop=True)
    return found.to_dataframe().set_index(ds.ground.values)


def meteosat_4_in_two(step):
    """Return the gains of Meteosat-4's real years, of which the later are made `step` as bright."""
    ds = measured.meteosat_4(desert=True).drop_vars("site")
    later = ds.time > np.datetime64("1991-12-01")
    ds = ds.assign(toa_reflectance_wide=ds.toa_reflectance_wide * xr.where(later, step, 1))
    ds = ds.drop_attrs(deep=False).assign_coords(platform=xr.where(later, "later", "earlier"))
    curve = {"wide": samples.response("Meteosat-4", "wide")}
    return xr_albedo.intercalibrate(
        ds, reference="earlier", response=curve, cloud_mask=False, progress=False
    )


def across_instruments(platforms=("Meteosat-7", "Meteosat-9")):
    """Return the change, and its sigma, of our mean forest from one platform to another."""
    library = read_table("surfaces").reflectance
    forest = library[library.kind == "forest"].mean("spectrum").values
    months = []
    for year, platform in enumerate(platforms, 2005):
        bands = ("wide",) if platform in MVIRI else ("red", "nir", "swir")
        seen = Sensor(platform, bands).weights @ forest
        ground = {
            f"surface_reflectance_{k}": (("time", "x"), np.full((8, 1), x))
            for k, x in zip(bands, seen, strict=True)
        }
        ds = xr.Dataset(
            ground | {"solar_zenith": 35.0, "sensor_zenith": 55.0, "relative_azimuth": 40.0},
            {
                "time": pd.date_range(f"{year}-07-02T12", periods=8, freq="3D"),
                "latitude": ("x", [48.5]),
                "longitude": ("x", [8.5]),
            },
            {"platform": platform},
        )
        months.append(ds.albedo.simulate())
    options = {"anisotropy": "lambertian", "cloud_mask": False, "progress": False}
    made = xr_albedo.record(months, 1.0, bounds=(8, 48, 9, 49), **options)
    found = made.isel(time=1).albedo.change(made.isel(time=0))
    return found.absolute_change.item(), found.absolute_change_uncertainty.item()
