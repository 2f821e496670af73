"""Opens a NetCDF file in such a way that it may be open elsewhere too.

HDF5 shares what it knows of a string variable among all handles to a file. Once one is closed,
opening another can crash the process (https://github.com/HDFGroup/hdf5/issues/5359). A file that
is mapped into memory shares nothing, so files that have strings are read in that way.
"""

import mmap
import weakref
from pathlib import Path
from typing import Any

import netCDF4
import xarray as xr
from xarray import backends
from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK

_PAGES: weakref.WeakValueDictionary[str, mmap.mmap] = weakref.WeakValueDictionary()


def _mapped(path: str, mode: str = "r") -> netCDF4.Dataset:
    with open(path, "rb") as file:
        pages = _PAGES[path] = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    return netCDF4.Dataset(path, "r", memory=pages)


class _Store(backends.NetCDF4DataStore):
    def _acquire(self, needs_lock: bool = True) -> Any:
        # Pages that have been read would otherwise count as this process's memory.
        pages = _PAGES.get(getattr(self, "_filename", ""))
        if pages is not None and hasattr(mmap, "MADV_DONTNEED"):
            pages.madvise(mmap.MADV_DONTNEED)
        return super()._acquire(needs_lock)


class _Engine(backends.BackendEntrypoint):
    def open_dataset(self, filename_or_obj: Any, *, drop_variables: Any = None) -> xr.Dataset:
        opener: Any = _mapped
        manager = backends.CachingFileManager(
            opener, str(filename_or_obj), mode="r", lock=NETCDF4_PYTHON_LOCK
        )
        return backends.StoreBackendEntrypoint().open_dataset(_Store(manager, mode="r"))


def _has_strings(path: Path) -> bool:
    with open(path, "rb") as file:
        if file.read(4) != b"\x89HDF":
            return False
    with NETCDF4_PYTHON_LOCK, _mapped(str(path)) as file:
        return any(isinstance(x.datatype, netCDF4.VLType) for x in file.variables.values())


def opened(path: Path, chunks: Any) -> xr.Dataset:
    """Return a file as :func:`xarray.open_dataset` does."""
    engine: Any = _Engine if _has_strings(path) else "netcdf4"
    return xr.open_dataset(path.absolute(), engine=engine, chunks=chunks)
