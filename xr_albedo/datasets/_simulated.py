"""Simulated scenes. The ground's colour is invented, and the atmosphere is our tables'."""

import numpy as np
import pandas as pd
import xarray as xr

from xr_albedo._definitions import calibrations
from xr_albedo._definitions import variables as v
from xr_albedo._definitions.arguments import Amount, Moment
from xr_albedo._definitions.errors import check_choice
from xr_albedo._engine.caching import scipy
from xr_albedo._io.ancillaries import climatology
from xr_albedo._io.decoding.times import moment
from xr_albedo._io.metadata import layout
from xr_albedo._io.scenes.standardize import Statement, standardize
from xr_albedo._io.spatial import geometry
from xr_albedo._physics.atmosphere.columns import approximate_altitude
from xr_albedo._physics.clouds import channel_3b
from xr_albedo._physics.geometry import cosine_of
from xr_albedo._retrievals.aerosol import from_sea
from xr_albedo._retrievals.correction.method import DEFAULTS
from xr_albedo._retrievals.surface import preparation
from xr_albedo._retrievals.surface.simulate import simulate
from xr_albedo._tables import planet, saunders

_IMAGE = ("y", "x")


def _texture(seed: int, latitude: np.ndarray, longitude: np.ndarray, degrees: float) -> np.ndarray:
    """Return smooth noise of about unit spread, which stays put on the ground."""
    nodes = np.random.default_rng(seed).normal(size=(64, 64))
    place = np.broadcast_arrays(latitude / degrees, longitude / degrees)
    return scipy("ndimage").map_coordinates(nodes, place, order=3, mode="grid-wrap")


def _finished(ds: xr.Dataset, title: str) -> xr.Dataset:
    values = {
        str(k): x.astype(np.float32) if x.dtype.kind == "f" else x
        for k, x in ds.data_vars.variables.items()
    }
    attrs = {key: ds.attrs[key] for key in ("platform", "aerosol_type", "producer")} | {
        "title": title,
        "calibration": calibrations.SIMULATED,
    }
    return layout.labelled(values, ds, attrs)


def _ground(place: xr.Dataset) -> xr.Dataset:
    """Return invented fields and snow on the real coasts and mountains, and their temperature."""
    latitude, longitude = place.latitude.values, place.longitude.values

    def noise(seed: int, degrees: float) -> np.ndarray:
        return _texture(seed, latitude, longitude, degrees)

    land = planet.land(latitude, longitude)
    wanted = ("surface_pressure", "may_freeze")
    maps = climatology.of(place, place.latitude.variable, wanted, DEFAULTS, None).found
    height = approximate_altitude(maps["surface_pressure"].values)
    snow = np.clip((height - 1500 + 150 * noise(1, 0.15)) / 400, 0, 1) * maps["may_freeze"].values
    green = np.clip(0.65 + 0.17 * noise(3, 0.6) + 0.08 * noise(4, 0.12), 0, 1)
    red, nir = 0.12 - 0.085 * green, 0.17 + 0.25 * green
    warmth = 295 - 0.0065 * height
    ground = {
        "surface_reflectance_red": np.where(land, red + snow * (0.88 - red), 0.004),
        "surface_reflectance_nir": np.where(land, nir + snow * (0.78 - nir), 0.0002),
        "land_mask": land.astype(np.int8),
        from_sea.SPLIT_WINDOW[0]: np.where(land, warmth + snow * (269 - warmth), 286),
    }
    return place.assign({name: (_IMAGE, values) for name, values in ground.items()})


def _as_counts(ds: xr.Dataset) -> xr.Dataset:
    """Undo Saunders's equation 15 with NOAA-9's pre-launch calibration."""
    sunlight = cosine_of(ds.solar_zenith.values) / geometry.sun_distance_squared(ds.time.values)
    for band, row in saunders.table_1().groupby("band"):
        radiance = ds[v.TOA + str(band)].values * sunlight * row.solar_radiance.item()
        counts = (
            np.rint((radiance - row.offset.item()) / row.gain.item()).clip(0, 1023).astype(np.int16)
        )
        ds = ds.drop_vars([v.TOA + str(band), v.SURFACE + str(band)]).assign(
            {f"counts_{band}": (_IMAGE, counts, {"units": "count"})}
        )
    return ds


