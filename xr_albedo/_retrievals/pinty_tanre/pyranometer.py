"""``pyranometer()``: site albedo from measured sunlight (Pinty and Tanré 1987)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xr_albedo._definitions import flags
from xr_albedo._definitions import variables as v
from xr_albedo._definitions.bands import Roles
from xr_albedo._definitions.errors import check_choice, check_number
from xr_albedo._definitions.flags import Flag
from xr_albedo._engine.chunks.blocks import Arrays, float_type, pixelwise, scalar, with_flag
from xr_albedo._engine.trees import picked
from xr_albedo._io.metadata import labels, layout, results
from xr_albedo._io.scenes.standardize import standardize
from xr_albedo._io.spatial import geometry
from xr_albedo._io.stations import matching
from xr_albedo._io.stations.towers import Tower
from xr_albedo._physics.atmosphere.columns import visibility_from_aod
from xr_albedo._physics.atmosphere.lambertian import Atmosphere
from xr_albedo._physics.geometry import toa_sunlight
from xr_albedo._retrievals.cloud_screening import screening
from xr_albedo._retrievals.pinty_tanre import transmittance
from xr_albedo._retrievals.pinty_tanre.transmittance import FIT, Conditions
from xr_albedo._retrievals.surface import preparation
from xr_albedo._retrievals.surface.kernel_driver import Retrieval

_REFERENCE = (
    "Pinty and Tanré (1987), The relationship between incident and double-way transmittances."
)
_MEANS = {"aod550": 0.3, "water_vapour": 30.0, "ozone": 250.0}  # the paper's mean atmosphere
_TRIALS = np.array([0, 0.2, 0.5, 0.9, 1.4, 2.0])  # aerosol depths, to match the measured light
_BRIGHTEST = 1.15  # ours, of the light under clean air: more means cloud beside the sun


def _seconds(tolerance: Any) -> float:
    try:
        seconds = pd.Timedelta(tolerance).total_seconds()
    except (TypeError, ValueError):
        seconds = np.nan
    if not seconds >= 0 or (tolerance and isinstance(tolerance, int | float)):
        raise ValueError(f"tolerance={tolerance!r} is no length of time. Pass one such as '30min'.")
    return seconds


@dataclass(frozen=True)
class Options:
    """The arguments that are ``pyranometer()``'s own."""

    transmittance: str
    band_ratio: float | None
    radius: float
    tolerance: Any
    radiation_error: float
    cloud_mask: Any

    def __post_init__(self) -> None:
        check_choice("transmittance", self.transmittance, ("paper", "tables"))
        check_number("radiation_error", self.radiation_error, 0, 0.999, "as a fraction")
        check_number("radius", self.radius, 0, np.inf, "in km")
        check_number("band_ratio", self.band_ratio or 0, -1, 1, "as (nir - red) / (nir + red)")
        _seconds(self.tolerance)


