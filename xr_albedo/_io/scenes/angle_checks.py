"""Catches angles in the wrong unit, and a sun that does not fit the time and the place."""

from functools import reduce

import numpy as np

from xr_albedo._definitions import flags
from xr_albedo._definitions import variables as v
from xr_albedo._definitions.errors import warn
from xr_albedo._definitions.flags import Flag
from xr_albedo._engine.chunks.blocks import Arrays, pixelwise, sample
from xr_albedo._io.decoding import units
from xr_albedo._io.metadata import layout
from xr_albedo._io.scenes.reading import Reading
from xr_albedo._io.spatial import geometry

_RADIANS = dict(zip(v.ANGLES, (np.pi, np.pi / 2, 2 * np.pi), strict=True))
# Degrees from our sun: with line times, and with one time for what may be a whole orbit. The
# standard layout is often made by hand: whole degrees there are a trial, and earn only a note.
_BY_LINE, _BY_SCENE, _BY_HAND = 5, 30, 12


def _like_radians(at: Arrays) -> Arrays:
    small = [np.abs(at[name]) <= most for name, most in _RADIANS.items() if name in at]
    alike = reduce(np.logical_and, small) & (at["solar_zenith"] != np.rint(at["solar_zenith"]))
    return {"flag": flags.where(alike, Flag.SUSPECT_INPUT)}


def check_units(reading: Reading) -> None:
    """Refuse angles that state no unit and can only be radians. Lazy ones are flagged."""
    at = {name: reading.found[name] for name in v.ANGLES if name in reading.found}
    if "solar_zenith" not in at or any(units.stated(x)[1] for x in at.values()):
        return
    if any(x.chunks is not None for x in at.values()):
        if len(at) > 1:
            reading.flags.append(pixelwise(_like_radians, at, {"flag": np.int32})["flag"])
        return
    sun = sample(at["solar_zenith"])
    small = all(not (np.abs(sample(x)) > _RADIANS[name]).any() for name, x in at.items())
    if small and (sun % 1 > 0).any() and (len(at) > 1 or np.ptp(sun) > 0):
        raise ValueError(
            f"The angles have no units, and values up to {np.nanmax(sun):g} for the sun's zenith, "
            "which look like radians. Set their 'units' attribute to 'rad', or to 'degree'."
        )


def _apart(at: Arrays) -> Arrays:
    return {"apart": np.abs(geometry.sun(at)["solar_zenith"] - at["solar_zenith"])}


def check_sun(reading: Reading, by_hand: bool) -> None:
    """Warn of a sun that is far from ours. A producer's pixels are flagged too."""
    found, time = reading.found, layout.pixel_time(reading.found)
    if time is None or not {"solar_zenith", "latitude", "longitude"} <= set(found):
        return
    if time.chunks is None and (time.values == time.values.astype("M8[D]")).all():
        return  # a date alone
    at = {"time": time} | {k: found[k] for k in ("solar_zenith", "latitude", "longitude")}
    limit = _BY_HAND if by_hand else _BY_LINE if "acq_time" in found else _BY_SCENE
    if not by_hand:
        far = pixelwise(_apart, at, {"apart": np.float32}, like=at["solar_zenith"])["apart"] > limit
        reading.flag(far, Flag.SUSPECT_INPUT)
    if any(x.chunks is not None for x in at.values()):
        return
    sizes = {dim: size for x in at.values() for dim, size in x.sizes.items()}
    thin = {dim: slice(None, None, max(1, size // 16)) for dim, size in sizes.items()}
    at = {name: x.isel(thin, missing_dims="ignore") for name, x in at.items()}
    apart = pixelwise(_apart, at, {"apart": np.float32})["apart"].values
    if (apart > limit).sum() > np.isfinite(apart).sum() / 2:
        line = (
            f"the file's sun is {np.nanmedian(apart):.0f} degrees from that of its time and place"
        )
        made_up = by_hand and not (at["solar_zenith"].values % 1 > 0).any()
        if not made_up and line not in reading.ds.attrs.get("assumptions", ""):
            warn(f"Check the angle's unit, the date, and that the time is in UTC: {line}.")
        reading.notes.append(line)
