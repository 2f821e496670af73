"""The facets of an elevation model, gathered for each pixel as the moments of their normals."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from xr_albedo._engine.caching import scipy
from xr_albedo._engine.chunks.blocks import Arrays, each, float_type
from xr_albedo._io.spatial import grids, projection
from xr_albedo._physics.atmosphere.columns import pressure_from_altitude
from xr_albedo._physics.terrain.illumination import LEVEL, SecondMoments, Vector, products
from xr_albedo._tables import planet

MOMENTS = (*Vector._fields, *SecondMoments._fields)  # of the normals, as means over a pixel
_RADIUS = 6371e3  # m
_LOWEST_LAND, _HIGHEST_LAND = -500, 9000  # m: beyond the Dead Sea's shore, and Everest
_WIDEST = 500  # cells across a pixel: more is a gap in a swath, or a seam
_MOST_CELLS = 1 << 21  # of the model that are in memory at once


def _without_voids(height: np.ndarray) -> np.ndarray:
    return np.where((height > _LOWEST_LAND) & (height < _HIGHEST_LAND), height, np.nan)


def _is_under_water(height: np.ndarray, latitude: np.ndarray, longitude: np.ndarray) -> np.ndarray:
    """Say where a model has no data or the sea floor, at sea or on a shore."""
    return ~(height >= 0) & (planet.kind(latitude, longitude) != planet.LAND)


def _pressure(height: np.ndarray, latitude: np.ndarray, longitude: np.ndarray) -> np.ndarray:
    water_level = np.where(height < 0, 0, np.inf)
    water_level = np.minimum(planet.height(latitude, longitude), water_level)
    wet = _is_under_water(height, latitude, longitude)
    return pressure_from_altitude(
        np.where(wet, np.fmax(height, water_level), _without_voids(height))
    )


def pressure(height: xr.Variable, scene: Mapping[Any, xr.Variable]) -> xr.Variable:
    """Return the pressure in hPa at some heights. Over the sea floor, it is that at the surface.

    A height that no land has is a void, and gives NaN.
    """
    place = [scene[role] for role in ("latitude", "longitude") if role in scene]
    if len(place) < 2 or not height.ndim or not {*place[0].dims, *place[1].dims} <= {*height.dims}:
        return each(pressure_from_altitude, height)
    return each(_pressure, height, *place, dtype=float_type(height))


def _gradient(values: np.ndarray, axis: int) -> np.ndarray:
    """Return the change from cell to cell, from one side where the other is absent."""
    steps = np.diff(values, axis=axis, prepend=np.nan, append=np.nan)
    before, after = (np.delete(steps, k, axis) for k in (-1, 0))
    return np.where(
        np.isnan(before), after, np.where(np.isnan(after), before, (before + after) / 2)
    )


def normals(height: np.ndarray, latitude: np.ndarray, longitude: np.ndarray) -> Vector:
    """Return each cell's unit normal. The image's axes are the last two, and may run any way.

    Water is level, whatever the model has there. A void is NaN, and tilts none of its neighbours.
    """
    wet = _is_under_water(height, latitude, longitude)
    height = np.where(wet, np.nan, _without_voids(height))
    north, east = np.radians(latitude, dtype=float), np.radians(longitude, dtype=float)
    points, steps = np.moveaxis(grids.unit_vectors(latitude, longitude), -1, 0), []
    for axis in (-2, -1):
        x, y, z = (_RADIUS * _gradient(part, axis) for part in points)
        eastward = np.cos(east) * y - np.sin(east) * x
        northward = np.cos(north) * z - np.sin(north) * (np.cos(east) * x + np.sin(east) * y)
        upward = _gradient(height.astype(float), axis)
        steps.append(np.array(np.broadcast_arrays(eastward, northward, upward)))
    normal = np.cross(steps[0], steps[1], axis=0)
    normal = normal * np.sign(normal[2]) / np.linalg.norm(normal, axis=0)
    return Vector(*(np.where(wet, *pair) for pair in zip(LEVEL, normal, strict=True)))


def one_each(at: Arrays) -> Arrays:
    """Return the normals where the pixels are the model's cells."""
    return normals(at["height"], at["latitude"], at["longitude"])._asdict()


