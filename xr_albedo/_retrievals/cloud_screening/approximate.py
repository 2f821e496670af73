"""The tests on each pixel, for the methods that have no corrected reflectance to give them."""

from collections.abc import Mapping
from types import SimpleNamespace
from typing import Any

import numpy as np
import xarray as xr

from xr_albedo._definitions import platforms
from xr_albedo._definitions.variables import ANGLES, ATMOSPHERE, MAX_SOLAR_ZENITH
from xr_albedo._engine import compiler as lanes
from xr_albedo._engine.chunks.blocks import Arrays, pixelwise
from xr_albedo._io.ancillaries import climatology
from xr_albedo._io.metadata import labels
from xr_albedo._physics.clouds import channel_3b, pixel_tests
from xr_albedo._physics.maths import NAN, ZERO, F, cos_degrees, folded, known
from xr_albedo._physics.surfaces import sea_surface
from xr_albedo._tables.sensor import Roles

_UNKNOWN = dict.fromkeys((*Roles._fields, *pixel_tests.INPUTS, *ATMOSPHERE), NAN)


def _tested(at: Mapping[str, Any], platform: str) -> dict[str, Any]:
    look = SimpleNamespace(**{**_UNKNOWN, **at})
    look.cos_sun, look.cos_view = sun, view = [
        cos_degrees(known(at.get(k, ZERO), ZERO)) for k in ANGLES[:2]
    ]
    sines = np.sqrt(np.maximum((1 - sun * sun) * (1 - view * view), 0))
    back = sun * view + sines * cos_degrees(folded(at.get(ANGLES[2], F(90))))
    airs = {role: pixel_tests.rough_air(role, sun, view, back) for role in Roles._fields}
    red, nir, swir, wide = (
        (getattr(look, k) - path) / passing for k, (path, passing) in airs.items()
    )
    scale, sunlight = map(lanes.number, channel_3b.constants(platform))
    level = known(red, known(wide, nir))
    found, _ = pixel_tests.run(look, (red, nir, swir, wide), level, (scale, sunlight))
    return {"flags": np.where(at.get("solar_zenith", ZERO) > MAX_SOLAR_ZENITH, 0, found)}


def _tests(at: Arrays) -> Arrays:
    read = {name: at[name] for name in (*_UNKNOWN, *ANGLES) if name in at}
    read["glint"], found = sea_surface.glint_at(at), np.zeros((), np.int32)
    for words, here in labels.alike(at):
        own = lanes.run(_tested, read, platforms.canonical(words["platform"]))["flags"]
        found = np.where(here, own, found)
    return {"flags": found | at.get("input_flag", 0)}


def flags(ds: xr.Dataset, at: dict[str, xr.Variable], like: xr.Variable) -> xr.Variable:
    """Return the input's flags with those of the tests. The bands are named by their roles."""
    if climatology.known_for(ds):
        usual = dict.fromkeys(ATMOSPHERE, np.nan)
        wanted = (*climatology.GROUND, "surface_pressure")
        at = climatology.of(ds, like, wanted, usual, at.get("surface_pressure")).found | at
    at["platform"] = labels.platform(ds)
    return pixelwise(_tests, at, {"flags": np.int32}, like=like)["flags"]
