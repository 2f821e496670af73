"""Paths on this machine, and fsspec addresses such as ``s3://bucket/key``, behind one interface."""

import glob
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

from fsspec.asyn import AsyncFileSystem
from upath import UPath

from xr_albedo._definitions.errors import require

Address: TypeAlias = Any  # a Path, or a UPath, which has the same methods
_BLOCK = 1 << 18  # bytes; ours, and the size of one of PATMOS-x's chunks
_PROTOCOL = re.compile(r"([a-z][a-z0-9+]+)://")


def is_address(given: object) -> bool:
    """Say whether something names a file or a folder."""
    return isinstance(given, str | os.PathLike | UPath)


def is_remote(path: Address) -> bool:
    """Say whether a path is read through fsspec."""
    return not isinstance(path, Path)


def of(given: Any, storage_options: Mapping[str, Any] | None = None) -> Address:
    """Return a path. The options are the file system's, or one set of them for each protocol."""
    if isinstance(given, str) and (protocol := _PROTOCOL.match(given)):
        options = dict(storage_options or {})
        if options and all(isinstance(x, Mapping) and _is_protocol(k) for k, x in options.items()):
            options = dict(options.get(protocol[1], {}))
        given = UPath(given, **options)
    if not isinstance(given, UPath):
        return Path(given)
    if given.protocol in ("", "file", "local"):
        return Path(given.path)
    given.fs.invalidate_cache()  # others may have written since it was last listed
    return given


def _is_protocol(name: str) -> bool:
    import fsspec

    return name in fsspec.available_protocols()


def matches(pattern: Any, storage_options: Mapping[str, Any] | None = None) -> list[Address]:
    """Return the files of a pattern in order, or the path itself."""
    path = of(pattern, storage_options)
    if not glob.has_magic(str(path)) or path.exists():
        return [path]
    if is_remote(path):
        found = [path.with_segments(path.fs.unstrip_protocol(k)) for k in path.fs.glob(path.path)]
    else:
        found = [Path(name) for name in glob.glob(str(path))]
    return sorted(found, key=str) or [path]


def in_parts(path: Address) -> Any:
    """Open a file of which only parts are wanted. s3fs would fetch 50 MB for each."""
    if is_remote(path) and isinstance(path.fs, AsyncFileSystem):
        return path.fs.open(path.path, "rb", block_size=_BLOCK, cache_type="blockcache")
    return path.open("rb")


def shown(path: Address) -> str:
    """Return a path in full, without any password or signature that an address may hold."""
    if not is_remote(path):
        return str(path.absolute())
    return re.sub(r"(?<=://)[^/]*@|\?.*", "", str(path))


def for_zarr(place: Any) -> Any:
    """Return what Zarr opens for a path, an address or one of its own stores."""
    if not is_address(place):
        return place
    if not is_remote(place):
        return str(place)
    stores = require("zarr", "zarr").storage
    store = stores.FsspecStore.from_url(str(place), dict(place.storage_options))
    store.fs.invalidate_cache()  # it is not the path's own file system, and has its own listings
    return store


def state(path: Address) -> tuple[str, int, Any]:
    """Return what tells a file or a store from a changed one: its name, size and date."""
    if is_remote(path):
        files = [about for _, about in sorted(path.fs.find(path.path, detail=True).items())]
        dates = (x.get("ETag") or x.get("etag") or x.get("mtime", x.get("created")) for x in files)
        return path.name, sum(x["size"] or 0 for x in files), [str(date) for date in dates]
    found = [k.stat() for k in (path.rglob("*") if path.is_dir() else [path]) if k.is_file()]
    return path.name, sum(s.st_size for s in found), max((s.st_mtime_ns for s in found), default=0)