def _index_on(axis: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return fractional indices along a monotonic axis, carried on past its ends."""
    nodes = np.pad(axis.astype(float), 1, "reflect", reflect_type="odd")
    order = np.argsort(nodes)
    return np.interp(values, nodes[order], order - 1.0, left=np.nan, right=np.nan)


def _box_sums(values: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Return the sums within boxes, whose two edges each way may cut through cells."""
    table = np.pad(values.cumsum(0).cumsum(1), ((1, 0), (1, 0)))
    corners = [
        scipy("ndimage").map_coordinates(table, [row + 0.5, column + 0.5], order=1, mode="nearest")
        for row in rows
        for column in columns
    ]
    return corners[3] - corners[2] - corners[1] + corners[0]


@dataclass(frozen=True)
class Model:
    """An elevation model on a grid of its own. It is read a window at a time."""

    height: xr.Variable  # (row, column), which may be lazy
    to_metres: float
    rows: np.ndarray  # y, or latitudes that may be 2-D
    columns: np.ndarray
    crs: Any = None

    @cached_property
    def _tree(self) -> tuple[Any, np.ndarray]:
        points = grids.unit_vectors(self.rows, self.columns)
        return scipy("spatial").KDTree(np.nan_to_num(points, nan=9).reshape(-1, 3)), points

    def _indices(self, latitude: np.ndarray, longitude: np.ndarray) -> np.ndarray:
        """Return the fractional row and column of places, along a first axis."""
        if self.rows.ndim == 1:
            x, y = longitude.astype(float), latitude.astype(float)
            if self.crs is not None:
                x, y = projection.project(self.crs, x, y)
            if self.crs is None or not self.crs.is_projected:
                middle = self.columns[[0, -1]].mean()
                x = (x - middle + 180) % 360 + middle - 180
            return np.array([_index_on(self.rows, y), _index_on(self.columns, x)])
        (tree, points), wanted = self._tree, grids.unit_vectors(latitude, longitude)
        nearest = np.unravel_index(tree.query(np.nan_to_num(wanted))[1], self.rows.shape)
        row, column = (
            np.minimum(k, size - 2) for k, size in zip(nearest, self.rows.shape, strict=True)
        )
        corner = points[row, column]
        sides = np.nan_to_num(
            np.stack([points[row + 1, column] - corner, points[row, column + 1] - corner], -1)
        )
        return (
            np.array([row, column])
            + np.moveaxis(np.linalg.pinv(sides) @ (wanted - corner)[..., None], -2, 0)[..., 0]
        )

    def _normals(self, rows: slice, columns: slice) -> Vector:
        height = self.height[rows, columns].compute(scheduler="synchronous").values * self.to_metres
        if self.rows.ndim == 2:
            return normals(height, self.rows[rows, columns], self.columns[rows, columns])
        x, y = np.meshgrid(self.columns[columns], self.rows[rows])
        place = (
            {"latitude": y, "longitude": x}
            if self.crs is None
            else projection.unproject(self.crs.to_wkt(), {"x": x, "y": y})
        )
        return normals(height, place["latitude"], place["longitude"])

    def _gather(self, boxes: np.ndarray) -> np.ndarray:
        """Return the moments within boxes, given as (axis, edge, pixel)."""
        first = np.maximum(np.floor(boxes[:, 0].min(1)) - 1, 0).astype(int)
        last = np.minimum(np.ceil(boxes[:, 1].max(1)) + 2, self.height.shape).astype(int)
        if np.prod(last - first) > _MOST_CELLS and boxes.shape[2] > 1:
            halves = np.array_split(np.argsort(boxes[np.argmax(last - first), 0]), 2)
            found = np.empty((len(MOMENTS), boxes.shape[2]))
            for half in halves:
                found[:, half] = self._gather(boxes[..., half])
            return found
        normal, local = self._normals(*map(slice, first, last)), boxes - first[:, None, None]
        area = _box_sums(np.isfinite(normal.up).astype(float), *local)
        sums = [_box_sums(np.nan_to_num(x), *local) for x in (*normal, *products(normal))]
        return np.array(sums) / np.where(area > 1e-3, area, np.nan)

    def __call__(self, at: Arrays) -> Arrays:
        """Return `MOMENTS` over each pixel of an image, and at the least over one cell."""
        centres = self._indices(at["latitude"], at["longitude"])
        # A box of the pixel's own area, since a pixel may lie askew on the model's grid.
        down, across = (np.nan_to_num(_gradient(centres, axis)) for axis in (-2, -1))
        half = np.clip(np.hypot(down, across), 1, _WIDEST) / 2
        inside = (np.abs(2 * centres.T + 1 - self.height.shape) <= self.height.shape).all(-1).T
        found = np.full((len(MOMENTS), *inside.shape), np.nan)
        if inside.any():
            found[:, inside] = self._gather(
                np.stack([centres - half, centres + half], 1)[:, :, inside]
            )
        return dict(zip(MOMENTS, found, strict=True))
