"""The grids that ``to_grid()`` averages over, and the cell in which each pixel falls."""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from pyproj import CRS
from pyproj.exceptions import CRSError

from xr_albedo._definitions.variables import attributes
from xr_albedo._engine.chunks.blocks import Arrays, boxed
from xr_albedo._engine.loops import compiled
from xr_albedo._io.decoding.names import find
from xr_albedo._io.metadata import layout
from xr_albedo._io.spatial import grids, projection

_WORLD = (-180.0, -90.0, 180.0, 90.0)
_MOST_CELLS = 2**31 - 1


@dataclass(frozen=True)
class Target:
    """A grid's coordinates, its two dimensions, and a pixel's flat index in it: -1 if outside."""

    coords: xr.Dataset
    sizes: dict[Hashable, int]
    cell: Callable[[Arrays], Arrays]  # of latitude, longitude and `edges`
    edges: dict[str, xr.Variable] = field(default_factory=dict)
    crs: CRS | None = None  # of its axes, unless they are latitude and longitude
    factors: tuple[float, float] = (1.0, 1.0)  # from their units to metres or degrees


class _Axis(NamedTuple):
    """An axis's name in the result, its centres, and each cell's two ends, which may be lazy."""

    name: Hashable
    centres: xr.Variable
    ends: Any
    factor: float = 1.0  # to metres or degrees


def axis(source: xr.Dataset, name: Hashable, period: float | None = None) -> _Axis:
    """Take an axis's cells from its CF bounds, else to half way between the centres."""
    own, bounds = source.variables[name], layout.bounds_of(source, name)
    if own.chunks is not None:
        raise ValueError(f"The grid's {name!r} is lazy, and must be known. Use grid.{name}.load().")
    centres = own.values.astype(float)
    centres = np.unwrap(centres, period=period) if period else centres
    steps = np.diff(centres)
    if not ((steps > 0).all() or (steps < 0).all()) or not (
        steps.size or (bounds and centres.size)
    ):
        raise ValueError(
            f"The grid's {name!r} holds {centres[:4]}. Give two or more cell centres, rising or "
            "falling."
        )
    if bounds:  # open_mfdataset repeats them along time
        ends = source.variables[bounds].transpose(..., *own.dims, source[bounds].dims[-1])
        return _Axis(name, own, ends[(0,) * (ends.ndim - 2)].data)
    edges = np.concatenate(
        [centres[:1] - steps[0] / 2, centres[:-1] + steps / 2, centres[-1:] + steps[-1] / 2]
    )
    return _Axis(name, own, _pairs(edges) + (own.values - centres)[:, None])


def _pairs(edges: np.ndarray) -> np.ndarray:
    return np.stack([edges[:-1], edges[1:]], -1)


@compiled
def _search(
    low: np.ndarray, high: np.ndarray, order: np.ndarray, turn: float, x: np.ndarray
) -> np.ndarray:
    """Find each value's cell. Neighbours mostly share one, so the last one found is tried first."""
    found, k = np.empty(x.size, np.int32), 0
    for n in range(x.size):
        value = x[n]
        if turn and not low[0] <= value < low[0] + turn:
            value = (value - low[0]) % turn + low[0]
        if not value >= low[0]:
            found[n] = -1
            continue
        if not low[k] <= value < low[k + 1]:
            k, above = 0, high.size
            while above - k > 1:
                middle = (k + above) // 2
                k, above = (middle, above) if low[middle] <= value else (k, middle)
        found[n] = order[k] if value <= high[k] else -1
    return found


def _index(ends: np.ndarray, x: np.ndarray, turn: float = 0.0) -> np.ndarray:
    """A cell holds its lower edge, and the last one its upper edge too: the pole is on the grid."""
    order = np.argsort(ends.min(1))
    low, high = ends.min(1)[order], ends.max(1)[order]
    # A gap between cells holds nothing, unless only rounding made it.
    high[:-1] = np.where(low[1:] - high[:-1] < 1e-3 * (high - low)[:-1], low[1:], high[:-1])
    flat = np.array(x, float, order="C").ravel()
    return _search(np.append(low, np.inf), high, order, turn, flat).reshape(np.shape(x))


def _column(centres: np.ndarray, ends: np.ndarray, longitude: np.ndarray) -> np.ndarray:
    """Do as `_index` does round a circle, where a cell's ends may be written a turn from it."""
    ends = ends + (np.unwrap(centres, period=360) - centres)[:, None]
    away = ends - np.unwrap(centres, period=360)[:, None]
    ends = ends - 360 * np.rint(away / 360) * (np.abs(away) > 180)
    return _index(ends, longitude, turn=360.0)


