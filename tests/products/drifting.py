"""The simulated record of 39 Junes under drifting orbits. Tests and benchmarks share it."""

import functools

import numpy as np
import pandas as pd
import xarray as xr

import xr_albedo
from tests import measured, samples
from xr_albedo._definitions.variables import ANGLES
from xr_albedo._io.spatial import geometry

SKIES = ("white_sky_albedo", "black_sky_albedo", "daily_mean_albedo")
WEIGHTS = {"red": 0.5, "nir": 0.4}  # the made-up grounds have no spectra to convert
SPANS = ((1982, 2000), (2001, 2020))


def truth():
    return xr.load_dataset(samples.path("reference/drifting_orbits.nc"))


@functools.cache
def record(**options):
    ds = truth()
    looks = ds.drop_vars([k for k in ds if k.startswith("true_")] + ["year", "ground"])
    stated = {"aerosol_type": "continental", "climatology": False, "cloud_mask": False}
    grid = looks[["latitude", "longitude"]]
    return xr_albedo.record(looks, grid, progress=False, **stated, **options)


def true(name):
    """Return the truth on the record's times."""
    return truth()[f"true_{name}"].rename(year="time").assign_coords(time=record().time.values)


def per_decade(values):
    years = xr.DataArray(values.time.dt.year.values / 10, {"time": values.time.values})
    return xr.cov(values, years, "time") / years.where(values.notnull()).var("time", ddof=1)


def false_trends(found):
    """Return the ratio to the truth's trend in % a decade, by (sky, span, ground, cloudiness)."""
    ratios = ((found[name] / true(name)).transpose("time", "latitude", ...) for name in SKIES)
    steady = (truth().ground != "cleared").values
    return np.array(
        [
            [
                100 * (per_decade(part) / part.mean("time")).values[steady]
                for first, last in SPANS
                for part in [ratio.sel(time=slice(str(first), str(last)))]
            ]
            for ratio in ratios
        ]
    )


# When each of a simulated afternoon platform's years crosses the equator, in hours of local time.
CROSSINGS = {
    "NOAA-7": (14.7, 15.1, 15.8),
    "NOAA-9": (14.5, 14.9, 15.4, 16.0),
    "NOAA-11": (13.8, 14.1, 14.6, 15.3, 16.0, 16.8),
    "NOAA-14": (13.8, 14.1, 14.5, 15.0, 15.6, 16.3),
    "NOAA-16": (13.9, 14.0, 14.1, 14.3),
    "NOAA-18": (13.9, 13.8, 13.7, 13.6),
    "NOAA-19": (13.8, 13.6, 13.5, 13.5, 13.7, 14.0, 14.3, 14.8, 15.4, 16.1, 16.9, 17.6),
}


def rpv(sun, view, azimuth, k, theta):
    """Return the reflectance of Rahman et al. (1993), for angles in radians."""
    s, v, a, x, y = np.cos(sun), np.cos(view), np.cos(azimuth), np.tan(sun), np.tan(view)
    hot_spot = 1 + 0.7 / (1 + np.sqrt(abs(x * x + y * y - 2 * x * y * a)))
    phase = (1 - theta**2) / (1 + theta**2 + 2 * theta * s * v * (1 + x * y * a)) ** 1.5
    return (s * v * (s + v)) ** (k - 1) * phase * hot_spot