@dataclass(frozen=True)
class _Site:
    """Equations 5 to 7, on arrays whose first axis is the stations."""

    retrieval: Retrieval
    sites: list[Tower]
    unknown: tuple[str, ...]
    roles: Roles
    options: Options

    def _transmittances(
        self, at: Arrays, albedo: np.ndarray, band_ratio: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        kind, zeniths = (
            self.retrieval.correction.kinds[0],
            (at["solar_zenith"], at["sensor_zenith"]),
        )
        return transmittance.transmittances(
            kind, picked(Atmosphere, at), *zeniths, albedo, band_ratio
        )

    def _haze(
        self, at: Arrays, measured: np.ndarray, albedo: np.ndarray, band_ratio: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the aod550 that lets through the measured light, and where no clear sky does."""
        trials = ({**at, "aod550": depth} for depth in _TRIALS)
        light = np.array([self._transmittances(trial, albedo, band_ratio)[0] for trial in trials])
        # How far the measured light lies into each step between two trials, in the logarithm.
        passed = np.clip(np.log(light[:-1] / measured) / np.log(light[:-1] / light[1:]), 0, 1)
        cloudy = (measured < light[-1]) | (measured > _BRIGHTEST * light[0])
        return np.tensordot(np.diff(_TRIALS), passed, 1), cloudy

    def __call__(self, given: Arrays) -> Arrays:
        at = dict(zip(given, np.broadcast_arrays(*given.values()), strict=True))
        tolerance, times = (
            _seconds(self.options.tolerance),
            np.broadcast_to(at["time"], (len(self.sites), *at["time"].shape[1:])),
        )
        radiation = np.array(
            [
                site.sunlight_at(time, tolerance)
                for site, time in zip(self.sites, times, strict=True)
            ]
        )
        sunlight = toa_sunlight(at["solar_zenith"], geometry.sun_distance_squared(at["time"]))
        first = self.retrieval(at)
        if "band_ratio" not in at and self.roles.red and self.roles.nir:
            red, nir = (first[v.SURFACE + band] for band in (self.roles.red, self.roles.nir))
            at["band_ratio"] = (nir - red) / (nir + red)
        conditions = Conditions(
            sensor_zenith=at["sensor_zenith"],
            visibility=np.nan if "aod550" in self.unknown else visibility_from_aod(at["aod550"]),
            water_cm=np.nan if "water_vapour" in self.unknown else at["water_vapour"] / 10,
            band_ratio=at.get("band_ratio", np.nan),
        )
        pairs = list(zip(FIT, conditions, strict=True))
        filled = Conditions(*(np.where(np.isnan(x), parabola.mean, x) for parabola, x in pairs))
        at |= {
            name: np.nan_to_num(at[name], nan=self.retrieval.correction.method.defaults[name])
            for name, _ in self.retrieval.gaps
        }
        haze, cloudy = self._haze(
            at, radiation / sunlight, first["surface_albedo"], filled.band_ratio
        )
        if "aod550" in self.unknown:
            at["aod550"] = np.nan_to_num(haze)
        # Our tables turn the band's signal, less its path term, into the broadband one: pi L - C.
        found = self.retrieval(at)
        down, factor = self._transmittances(at, found["surface_albedo"], filled.band_ratio)
        reflected = sunlight * down * factor * found["surface_albedo"]
        beyond = np.zeros((), bool)
        if self.options.transmittance == "paper":
            factor = transmittance.fitted_factor(filled)
            for parabola, x in (*pairs, (FIT.sensor_zenith, at["solar_zenith"])):
                beyond = beyond | parabola.is_beyond(x)
        absent = np.isnan(radiation) | (at["km"] > matching.FURTHEST_KM)
        albedo = np.where(absent | cloudy, np.nan, reflected / (radiation * factor))  # (6)
        marks = {
            Flag.MISSING: absent,
            Flag.CLOUD: cloudy & ~absent,
            Flag.BEYOND_TABLES: beyond & ~np.isnan(albedo),
            Flag.OUT_OF_RANGE: np.abs(albedo - 0.5) > 0.5,
        }
        return {
            "surface_albedo": albedo,
            "surface_albedo_uncertainty": np.abs(albedo)
            * (self.options.radiation_error + transmittance.factor_error(conditions)),  # (7)
            "transmittance_factor": np.where(np.isnan(albedo), np.nan, factor),
            "global_radiation": radiation,
            "pixel_distance": at["km"],
            "quality_flag": first["quality_flag"] & int(Flag.ANCILLARY_GAP)
            | found["quality_flag"]
            | flags.combined(marks),
        }


def pyranometer(
    ds: xr.Dataset, sites: list[Tower], choices: preparation.Choices, options: Options
) -> xr.Dataset:
    """Return the albedo at each station and time."""
    s = preparation.prepare(standardize(ds), choices, defaults=_MEANS)
    results.check_filled(s.like, "the scene", "pyranometer")
    time = layout.pixel_time(s.ds.variables)
    if time is None:
        raise ValueError(
            "The scene has no time to match the radiation to. Add a time coordinate, in UTC."
        )
    # The pyranometer itself tells of cloud, so a scene that cannot be screened is no matter.
    screened, how, _ = screening.screen(s.ds, options.cloud_mask, s.like, s.roles)
    signals = [v.TOA + band for band in s.correction.bands]
    at = s.inputs(*signals, "land_mask", "snow_mask") | screened | {"time": time}
    at |= {} if options.band_ratio is None else {"band_ratio": scalar(options.band_ratio, float)}
    at = matching.gather(at, s.ds, sites, options.radius, signals)
    site = _Site(s.retrieval, sites, s.air.defaulted, s.roles, options)
    order = ("station", *(dim for dim in at[signals[0]].dims if dim != "station"))
    names = (
        "surface_albedo",
        "surface_albedo_uncertainty",
        "transmittance_factor",
        "global_radiation",
        "pixel_distance",
    )
    outputs = with_flag(names, float_type(s.like))
    found = pixelwise(
        site,
        {name: x.set_dims(order) if x.ndim == len(order) else x for name, x in at.items()},
        outputs,
        heavy=True,
    )
    found |= {name: at[name].transpose(*order, missing_dims="ignore") for name in v.ANGLES}

    coords = s.ds.coords.to_dataset().drop_dims(
        [dim for dim in s.like.dims if dim not in order[1:]], errors="ignore"
    )
    coords = coords.drop_vars(["latitude", "longitude", layout.grid_mapping(s.ds)], errors="ignore")
    coords = coords.assign_coords(
        {"station": ("station", np.array([site.name for site in sites]), {"long_name": "station"})}
        | {"aerosol_type": labels.coordinate("aerosol_type", s.correction.aerosol_type)}
        | {
            role: ("station", [getattr(site, role) for site in sites], v.attributes(role))
            for role in ("latitude", "longitude")
        },
    )
    attrs = s.attributes(
        "pyranometer", "Surface albedo at pyranometer sites", [], cloud_screening=how
    )
    if "aod550" in site.unknown:
        attrs["assumptions"] = attrs["assumptions"].replace(
            "aod550 is the default, 0.3", "aod550 is what explains the measured light"
        )
    return layout.labelled(
        found,
        coords,
        attrs
        | {
            "method": "pyranometer",
            "references": _REFERENCE,
            "transmittance": options.transmittance,
        },
    )
