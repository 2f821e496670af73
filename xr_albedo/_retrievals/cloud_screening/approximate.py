"""The tests on each pixel, for the methods that have no corrected reflectance to give them."""

import numpy as np
import xarray as xr

from xr_albedo._definitions import platforms
from xr_albedo._definitions.bands import Roles
from xr_albedo._definitions.variables import ANGLES, ATMOSPHERE, MAX_SOLAR_ZENITH
from xr_albedo._engine.arrays import Field, parameter
from xr_albedo._engine.chunks.blocks import Arrays, pixelwise
from xr_albedo._engine.evaluation import evaluate
from xr_albedo._engine.trees import picked
from xr_albedo._io.ancillaries import climatology
from xr_albedo._io.metadata import labels
from xr_albedo._physics.atmosphere import lambertian
from xr_albedo._physics.clouds import channel_3b, pixel_tests
from xr_albedo._physics.geometry import viewing_geometry
from xr_albedo._physics.maths import UNKNOWN, fill_nan
from xr_albedo._physics.surfaces import sea_surface
from xr_albedo._physics.surfaces.model import Observation
from xr_albedo._retrievals.cloud_screening import gaps

_READ = {*Observation._fields, *pixel_tests.Context._fields, *ANGLES}
_READ |= {"brightness_temperature_11", "wind_speed"}


def _tested(platform: str, /, **at: Field) -> Field:
    """Take an unknown sun or view as overhead, and an unknown azimuth as from the side."""
    sun, view, azimuth = (at.get(name, UNKNOWN) for name in ANGLES)
    assumed = viewing_geometry(
        fill_nan(sun, 0), fill_nan(view, 0), at.get(ANGLES[2], np.float32(90))
    )
    cosines = assumed.cos_sun, assumed.cos_view, assumed.cos_phase
    corrected = {}
    for role in set(Roles._fields) & set(at):
        air = lambertian.approximate_terms(role, *cosines)
        corrected[role] = lambertian.surface_reflectance(at[role], *air[:3])
    glint = sea_surface.glint(*cosines, at.get("wind_speed", UNKNOWN))
    pixel = picked(Observation, at | corrected)._replace(
        glint=np.where(np.isnan(sun + view + azimuth), 0, glint),
        temperature=at.get("brightness_temperature_11", UNKNOWN),
    )
    channel = channel_3b.Channel3b(*map(parameter, channel_3b.of(platform)))
    found, _ = pixel_tests.cloud_flags(
        pixel, pixel.visible, UNKNOWN, picked(pixel_tests.Context, at), *cosines[:2], channel
    )
    return np.where(sun > MAX_SOLAR_ZENITH, 0, found | gaps.lost_bands(at, platform))


def _tests(at: Arrays) -> Arrays:
    inputs, found = {name: x for name, x in at.items() if name in _READ}, np.zeros((), np.int32)
    for words, here in labels.alike(at):
        own = evaluate(_tested, platforms.canonical(words["platform"]), **inputs)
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
