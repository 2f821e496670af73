"""Writing files whole or not at all, and the format of the shipped tables."""

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import xarray as xr

FORMAT_VERSION = 1


@contextmanager
def written_whole(path: Path) -> Iterator[Path]:
    """Yield a scratch path, which becomes `path` only if the block ends well.

    It serves files and Zarr folders alike. What was at `path` stays until the new one is whole.
    """
    folder = Path(tempfile.mkdtemp(prefix=f".{path.name}.", suffix=".partial", dir=path.parent))
    try:
        yield folder / path.name
        if path.is_dir():
            path.rename(folder / f"{path.name}.old")
        (folder / path.name).replace(path)
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def write_table(table: xr.Dataset, path: Path, source: str) -> None:
    """Store a generated table compactly, with where it came from."""
    packing = {"dtype": "float32", "zlib": True, "complevel": 9, "significant_digits": 5}
    encoding = {name: packing for name, v in table.data_vars.items() if v.dtype.kind == "f"}
    table = table.drop_encoding().assign_attrs(source=source, format_version=FORMAT_VERSION)
    with written_whole(path) as scratch:
        table.to_netcdf(scratch, engine="netcdf4", encoding=encoding)


@cache
def read_table(path: Path) -> xr.Dataset:
    """Load a shipped table once. Callers must not change it."""
    table = xr.load_dataset(path, engine="netcdf4").drop_encoding()
    check_format(table, path.name)
    return table


def check_format(table: xr.Dataset, name: str) -> None:
    """Refuse a table that a later release wrote. One made by hand need state no version."""
    found = table.attrs.get("format_version", FORMAT_VERSION)
    if found != FORMAT_VERSION:
        raise ValueError(
            f"{name} has format_version {found}, and this release reads {FORMAT_VERSION}. "
            "Upgrade xr_albedo."
        )
