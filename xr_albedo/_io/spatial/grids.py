"""Interpolation from a reanalysis grid to pixels, on bare arrays. Nothing is extrapolated."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from xr_albedo._engine.caching import scipy
from xr_albedo._engine.loops import compiled, formula

# Added to a place's vector: 3 cm, which settles a tie for the nearest pixel whatever their order.
NUDGE = np.array([1e-9, 2e-9, 4e-9])
_SLACK = 1e-3  # degrees, or seconds: rounding must not put a pixel off the grid's edge


class Axis(NamedTuple):
    """Rising nodes, the index of each in the field, and which cells between them may be used."""

    nodes: np.ndarray
    position: np.ndarray
    usable: np.ndarray


ANYWHERE = Axis(np.empty(0), np.zeros(1, np.int64), np.empty(0, bool))  # the field does not vary


def seconds(time: np.ndarray) -> np.ndarray:
    """Return dates as numbers, and NaT as NaN."""
    return (time - np.datetime64("2000-01-01", "s")) / np.timedelta64(1, "s")


def time_axis(time: np.ndarray, periods: np.ndarray | None = None) -> Axis:
    """Where two steps share a time the first counts. A long break is not bridged.

    A mean stands at the middle of its period, and holds to any end that no other period meets.
    """
    if periods is None:
        nodes, index = np.unique(seconds(time), return_index=True)
        steps = np.diff(nodes)
        usual = np.quantile(steps, 0.5, method="lower") if steps.size else 0
        return Axis(nodes, index, steps <= 2.01 * usual)
    middles, index = np.unique(seconds(periods).mean(1), return_index=True)
    starts, ends = seconds(periods)[index].T
    apart = np.concatenate([[True], starts[1:] > ends[:-1] + 1, [True]])
    nodes = np.stack([starts, middles, ends], 1)
    kept = np.stack([apart[:-1], np.ones(len(index), bool), apart[1:]], 1)
    usable = np.broadcast_to([True, True, False], kept.shape)[kept][:-1]
    return Axis(nodes[kept], np.broadcast_to(index[:, None], kept.shape)[kept], usable.copy())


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


def nearest(points: np.ndarray, place: np.ndarray) -> tuple[tuple[Any, ...], float, bool]:
    """Return the index of the nearest vector, the km to it, and whether its pixel reaches there."""
    km = np.nan_to_num(kilometres(points, place + NUDGE), nan=np.inf)
    index = np.unravel_index(km.argmin(), km.shape)
    around = points[tuple(slice(max(k - 1, 0), k + 2) for k in index)]
    reach = np.nan_to_num(kilometres(around, points[index])).max() * (km.ndim > 1)
    return index, float(km.min()), bool(km.min() <= max(0.75 * reach, 1))


@dataclass(frozen=True)
class Grid:
    """Where a field's values lie: on two axes, at 2-D latitudes and longitudes, or everywhere."""

    latitude: np.ndarray | None = None
    longitude: np.ndarray | None = None

    def _padded(self) -> np.ndarray:
        """Return the 2-D centres as vectors, with a ring of the next ones outside."""
        assert self.latitude is not None
        assert self.longitude is not None
        points = unit_vectors(self.latitude, self.longitude)
        points = np.pad(points, ((1, 1), (1, 1), (0, 0)), "reflect", reflect_type="odd")
        return points / np.linalg.norm(points, axis=-1, keepdims=True)

    def corners(self) -> np.ndarray:
        """Return the vectors of a 2-D grid's cell corners as (row, column, corner, axis)."""
        p = self._padded()
        p = p[1:, 1:] + p[1:, :-1] + p[:-1, 1:] + p[:-1, :-1]
        return np.stack([p[:-1, :-1], p[:-1, 1:], p[1:, 1:], p[1:, :-1]], 2)

    @cached_property
    def _tree(self) -> tuple[Any, np.ndarray]:
        """Return a tree of the centres and then the ring outside, and how far each reaches."""

        padded = self._padded()
        points = padded[1:-1, 1:-1]
        sides = [(padded[2:, 1:-1], padded[:-2, 1:-1]), (padded[1:-1, 2:], padded[1:-1, :-2])]
        down, across = (np.fmax(*np.linalg.norm(pair - points, axis=-1)) for pair in sides)
        down, across = np.where(down > 1e-9, down, across), np.where(across > 1e-9, across, down)
        reach = np.nan_to_num(0.55 * np.hypot(down, across)).ravel()
        centres = np.nan_to_num(points, nan=9).reshape(-1, 3)
        ring = np.nan_to_num(
            np.vstack([*padded[[0, -1]], *padded[1:-1, [0, -1]].swapaxes(0, 1)]), nan=9
        )
        apart, closest = scipy("spatial").KDTree(centres).query(ring)
        ring = ring[
            apart > 0.5 * np.fmin(down, across).ravel()[closest]
        ]  # a global grid has no outside
        return scipy("spatial").KDTree(np.vstack([centres, ring])), np.append(
            reach, np.full(len(ring) + 1, -1)
        )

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
        apart, closest = tree.query(
            np.nan_to_num(unit_vectors(latitude, longitude), nan=-9),
            distance_upper_bound=reach.max(),
        )
        row, column = np.divmod(
            np.where(apart <= reach[closest], closest, np.nan), self.latitude.shape[1]
        )
        rows, columns = (
            Axis(np.arange(n, dtype=float), np.arange(n), np.ones(n - 1, bool))
            for n in self.latitude.shape
        )
        return rows, row, columns, column