def _cell(crs: CRS | None, centres: np.ndarray, factors: tuple[float, ...], at: Arrays) -> Arrays:
    rows, columns = (
        at[key].item().value.astype(float) * factor
        for key, factor in zip(("rows", "columns"), factors, strict=True)
    )
    y, x = at["latitude"], at["longitude"]
    if crs is not None:
        x, y = projection.project(crs, x.astype(float), y.astype(float))
    row = _index(rows, y)
    column = (
        _index(columns, x) if crs is not None and crs.is_projected else _column(centres, columns, x)
    )
    return {"cell": np.where((row < 0) | (column < 0), -1, row * len(columns) + column)}


def _rectangular(rows: _Axis, columns: _Axis, crs: CRS | None) -> Target:
    coords: dict[Hashable, xr.Variable] = {}
    if crs is None:
        rows = rows._replace(ends=rows.ends.clip(-90, 90))
        meanings = [attributes("latitude"), attributes("longitude")]
    else:
        y, x = (xr.Variable(a.centres.dims, a.centres.values * a.factor) for a in (rows, columns))
        place = projection.place(crs, x, y, xr.Variable((), 0))
        coords |= {role: layout.relabelled(p, attributes(role)) for role, p in place.items()}
        coords["crs"] = xr.Variable((), np.int32(0), projection.to_cf(crs, columns.centres))
        names = ("projection_y_coordinate", "projection_x_coordinate")
        names = names if crs.is_projected else ("grid_latitude", "grid_longitude")
        meanings = [
            {"standard_name": name, "units": "m" if crs.is_projected else "degrees", "axis": k}
            | side.centres.attrs
            for name, k, side in zip(names, "YX", (rows, columns), strict=True)
        ]
    for side, attrs in zip((rows, columns), meanings, strict=True):
        coords |= layout.bounded(side.name, layout.relabelled(side.centres, attrs), side.ends)
    return Target(
        xr.Dataset(coords=coords),
        {**rows.centres.sizes, **columns.centres.sizes},
        partial(_cell, crs, columns.centres.values.astype(float), (rows.factor, columns.factor)),
        {"rows": boxed(rows.ends), "columns": boxed(columns.ends)},
        crs,
        (rows.factor, columns.factor),
    )


def _nearest(grid: grids.Grid, at: Arrays) -> Arrays:
    _, row, columns, column = grid.places(at["latitude"], at["longitude"])
    return {"cell": np.nan_to_num(row * columns.nodes.size + column, nan=-1)}


def _curvilinear(source: xr.Dataset, names: dict[str, Any]) -> Target:
    """Take a grid of 2-D latitudes and longitudes. A pixel goes to the nearest centre."""
    dims = source[names["latitude"]].dims
    centres = {role: source.variables[name].transpose(*dims) for role, name in names.items()}
    grid = grids.Grid(*(x.values for x in centres.values()))
    coords = {name: source.variables[name] for name in dims if name in source.coords}
    for role, name in names.items():
        if bounds := layout.bounds_of(source, name):
            stated = source.variables[bounds].transpose(..., *dims, source[bounds].dims[-1])
            corners = stated[(0,) * (stated.ndim - 3)].data
        else:
            corners = grids.from_vector(role, *np.moveaxis(grid.corners(), -1, 0))
        coords |= layout.bounded(role, layout.relabelled(centres[role], attributes(role)), corners)
    return Target(
        xr.Dataset(coords=coords), dict(centres["latitude"].sizes), partial(_nearest, grid)
    )


def _like(source: xr.Dataset, stated: CRS | None) -> Target:
    """Take the grid of a model's Dataset."""
    crs, axes = stated or _unless_plain(projection.crs_of(source)), projection.plane_axes(source)
    if crs is not None and axes:
        rows, columns = (
            axis(source, axes[k], 360 if k == "x" and not crs.is_projected else None) for k in "yx"
        )
        if crs.is_projected:
            rows, columns = (
                a._replace(factor=projection.metres_per_unit(a.name, a.centres, crs.to_cf()))
                for a in (rows, columns)
            )
        return _rectangular(rows, columns, crs)
    names = {role: find(source, role, role, {}) for role in ("latitude", "longitude")}
    if None in names.values() or any(source[name].chunks is not None for name in names.values()):
        raise ValueError(
            f"The grid has the coordinates {list(source.coords)}. It needs latitude and longitude "
            "in memory (load them), or x and y with a grid mapping or crs=."
        )
    latitude, longitude = (source.variables[name] for name in names.values())
    dims = list(dict.fromkeys(latitude.dims + longitude.dims))
    if len(dims) != 2 or latitude.ndim != longitude.ndim or not latitude.size:
        raise ValueError(
            f"The grid's latitude and longitude have the sizes {dict(latitude.sizes)} and "
            f"{dict(longitude.sizes)}. A grid has two dimensions, and some cells."
        )
    if latitude.ndim == 2:
        return _curvilinear(source, names)
    if stated is not None:
        raise ValueError(
            "crs= names a projection or a rotated pole, and the grid's axes are latitude and "
            "longitude. Drop crs=, or call the axes x and y, or rlon and rlat."
        )
    rows, columns = axis(source, names["latitude"]), axis(source, names["longitude"], 360)
    found = _rectangular(rows._replace(name="latitude"), columns._replace(name="longitude"), None)
    for role, dim in zip(names, dims, strict=True):  # the model's own, under its own names
        if dim != role and dim in source.coords:
            own = source.variables[dim]
            shared = {"bounds": f"{role}_bounds"} if dim == names[role] else {}
            found.coords.coords[dim] = layout.relabelled(
                own, layout.plain_attributes(own.attrs) | shared
            )
    return found


