"""The one entrance for a DataArray that goes with a scene: a mask, a field, heights or weights."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from xr_albedo._definitions.errors import listed
from xr_albedo._engine.chunks.blocks import sample
from xr_albedo._io.decoding import units
from xr_albedo._io.decoding.times import times
from xr_albedo._io.spatial import projection

SPELT = {
    "latitude": ("latitude", "lat"),
    "longitude": ("longitude", "lon"),
    "time": ("valid_time", "time", "date"),
}
_ALIKE = (*SPELT.values(), ("x", "x_geostationary"), ("y", "y_geostationary"))
NEAR = np.timedelta64(24, "h")  # how long a field of one instant holds


def coordinate(array: xr.DataArray, role: str, scalar: bool = False) -> xr.DataArray | None:
    """Return the coordinate that gives an array's "latitude", "longitude" or "time"."""
    named = [array.coords[name] for name in SPELT[role] if name in array.coords]
    named += [c for c in array.coords.values() if c.attrs.get("standard_name") == role]
    return next((c for c in named if c.ndim), named[0] if named and scalar else None)


def located(array: xr.DataArray) -> xr.DataArray:
    """Give a raster its latitude and longitude, from its x, y and CRS."""
    own = array.coords.to_dataset()
    axes, crs = projection.plane_axes(own), projection.crs_of(own)
    if not axes or crs is None or coordinate(array, "latitude") is not None:
        return array
    y, x = (own.variables[axes[k]].to_base_variable() for k in "yx")
    if projection.is_plain(crs):
        return array.assign_coords(latitude=y, longitude=x)
    if crs.is_projected:
        y, x = (projection.in_metres(axes[k], own.variables[axes[k]], crs.to_cf()) for k in "yx")
    return array.assign_coords(projection.place(crs, x, y, y))


def _same_axis(theirs: np.ndarray, ours: np.ndarray) -> bool:
    if theirs.dtype.kind not in "iuf" or ours.dtype.kind not in "iuf":
        return theirs.dtype.kind == ours.dtype.kind and bool((theirs == ours).all())
    step = np.abs(np.diff(ours)).min() if ours.size > 1 else 0
    return np.allclose(theirs, ours, rtol=2e-7, atol=0.01 * step)


def _is_of_the_time(array: xr.DataArray, ds: xr.Dataset) -> bool:
    """Say whether an array of one instant may go with a scene."""
    theirs, ours = coordinate(array, "time", scalar=True), ds.variables.get("time")
    if theirs is None or theirs.size > 1 or ours is None or ours.dtype.kind != "M":
        return True
    if theirs.chunks or ours.chunks or (dates := times(theirs.variable)) is None:
        return True
    return not (np.abs(ours.values - dates.values.flat[0]) > NEAR).any()


def on_scene(array: xr.DataArray, ds: xr.Dataset, timed: bool = True) -> xr.DataArray | None:
    """Return an array as it lies on the scene's own grid, or None if it is on another.

    It may have other names for the axes, run the other way, or have more dimensions of length 1.
    With `timed`, it must also be of the scene's time.
    """
    if timed and not _is_of_the_time(array, ds):
        return None
    for names in _ALIKE:
        theirs, ours = ([name for name in names if name in x.indexes] for x in (array, ds))
        if theirs and ours and theirs[0] not in ds.dims and ours[0] not in array.coords:
            array = array.rename({theirs[0]: ours[0]})
    placed = {d for role in SPELT if (c := coordinate(array, role)) is not None for d in c.dims}
    for dim, size in array.sizes.items():
        if dim not in ds.dims:
            if size == 1 and (dim not in placed or dim in SPELT["time"]):
                array = array.isel({dim: 0})
            elif dim in placed or dim in SPELT["time"]:
                return None
        elif size != ds.sizes[dim]:
            return None
        elif dim in array.indexes and dim in ds.indexes:
            if _same_axis(array[dim].values, ds[dim].values):
                continue
            if not _same_axis(array[dim].values[::-1], ds[dim].values):
                return None
            array = array.isel({dim: slice(None, None, -1)})
    for role in ("latitude", "longitude"):  # two swaths may share a shape and nothing else
        own = coordinate(array, role)
        if own is not None and role in ds.coords and set(own.dims) == set(ds[role].dims):
            a, b = sample(own.variable.transpose(*ds[role].dims)), sample(ds.variables[role])
            if a.size == b.size and (np.abs((a - b + 180) % 360 - 180) > 0.05).any():
                return None
    return array


def check_related(name: object, variable: xr.Variable, sizes: dict[Hashable, int]) -> None:
    """Refuse the scene's own dimensions under other names. One more, for trials, is fine."""
    foreign = [dim for dim, size in variable.sizes.items() if dim not in sizes and size > 1]
    lacking = [size for dim, size in sizes.items() if dim not in variable.dims and size > 1]
    unnamed = any(str(dim).startswith("dim_") for dim in foreign)
    alike = sorted(variable.sizes[dim] for dim in foreign)
    if foreign and lacking and (unnamed or len(foreign) > 1 or alike == lacking):
        raise ValueError(
            f"{name} has the dimensions {listed(foreign)}, and the scene has {sizes}. Rename them "
            "to the scene's, or give them latitude and longitude."
        )


def beside(value: Any, ds: xr.Dataset, name: str) -> Any:
    """Return a DataArray as a variable on the scene's grid, and anything else as it is."""
    if not isinstance(value, xr.DataArray):
        return value
    found = on_scene(value, ds, timed=False)
    if found is None or not set(found.dims) <= set(ds.dims):
        raise ValueError(
            f"{name} has the sizes {dict(value.sizes)} and its own coordinates, and the scene has "
            f"{dict(ds.sizes)}. Put it on the scene's grid first."
        )
    variable, unit = units.stated(found.variable)
    return xr.Variable(
        variable.dims, variable.data, variable.attrs | ({"units": unit} if unit else {})
    )
