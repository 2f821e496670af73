"""Plain, local copies of files that are compressed or remote, for libraries that need those."""

import bz2
import gzip
import re
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

from xr_albedo._definitions.errors import warn
from xr_albedo._io.files import addresses
from xr_albedo._io.files.addresses import Address

# These are ours. The largest scene of these sensors, a whole orbit of Metop's, is about 1 GB. Real
# images shrink less than tenfold, so a large file that shrank far more is refused the sooner.
MOST_BYTES, LARGE_BYTES, MOST_SHRINKING = 2_000_000_000, 300_000_000, 200
_DECOMPRESSORS: dict[str, Callable[..., Any]] = {".gz": gzip.open, ".bz2": bz2.open}
_PIECE = 1 << 22  # bytes


def is_compressed(path: Address) -> bool:
    """Say whether a file's name says that it is compressed."""
    return path.suffix.lower() in _DECOMPRESSORS


def plain_name(path: Address) -> str:
    """Return a file's name without the ending of its compression."""
    return str(path.stem if is_compressed(path) else path.name)


def _check_size(name: str, unpacked: int, packed: int) -> None:
    if unpacked > (most := min(MOST_BYTES, max(LARGE_BYTES, MOST_SHRINKING * packed))):
        raise OSError(
            f"{name} unpacks to more than {most / 1e6:.0f} MB, which is too much for a file of "
            "its size. If it is sound, unpack it yourself."
        )


def _copy(stream: Any, target: IO[bytes], path: Address) -> None:
    packed = path.stat().st_size
    while piece := stream.read1(_PIECE):
        _check_size(path.name, target.tell() + len(piece), packed)
        target.write(piece)


def _decompressor(path: Address, stream: IO[bytes]) -> Callable[..., Any] | None:
    """Return what unpacks a file, by its name or else by gzip's first bytes."""
    is_gzip = stream.read(2) == b"\x1f\x8b"
    stream.seek(0)
    return _DECOMPRESSORS.get(path.suffix.lower(), gzip.open if is_gzip else None)


def start(path: Address) -> bytes:
    """Return the four bytes that show a file's format once it is unpacked, if it has any."""
    try:
        with addresses.in_parts(path) as stream:
            unpacked = _decompressor(path, stream)
            return bytes((unpacked(stream) if unpacked else stream).read(4))
    except (OSError, EOFError, zlib.error):
        return b""


def _unpack(path: Address, target: IO[bytes], salvage: bool) -> None:
    with path.open("rb") as stream:
        if (unpacked := _decompressor(path, stream)) is None:
            return shutil.copyfileobj(stream, target)
        try:
            return _copy(unpacked(stream), target, path)
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            if not (salvage and isinstance(error, EOFError) and target.tell()):
                raise OSError(
                    f"{path.name} cannot be unpacked ({error}). Fetch it again."
                ) from error
            return warn(f"{path.name} is cut off. What it holds is used.")


def plain(path: Address, folder: Path, salvage: bool = False) -> Path:
    """Return a file as it is, or if it is compressed or remote, a plain copy in `folder`.

    With `salvage`, one that is cut off gives what it holds.
    """
    if not (is_compressed(path) or addresses.is_remote(path)):
        return Path(path)
    if (name := plain_name(path)) == "image.l1b":  # which is known by its folder's name
        (folder := folder / path.parent.name).mkdir(exist_ok=True)
    with (folder / name).open("wb") as file:
        _unpack(path, file, salvage)
    return folder / name


def content(path: Address) -> bytes:
    """Return what a file holds, unpacked. It reaches memory only once its size is allowed."""
    with tempfile.TemporaryFile() as file:
        _unpack(path, file, salvage=False)
        file.seek(0)
        return file.read()


def _base_name(member: str) -> str:
    return re.split(r"[/\\:]", member)[-1].lstrip(".")


def members(path: Address) -> list[str]:
    """Return the names of the files in a zip archive, without their folders, if it opens."""
    try:
        with addresses.in_parts(path) as file, zipfile.ZipFile(file) as archive:
            return list(filter(None, map(_base_name, archive.namelist())))
    except (OSError, zipfile.BadZipFile):
        return []


def unzipped(path: Address, folder: Path, is_wanted: Callable[[Path], bool]) -> list[Path]:
    """Unpack some files of a zip archive into `folder`, wherever it says that they go."""
    try:
        with path.open("rb") as file, zipfile.ZipFile(file) as archive:
            places = {
                member: folder / str(number) / name
                for number, member in enumerate(archive.infolist())
                if (name := _base_name(member.filename)) and is_wanted(folder / name)
            }
            # zipfile reads no more of a member than the size that it states.
            _check_size(path.name, sum(member.file_size for member in places), path.stat().st_size)
            for member, target in places.items():
                target.parent.mkdir()
                with archive.open(member) as stream, target.open("wb") as copy:
                    shutil.copyfileobj(stream, copy)
    except (zipfile.BadZipFile, zlib.error, EOFError) as error:
        raise OSError(f"{path.name} cannot be unpacked ({error}). Fetch it again.") from error
    return list(places.values())
