"""Turns paths, folders, patterns and Datasets into a list of scenes, none of them open."""

import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import xarray as xr

from xr_albedo._definitions.errors import check_choice
from xr_albedo._io.files import opening, readers, storage

_OPENED = (".nc", ".nc4", ".zip", ".hdf", ".h5", ".tif", ".tiff")


@dataclass(frozen=True, eq=False)
class Source:
    """The files of one scene, or a Dataset."""

    files: tuple[Path, ...] = ()
    reader: str | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    held: xr.Dataset | None = None

    @property
    def name(self) -> str:
        """What a message or an output calls it."""
        if not self.files:
            return "a Dataset"
        first = self.files[0]
        common = readers.scene_of(first, str(self.reader))
        if isinstance(common, tuple):
            return "-".join(part.strip("_") for part in common)
        return first.parent.name if first.name == "image.l1b" else first.name

    def __str__(self) -> str:
        return str(self.files[0].parent / self.name) if self.files else self.name

    def states(self) -> list[tuple[str, int, int]]:
        """Return what tells its files from changed ones."""
        return [storage.state(path) for path in self.files]

    def open(self, chunks: Any) -> xr.Dataset:
        """Return it as a Dataset, which the caller may close."""
        if self.held is not None:
            # Once indexed, a file's arrays are no longer kept in the user's Dataset when read.
            return self.held.isel(dict.fromkeys(self.held.dims, slice(None))).copy()
        files = [path.absolute() for path in self.files]
        if absent := [path for path in files if not path.exists()]:
            raise FileNotFoundError(f"{absent[0]} does not exist. Check the path.")
        if self.reader:
            ds = readers.read(files, self.reader, self.options)
            return ds.chunk(chunks) if chunks and isinstance(chunks, Mapping) else ds
        if (reader := readers.reader_of(files[0])) and files[0].suffix not in _OPENED:
            raise ValueError(
                f"{self.name} is a level 1b file, which needs satpy. Pass --reader {reader}, or "
                f"reader={reader!r}."
            )
        return opening.read(files[0].resolve(), chunks)


def _inside(folder: Path, reader: str | None) -> Iterator[Path]:
    """Yield what may be scenes, at any depth. Notes, orbital elements and the like are not."""
    for path in sorted(folder.iterdir()):
        if path.name.startswith("."):
            continue
        if path.is_dir() and not storage.is_store(path):
            yield from _inside(path, reader)
        elif reader:
            yield from [path] * (readers.reader_of(path) == reader)
        elif path.is_dir() or path.suffix.lower() in _OPENED or readers.reader_of(path):
            yield path


def _paths(item: Any, reader: str | None, output: Path | None) -> Iterator[Path]:
    if not isinstance(item, str | os.PathLike):
        raise TypeError(
            f"A source is a {type(item).__name__}. Pass Datasets, or paths of files or folders."
        )
    for path in opening.matches(item):
        if path.is_dir() and not storage.is_store(path) and path.suffix != ".zarr":
            own = output and output.resolve()
            yield from (
                p for p in _inside(path, reader) if own not in (p.resolve(), *p.resolve().parents)
            )
        elif not (reader and path.name.startswith("TLE_")):
            yield path


def listed(
    given: Any, reader: str | None, options: Mapping[str, Any] | None, output: Path | None = None
) -> list[Source]:
    """Return each scene once. The `output` may lie in a folder of them."""
    if reader is not None:
        check_choice("reader", reader, readers.READERS)
    single = isinstance(given, xr.Dataset | xr.DataArray | str) or not isinstance(given, Iterable)
    items = [given] if single else list(given)
    found = [Source(held=item) for item in items if isinstance(item, xr.Dataset)]
    scenes: dict[object, dict[str, Path]] = {}
    for item in (item for item in items if not isinstance(item, xr.Dataset)):
        for path in _paths(item, reader, output):
            scenes.setdefault(readers.scene_of(path, str(reader)), {}).setdefault(path.name, path)
    found += [
        Source(tuple(map(files.__getitem__, sorted(files))), reader, options or {})
        for files in scenes.values()
    ]
    if not found:
        wanted = f"files for {reader}" if reader else "NetCDF files or Zarr stores"
        raise ValueError(f"{items!r:.200} holds no {wanted}. Check the paths and the reader.")
    return found


def files_of(sources: Iterable[Source]) -> list[Path]:
    """Return every file that is read."""
    own = (s.held.encoding.get("source") for s in sources if s.held is not None)
    return [*(path for s in sources for path in s.files), *map(Path, filter(None, own))]
