"""Interpolation from a reanalysis grid to pixels, on bare arrays. Nothing is extrapolated."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from xr_albedo._core.jit import compiled

_SLACK = 1e-3  # degrees, or seconds: rounding must not put a pixel off the grid's edge


class Axis(NamedTuple):
    """Rising nodes, the index of each in the field, and which cells between them may be used."""

    nodes: np.ndarray
    index: np.ndarray
    usable: np.ndarray


ANYWHERE = Axis(np.empty(0), np.zeros(1, np.int64), np.empty(0, bool))  # the field does not vary


def seconds(time: np.ndarray) -> np.ndarray:
    """Return dates as numbers, and NaT as NaN."""
    return (time - np.datetime64("2000-01-01", "s")) / np.timedelta64(1, "s")


def time_axis(time: np.ndarray) -> Axis:
    """Where two steps share a time the first counts. A long break is not bridged."""
    nodes, index = np.unique(seconds(time), return_index=True)
    steps = np.diff(nodes)
    return Axis(
        nodes,
        index,
        steps <= 2.01 * np.quantile(steps, 0.5, method="lower") if steps.size else steps > 0,
    )


def _longitude_axis(longitude: np.ndarray) -> Axis:
    nodes, index = np.unique(longitude.astype(float) % 360, return_index=True)
    nodes, index = np.append(nodes, nodes[0] + 360), np.append(index, index[0])
    steps = np.diff(nodes)
    # Round the circle, a regional grid has one step far longer than the rest: its outside.
    longest = np.sort(np.append(steps, 0))[-2:]
    whole = np.ptp(longitude) >= 360 or longest[1] <= 1.5 * longest[0]
    return Axis(nodes, index, whole | (steps < longest[1]))


def _latitude_axis(latitude: np.ndarray, to_poles: bool) -> Axis:
    nodes, index = np.unique(latitude.astype(float), return_index=True)
    step = np.diff(nodes).max(initial=0) * to_poles  # a global grid's last row stands for its cap
    if -90 < nodes[0] <= -90 + step:
        nodes, index = np.append(-90, nodes), np.append(index[0], index)
    if 90 - step <= nodes[-1] < 90:
        nodes, index = np.append(nodes, 90), np.append(index, index[-1])
    return Axis(nodes, index, np.ones(nodes.size - 1, bool))


def unit_vectors(latitude: np.ndarray, longitude: np.ndarray) -> np.ndarray:
    """Return places as points on the unit sphere, along a last axis."""
    north, east = np.broadcast_arrays(
        np.radians(latitude, dtype=float), np.radians(longitude, dtype=float)
    )
    return np.stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)], -1)


def from_vector(angle: str, x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
    """Return the "latitude" or "longitude" toward which a vector points; NaN if it is zero."""
    degrees = np.degrees(np.arctan2(z, np.hypot(x, y)) if angle == "latitude" else np.arctan2(y, x))
    return np.where((x == 0) & (y == 0) & (z == 0), np.nan, degrees)


def kilometres(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return the distance over the Earth between unit vectors."""
    return 2 * 6371 * np.arcsin(np.minimum(np.linalg.norm(first - second, axis=-1) / 2, 1))


@dataclass(frozen=True)
class Grid:
    """Where a field's values lie: on two axes, at 2-D latitudes and longitudes, or everywhere."""

    latitude: np.ndarray | None = None
    longitude: np.ndarray | None = None

    @cached_property
    def _tree(self) -> tuple[Any, float]:
        from scipy.spatial import KDTree

        assert self.latitude is not None and self.longitude is not None
        points = unit_vectors(self.latitude, self.longitude)
        steps = [np.linalg.norm(np.diff(points, axis=axis), axis=-1) for axis in (0, 1)]
        reach = 0.71 * max(np.nanquantile(step, 0.95) for step in steps if step.size)
        return KDTree(np.nan_to_num(points, nan=9).reshape(-1, 3)), reach

    def places(
        self, latitude: np.ndarray, longitude: np.ndarray
    ) -> tuple[Axis, np.ndarray, Axis, np.ndarray]:
        """Return the grid's rows and columns as axes, each with where some pixels lie on it."""
        if self.latitude is None or self.longitude is None:
            return ANYWHERE, latitude, ANYWHERE, longitude
        if self.latitude.ndim == 1:
            columns = _longitude_axis(self.longitude)
            start = columns.nodes[0] - _SLACK
            east = longitude - 360 * np.floor((longitude - start) / 360)
            return (
                _latitude_axis(self.latitude, bool(columns.usable.all())),
                latitude,
                columns,
                east,
            )
        tree, reach = self._tree
        apart, nearest = tree.query(
            np.nan_to_num(unit_vectors(latitude, longitude), nan=-9), distance_upper_bound=reach
        )
        row, column = np.divmod(
            np.where(np.isfinite(apart), nearest, np.nan), self.latitude.shape[1]
        )
        rows, columns = (
            Axis(np.arange(n, dtype=float), np.arange(n), np.ones(n - 1, bool))
            for n in self.latitude.shape
        )
        return rows, row, columns, column


