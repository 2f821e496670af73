"""The grids that ``to_grid()`` averages over, and the cell in which each pixel falls."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr
from pyproj import CRS, Transformer
from pyproj.exceptions import CRSError

from xr_albedo._core import layout
from xr_albedo._core.blocks import Arrays
from xr_albedo._core.variables import attributes
from xr_albedo._inputs import grids, projection
from xr_albedo._inputs.reading import find

_WORLD = (-180.0, -90.0, 180.0, 90.0)
_MOST_CELLS = 2**31 - 1


@dataclass(frozen=True)
class Target:
    """A grid's coordinates, its two dimensions, and a pixel's flat index in it: -1 if outside."""

    coords: xr.Dataset
    sizes: dict[Hashable, int]
    cell: Callable[[Arrays], Arrays]


def _edges(
    source: xr.Dataset, name: Hashable, factor: float = 1.0, period: float | None = None
) -> np.ndarray:
    """Return the edges of an axis's cells, in its own order: from CF bounds, else half way."""
    centres = source[name].values.astype(float)
    if period:
        centres = np.unwrap(centres, period=period)
    steps = np.diff(centres)
    bounds = {**source[name].encoding, **source[name].attrs}.get("bounds")
    if not ((steps > 0).all() or (steps < 0).all()) or not (steps.size or bounds in source):
        raise ValueError(
            f"The grid's {name!r} holds {centres[:4]}. Give two or more cell centres, rising or "
            "falling."
        )
    if bounds in source and source[bounds].chunks is None:
        pairs = np.sort(source[bounds].values + (centres - source[name].values)[:, None], axis=1)
        pairs = pairs[:, ::-1] if (steps < 0).any() else pairs
        return np.append(pairs[:, 0], pairs[-1, 1]) * factor
    middle = centres[:-1] + steps / 2
    return (
        np.concatenate([[centres[0] - steps[0] / 2], middle, [centres[-1] + steps[-1] / 2]])
        * factor
    )


def _index(edges: np.ndarray, x: np.ndarray) -> np.ndarray:
    """A cell holds its lower edge, and the last one its upper edge too: the pole is on the grid."""
    rising = np.sort(edges)
    index = np.minimum(np.searchsorted(rising, x, "right") - 1, edges.size - 2)
    index = index if edges[0] < edges[-1] else edges.size - 2 - index
    return np.where((x >= rising[0]) & (x <= rising[-1]), index, -1)


def _cell(rows: np.ndarray, columns: np.ndarray, crs: CRS | None, at: Arrays) -> Arrays:
    y, x = at["latitude"].astype(float), at["longitude"].astype(float)
    if crs is None:
        x = (x - columns.min()) % 360 + columns.min()
    else:
        plane = Transformer.from_crs(crs.geodetic_crs, crs, always_xy=True)
        x, y = np.broadcast_arrays(x, y)
        x, y = np.multiply(plane.transform(x, y), crs.axis_info[0].unit_conversion_factor)
    row, column = _index(rows, y), _index(columns, x)
    return {"cell": np.where((row < 0) | (column < 0), -1, row * (columns.size - 1) + column)}


def _nearest(grid: grids.Grid, at: Arrays) -> Arrays:
    _, row, columns, column = grid.places(at["latitude"], at["longitude"])
    return {"cell": np.nan_to_num(row * columns.nodes.size + column, nan=-1)}


def _projected(
    crs: CRS, rows: np.ndarray, columns: np.ndarray, axes: dict[str, xr.Variable]
) -> Target:
    y, x = (
        xr.Variable(axes[k].dims, (e[1:] + e[:-1]) / 2) for k, e in (("y", rows), ("x", columns))
    )
    place = projection.place(crs, x, y, xr.Variable((), 0))
    coords: dict[Any, xr.Variable] = {
        k: layout.relabelled(p, attributes(k)) for k, p in place.items()
    }
    for k, axis in axes.items():
        label = {"standard_name": f"projection_{k}_coordinate", "units": "m", "axis": k.upper()}
        coords[axis.dims[0]] = layout.relabelled(axis, label | axis.attrs)
    mapping = crs.to_cf()
    if (
        mapping.get("grid_mapping_name") == "polar_stereographic"
    ):  # CF wants it, and pyproj omits it
        mapping.setdefault(
            "latitude_of_projection_origin", np.copysign(90.0, mapping.get("standard_parallel", 1))
        )
    coords["crs"] = xr.Variable((), np.int32(0), mapping)
    return Target(
        xr.Dataset(coords=coords), {**y.sizes, **x.sizes}, partial(_cell, rows, columns, crs)
    )


