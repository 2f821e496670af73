"""Latitudes from a map projection, however a Dataset states it."""

from collections.abc import Hashable, Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from pyproj import CRS, Transformer

from xr_albedo._engine.caching import cached
from xr_albedo._engine.chunks.blocks import Arrays, pixelwise
from xr_albedo._io.decoding.units import spelling
from xr_albedo._io.metadata import layout
from xr_albedo._io.spatial import geometry

_METRES = {"m": 1.0, "km": 1e3}


def crs_of(ds: xr.Dataset) -> CRS | None:
    """Return the projection in a CF grid mapping, or in satpy's ``crs`` or ``area``."""
    if name := layout.grid_mapping(ds):
        return _from_cf(
            tuple(
                (k, np.asarray(v).tolist() if np.ndim(v) == 0 else tuple(v))
                for k, v in ds[name].attrs.items()
            )
        )
    if "crs" in ds.coords and ds["crs"].dtype == object and ds["crs"].chunks is None:
        found = ds["crs"].values.flat[0]
    else:
        areas: list[Any] = [
            ds.attrs.get("area"),
            *(x.attrs.get("area") for x in ds.variables.values()),
        ]
        found = next((area.crs for area in areas if hasattr(area, "crs")), None)
    return found if isinstance(found, CRS) else None


@cached(16)
def _from_cf(attrs: tuple[tuple[str, Any], ...]) -> CRS:
    # Told the meridian's longitude, pyproj need not search its database for half a second.
    return CRS.from_cf({"longitude_of_prime_meridian": 0.0, **dict(attrs)})


def is_plain(crs: CRS) -> bool:
    """Say whether x and y are simply longitude and latitude."""
    return bool(crs.is_geographic and not crs.is_derived)


def _with_unit(crs: CRS, metres: float) -> CRS:
    """Return the same projection for axes in metres or in kilometres."""
    if crs.axis_info[0].unit_conversion_factor == metres:
        return crs
    described = crs.to_json_dict()
    projected = described.get("source_crs", described)
    projected.pop("id", None)
    unit = {"type": "LinearUnit", "name": "kilometre", "conversion_factor": metres}
    for axis in projected["coordinate_system"]["axis"]:
        axis["unit"] = "metre" if metres == 1 else unit
    return CRS.from_json_dict(described)


def to_cf(crs: CRS, axis: xr.Variable | None = None) -> dict[str, Any]:
    """Return the attributes of a grid mapping. GDAL takes its WKT's unit for that of an `axis`."""
    mapping = crs.to_cf()
    unit = "" if axis is None else spelling(axis.attrs.get("units", "m"))
    if crs.is_projected and unit in _METRES:
        mapping["crs_wkt"] = _with_unit(crs, _METRES[unit]).to_wkt()
    if mapping.get("grid_mapping_name") == "polar_stereographic":  # pyproj omits what CF wants
        pole = np.copysign(90.0, mapping.get("standard_parallel", 1))
        mapping.setdefault("latitude_of_projection_origin", pole)
    return mapping


def plane_axes(ds: xr.Dataset) -> dict[str, Hashable]:
    """Return the names of a projection's or rotated pole's x and y coordinates, or nothing."""
    found = {
        axis: name
        for axis, word in (("x", "longitude"), ("y", "latitude"))
        for name, coordinate in ds.coords.variables.items()
        if coordinate.ndim < 2
        and (
            name in (axis, f"{axis}_geostationary", f"r{word[:3]}")
            or str(coordinate.attrs.get("standard_name")).startswith(
                (f"projection_{axis}_", f"grid_{word}")
            )
        )
    }
    return found if len(found) == 2 else {}


def metres_per_unit(name: Hashable, axis: xr.Variable, mapping: Mapping[str, Any]) -> float:
    """Return the metres in a projection coordinate's unit. Geostationary ones may be angles."""
    height = mapping.get("perspective_point_height", np.nan)
    units = axis.attrs.get("units")
    if units is None:  # as satpy leaves them; no image is under a metre across
        small = axis.size > 1 and np.abs(axis.values).max() < 1
        indices = axis.size > 1 and (np.abs(np.diff(axis.values)) == 1).all()
        units = "pixel numbers" if indices else "rad" if small else "m"
    factor = {**_METRES, "rad": height}.get(spelling(units), np.nan)
    if np.isnan(factor):
        raise ValueError(
            f"The coordinate {name!r} is in {units!r}, not the projection's metres. Set its values "
            "and 'units', or add latitude and longitude."
        )
    return float(factor)


def in_metres(name: Hashable, axis: xr.Variable, mapping: Mapping[str, Any]) -> xr.Variable:
    """Return a projection coordinate in metres."""
    return xr.Variable(axis.dims, axis.values.astype(float) * metres_per_unit(name, axis, mapping))


def _from_earth(crs: CRS) -> tuple[Transformer, float]:
    """Return the way from longitude and latitude, and the metres or degrees in its unit."""
    earth = crs.geodetic_crs if crs.is_projected else crs.source_crs
    unit = crs.axis_info[0].unit_conversion_factor if crs.is_projected else 1.0
    return Transformer.from_crs(earth, crs, always_xy=True), unit


def project(crs: CRS, longitude: np.ndarray, latitude: np.ndarray) -> np.ndarray:
    """Return x and y along a first axis: in metres, or in degrees from a rotated pole."""
    way, unit = _from_earth(crs)
    longitude, latitude = np.broadcast_arrays(longitude, latitude)
    return np.multiply(way.transform(longitude, latitude), unit)


def unproject(wkt: str, at: Arrays) -> Arrays:
    """Return ``latitude`` and ``longitude`` from ``x`` and ``y``."""
    way, unit = _from_earth(CRS(wkt))
    x, y = np.broadcast_arrays(at["x"] / unit, at["y"] / unit)
    place = way.transform(x, y, direction="INVERSE")
    longitude, latitude = np.where(np.isfinite(place), place, np.nan)
    return {"latitude": latitude, "longitude": longitude}


def place(crs: CRS, x: xr.Variable, y: xr.Variable, like: xr.Variable) -> dict[str, xr.Variable]:
    """Return latitude and longitude for coordinates in metres, chunked as `like` is."""
    mapping = crs.to_cf()
    function = partial(unproject, mapping["crs_wkt"])
    if mapping.get("grid_mapping_name") == "geostationary":
        height = mapping["perspective_point_height"]
        x, y = (x - mapping["false_easting"]) / height, (y - mapping["false_northing"]) / height
        disc = {
            "equator": mapping["semi_major_axis"],
            "pole": mapping["semi_minor_axis"],
            "height": height,
            "longitude": mapping["longitude_of_projection_origin"],
            "sweeps_x": mapping["sweep_angle_axis"] == "x",
        }
        function = partial(geometry.geostationary_place, disc)
    outputs = {"latitude": np.float32, "longitude": np.float32}
    return pixelwise(function, {"y": y, "x": x}, outputs, like=like, once=True)
