"""Opens a NetCDF file that may be open elsewhere too, and that may be cut short while it is read.

HDF5 shares what it knows of a string variable among all handles to one file. Once one is closed,
opening another can crash the process (https://github.com/HDFGroup/hdf5/issues/5359). A file that
HDF5 reads through a Python file object shares nothing, so files with strings are read in that way.

The libraries read what lies beyond a file's end as zeros. So each read is followed by a check that
the file is still as long as it was.
"""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5netcdf
import numpy as np
import xarray as xr
from xarray import backends
from xarray.core import indexing

_HDF5 = b"\x89HDF"


class _FileApart(h5netcdf.File):
    """A file that HDF5 does not recognise as one that it has open already."""

    def __init__(self, path: str, mode: str = "r") -> None:
        self._stream = open(path, "rb")  # noqa: SIM115
        super().__init__(self._stream, "r", decode_vlen_strings=True, phony_dims="access")

    def close(self) -> None:
        super().close()
        self._stream.close()


def _has_strings(path: Path) -> bool:
    import h5py

    with open(path, "rb") as stream:
        if stream.read(len(_HDF5)) != _HDF5:
            return False
        with h5py.File(stream) as file:
            return any(isinstance(x, h5py.Dataset) and x.dtype.hasobject for x in file.values())


@dataclass(frozen=True)
class _AsOpened:
    """A file's size when it was opened."""

    path: str
    size: int
    inode: int

    def check(self) -> None:
        try:
            now = os.stat(self.path)
        except FileNotFoundError:  # what is open stays whole, if a file is deleted or replaced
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

    def __init__(self, path: Path) -> None:
        about = path.stat()
        self.file = _AsOpened(str(path), about.st_size, about.st_ino)
        self.store: Any
        if _has_strings(path):
            opener: Any = _FileApart
            manager = backends.CachingFileManager(opener, str(path), mode="r")
            self.store = backends.H5NetCDFStore(manager, mode="r")
        else:
            self.store = backends.NetCDF4DataStore.open(str(path))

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
    def open_dataset(self, filename_or_obj: Any, *, drop_variables: Any = None) -> xr.Dataset:
        store = _Store(Path(filename_or_obj))
        try:
            return backends.StoreBackendEntrypoint().open_dataset(store)
        except Exception:
            store.close()
            raise


def opened(path: Path, chunks: Any) -> xr.Dataset:
    """Return a file as :func:`xarray.open_dataset` does."""
    engine: Any = _Engine
    return xr.open_dataset(path.absolute(), engine=engine, chunks=chunks)