def _like(source: xr.Dataset, crs: CRS | None) -> Target:
    """Take the grid of a model's Dataset."""
    crs, axes = crs or projection.crs_of(source), projection.plane_axes(source)
    if crs is not None and crs.is_projected and axes:
        metres = {
            k: projection.in_metres(name, source.variables[name], crs.to_cf())
            for k, name in axes.items()
        }
        rows, columns = (_edges(xr.Dataset(coords={k: metres[k].values}), k) for k in "yx")
        return _projected(
            crs, rows, columns, {k: source.variables[name] for k, name in axes.items()}
        )
    names = [find(source, role, role, {}) for role in ("latitude", "longitude")]
    if None in names or any(source[name].chunks is not None for name in names):
        raise ValueError(
            f"The grid has the coordinates {list(source.coords)}. It needs latitude and longitude "
            "in memory, or x and y with a grid mapping or crs=."
        )
    latitude, longitude = (source.variables[name] for name in names)
    dims = list(dict.fromkeys(latitude.dims + longitude.dims))
    if len(dims) != 2:
        raise ValueError(
            f"The grid's latitude and longitude span {dims}. A grid has two dimensions."
        )
    coords = {name: source.variables[name] for name in dims if name in source.coords}
    coords |= {
        k: layout.relabelled(x, attributes(k))
        for k, x in (("latitude", latitude), ("longitude", longitude))
    }
    if latitude.ndim == 2:
        cell = partial(_nearest, grids.Grid(latitude.values, longitude.transpose(*dims).values))
    else:
        cell = partial(_cell, _edges(source, names[0]), _edges(source, names[1], period=360), None)
    return Target(xr.Dataset(coords=coords), {dim: source.sizes[dim] for dim in dims}, cell)


def target(grid: Any, crs: Any, bounds: Sequence[float] | None) -> Target:
    """Read the arguments of ``to_grid()``."""
    try:
        crs = None if crs is None else CRS.from_user_input(crs)
    except CRSError as error:
        raise ValueError(
            f"crs={crs!r} is no projection. Pass one that pyproj reads, such as 'EPSG:3413'."
        ) from error
    crs = crs if crs is not None and crs.is_projected else None
    if isinstance(grid, xr.DataArray | xr.Dataset):
        if bounds is not None:
            raise ValueError("A Dataset as the grid has its own extent. Crop it, and drop bounds=.")
        return _like(grid if isinstance(grid, xr.Dataset) else grid.coords.to_dataset(), crs)
    if not isinstance(grid, Real) or not float(grid) > 0 or (crs is not None and bounds is None):
        raise ValueError(
            f"grid={grid!r:.60} is not understood. Pass a cell size in degrees; one in metres, "
            "with crs= and bounds=; or a Dataset on the grid that you want."
        )
    size = float(grid)
    west, south, east, north = _WORLD if bounds is None else bounds
    if crs is None and east <= west:
        east += 360
    counts = [int(np.ceil(span / size - 1e-9)) for span in (north - south, east - west)]
    if (
        min(counts) < 1
        or counts[0] * counts[1] > _MOST_CELLS
        or (crs is None and (size > 180 or south < -90 or north > 90 or east - west > 360))
    ):
        raise ValueError(
            f"Cells of {size:g} within {(west, south, east, north)} make {counts[0]} by "
            f"{counts[1]}. Give bounds as (west, south, east, north), and both in degrees, or in "
            "metres with crs=."
        )
    rows, columns = (
        np.round(start + size * np.arange(n + 1), 10)
        for start, n in zip((south, west), counts, strict=True)
    )
    if crs is None:  # where the size does not divide the globe, the last cells are narrower
        rows, columns = np.minimum(rows, 90), np.minimum(columns, west + 360)
    y, x = ((edges[1:] + edges[:-1]) / 2 for edges in (rows, columns))
    if crs is not None:
        return _projected(crs, rows, columns, {"y": xr.Variable("y", y), "x": xr.Variable("x", x)})
    coords = {
        k: (k, np.round(centres, 10), attributes(k))
        for k, centres in (("latitude", y), ("longitude", x))
    }
    return Target(
        xr.Dataset(coords=coords),
        {"latitude": y.size, "longitude": x.size},
        partial(_cell, rows, columns, None),
    )
