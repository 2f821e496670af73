"""Opens the files that stand for a scene or an ancillary, and refuses those that are cut off."""

import glob
import os
import tempfile
import zipfile
from pathlib import Path
from typing import Any

import xarray as xr

from xr_albedo._definitions.errors import require
from xr_albedo._engine.caching import cached, scipy
from xr_albedo._io.files import netcdf

_CLASSIC = (b"CDF\x01", b"CDF\x02")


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


def matches(pattern: str | os.PathLike[str]) -> list[Path]:
    """Return the files of a pattern in order, or the path itself."""
    found = [] if Path(pattern).exists() else sorted(glob.glob(os.fspath(pattern)))
    return [Path(name) for name in found] or [Path(pattern)]


def _members(path: Path) -> list[str]:
    if not (path.is_file() and zipfile.is_zipfile(path)):
        return []
    with zipfile.ZipFile(path) as archive:
        return [name for name in archive.namelist() if name.endswith((".nc", ".nc4"))]


def read(path: Path, chunks: Any) -> xr.Dataset:
    """Open a NetCDF file, a GeoTIFF, or a Zarr store that may be zipped."""
    if not path.exists():
        raise FileNotFoundError(f"{path} does not exist. Check the path.")
    try:
        if path.is_dir() or path.suffix == ".zip":
            zarr = require("zarr", "zarr")
            store = path if path.is_dir() else zarr.storage.ZipStore(path)
            return xr.open_zarr(store, chunks=chunks, consolidated=False)
        if path.suffix.lower() in (".tif", ".tiff"):
            require("rioxarray", "geotiff")
            return xr.open_dataset(path, engine="rasterio", chunks=chunks)
        if path.suffix.lower().startswith((".grib", ".grb")):
            return xr.open_dataset(path, chunks=chunks)
        ds = netcdf.opened(path, chunks)
    except ImportError:
        raise
    except Exception as error:  # each format's library has errors of its own
        raise OSError(
            f"{path} cannot be read as NetCDF or Zarr ({error}). Fetch it again, or read it with "
            "satpy."
        ) from error
    check_whole(ds)
    return ds


def read_all(pattern: str | os.PathLike[str]) -> list[xr.Dataset]:
    """Open each file of a pattern, and each in a zip such as the CDS sends."""
    found = []
    for path in matches(pattern):
        if not (members := _members(path)):
            found.append(read(path, None))
            continue
        # They are read whole, since a cluster's workers could not see where they were unpacked.
        with zipfile.ZipFile(path) as archive, tempfile.TemporaryDirectory() as folder:
            for name in members:
                with read(Path(archive.extract(name, folder)), None) as ds:
                    found.append(ds.load())
    return found
