"""Opens a NetCDF file that may be open elsewhere too, and that may be cut short while it is read.

HDF5 shares what it knows of a string variable among all handles to one file. Once one is closed,
opening another can crash the process (https://github.com/HDFGroup/hdf5/issues/5359). A file that
HDF5 reads through a Python file object shares nothing, so files with strings are read in that way.

xarray may share one handle among all who open a path, and opens the path again if it has let the
handle go. Either would read one file as another once it has been replaced. So each Dataset has a
handle of its own, and refuses a file that is not the one it opened.

The libraries read what lies beyond a file's end as zeros. So each read is followed by a check that
the file is still as long as it was.
"""

import atexit
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5netcdf
import numpy as np
import xarray as xr
from xarray import backends
from xarray.core import indexing

from xr_albedo._io.files import addresses
from xr_albedo._io.files.addresses import Address

HDF5 = b"\x89HDF"
_IMAGE_CACHE = 1 << 20  # bytes


class _FileApart(h5netcdf.File):
    """A file that HDF5 does not recognise as one that it has open already."""

    def __init__(self, path: Address, mode: str = "r") -> None:
        self._stream = addresses.in_parts(path)
        super().__init__(self._stream, "r", decode_vlen_strings=True, phony_dims="access")
        atexit.register(self.close)  # HDF5 crashes if it is left to do that once Python is gone

    def close(self) -> None:
        atexit.unregister(self.close)
        super().close()
        self._stream.close()


def is_hdf5(path: Address) -> bool:
    """Say whether a file is HDF5, as NetCDF-4 is."""
    with addresses.in_parts(path) as stream:
        return bool(stream.read(len(HDF5)) == HDF5)


def _has_strings(path: Path) -> bool:
    import h5py

    with open(path, "rb") as stream, h5py.File(stream) as file:
        return any(isinstance(x, h5py.Dataset) and x.dtype.hasobject for x in file.values())


def _with_small_caches(file: Any) -> Any:
    """Let each single image keep little of what it has decompressed, but at least one chunk.

    The library would keep 16 MB or more of each, and a day's slots are all open at once.
    """
    for x in file.variables.values():
        is_image = x.size > _IMAGE_CACHE // 8 and sum(size > 1 for size in x.shape) == 2
        if is_image and isinstance(chunk := x.chunking(), list):
            needed = max(_IMAGE_CACHE, int(np.prod(chunk)) * np.dtype(x.dtype).itemsize)
            x.set_var_chunk_cache(size=min(needed, x.get_var_chunk_cache()[0]))
    return file


@dataclass(frozen=True)
class _AsOpened:
    """Which file a path led to when it was opened, and its size."""

    path: str
    size: int
    inode: int

    def again(self, address: Address, apart: bool, mode: str = "r") -> Any:
        """Open the file, which must be the same one."""
        now = address.stat()
        # Machines that share a disk may number its files differently.
        if now.st_size != self.size and (addresses.is_remote(address) or now.st_ino != self.inode):
            raise OSError(f"{self.path} has been replaced since it was opened. Open it anew.")
        if apart:
            return _FileApart(address)
        import netCDF4

        return _with_small_caches(netCDF4.Dataset(str(address)))

    def check(self) -> None:
        try:
            now = os.stat(self.path)
        except OSError:  # it is remote; or deleted or replaced, which leaves what is open whole
            return
        if now.st_ino == self.inode and now.st_size < self.size:
            raise OSError(
                f"{self.path} was cut short while it was open: it had {self.size} bytes, and has "
                f"{now.st_size}. Wait until it is whole, or fetch it again, and open it anew."
            )


class _Checked(backends.BackendArray):
    """A variable in a file, whose values count only if the file is whole after they are read."""

    def __init__(self, variable: xr.Variable, file: _AsOpened) -> None:
        self.variable, self.file = variable, file
        self.shape, self.dtype = variable.shape, variable.dtype

    def _read(self, key: tuple[Any, ...]) -> np.ndarray:
        try:
            return self.variable[key].values
        finally:
            self.file.check()

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)


class _Store(backends.AbstractDataStore):
    """One of xarray's stores, with each variable `_Checked`."""

    def __init__(self, path: Address, group: str | None) -> None:
        about, remote = path.stat(), addresses.is_remote(path)
        self.file = _AsOpened(addresses.shown(path), about.st_size, about.st_ino)
        apart = remote or (is_hdf5(path) and _has_strings(path))
        opener: Any = _AsOpened.again
        manager = backends.CachingFileManager(opener, self.file, path, apart, mode="r")
        kind: Any = backends.H5NetCDFStore if apart else backends.NetCDF4DataStore
        self.store = kind(manager, group, mode="r")

    def get_variables(self) -> dict[str, xr.Variable]:
        return {
            name: xr.Variable(
                x.dims,
                indexing.LazilyIndexedArray(_Checked(x, self.file)),
                x.attrs,
                x.encoding | {"source": self.file.path},
            )
            for name, x in self.store.get_variables().items()
        }

    def get_attrs(self) -> Any:
        return self.store.get_attrs()

    def get_encoding(self) -> Any:
        return self.store.get_encoding()

    def close(self) -> None:
        self.store.close()


class _Engine(backends.BackendEntrypoint):
    def open_dataset(
        self, filename_or_obj: Any, *, drop_variables: Any = None, address: Any = None,
        group: str | None = None,
    ) -> xr.Dataset:  # fmt: skip
        store = _Store(address, group)
        try:
            return backends.StoreBackendEntrypoint().open_dataset(store)
        except Exception:
            store.close()
            raise


def opened(path: Address, chunks: Any, group: str | None = None) -> xr.Dataset:
    """Return a file as :func:`xarray.open_dataset` does."""
    engine: Any = _Engine
    name = addresses.shown(path)
    return xr.open_dataset(name, engine=engine, chunks=chunks, address=path.absolute(), group=group)
