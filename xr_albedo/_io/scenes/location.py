"""Completes a reading's time, place and angles."""

from typing import Any

import numpy as np
import xarray as xr

from xr_albedo._definitions.errors import listed
from xr_albedo._definitions.flags import Flag
from xr_albedo._engine.chunks.blocks import each, float_type, pixelwise, scalar
from xr_albedo._io.decoding.times import moment, times
from xr_albedo._io.decoding.units import spelling
from xr_albedo._io.metadata import layout
from xr_albedo._io.scenes.reading import Reading
from xr_albedo._io.spatial import geometry, projection
from xr_albedo._physics.geometry import GEOSTATIONARY_HEIGHT


def add_time(reading: Reading, time: Any) -> None:
    """Keep the times that can be trusted: those that differ from one stacked scene to the next."""
    found, stacked = reading.found, set(reading.stacked)
    for role in ("time", "acq_time"):
        if role in found and (dates := times(found.pop(role))) is not None:
            found[role] = dates
    if "acq_time" in found and not stacked <= set(found["acq_time"].dims):
        del found["acq_time"]
    if time is not None:
        found.pop("acq_time", None)
        found["time"] = time.variable if isinstance(time, xr.DataArray) else moment(time)
        if (dates := times(found["time"])) is None:
            raise ValueError(f"time= holds {found['time'].dtype} values. Pass dates, in UTC.")
        found["time"] = dates
    elif "time" not in found and reading.start_time is not None and not stacked:
        found["time"] = moment(reading.start_time)


def require_time(reading: Reading, purpose: str) -> xr.Variable:
    """Return each pixel's time, or say how to give it."""
    time = layout.pixel_time(reading.found)
    if time is not None:
        return time
    if stacked := reading.stacked:
        raise ValueError(
            f"{purpose} needs each scene's time. The scenes are stacked along {listed(stacked)} "
            "with no time coordinate, and an attribute such as start_time holds only the first "
            f"scene's. Add one: ds.assign_coords(time=({stacked[0]!r}, times))."
        )
    raise ValueError(
        f"{purpose} needs a time, and the Dataset has none. Pass it in UTC: "
        "ds.albedo.standardize(time='2010-11-09T12:00')."
    )


def _finite(values: np.ndarray) -> np.ndarray:
    return np.where(np.abs(values) <= 360, values, np.nan)


def add_place(reading: Reading, like: xr.Variable, flag_space: bool) -> dict[Any, xr.Variable]:
    """Work out latitude and longitude from a projection. Return the coordinates that state it."""
    ds, found = reading.ds, reading.found
    crs, axes = projection.crs_of(ds), projection.plane_axes(ds)
    name = layout.grid_mapping(ds)
    if crs is not None and axes and projection.is_plain(crs):
        for role, axis in (("latitude", "y"), ("longitude", "x")):
            found.setdefault(role, ds.variables[axes[axis]].to_base_variable())
    if crs is None or not (name or crs.is_projected):
        return {}
    mapping = crs.to_cf()
    attrs = layout.plain_attributes(ds[name].attrs) if name else mapping
    coords = {name or "crs": xr.Variable((), np.int32(0), attrs)}
    if not crs.is_projected:
        return coords
    for axis, dim in axes.items():
        label = {"standard_name": f"projection_{axis}_coordinate"}
        label |= ds[dim].attrs
        if spelling(label.get("units", "m" if np.abs(ds[dim].values).max() > 1e5 else "")) == "m":
            label["units"] = "m"
        coords[dim] = layout.relabelled(ds.variables[dim], label)
    placed = "latitude" in found and "longitude" in found
    if axes and not placed:
        x, y = (projection.in_metres(axes[k], ds.variables[axes[k]], mapping) for k in "xy")
        found |= projection.place(crs, x, y, like)
    if mapping.get("grid_mapping_name") == "geostationary" and "latitude" in found:
        reading.satellite.setdefault(
            "satellite_longitude", mapping["longitude_of_projection_origin"]
        )
        reading.satellite.setdefault("satellite_height", mapping["perspective_point_height"])
        if flag_space:
            for role in ("latitude", "longitude") if placed else ():  # satpy writes inf in space
                found[role] = each(_finite, found[role], dtype=found[role].dtype)
            reading.flag(each(np.isnan, found["latitude"], dtype=bool, like=like), Flag.SPACE)
    return coords


def sun_at(reading: Reading, time: xr.Variable, like: xr.Variable) -> dict[str, xr.Variable]:
    """Return the sun's angles over the reading's pixels."""
    at = {"time": time, **{role: reading.found[role] for role in ("latitude", "longitude")}}
    outputs = {"solar_zenith": np.float32, "solar_azimuth": np.float32}
    return pixelwise(geometry.sun, at, outputs, like=like)


def add_angles(reading: Reading, like: xr.Variable) -> None:
    """Work out the angles that are absent, and put the relative azimuth our way round."""
    found = reading.found
    if "relative_azimuth" in found and reading.azimuth_zero is None:
        if "solar_azimuth" not in found or "sensor_azimuth" not in found:
            raise ValueError(
                f"{reading.names['relative_azimuth']!r} may count from backscatter or from "
                "forward scatter. Say which: ds.albedo.standardize(..., "
                "azimuth_zero='backscatter') if it is 0 with the sun behind the sensor, else "
                "'forward'."
            )
        del found["relative_azimuth"]
    if "latitude" in found and "longitude" in found:
        unseen = "relative_azimuth" not in found and "sensor_azimuth" not in found
        if "satellite_longitude" in reading.satellite and (unseen or "sensor_zenith" not in found):
            at = {"satellite_latitude": 0, "satellite_height": GEOSTATIONARY_HEIGHT}
            where = {
                k: v if isinstance(v, xr.Variable) else scalar(v)
                for k, v in (at | reading.satellite).items()
            }
            where |= {role: found[role] for role in ("latitude", "longitude")}
            outputs = {"sensor_zenith": np.float32, "sensor_azimuth": np.float32}
            fixed = not any(v.ndim for role, v in where.items() if role.startswith("satellite"))
            for role, angle in pixelwise(
                geometry.view, where, outputs, like=like, once=fixed
            ).items():
                found.setdefault(role, angle)
        no_sun = "solar_zenith" not in found
        no_azimuth = "sensor_azimuth" in found and not {"solar_azimuth", "relative_azimuth"} & {
            *found
        }
        timed = "time" in found or "acq_time" in found
        if (no_sun and (timed or reading.bands)) or (no_azimuth and timed):
            for role, angle in sun_at(
                reading, require_time(reading, "The sun's position"), like
            ).items():
                found.setdefault(role, angle)
            if "acq_time" not in found and "sensor_azimuth" in found:
                reading.notes.append(
                    "the sun stands as at each scene's time: there are no line times"
                )
    pair = [found[role] for role in ("solar_azimuth", "sensor_azimuth") if role in found]
    if "relative_azimuth" not in found and len(pair) == 2:
        found["relative_azimuth"] = each(geometry.azimuth_between, *pair, like=like)
    elif "relative_azimuth" in found and reading.azimuth_zero == "standard":
        azimuth = found["relative_azimuth"]
        found["relative_azimuth"] = each(geometry.folded, azimuth, dtype=float_type(azimuth))
    elif "relative_azimuth" in found:
        zero = scalar(180 * (reading.azimuth_zero == "forward"))
        found["relative_azimuth"] = each(geometry.azimuth_between, found["relative_azimuth"], zero)