def avhrr_pass(
    time: Moment = "1986-06-28T14:13",
    *,
    aod550: float = 0.2,
    water_vapour: float = 22.0,
    seed: int = 0,
    counts: bool = False,
    centre: tuple[float, float] = (53.0, -1.5),
) -> xr.Dataset:
    """Return a simulated NOAA-9 pass, with clouds, in the standard layout.

    The coasts and mountains around `centre`, a latitude and a longitude, are real. The fields and
    the snow are invented, and ``surface_reflectance_<band>`` is their truth, which is Lambertian.
    The atmosphere is left out of the Dataset, for the retrieval to find. `seed` moves the track and
    the clouds. With `counts`, the bands are ``counts_red`` and ``counts_nir`` in the pre-launch
    calibration, and there is no truth.

    Examples
    --------
    >>> dict(avhrr_pass().sizes)
    {'y': 256, 'x': 320}
    """
    north, track = centre[0], centre[1] + 1.5 * np.sin(2.0 * seed)
    along, across = np.meshgrid(np.linspace(-3.6, 3.6, 256), np.linspace(-5, 5, 320), indexing="ij")
    latitude = north + along + 0.15 * across
    longitude = track + (across - 0.15 * along) / np.cos(np.radians(latitude))
    place = {"latitude": latitude, "longitude": longitude}
    below = {
        "satellite_latitude": north + along,
        "satellite_longitude": track - 0.15 * along / np.cos(np.radians(north + along)),
    }
    view = geometry.view({**place, **below, "satellite_height": np.array(850e3)})
    ground = xr.Dataset(
        {name: (_IMAGE, angle) for name, angle in view.items()},
        {
            **{name: (_IMAGE, x.astype(np.float32)) for name, x in place.items()},
            "time": moment(time),
        },
        {"platform": "NOAA-9"},
    )
    air = {"aod550": aod550, "water_vapour": f"{water_vapour} kg m-2"}
    ds = simulate(_ground(ground), preparation.Choices("auto", "continental", atmosphere=air))
    ds = ds.drop_vars([*v.ATMOSPHERE, v.VOLCANIC], errors="ignore")

    cover = np.clip(
        4 * (_texture(10 + seed, along, across, 1.1) + 0.3 * _texture(5, along, across, 0.2) - 0.8),
        0,
        1,
    )
    cover = np.where(cover > 0, 0.3 + 0.7 * cover, 0)
    for band, bright in (("red", 0.7), ("nir", 0.66)):
        ds[v.TOA + band] = ds[v.TOA + band] * (1 - cover) + bright * cover
    t11 = ds[from_sea.SPLIT_WINDOW[0]] * (1 - cover) + 255 * cover
    ds[from_sea.SPLIT_WINDOW[0]] = t11
    moist = water_vapour / from_sea.water_per_kelvin(ds.sensor_zenith.values)
    ds[from_sea.SPLIT_WINDOW[1]] = t11 - moist * np.clip((t11 - 265) / 20, 0, 1)
    at_37 = 0.02 * ds.land_mask * (1 - cover) + 0.2 * cover
    ds["brightness_temperature_37"] = channel_3b.temperature(
        at_37, t11, cosine_of(ds.solar_zenith.values), channel_3b.of("NOAA-9")
    )
    ds = _finished(ds, "Simulated AVHRR pass")
    return _as_counts(ds) if counts else ds


def sahel_day(
    season: str = "dry", *, aod550: Amount = 0.3, water_vapour: float = 20.0
) -> xr.Dataset:
    """Return a simulated clear day of Meteosat-2 over the Sahel, in the standard layout.

    `season` is ``"dry"`` (February) or ``"wet"`` (July), when the south is darker.
    ``surface_reflectance_wide`` is the truth, which is Lambertian. `aod550` may be a DataArray.

    Examples
    --------
    >>> dict(sahel_day().sizes)
    {'time': 15, 'latitude': 120, 'longitude': 160}
    """
    wet = check_choice("season", season, ("dry", "wet")) == "wet"
    latitude, longitude = 11.025 + 0.05 * np.arange(120), -4.975 + 0.05 * np.arange(160)
    north = (latitude[:, None] - 11) / 6
    albedo = (
        0.22
        + 0.17 * north
        + 0.025 * _texture(6, latitude[:, None], longitude, 1.3)
        + 0.012 * _texture(7, latitude[:, None], longitude, 0.15)
    )
    albedo *= 1 - 0.25 * wet * (1 - north)
    time = pd.date_range(
        "1984-07-02 08:30" if wet else "1984-02-18 08:30", periods=15, freq="30min"
    )
    ground = xr.Dataset(
        {"surface_reflectance_wide": (("latitude", "longitude"), albedo.astype(np.float32))},
        {"time": time.as_unit("ns"), "latitude": latitude, "longitude": longitude},
        {"platform": "Meteosat-2"},
    )
    ground = standardize(ground, Statement(satellite_longitude=0), need_bands=False)
    air = {
        "aod550": aod550,
        "water_vapour": f"{water_vapour} kg m-2",
        "ozone": 270,
        "surface_pressure": 980,
    }
    seen = simulate(ground, preparation.Choices("auto", "continental", atmosphere=air)).transpose(
        "time", ...
    )
    return _finished(seen, "Simulated Meteosat day over the Sahel")
