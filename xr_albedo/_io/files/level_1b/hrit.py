"""Picks one sound, plain copy of each segment of a SEVIRI slot, and names those that have none."""

import math
import re
import struct
from collections import defaultdict
from collections.abc import Collection, Sequence
from pathlib import Path

from xr_albedo._definitions.errors import SkippedFile, require, warn
from xr_albedo._io.files import unpacking
from xr_albedo._io.files.addresses import Address

# A file starts with the type (0) and the length (16) of its first header, its own type, the bytes
# of all its headers, and the bits of its data. In a segment, the image's header follows.
_PRIMARY, _IMAGE_FILE, _COMPRESSION_FLAG = struct.Struct(">BHBIQ"), 0, 24
_IMAGE_SIZE = struct.Struct(">BHH")  # before that flag: a pixel's bits, the columns and the lines
_SOLAR = ("VIS006", "VIS008", "HRV")
# Ours. A sound segment may end in so many empty lines: north of the Earth, where a real one has
# 79, and where HRV's two windows meet, where real ones have 15 and 33.
_LINES_IN_SPACE, _LINES_BETWEEN_WINDOWS = 90, 40
_AROUND = {"PRO": "prologue", "EPI": "epilogue"}


def _fields(path: Address) -> tuple[str, str]:
    """Return a file's channel and its segment. The prologue and the epilogue have no channel."""
    channel, segment = path.name.split("-")[4:6]
    return channel.strip("_"), segment.strip("_")


def _check_whole(path: Path) -> bool:
    """Raise unless a file is as long as its header says. Say whether it is wavelet-compressed."""
    with path.open("rb") as file:
        start, size = file.read(_COMPRESSION_FLAG + 1), path.stat().st_size
    if len(start) <= _COMPRESSION_FLAG:
        raise OSError(f"It has only {size} bytes. Fetch it again.")
    first, length, kind, headers, bits = _PRIMARY.unpack_from(start)
    if (first, length) != (0, _PRIMARY.size):
        raise OSError("It does not start as HRIT does. Fetch it again.")
    if size < headers + bits // 8:
        raise OSError(f"It is cut off, at {size} of {headers + bits // 8} bytes. Fetch it again.")
    return bool(kind == _IMAGE_FILE and start[_COMPRESSION_FLAG])


def _check_wavelets(segment: bytes, channel: str, number: str) -> None:
    """Raise if a segment ends in too many empty lines, which is all that damaged wavelets show."""
    bits, columns, lines = _IMAGE_SIZE.unpack_from(segment, _COMPRESSION_FLAG - _IMAGE_SIZE.size)
    empty = min((len(segment) - len(segment.rstrip(b"\0"))) // (columns * bits // 8), lines)
    is_hrv = channel == "HRV"
    in_space = _LINES_IN_SPACE * (3 if is_hrv else 1) * (int(number) == (24 if is_hrv else 8))
    if empty > max(in_space, _LINES_BETWEEN_WINDOWS * is_hrv):
        raise OSError(
            f"Its wavelets are damaged: the last {empty} of its {lines} lines are empty, and those "
            "before them cannot be trusted. Fetch it again."
        )


def _write_blank(compressed: Path, target: Path) -> None:
    """Write a segment with the headers of a compressed one, and an image of zeros."""
    with compressed.open("rb") as file:
        first, length, kind, size, _ = _PRIMARY.unpack(file.read(_PRIMARY.size))
        file.seek(0)
        headers = bytearray(file.read(size))
    bits = math.prod(_IMAGE_SIZE.unpack_from(headers, _COMPRESSION_FLAG - _IMAGE_SIZE.size))
    _PRIMARY.pack_into(headers, 0, first, length, kind, size, bits)
    headers[_COMPRESSION_FLAG] = 0
    with target.open("wb") as file:
        file.write(headers)
        file.truncate(size + bits // 8)


def _sound_copy(path: Address, scratch: Path, blanks: list[Path] | None = None) -> Path:
    plain = unpacking.plain(path, scratch)
    target = scratch / f"{plain.name[:-2]}__"
    is_compressed = _check_whole(plain)
    if is_compressed and blanks is not None:
        _write_blank(plain, target)
        blanks.append(target)
    elif is_compressed:
        wavelets = require("pyPublicDecompWT", "satpy").xRITDecompress()
        try:
            wavelets.decompress(plain.read_bytes())
        except Exception as error:  # the library has errors of its own
            raise OSError(f"It cannot be decompressed ({error}). Fetch it again.") from error
        target.write_bytes(segment := wavelets.data())
        _check_whole(target)
        _check_wavelets(segment, *_fields(path))
    elif plain.name == target.name:
        return plain
    else:  # satpy would take it for another kind of file than the channel's other segments
        target.write_bytes(plain.read_bytes())
    return target


def _sound_copies(
    files: Sequence[Address],
    channels: Collection[str],
    scratch: Path,
    blanks: list[Path] | None = None,
) -> list[Path]:
    copies, found = defaultdict(list), []
    for path in sorted(files, key=lambda k: (unpacking.is_compressed(k), "C_" in k.name[-7:])):
        if _fields(path)[0] in channels:
            copies[_fields(path)].append(path)
    for key in sorted(copies):
        for path in copies[key]:
            try:
                found.append(_sound_copy(path, scratch, blanks))
                break
            except OSError as error:
                warn(SkippedFile(path.name, str(error)))
    return found


def _name_absent(files: Sequence[Address]) -> None:
    """Name each segment that a channel lacks, from the first that any has to the last.

    Those beyond are not named, since a region needs only its own segments.
    """
    held = {(channel, int(segment)): path for path in files for channel, segment in [_fields(path)]}
    numbers = [number for _, number in held]
    for channel, path in {channel: path for (channel, _), path in sorted(held.items())}.items():
        for number in range(min(numbers), max(numbers) + 1):
            if (channel, number) not in held:
                name = re.sub(r"-\d{6}___-", f"-{number:06}___-", path.name)
                warn(SkippedFile(name, "It is absent, and its lines have no value. Fetch it."))


def prepared(
    files: Sequence[Address],
    channels: Collection[str],
    scratch: Path,
    blanks: list[Path] | None = None,
) -> list[Path]:
    """Return the files of some channels; or HRV's, if the red or the near-infrared has none.

    With a list of `blanks`, the slow wavelets are left alone. Those segments are given only their
    headers, and are added to it.
    """
    around = _sound_copies(files, [""], scratch)
    if lacking := _AROUND.keys() - {_fields(path)[1] for path in around}:
        raise OSError(
            f"The slot has no sound {' or '.join(_AROUND[k] for k in sorted(lacking))} "
            f"({', '.join(sorted(lacking))} in the name), which satpy needs. Fetch it."
        )
    found = _sound_copies(files, channels, scratch, blanks)
    if not set(_SOLAR[:2]) <= {_fields(path)[0] for path in found}:
        found = _sound_copies(files, ["HRV"], scratch, blanks) or found
    if not (there := {_fields(path)[0] for path in found}) & set(_SOLAR):
        raise OSError(
            "The slot has no sound segment of a solar band"
            + f", but only of {', '.join(sorted(there))}" * bool(there)
            + ". It needs VIS006 and VIS008, or else HRV. Fetch those."
        )
    _name_absent([path for path in files if _fields(path)[0] in there])
    return [*around, *found]
