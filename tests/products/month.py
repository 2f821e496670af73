"""A simulated month of passes from two platforms, over a ground whose albedo is known."""

import numpy as np
import pandas as pd
import xarray as xr

import xr_albedo
from xr_albedo import physics
from xr_albedo._io.spatial import geometry

BOUNDS = (0, 46, 4, 49)  # inland France
SHAPES = {"red": (0.7, 0.17), "nir": (0.6, 0.08)}  # volume and geometric weights over isotropic
PASSES = ("NOAA-12", 8.5), ("NOAA-14", 13.5)  # with their local hours
WEIGHTS = {"red": 0.5, "nir": 0.5}


def isotropic(band, latitude, longitude):
    waves = np.sin(2 * latitude) * np.cos(1.5 * longitude)
    return 0.06 + 0.02 * waves if band == "red" else 0.3 - 0.05 * waves


def truth(record, zenith=None, weights=WEIGHTS):
    """Return the white-sky albedo of a record's cells, or the black-sky one under some sun."""
    volume, geometric = 0.189184, -1.377622
    if zenith is not None:  # the polynomials of Lucht et al. (2000)
        s = np.radians(zenith)
        volume = -0.007574 - 0.070987 * s**2 + 0.307588 * s**3
        geometric = -1.284909 - 0.166314 * s**2 + 0.041840 * s**3
    return sum(
        weights.get(band, 0)
        * isotropic(band, record.latitude, record.longitude)
        * (1 + a * volume + b * geometric)
        for band, (a, b) in SHAPES.items()
    )


def _seen(at, platform, random):
    """Return a swath with its own haze and cloud, from its places, times and satellite."""
    angles = {name: (("y", "x"), x) for name, x in (geometry.view(at) | geometry.sun(at)).items()}
    coords = {name: (("y", "x"), at[name].astype("f4")) for name in ("latitude", "longitude")}
    coords["time"] = at["time"].min().astype("M8[s]").astype("M8[ns]")
    ds = xr.Dataset(angles, coords, {"platform": platform})
    ds["relative_azimuth"] = abs((ds.solar_azimuth - ds.sensor_azimuth + 180) % 360 - 180)
    volume, geometric = physics.brdf_kernels(ds.solar_zenith, ds.sensor_zenith, ds.relative_azimuth)
    for band, (a, b) in SHAPES.items():
        ds[f"surface_reflectance_{band}"] = isotropic(band, ds.latitude, ds.longitude) * (
            1 + a * volume + b * geometric
        )
    seen = ds.albedo.simulate(aod550=random.lognormal(np.log(0.15), 0.5))
    phases = random.uniform(0, 2 * np.pi, 2)
    cloud = np.sin(2 * ds.latitude + phases[0]) + np.sin(1.5 * ds.longitude + phases[1]) > 0.7
    ds = ds[["solar_zenith", "sensor_zenith", "relative_azimuth"]]
    for band in SHAPES:
        ds[f"toa_reflectance_{band}"] = seen[f"toa_reflectance_{band}"].where(~cloud, 0.7)
    return (
        ds.assign(brightness_temperature_11=xr.where(cloud, 255, 295))
        .astype("f4")
        .assign_attrs(platform=platform)
    )


def orbit(k, lines=40, columns=40):
    """Return the part over `BOUNDS` of the `k`th pass from 1 June 1996, of two a day."""
    random = np.random.default_rng(k)
    platform, hour = PASSES[k % 2]
    time = pd.Timestamp("1996-06-01") + pd.Timedelta(
        days=k // 2, hours=hour + random.uniform(-0.7, 0.7)
    )
    along, across = np.meshgrid(
        np.linspace(45.8, 49.2, lines), np.linspace(-0.4, 4.4, columns), indexing="ij"
    )
    place = {"latitude": along + 0.02 * across, "longitude": across - 0.05 * (along - 47.5)}
    below = {
        "satellite_latitude": along,
        "satellite_longitude": np.array(2 + random.uniform(-11, 11)),
    }
    at = place | below | {"satellite_height": np.array(850e3), "time": time.to_datetime64()}
    return _seen(at, platform, random)


def track(start, node, lines=12240, columns=409):
    """Return the places, times and satellite of a whole orbit from its northward `node`."""
    turn, across = np.mgrid[0 : 2 * np.pi : lines * 1j, -0.22 : 0.22 : columns * 1j]

    def place(off):
        x, y, z = np.cos(turn) * np.cos(off), np.sin(off), np.sin(turn) * np.cos(off)
        y, z = y * np.cos(0.16) - z * np.sin(0.16), y * np.sin(0.16) + z * np.cos(0.16)
        east = np.degrees(np.arctan2(y, x) - turn / 14) + node
        return np.degrees(np.arcsin(z)).astype("f4"), ((east + 180) % 360 - 180).astype("f4")

    names = ("latitude", "longitude", "satellite_latitude", "satellite_longitude")
    times = pd.date_range(start, periods=lines, freq=pd.Timedelta("102min") / lines).values
    at = dict(zip(names, (*place(across), *place(0 * across)), strict=True))
    return at | {"time": times[:, None], "satellite_height": np.array(850e3)}


def whole_orbit(k, **size):
    """Return all of the `k`th orbit, which crosses Africa by day. The sea has the land's colour."""
    random = np.random.default_rng(k)
    (platform, hour), node = PASSES[k % 2], 20 + random.uniform(-12, 12)
    start = pd.Timestamp("1996-06-01") + pd.Timedelta(days=k // 2, hours=hour - node / 15)
    at = track(start, node, **size)
    return _seen(at, platform, random).assign_coords(acq_time=("y", at["time"][:, 0]))


def write(folder, numbers, make=orbit, **size):
    folder.mkdir(exist_ok=True)
    for k in numbers:
        make(k, **size).to_netcdf(folder / f"orbit{k:03}.nc")
    return folder


def record(sources, every="MS", **options):
    """Return the record of some passes, on cells of half a degree."""
    usual = {"bounds": BOUNDS, "broadband": WEIGHTS, "progress": False}
    return xr_albedo.record(sources, 0.5, every, **usual | options)