def simulated(month, grounds=8, cells=4, seed=0, gain=None, years=39):
    """Return a record of other grounds in another month, which change only by a `gain` by year."""
    random = np.random.default_rng(seed)
    passes = [(name, hour) for name, hours in CROSSINGS.items() for hour in hours][:years]
    platform, hour = (np.repeat(x, 12) for x in zip(*passes, strict=True))
    days = [pd.Timestamp(1982 + k // 12, month, 3 + 2 * (k % 12)) for k in range(hour.size)]
    time = pd.DatetimeIndex(days) + pd.to_timedelta(hour, "h").round("min")
    latitude, shape = np.linspace(5, 47, grounds), (hour.size, grounds, cells)

    # The scan runs nearly east and west, and its edges are 45 minutes from the track.
    across, north = random.uniform(-1, 1, shape), np.radians(latitude)[:, None]
    angle = np.radians(15 * (hour[:, None, None] - 12 + 0.75 * across / np.cos(north)))
    tilt = np.radians(geometry.declination(time.values))[:, None, None]
    sun = np.arccos(np.sin(north) * np.sin(tilt) + np.cos(north) * np.cos(tilt) * np.cos(angle))
    bearing = np.arctan2(
        -np.sin(angle), np.tan(tilt) * np.cos(north) - np.sin(north) * np.cos(angle)
    )
    azimuth = np.arccos(np.cos(bearing - np.radians(np.where(across > 0, 260, 80))))
    view = np.radians(66 * abs(across))

    spans = (0.03, 0.35), (0.05, 0.3), (0.65, 0.92), (-0.2, -0.03)
    red, greenness, k, theta = (random.uniform(*span, (grounds, 1)) for span in spans)
    seen = 0.75 * rpv(np.minimum(sun, 1.45), view, azimuth, k, theta)
    seen *= np.repeat(np.ones(years) if gain is None else gain, 12)[:, None, None]
    seen[random.random(shape) > np.linspace(0.35, 1, cells)] = np.nan
    values = {
        "surface_reflectance_red": red * seen * random.normal(1, 0.015, shape),
        "surface_reflectance_nir": (red + greenness * (0.45 - red) / 0.4)
        * seen
        * random.normal(1, 0.015, shape),
        **dict(zip(ANGLES, np.degrees([sun, view, azimuth]), strict=True)),
    }
    coords = {"time": time, "latitude": latitude, "longitude": np.arange(cells) / 10}
    ds = xr.Dataset({name: (list(coords), x.astype("f4")) for name, x in values.items()}, coords)
    ds = ds.assign_coords(platform=("time", platform)).assign(aod550=0.15, land_mask=1, snow_mask=0)
    stated = {"aerosol_type": "continental", "climatology": False}
    looks = ds.albedo.simulate(**stated).drop_vars(list(values)[:2], errors="ignore")
    grid = looks[["latitude", "longitude"]]
    return xr_albedo.record(
        looks, grid, progress=False, cloud_mask=False, broadband=WEIGHTS, **stated
    )


def relative_trends(found):
    """Return the white-sky albedo's trend in % a decade, by (span, ground, cloudiness)."""
    parts = (found.white_sky_albedo.sel(time=slice(str(a), str(b))) for a, b in SPANS)
    return np.array([100 * per_decade(part) / part.mean("time") for part in parts])


def libya():
    """Return the monthly record of Meteosat-4's real years at the Libya-4 dunes."""
    looks = measured.meteosat_4(desert=True).swap_dims(look="time").drop_vars(["look", "site"])
    north, east = looks.latitude.item(0), looks.longitude.item(0)
    looks = looks.drop_vars(["latitude", "longitude"]).expand_dims(x=1, axis=-1).sortby("time")
    looks = looks.assign_coords(latitude=("x", [north]), longitude=("x", [east]))
    bounds = np.floor([east, north, east + 1, north + 1])
    options = {"cloud_mask": False, "response": "dated", "progress": False}
    return xr_albedo.record(looks, 1.0, bounds=bounds, **options).squeeze(["latitude", "longitude"])


def hidden(ds, where):
    """Return a record with gaps."""
    gaps = ds.assign({k: x.where(~where) for k, x in ds.items() if x.dtype.kind == "f"})
    return gaps.assign(
        route=ds.route.where(~where, 0), quality_flag=ds.quality_flag.where(~where, 16)
    )


def a_fifth(ds):
    return ds.route.copy(data=np.random.default_rng(0).random(ds.route.shape) < 0.2).drop_attrs()


def thaws(years=12, cells=60):
    """Return simulated dekads of ground whose snow goes ten days early or late in each year."""
    random = np.random.default_rng(0)
    time = pd.date_range("1990", f"{1989 + years}-12-31")
    time = time[time.day.isin([1, 11, 21])]
    early = random.normal(0, 10, (years, cells))[time.year - 1990]
    day = time.day_of_year.values[:, None]
    snow = 1 / (1 + np.exp((day - 120 + early) / 8)) + 1 / (1 + np.exp((310 - day) / 8))
    albedo = (0.15 + 0.55 * snow + random.normal(0, 0.005, snow.shape)).astype("f4")
    layers = {"white_sky_albedo": albedo, "white_sky_albedo_uncertainty": 0 * albedo + 0.005}
    layers |= {"route": np.ones(snow.shape, "i1"), "quality_flag": np.zeros(snow.shape, "i4")}
    return xr.Dataset({k: (("time", "cell"), x) for k, x in layers.items()}, {"time": time})


def scores(error, sigma):
    """Return the RMS of some errors, and the share of them within their sigma."""
    within = (abs(error) <= sigma).where(error.notnull()).mean()
    return float((error**2).mean() ** 0.5), float(within)