@compiled
def _bracket(axis: Axis, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the field's two indices round each x, and the second's share: NaN off the axis."""
    nodes, index, usable = axis
    sides, share = np.zeros((x.size, 2), np.int32), np.zeros(x.size, np.float32)
    k, last = 0, nodes.size - 1
    for i in range(x.size if nodes.size else 0):
        if not (k < last and nodes[k] <= x[i] <= nodes[k + 1]):  # neighbours mostly share a cell
            k = max(min(np.searchsorted(nodes, x[i]) - 1, last - 1), 0)
        above = min(k + 1, last)
        sides[i, 0], sides[i, 1] = index[k], index[above]
        if k < last and usable[k] and nodes[k] <= x[i] <= nodes[above]:
            share[i] = (x[i] - nodes[k]) / (nodes[above] - nodes[k])
        elif abs(x[i] - nodes[above]) <= _SLACK:
            share[i] = 1
        elif not abs(x[i] - nodes[k]) <= _SLACK:
            share[i] = np.nan
        if share[i] == 0:  # a node with no weight is not read, and may be NaN
            sides[i, 1] = sides[i, 0]
        elif share[i] == 1:
            sides[i, 0] = sides[i, 1]
    return sides, share


def bracket(axis: Axis, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Do as `_bracket`, for an array of any shape."""
    sides, share = _bracket(axis, np.array(x, float).ravel())
    return sides.reshape(*np.shape(x), 2), share.reshape(np.shape(x))


def steps_for(axis: Axis, time: np.ndarray) -> np.ndarray:
    """Return the indices of the time steps that some dates need, and no others."""
    sides, share = bracket(axis, seconds(time))
    return np.unique(sides[~np.isnan(share)])


@compiled
def _blend(values: np.ndarray, t: Any, y: Any, x: Any) -> np.ndarray:
    found = np.empty((t[1].size, values.shape[3]), np.float32)
    one = np.float32(1)
    for i in range(found.shape[0]):
        when, north, east = t[1][i], y[1][i], x[1][i]
        south_row, north_row, west, beyond = y[0][i, 0], y[0][i, 1], x[0][i, 0], x[0][i, 1]
        for level in range(values.shape[3]):
            total = np.float32(0)
            for side in range(2):
                step = t[0][i, side]
                low = (one - east) * values[step, south_row, west, level] + east * values[
                    step, south_row, beyond, level
                ]
                high = (one - east) * values[step, north_row, west, level] + east * values[
                    step, north_row, beyond, level
                ]
                total += (when if side else one - when) * ((one - north) * low + north * high)
            found[i, level] = total
    return found


@dataclass(frozen=True)
class Slab:
    """Some time steps of a field, as (step, row, column, level)."""

    values: np.ndarray
    steps: np.ndarray
    time: Axis
    grid: Grid

    def at(
        self, time: np.ndarray, latitude: np.ndarray, longitude: np.ndarray, nearest: bool = False
    ) -> np.ndarray:
        """Return the field at pixels that broadcast together, with a last axis of levels."""
        shape = np.broadcast_shapes(time.shape, latitude.shape, longitude.shape)
        if not self.steps.size:
            return np.full((*shape, self.values.shape[3]), np.nan, np.float32)
        sides, share = bracket(self.time, seconds(time))
        held = np.searchsorted(self.steps, sides).clip(max=self.steps.size - 1).astype(np.int32)
        rows, north, columns, east = self.grid.places(latitude, longitude)
        brackets = [
            (
                np.broadcast_to(pair, (*shape, 2)).reshape(-1, 2).copy(),
                np.broadcast_to(part, shape).flatten(),
            )
            for pair, part in ((held, share), bracket(rows, north), bracket(columns, east))
        ]
        if nearest:  # classes cannot be blended
            brackets = [
                (np.take_along_axis(pair, (part > 0.5)[:, None] * [1, 1], 1), 0 * part)
                for pair, part in brackets
            ]
        return _blend(self.values, *brackets).reshape(*shape, -1)
