"""Opens the files of another product of albedo as one Dataset."""

import os
from typing import Any

import xarray as xr

from xr_albedo._io.decoding import references
from xr_albedo._io.files import addresses, opening, unpacking


def _is_of_maps(ds: xr.Dataset) -> bool:
    albedos = (ds[name] for name in references.albedos_in(ds))
    return any(len(set(x.dims) - {"time", "valid_time"}) > 1 for x in albedos)


def _one(path: addresses.Address) -> xr.Dataset:
    ds = opening.with_coordinates_loaded(opening.read(path, {}))
    return references.in_cf(ds)


def _joined(parts: list[xr.Dataset], first: addresses.Address) -> xr.Dataset:
    if len(parts) == 1:
        return parts[0]
    time = next((name for name in ("valid_time", "time") if name in parts[0].coords), None)
    if time is None:
        raise ValueError(f"{first} has no time, so it cannot be joined to other files. Pass one.")
    along: Any = "minimal" if time in parts[0].dims else "all"
    return xr.concat(parts, time, along, "minimal", "override", join="exact").sortby(time)


def opened(given: Any) -> Any:
    """Return paths or patterns as a Dataset if they hold maps, and otherwise as a list of paths.

    What is no path is returned as it is.
    """
    named = [given] if isinstance(given, str | os.PathLike) else given
    if not (isinstance(named, list | tuple) and named and isinstance(named[0], str | os.PathLike)):
        return given
    first, *rest = paths = [path for pattern in named for path in addresses.matches(pattern)]
    if first.is_file():
        if any(name.endswith(".nc") for name in unpacking.members(first)):  # as the CDS sends them
            parts = [ds for path in paths for ds in opening.read_all(path)]
            return _joined([ds for ds in parts if references.albedos_in(ds)] or parts[:1], first)
        is_tiff = unpacking.plain_name(first).lower().endswith((".tif", ".tiff"))
        if not (is_tiff or opening.is_netcdf(first) or opening.is_hdf4(first)):
            return paths
    if not _is_of_maps(ds := _one(first)):
        ds.close()
        return paths
    return _joined([ds, *map(_one, rest)], first)
