"""``at()``: a result at some places."""

from collections.abc import Hashable, Mapping, Sequence
from functools import partial, reduce
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xr_albedo._definitions import quality
from xr_albedo._definitions.errors import check_number
from xr_albedo._definitions.flags import Flag
from xr_albedo._definitions.variables import attributes
from xr_albedo._engine.chunks.blocks import Arrays, each
from xr_albedo._io.decoding.names import place_of
from xr_albedo._io.metadata import entrance, layout, results
from xr_albedo._io.spatial import grids
from xr_albedo._io.stations import matching
from xr_albedo._products.gridding import averaging
from xr_albedo._products.gridding.areas import relative_area

_OF_A_POINT = 5.0  # km that a pixel reaches if it has no neighbours to tell its size
_CORNER = 0.6  # of the diagonal; a little over half, for pixels that are not square


def _sites(latitude: Any, longitude: Any) -> dict[str, xr.Variable]:
    given = [pd.Series(x) if isinstance(x, Mapping) else x for x in (latitude, longitude)]
    given = [x.to_series() if isinstance(x, xr.DataArray) and x.ndim == 1 else x for x in given]
    names = next((x.index for x in given if isinstance(x, pd.Series)), None)
    try:
        north, east = (
            np.atleast_1d(x.reindex(names) if isinstance(x, pd.Series) else x).astype(float)
            for x in given
        )
        sound = north.shape == east.shape and north.ndim == 1 and north.size
    except (TypeError, ValueError):
        sound = False
    if not sound or not ((np.abs(north) <= 90) & (np.abs(east) <= 360)).all():
        raise ValueError(
            f"latitude={latitude!r:.60} and longitude={longitude!r:.60} are no places. Pass a "
            "number or a list for each, in degrees north and east."
        )
    found = {
        "latitude": north,
        "longitude": east,
        "site": np.arange(north.size) if names is None else names.to_numpy(),
    }
    return {name: xr.Variable("site", x) for name, x in found.items()}


def _km(*places: np.ndarray) -> np.ndarray:
    north, east, *others = places
    steps = [
        np.hypot(north - y, ((east - x + 180) % 360 - 180) * np.cos(np.radians(north)))
        for y, x in (others[:2], others[2:])
    ]
    return 111.2 * np.fmin(*steps)


def pixel_size(place: Mapping[str, xr.Variable], over: Sequence[Hashable]) -> xr.Variable:
    """Return each pixel's diagonal in km, from its neighbours; NaN if it has none."""
    own = [x.to_base_variable().astype(np.float32) for x in place.values()]
    sides = [
        each(_km, *own, *(x.shift({dim: k}) if dim in x.dims else x for k in (-1, 1) for x in own))
        for dim in over
    ]
    return reduce(partial(each, _diagonal), sides) if sides else xr.Variable((), np.float32("nan"))


def _diagonal(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.hypot(np.where(np.isnan(a), b, a), np.where(np.isnan(b), a, b))


def _within(
    points: np.ndarray, radius: float, at: Arrays, shape: tuple[int, ...]
) -> tuple[np.ndarray, np.ndarray]:
    """Return the pixels that lie within `radius` km of each of some unit vectors, and of which."""
    place = grids.unit_vectors(
        *np.broadcast_arrays(at["latitude of pixel"], at["longitude of pixel"])
    )
    near = (np.broadcast_to(grids.kilometres(place, point) <= radius, shape) for point in points)
    pixels = [np.flatnonzero(x) for x in near]
    return np.concatenate(pixels), np.arange(len(points)).repeat([x.size for x in pixels])


def _inside(radius: float, km: np.ndarray, size: np.ndarray) -> np.ndarray:
    return km <= np.maximum(radius, np.where(size > 0, _CORNER * size, _OF_A_POINT))


@entrance.takes_a_result
def at(
    ds: xr.Dataset, latitude: Any, longitude: Any, radius: float, variable: str | None = None
) -> xr.Dataset:
    """Return the nearest pixels, or the means within a radius, as ``to_grid()`` takes them."""
    main, sites = results.shown_variable(ds, variable, "at"), _sites(latitude, longitude)
    radius = check_number("radius", radius, 0, 20000, "in km")
    if "site" in ds.dims:
        ds = ds.rename(site="_site")
    like, (placed, place) = ds.variables[main], place_of(ds, "at")
    ds = ds.assign(quality_flag=results.flags_of(ds)).drop_vars(
        ["site", "pixel_distance"], errors="ignore"
    )
    over = layout.pixel_dims(like, place.values())
    if len(over) == 1 and "time" in ds.variables and over[0] in ds.variables["time"].dims:
        over = []  # a table of observations, each with its own time and place
    timed = [k for k in ("time", "acq_time") if k in ds.coords and set(ds[k].dims) & set(over)]
    others = {layout.grid_mapping(ds), "lat", "lon", *place}
    held = {str(k): ds.variables[k] for k in (*ds.data_vars, *timed) if k not in others}
    own = {k: x for k, x in held.items() if {*x.dims} <= {*like.dims} and x.dtype.kind in "fiubM"}
    moved = {
        k: x
        for k, x in own.items()
        if set(x.dims) & set(over) or k in (main, "quality_flag") or (not over and x.ndim)
    }
    means = {
        k: x
        for k, x in {main: like, **moved}.items()
        if x.dtype.kind == "f" and set(x.dims) & set(over)
    }
    means.pop("quality_flag", None)
    given = {f".{main}": like} | {f".{k}": x for k, x in moved.items()}
    given["size"] = pixel_size(place, over if len(over) == 2 else [])
    points = xr.Variable(
        ("site", "_"), grids.unit_vectors(sites["latitude"].values, sites["longitude"].values)
    )
    found = matching.nearest(given, place, over, points, 0, [])
    inside = each(partial(_inside, radius), found["km"], found["size"], dtype=bool)
    for name, x in moved.items():
        none = (
            int(Flag.MISSING)
            if name.endswith("quality_flag")
            else {"f": np.nan, "M": np.datetime64("NaT", "ns")}.get(x.dtype.kind, 0)
        )
        own[name] = each(partial(_or_else, none), inside, found[f".{name}"], dtype=x.dtype)
    if radius and main in means:
        others_needed = {f"{role} of pixel": x for role, x in place.items()}
        others_needed |= results.cloud_verdicts(ds)
        if (area := relative_area(ds, placed, over, like)) is not None:
            others_needed["area"] = area
        members = partial(_within, points.values, radius)
        around = averaging.averaged(
            means, others_needed, over, members, {"site": len(points)}, quality.Skip()
        )
        has_any = around[f"{main}_count"] > 0
        for name in (*means, "quality_flag"):
            own[name] = each(np.where, has_any, around[name], own[name], dtype=own[name].dtype)
    stay = ds.coords.to_dataset().drop_dims(over)
    stay = stay.drop_vars(others, errors="ignore")
    stay = stay.assign_coords({k: own.pop(k) for k in timed})
    stay = stay.assign_coords({k: layout.relabelled(x, attributes(k)) for k, x in sites.items()})
    attrs = results.carried(ds, f"at(radius={radius:g})", "Albedo at sites")
    attrs |= {k: ds.attrs[k] for k in ("time_coverage_start", "time_coverage_end") if k in ds.attrs}
    return layout.labelled(own | {"pixel_distance": found["km"]}, stay, attrs, inherit=ds)


def _or_else(none: Any, inside: np.ndarray, values: np.ndarray) -> np.ndarray:
    return np.where(inside, values, none)
