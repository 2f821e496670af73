"""Opens the files that stand for a scene or an ancillary, and refuses those that are cut off."""

import os
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import xarray as xr

from xr_albedo._definitions.errors import require
from xr_albedo._engine.caching import cached, scipy
from xr_albedo._io.files import addresses, netcdf, unpacking
from xr_albedo._io.files.addresses import Address
from xr_albedo._io.metadata import layout

_NETCDF = (".nc", ".nc4")
_CLASSIC = (b"CDF\x01", b"CDF\x02")
_HDF4 = b"\x0e\x03\x13\x01"


@cached(256)
def _is_cut_off(path: str, size: int, changed: int) -> bool:
    with open(path, "rb") as file:
        if file.read(4) not in _CLASSIC:
            return False
        file.seek(0)
        try:
            scipy("io").netcdf_file(file, mmap=True).close()
        except (ValueError, TypeError, IndexError):
            return True
    return False


def check_whole(ds: xr.Dataset | xr.DataArray) -> None:
    """Raise if a Dataset's file is NetCDF-3 and cut off: the library reads the rest as zeros."""
    source = ds.encoding.get("source")
    if isinstance(source, str) and os.path.isfile(source):
        about = os.stat(source)
        if _is_cut_off(source, about.st_size, about.st_mtime_ns):
            raise OSError(
                f"{source} is cut off: its {about.st_size} bytes are fewer than its header "
                "promises. Fetch it again."
            )


def is_netcdf(path: Address) -> bool:
    """Say whether a file starts as NetCDF does, whatever its name, and however it is packed."""
    return unpacking.start(path) in (*_CLASSIC, b"CDF\x05", netcdf.HDF5)


def is_hdf4(path: Address) -> bool:
    """Say whether a file is HDF4, as those of LTDR and MODIS are."""
    return unpacking.start(path) == _HDF4


def _whole(path: Address, chunks: Any) -> xr.Dataset:
    """Read a plain copy into memory, since a cluster's workers could not see where it lay."""
    with (
        tempfile.TemporaryDirectory() as folder,
        read(unpacking.plain(path, Path(folder)), None) as ds,
    ):
        return ds.load() if chunks is None else ds.load().chunk(chunks)


def _open(path: Address, chunks: Any, consolidated: bool | None) -> xr.Dataset:
    suffix = path.suffix.lower()
    if path.is_dir():
        require("zarr", "zarr")
        return xr.open_zarr(addresses.for_zarr(path), chunks=chunks, consolidated=consolidated)
    if addresses.is_remote(path) and not netcdf.is_hdf5(path):  # no other format is read in parts
        return _whole(path, chunks)
    if suffix == ".zip":
        store = require("zarr", "zarr").storage.ZipStore(path)
        return xr.open_zarr(store, chunks=chunks, consolidated=False)
    if suffix in (".tif", ".tiff"):
        require("rioxarray", "geotiff")
        return xr.open_dataset(path, engine="rasterio", chunks=chunks)
    if suffix.startswith((".grib", ".grb")):
        return xr.open_dataset(path, chunks=chunks)
    return netcdf.opened(path, chunks)


def read(path: Address, chunks: Any, consolidated: bool | None = False) -> xr.Dataset:
    """Open a NetCDF file, a GeoTIFF, or a Zarr store. A file may be compressed, and a store zipped.

    A store's `consolidated` metadata is quicker to read, but may be out of date.
    """
    if not path.exists():
        raise FileNotFoundError(f"{path} does not exist. Check the path.")
    if unpacking.is_compressed(path):
        return _whole(path, chunks)
    try:
        ds = _open(path, chunks, consolidated)
    except ImportError:
        raise
    except Exception as error:  # each format's library has errors of its own
        if is_hdf4(path):
            raise OSError(
                f"{path} is HDF4, which the netCDF4 library that is installed cannot read. Convert "
                "it, with the HDF Group's h4toh5 or with gdal_translate, and keep the first part "
                "of its name. MODIS's products can also be ordered as NetCDF, from AppEEARS."
            ) from error
        raise OSError(
            f"{path} cannot be read as NetCDF or Zarr ({error}). Fetch it again, or read it with "
            "satpy."
        ) from error
    check_whole(ds)
    return ds


def with_coordinates_loaded(ds: xr.Dataset) -> xr.Dataset:
    """Return a file's Dataset with its places, its times and their bounds in memory."""
    named = [layout.grid_mapping(ds), *(layout.bounds_of(ds, name) for name in ds.coords)]
    ds = ds.set_coords([k for k in (*named, "lat", "lon", "latitude", "longitude") if k in ds])
    lazy = {name: x for name, x in ds.coords.variables.items() if x.chunks}
    return ds.assign_coords({name: x.compute(scheduler="synchronous") for name, x in lazy.items()})


def read_all(pattern: Any, storage_options: Mapping[str, Any] | None = None) -> list[xr.Dataset]:
    """Open each file of a pattern, and each in a zip such as the CDS sends."""
    found = []
    for path in addresses.matches(pattern, storage_options):
        if not (path.is_file() and any(k.endswith(_NETCDF) for k in unpacking.members(path))):
            found.append(read(path, None))
            continue
        with tempfile.TemporaryDirectory() as name:
            files = unpacking.unzipped(path, Path(name), lambda k: k.name.endswith(_NETCDF))
            found += [_whole(file, None) for file in files]
    return found