def _unless_plain(crs: CRS | None) -> CRS | None:
    """Return None for ordinary latitude and longitude, on whichever datum."""
    return crs if crs is not None and (crs.is_projected or crs.is_derived) else None


def _read_crs(given: Any) -> CRS | None:
    given = given.attrs if isinstance(given, xr.DataArray) else given
    try:
        is_cf = isinstance(given, Mapping) and {"grid_mapping_name", "crs_wkt"} & set(given)
        crs = CRS.from_cf(dict(given)) if is_cf else CRS.from_user_input(given)
        on_greenwich = crs.is_geographic and not getattr(crs.prime_meridian, "longitude", 0)
        if on_greenwich or _unless_plain(crs):
            return _unless_plain(crs)
    except (CRSError, KeyError):
        pass
    raise ValueError(
        f"crs={given!r:.80} is no projection or rotated pole. Pass one that pyproj reads, such as "
        "'EPSG:3413', or the attributes of a CF grid mapping."
    )


def _check_size(cells: int, most: int) -> None:
    if cells > most:
        raise ValueError(
            f"The grid has {cells:,} cells, and the limit is {most:,}: more would not fit in "
            "memory. Take larger cells, or a region at a time with bounds."
        )


def _regular(size: float, crs: CRS | None, bounds: Any, most: int) -> Target:
    in_degrees = crs is None or not crs.is_projected
    try:
        west, south, east, north = map(float, _WORLD if bounds is None else bounds)
        east += 360 * (in_degrees and east <= west)
        counts = [int(np.ceil(span / size - 1e-9)) for span in (north - south, east - west)]
    except (TypeError, ValueError, OverflowError):
        raise ValueError(
            f"bounds={bounds!r:.60} is not understood. Pass (west, south, east, north)."
        ) from None
    if min(counts) < 1 or (
        in_degrees and (size > 180 or south < -90 or north > 90 or east - west > 360)
    ):
        raise ValueError(
            f"Cells of {size:g} within {(west, south, east, north)} make {counts[0]} by "
            f"{counts[1]}. Give bounds as (west, south, east, north), and both in degrees, or in "
            "metres with crs=."
        )
    _check_size(counts[0] * counts[1], most)
    names = ("latitude", "longitude") if crs is None else ("rlat", "rlon") if in_degrees else "yx"
    axes = []
    for name, start, count, last in zip(
        names, (south, west), counts, (90, west + 360), strict=True
    ):
        edges = np.round(start + size * np.arange(count + 1), 10)
        # Where the size does not divide the globe, the last cells are narrower.
        ends = _pairs(np.minimum(edges, last) if in_degrees else edges)
        axes.append(_Axis(name, xr.Variable(name, np.round(ends.mean(1), 10)), ends))
    return _rectangular(axes[0], axes[1], crs)


def target(grid: Any, crs: Any, bounds: Sequence[float] | None, most: int = _MOST_CELLS) -> Target:
    """Read the arguments of ``to_grid()``. A grid of more than `most` cells is refused."""
    crs = None if crs is None else _read_crs(crs)
    if isinstance(grid, xr.DataArray | xr.Dataset):
        if bounds is not None:
            raise ValueError("A Dataset as the grid has its own extent. Crop it, and drop bounds=.")
        found = _like(grid if isinstance(grid, xr.Dataset) else grid.coords.to_dataset(), crs)
        _check_size(math.prod(found.sizes.values()), most)
        return found
    if not isinstance(grid, Real) or isinstance(grid, bool) or not float(grid) > 0:
        raise ValueError(
            f"grid={grid!r:.60} is not understood. Pass a cell size in degrees; one in metres, "
            "with crs= and bounds=; or a Dataset on the grid that you want."
        )
    if crs is not None and crs.is_projected and bounds is None:
        raise ValueError(
            "With crs=, a grid needs an extent too. Give its west, south, east and north in "
            "metres, as in bounds=(-3000000, -3000000, 3000000, 3000000)."
        )
    return _regular(float(grid), crs, bounds, most)
