"""Plain, local copies of files that are compressed or remote, for libraries that need those."""

import bz2
import gzip
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

from xr_albedo._io.files import addresses
from xr_albedo._io.files.addresses import Address

# Ours. The largest scene of these sensors, a disc of HRV with its angles, is under half of this.
MOST_BYTES = 4_000_000_000
_DECOMPRESSORS: dict[str, Callable[..., Any]] = {".gz": gzip.open, ".bz2": bz2.open}
_PIECE = 1 << 22  # bytes


def is_compressed(path: Address) -> bool:
    """Say whether a file's name says that it is compressed."""
    return path.suffix.lower() in _DECOMPRESSORS


def plain_name(path: Address) -> str:
    """Return a file's name without the ending of its compression."""
    return str(path.stem if is_compressed(path) else path.name)


def _copy(stream: IO[bytes], target: Path, name: str) -> None:
    with target.open("wb") as file:
        while piece := stream.read(_PIECE):
            if file.tell() + len(piece) > MOST_BYTES:
                raise OSError(
                    f"{name} unpacks to more than {MOST_BYTES / 1e9:g} GB, which no scene needs. "
                    "If it is sound, unpack it yourself."
                )
            file.write(piece)


def plain(path: Address, folder: Path) -> Path:
    """Return a file as it is, or if it is compressed or remote, a plain copy in `folder`."""
    if not (is_compressed(path) or addresses.is_remote(path)):
        return Path(path)
    target = folder / plain_name(path)
    with path.open("rb") as stream:
        try:
            unpacked = _DECOMPRESSORS.get(path.suffix.lower(), lambda same: same)(stream)
            _copy(unpacked, target, path.name)
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise OSError(f"{path.name} cannot be unpacked ({error}). Fetch it again.") from error
    return target
