"""The ground that each pixel stands for, from the places of its neighbours."""

from collections.abc import Hashable, Mapping, Sequence
from functools import partial

import numpy as np
import xarray as xr

from xr_albedo._engine.chunks.blocks import Arrays, chunked_like, each
from xr_albedo._engine.chunks.images import around
from xr_albedo._engine.loops import compiled
from xr_albedo._io.metadata import layout

_UNEVEN = 0.25  # of a step: two in a row that differ by more span a gap, or are no image's
_GAP = 2.5  # on an axis, a step this many times its neighbour


def _widths(period: float | None, centres: np.ndarray) -> np.ndarray:
    """Return the widths of an axis's cells, which may be in any order."""
    nodes, which = np.unique(centres % period if period else centres, return_inverse=True)
    steps = np.diff(
        nodes, append=nodes[0] + (period or np.inf), prepend=nodes[-1] - (period or np.inf)
    )
    less, more = np.fmin(steps[1:], steps[:-1]), np.fmax(steps[1:], steps[:-1])
    if period and nodes.size > 1:  # the longest step is the outside, unless the axis is global
        outside = np.argmax(steps[1:])
        more[[outside, (outside + 1) % nodes.size]] = np.inf
    return (
        np.where(more > _GAP * less, less, (less + more) / 2)[which]
        if nodes.size > 1
        else np.ones(centres.size)
    )


def _band(latitude: np.ndarray) -> np.ndarray:
    half = _widths(None, latitude) / 2
    north, south = (np.radians(np.clip(latitude + k * half, -90, 90)) for k in (1, -1))
    return np.sin(north) - np.sin(south)


def _on_axis(ds: xr.Dataset, name: Hashable, polar: bool) -> xr.Variable:
    """Return each cell's share along an axis: from its CF bounds, else from its neighbours."""
    axis, bounds = ds.variables[name].to_base_variable().astype(float), layout.bounds_of(ds, name)
    if bounds and ds[bounds].ndim == 2:
        ends = ds.variables[bounds].astype(float).transpose(*axis.dims, ...)
        first, last = (ends[:, k] for k in (0, -1))
        if polar:
            return each(
                lambda a, b: np.abs(np.sin(np.radians(a)) - np.sin(np.radians(b))), first, last
            )
        return 180 - abs(180 - abs(last - first) % 360)
    return xr.apply_ufunc(
        _band if polar else partial(_widths, 360.0),
        axis,
        input_core_dims=[axis.dims],
        output_core_dims=[axis.dims],
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={"allow_rechunk": True},
        keep_attrs=False,
    )


@compiled
def _step(
    points: np.ndarray, row: int, column: int, down: int, across: int
) -> tuple[np.float32, np.float32, np.float32]:
    """Return the step from pixel to pixel one way: the mean of the nearest two that agree."""
    for shift in (0, 1, -1):
        r, c = row + shift * down, column + shift * across
        if down <= r < points.shape[1] - down and across <= c < points.shape[2] - across:
            r0, c0, r1, c1 = r - down, c - across, r + down, c + across
            x, y, z = (
                points[0, r1, c1] - points[0, r0, c0],
                points[1, r1, c1] - points[1, r0, c0],
                points[2, r1, c1] - points[2, r0, c0],
            )
            bend = np.float32(0)
            for k in range(3):
                bend += (
                    points[k, r1, c1] + points[k, r0, c0] - np.float32(2) * points[k, r, c]
                ) ** 2
            if 4 * bend < _UNEVEN**2 * (x * x + y * y + z * z):
                return x, y, z
    return np.float32(np.nan), np.float32(np.nan), np.float32(np.nan)


@compiled
def _parallelograms(points: np.ndarray) -> np.ndarray:
    found = np.empty(points.shape[1:], np.float32)
    for row, column in np.ndindex(found.shape):
        a, b, c = _step(points, row, column, 1, 0)
        x, y, z = _step(points, row, column, 0, 1)
        found[row, column] = np.sqrt(
            (b * z - c * y) ** 2 + (c * x - a * z) ** 2 + (a * y - b * x) ** 2
        )
    return found


def _on_image(at: Arrays) -> Arrays:
    north, east = np.broadcast_arrays(*(np.radians(at[k], dtype=np.float32) for k in at))
    found = np.empty(north.shape, np.float32)
    for one in np.ndindex(found.shape[:-2]):
        level = np.cos(north[one])
        points = [level * np.cos(east[one]), level * np.sin(east[one]), np.sin(north[one])]
        found[one] = _parallelograms(np.array(points))
    return {"area": found}


def relative_area(
    ds: xr.Dataset, place: Mapping[str, Hashable], over: Sequence[Hashable], like: xr.Variable
) -> xr.Variable | None:
    """Return each pixel's area in any one unit, NaN where unknown, or None for scattered points."""
    at = {role: ds.variables[name] for role, name in place.items()}
    if len(over) < 2:
        return None
    if all(axis.ndim == 1 for axis in at.values()):
        rows, columns = (_on_axis(ds, name, role == "latitude") for role, name in place.items())
        return each(np.multiply, rows, columns, like=like)
    at = {role: chunked_like(x, like) for role, x in at.items()}
    return around(_on_image, at, ["area"], dict.fromkeys(over, 2))["area"]
