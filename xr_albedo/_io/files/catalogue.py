"""Turns paths, folders, patterns and Datasets into a list of scenes, none of them open."""

import contextlib
import re
import tempfile
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import xarray as xr

from xr_albedo._definitions.errors import check_choice, warn
from xr_albedo._io.files import addresses, opening, storage, unpacking
from xr_albedo._io.files.addresses import Address
from xr_albedo._io.files.level_1b import names, readers

_OPENED = (".nc", ".nc4", ".cdf", ".netcdf", ".zip", ".hdf", ".h5", ".tif", ".tiff")
# Notes, checksums, metadata, pictures and orbital elements.
_SIDECAR = re.compile(
    r"TLE_.*|README.*|.*SUMS|.*\.(txt|md|log|md5|md5sum|sha\d*|sha\d+sum|cksum|xml|json|ya?ml|"
    r"html?|pdf|csv|tle|png|jpe?g|py|sh|ipynb)",
    re.IGNORECASE,
)
_NO_SCENE = "its name is that of a note, a checksum or the like"
_UNKNOWN = "it is no NetCDF file, Zarr store, GeoTIFF or level 1b file"


@dataclass(frozen=True, eq=False)
class Source:
    """The files of one scene, or a Dataset."""

    files: tuple[Address, ...] = ()
    reader: str | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    held: xr.Dataset | None = None

    @property
    def name(self) -> str:
        """What a message or an output calls it."""
        if not self.files:
            return "a Dataset"
        first = self.files[0]
        common = names.scene_of(first, str(self.reader))
        if isinstance(common, tuple):
            return "-".join(part.strip("_") for part in common)
        return str(first.parent.name if first.name == "image.l1b" else first.name)

    def __str__(self) -> str:
        return str(self.files[0].parent / self.name) if self.files else self.name

    def states(self) -> list[tuple[str, int, Any]]:
        """Return what tells its files from changed ones."""
        return [addresses.state(path) for path in self.files]

    @contextmanager
    def opened(self, chunks: Any, places_only: bool = False) -> Iterator[xr.Dataset]:
        """Yield it as a Dataset. With `places_only`, a slow reader may leave the bands out."""
        if self.held is not None:
            # Once indexed, a file's arrays are no longer kept in the user's Dataset when read.
            yield self.held.isel(dict.fromkeys(self.held.dims, slice(None))).copy()
            return
        files = [addresses.of(path).absolute() for path in self.files]
        if absent := [path for path in files if not path.exists()]:
            raise FileNotFoundError(f"{absent[0]} does not exist. Check the path.")
        first = files[0]
        if why := names.why_unread(first):
            raise ValueError(why)
        if not self.reader and (reader := names.reader_of(first)) and not _is_netcdf(first):
            raise ValueError(
                f"{self.name} is a level 1b file, which needs satpy. Pass reader={reader!r}."
            )
        with tempfile.TemporaryDirectory(prefix="xr_albedo-") as name, ExitStack() as stack:
            if self.reader:
                ds = readers.read(files, self.reader, self.options, Path(name), places_only)
                yield ds.chunk(chunks) if chunks and isinstance(chunks, Mapping) else ds
                return
            first = unpacking.plain(first, Path(name)) if unpacking.is_compressed(first) else first
            yield stack.enter_context(opening.read(first.resolve(), chunks))


class Listing(NamedTuple):
    """The scenes, and the other files that were met, each with why it is none."""

    sources: list[Source]
    ignored: dict[str, str]
    reader: str | None


def _is_opened(path: Address) -> bool:
    return unpacking.plain_name(path).lower().endswith(_OPENED)


def _is_netcdf(path: Address) -> bool:
    return unpacking.plain_name(path).lower().endswith(".nc")


def _why_no_scene(path: Address, reader: str | None) -> str | None:
    """Return why a file in a folder is passed over, if it is."""
    if _SIDECAR.fullmatch(unpacking.plain_name(path)):
        return _NO_SCENE
    if names.why_unread(path):
        return None  # to be skipped, with what to do
    own = names.reader_of(path)
    if not (own or _is_opened(path) or path.is_dir() or opening.is_netcdf(path)):
        return _UNKNOWN
    return f"it is no file for {reader}" if reader and own != reader else None


