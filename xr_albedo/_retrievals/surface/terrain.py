"""Reads ``terrain=``, and works out how the sun and the sensor meet each pixel's slopes."""

from typing import Any

import numpy as np
import xarray as xr

from xr_albedo._definitions.variables import ANGLES
from xr_albedo._engine.chunks.blocks import Arrays, chunked_like, pixelwise
from xr_albedo._engine.chunks.images import around
from xr_albedo._engine.trees import picked
from xr_albedo._io.ancillaries import elevation
from xr_albedo._io.decoding import units
from xr_albedo._io.decoding.names import find
from xr_albedo._io.metadata import layout
from xr_albedo._io.spatial import fields, geometry, projection
from xr_albedo._physics.terrain.illumination import (
    LEVEL,
    Illumination,
    SecondMoments,
    Vector,
    illumination,
    products,
)

_PLACE = ("latitude", "longitude")


def _light(at: Arrays) -> Arrays:
    """Return an `Illumination` by name. With no azimuth, the sensor may be on either side.

    Where a mask has water, it is level whatever the model says.
    """
    sensor_azimuths = (
        [at["sensor_azimuth"]]
        if "sensor_azimuth" in at
        else [at["solar_azimuth"] + side * at["relative_azimuth"] for side in (-1, 1)]
    )
    at_sea = np.less(at.get("land_mask", 1), 0.5)
    level = LEVEL._asdict() | products(LEVEL)._asdict()
    at = {name: np.where(at_sea, level[name], x) if name in level else x for name, x in at.items()}
    return illumination(
        picked(Vector, at),
        picked(SecondMoments, at) if SecondMoments._fields[0] in at else None,
        at["solar_zenith"],
        at["solar_azimuth"],
        at["sensor_zenith"],
        sensor_azimuths,
    )._asdict()


def _model(heights: xr.DataArray, scene: xr.Dataset) -> elevation.Model:
    heights = heights.squeeze()
    own, (height, unit) = heights.coords.to_dataset(), units.stated(heights.variable)
    factor = units.conversion("surface_altitude", unit, "terrain=")[0]
    axes, crs = projection.plane_axes(own), projection.crs_of(own)
    place = {role: own.variables[name] for role in _PLACE if (name := find(own, role, role, {}))}
    crs = crs or (None if place else projection.crs_of(scene))
    if axes and crs is not None:
        y, x = (own.variables[axes[k]] for k in "yx")
        if crs.is_projected:
            y, x = (
                projection.in_metres(axes[k], own.variables[axes[k]], crs.to_cf()) for k in "yx"
            )
        crs = crs if crs.is_projected or crs.is_derived else None
    elif len(place) == 2:
        (y, x), crs = place.values(), None
    else:
        y = x = xr.Variable((), 0)
    dims = tuple(dict.fromkeys(y.dims + x.dims))
    if len(dims) != 2 or set(dims) != set(height.dims) or y.chunks or x.chunks:
        raise ValueError(
            f"terrain= has the sizes {dict(heights.sizes)} and the coordinates {list(own.coords)}. "
            "It needs two dimensions, with latitude and longitude in memory or a grid mapping."
        )
    columns = x.transpose(*dims, missing_dims="ignore").values.astype(float)
    columns = np.unwrap(columns, period=360) if crs is None and x.ndim == 1 else columns
    return elevation.Model(height.transpose(*dims), factor, y.values.astype(float), columns, crs)


def of(ds: xr.Dataset, like: xr.Variable, heights: Any) -> tuple[dict[str, xr.Variable], str]:
    """Return an `Illumination` for a scene, and a description. None takes its own heights."""
    heights = ds.get("surface_altitude") if heights is None else heights
    dims = layout.image_dims(ds, like)
    if not isinstance(heights, xr.DataArray) or heights.ndim < 2:
        raise ValueError(
            f"terrain= needs a map of heights, and has {heights!r:.60}. Pass an elevation model as "
            "a DataArray, or True if the Dataset has an image of surface_altitude."
        )
    time = layout.pixel_time(ds.variables)
    place = {role: chunked_like(ds.variables[role], like) for role in _PLACE if role in ds}
    at = {
        name: ds.variables[name]
        for name in (*ANGLES, "solar_azimuth", "sensor_azimuth", "land_mask")
        if name in ds
    }
    if len(place) < 2 or ("solar_azimuth" not in at and time is None):
        raise ValueError(
            f"terrain= needs the pixels' places and the sun's direction, and the Dataset has "
            f"{list(ds.variables)}. Add latitude and longitude, or a grid mapping, and time or "
            "solar_azimuth."
        )
    if time is not None and "solar_azimuth" not in at:
        at |= pixelwise(
            geometry.sun, {"time": time, **place}, {"solar_azimuth": np.float32}, like=like
        )
    own = fields.on_scene(heights, ds, timed=False)
    if dims and own is not None and set(dims) <= set(own.dims):
        height = units.to_ours("surface_altitude", own.variable, "terrain=")
        given = {"height": chunked_like(height, like), **place}
        at, source = (
            at | around(elevation.one_each, given, Vector._fields, dict.fromkeys(dims, 1)),
            "each pixel's slope",
        )
    else:
        # Scattered points have no extent, so each is an image of one pixel.
        reach = dict.fromkeys(dims or ("_row", "_column"), 1)
        place = {k: x if dims else x.set_dims((*x.dims, *reach)) for k, x in place.items()}
        found = around(_model(heights, ds), place, elevation.MOMENTS, reach)
        at |= {k: x if dims else x.isel(dict.fromkeys(reach, 0)) for k, x in found.items()}
        source = "the facets of an elevation model"
    return pixelwise(
        _light, at, dict.fromkeys(Illumination._fields, np.float32), like=like
    ), f"corrected for {source}"