@formula
def _place(axis: Axis, x: float, k: int) -> tuple[int, int, int, np.float32]:
    """Return x's cell, the field's two indices round it, and the second's share: NaN off the axis.

    `k` is the last pixel's cell, which is mostly this one's too.
    """
    nodes, index, usable = axis
    last = nodes.size - 1
    if last < 0 or x != x:
        return k, 0, 0, np.float32(0 if last < 0 else np.nan)
    if not (k < last and nodes[k] <= x <= nodes[k + 1]):
        k += 1 if x > nodes[k] else -1
        if not (0 <= k < last and nodes[k] <= x <= nodes[k + 1]):
            k = max(min(int(np.searchsorted(nodes, x)) - 1, last - 1), 0)
    above = min(k + 1, last)
    if k < last and usable[k] and nodes[k] < x < nodes[above]:
        return (
            k,
            index[k],
            index[above],
            np.float32(x - nodes[k]) / np.float32(nodes[above] - nodes[k]),
        )
    # On a node, the neighbour is not read: it may be NaN, or a time step that was not loaded.
    on = above if abs(x - nodes[above]) < abs(x - nodes[k]) else k
    return k, index[on], index[on], np.float32(0 if abs(x - nodes[on]) <= _SLACK else np.nan)


@compiled
def _bracket(axis: Axis, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    sides, share, k = np.empty((x.size, 2), np.int32), np.empty(x.size, np.float32), 0
    for i in range(x.size):
        k, sides[i, 0], sides[i, 1], share[i] = _place(axis, x[i], k)
    return sides, share


def bracket(axis: Axis, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the field's two indices round each x along a last axis, and the second's share."""
    sides, share = _bracket(axis, np.array(x, float).ravel())
    return sides.reshape(*np.shape(x), 2), share.reshape(np.shape(x))


def steps_for(axis: Axis, time: np.ndarray) -> np.ndarray:
    """Return the indices of the time steps that some dates need, and no others."""
    sides, share = bracket(axis, seconds(time))
    return np.unique(sides[~np.isnan(share)])


@compiled
def _blend(values: np.ndarray, axes: Any, at: Any, nearest: bool, found: np.ndarray) -> None:
    """Fill `found`. Each of the three arrays in `at` has one value, or one for each pixel."""
    time, north, east = at
    k = j = n = t0 = t1 = 0
    when, before = np.float32(0), np.nan
    for i in range(found.shape[0]):
        now = time[i * (time.size > 1)]
        if now != before:
            k, t0, t1, when = _place(axes[0], now, k)
            before = now
        j, y0, y1, up = _place(axes[1], north[i * (north.size > 1)], j)
        n, x0, x1, across = _place(axes[2], east[i * (east.size > 1)], n)
        if nearest:  # classes cannot be blended
            t0, y0, x0 = (
                t1 if when > 0.5 else t0,
                y1 if up > 0.5 else y0,
                x1 if across > 0.5 else x0,
            )
            t1, y1, x1 = t0, y0, x0
        a, b, c, d = np.uintp(y0), np.uintp(y1), np.uintp(x0), np.uintp(x1)
        for level in range(values.shape[3]):
            first = np.float32(0)
            for side in range(2):
                t = np.uintp(t1 if side else t0)
                low = values[t, a, c, level] + across * (
                    values[t, a, d, level] - values[t, a, c, level]
                )
                high = values[t, b, c, level] + across * (
                    values[t, b, d, level] - values[t, b, c, level]
                )
                value = low + up * (high - low)
                first = first + when * (value - first) if side else value
            found[i, level] = first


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
        held = np.searchsorted(self.steps, self.time.position).clip(max=self.steps.size - 1)
        rows, north, columns, east = self.grid.places(latitude, longitude)
        at = tuple(
            np.array(x if np.size(x) == 1 else np.broadcast_to(x, shape), float).ravel()
            for x in (seconds(time), north, east)
        )
        found = np.empty((int(np.prod(shape)), self.values.shape[3]), np.float32)
        _blend(self.values, (self.time._replace(position=held), rows, columns), at, nearest, found)
        return found.reshape(*shape, -1)