def _inside(folder: Address) -> Iterator[Address]:
    """Yield the files and the stores at any depth, but for hidden ones."""
    for path in sorted(folder.iterdir(), key=str):
        if path.name.startswith(".") or path == folder:
            continue
        yield from _inside(path) if path.is_dir() and not storage.is_store(path) else [path]


def _paths(
    item: Any, reader: str | None, storage_options: Any, apart: Collection[Address]
) -> Iterator[tuple[Address, str | None]]:
    """Yield the files of a path, a pattern or a folder, with why each is no scene, or None."""
    if not addresses.is_address(item):
        raise TypeError(
            f"A source is a {type(item).__name__}. Pass Datasets, or paths of files or folders."
        )
    others = {path.resolve() for path in apart}
    for path in addresses.matches(item, storage_options):
        if path.is_dir() and not storage.is_store(path) and path.suffix != ".zarr":
            for inner in _inside(path):
                if others.isdisjoint((inner.resolve(), *inner.resolve().parents)):
                    yield inner, _why_no_scene(inner, reader)
        else:
            yield path, _NO_SCENE if _SIDECAR.fullmatch(path.name) and path.is_file() else None


def _needs_reader(path: Address) -> str | None:
    """Return the reader that a file needs. An MVIRI FCDR file with its places needs none."""
    reader = names.reader_of(path)
    if reader == names.MVIRI and _is_netcdf(path):
        with contextlib.suppress(OSError), Source((path,)).opened(None) as ds:
            return None if any("latitude" in str(name) for name in ds.variables) else reader
    return reader


def listed(
    given: Any,
    reader: str | None,
    options: Mapping[str, Any] | None,
    apart: Collection[Address] = (),
    storage_options: Mapping[str, Any] | None = None,
    find_reader: bool = False,
) -> Listing:
    """Return each scene once. The paths `apart`, such as the output, may lie in their folder.

    With `find_reader`, level 1b files get the reader that their names call for, if that is one.
    """
    if reader is not None:
        check_choice("reader", reader, names.READERS)
    single = isinstance(given, xr.Dataset | xr.DataArray | str) or not isinstance(given, Iterable)
    items = [given] if single else list(given)
    found = [Source(held=item) for item in items if isinstance(item, xr.Dataset)]
    met = [
        pair
        for item in items
        if not isinstance(item, xr.Dataset)
        for pair in _paths(item, reader, storage_options, apart)
    ]
    ignored = {addresses.shown(path): why for path, why in met if why}
    reader_of = {path: reader for path, why in met if not why}
    if find_reader and reader is None:
        called_for = {path: names.reader_of(path) for path in reader_of}
        examples = {own: path for path, own in called_for.items() if own}
        if len(needed := set(filter(None, map(_needs_reader, examples.values())))) == 1:
            reader = needed.pop()
            reader_of |= {path: own for path, own in called_for.items() if own == reader}
    scenes: dict[object, dict[Address, Address]] = {}
    for path, own in reader_of.items():
        scenes.setdefault(names.scene_of(path, own), {}).setdefault(path.resolve(), path)
    for files in (
        sorted(k.values(), key=lambda path: (path.name, str(path))) for k in scenes.values()
    ):
        found.append(Source(tuple(files), reader_of[files[0]], options or {}))
    if not found:
        wanted = f"files for {reader}" if reader else "NetCDF files or Zarr stores"
        raise ValueError(f"{items!r:.200} holds no {wanted}. Check the paths and the reader.")
    if odd := [name for name, why in ignored.items() if why == _UNKNOWN]:
        warn(f"Passed over {len(odd)} of the files, such as {odd[0]}: {ignored[odd[0]]}.")
    return Listing(found, ignored, reader)


def files_of(sources: Iterable[Source]) -> list[Address]:
    """Return every file that is read."""
    own = (s.held.encoding.get("source") for s in sources if s.held is not None)
    paths = (Path(name) for name in own if isinstance(name, str) and "://" not in name)
    return [*(path for s in sources for path in s.files), *paths]
