"""Reads the built-in maps for a scene's pixels."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import xarray as xr

from xr_albedo._definitions.variables import ATMOSPHERE
from xr_albedo._engine.arrays import Field
from xr_albedo._engine.chunks.blocks import Arrays, each, pixelwise
from xr_albedo._engine.evaluation import evaluate
from xr_albedo._io.metadata import layout
from xr_albedo._physics.atmosphere.lambertian import Atmosphere
from xr_albedo._physics.climatology import MappedGround, climate
from xr_albedo._physics.maths import UNKNOWN

GROUND = MappedGround._fields
HAZE_CHANGE = "haze_change"  # the part of the aerosol's depth that is its year's own
OUTPUTS = (*Atmosphere._fields, *GROUND, HAZE_CHANGE)


@dataclass(frozen=True)
class Maps:
    """Reads some of `OUTPUTS`. With no place or time, the atmosphere is the `usual` one."""

    wanted: tuple[str, ...]
    usual: Atmosphere

    def read(
        self, latitude: Field, longitude: Field, years: Field, given_pressure: Field = UNKNOWN
    ) -> dict[str, Field]:
        """Return what is wanted, within a function that the engine evaluates."""
        air, ground, change = climate(latitude, longitude, years, given_pressure, self.usual)
        found = air._asdict() | ground._asdict() | {HAZE_CHANGE: change}
        return {name: found[name] for name in self.wanted}

    def __call__(self, at: Arrays) -> Arrays:
        return evaluate(Maps.read, self, **at)


def years(time: np.ndarray) -> np.ndarray:
    """Return the mean years since 1970."""
    return (time - np.datetime64(0, "D")) / np.timedelta64(31556952, "s")


def known_for(ds: xr.Dataset) -> bool:
    """Say whether a Dataset in the standard layout has the place and the time."""
    return "latitude" in ds and "longitude" in ds and layout.pixel_time(ds.variables) is not None


def may_be_after(ds: xr.Dataset, year: float) -> bool:
    """Say whether any of a Dataset's times is later than the start of a year. Lazy ones may be."""
    times = (ds.variables[name] for name in ("time", "acq_time") if name in ds.variables)
    time = next((x for x in times if x.chunks is None and x.dtype.kind == "M"), None)
    return time is None or bool((years(time.values) >= year - 1970).any())


class Reading(NamedTuple):
    """What was found, and how a later step may find it again."""

    found: dict[str, xr.Variable]
    maps: Maps
    inputs: dict[str, xr.Variable]


def of(
    ds: xr.Dataset,
    like: xr.Variable,
    wanted: Iterable[str],
    usual: Mapping[str, float],
    pressure: xr.Variable | None,
) -> Reading:
    """Return some of `OUTPUTS`. A known `pressure` says how high each pixel lies."""
    time = layout.pixel_time(ds.variables)
    assert time is not None
    at = {role: ds.variables[role] for role in ("latitude", "longitude")}
    at |= {"years": each(years, time)} | ({} if pressure is None else {"given_pressure": pressure})
    maps = Maps(tuple(wanted), Atmosphere(*(float(usual[name]) for name in ATMOSPHERE)))
    return Reading(pixelwise(maps, at, dict.fromkeys(maps.wanted, np.float32), like=like), maps, at)


def land(ds: xr.Dataset) -> xr.Variable:
    """Return the map's land at a Dataset's places: 0 for open water, 1 inland, 0.5 near a shore."""
    at = {role: ds.variables[role].to_base_variable() for role in ("latitude", "longitude")}
    maps = Maps(("mapped_land",), Atmosphere(*[0.0] * len(ATMOSPHERE)))
    at["years"] = xr.Variable((), np.float32(0))
    return pixelwise(maps, at, {"mapped_land": np.float32})["mapped_land"]
