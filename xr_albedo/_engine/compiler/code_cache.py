"""Keeps machine code for later processes, in the user's own cache folder.

A file is named after the whole text that it was compiled from, so it is never stale. It starts
with a checksum of that name and the code, so a damaged or a renamed file is never used. Any of
the files may be deleted. Tables are not kept: each process builds its own.
"""

import contextlib
import hashlib
import os
from collections.abc import Callable
from pathlib import Path

import platformdirs

from xr_albedo._engine.files import written_whole

_MOST_FILES = 400  # of up to 200 kB. Beyond so many, those go that have lain unused longest
_CHECKSUM = hashlib.sha256().digest_size


def _sealed(path: Path, code: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + code).digest() + code


def _read(path: Path) -> bytes | None:
    with path.open("rb") as file:
        owner, content = os.fstat(file.fileno()).st_uid, file.read()
    if hasattr(os, "getuid") and owner != os.getuid():  # another user's code is not run
        return None
    code = content[_CHECKSUM:]
    return code if content == _sealed(path, code) else None


def _write(path: Path, code: bytes) -> None:
    path.parent.mkdir(0o700, parents=True, exist_ok=True)
    with written_whole(path) as scratch:
        scratch.write_bytes(_sealed(path, code))
    by_use = sorted(path.parent.glob("*.code"), key=lambda file: file.stat().st_mtime_ns)
    for unused in by_use[:-_MOST_FILES]:
        unused.unlink()


def kept(source: str, make: Callable[[], bytes]) -> bytes:
    """Return what `make` gives, which must follow from `source` alone."""
    folder = platformdirs.user_cache_path("xr_albedo") / "compiled"
    path = folder / f"{hashlib.sha256(source.encode()).hexdigest()}.code"
    code = None
    with contextlib.suppress(OSError):
        if (code := _read(path)) is not None:
            path.touch()
    if code is None:
        code = make()
        with contextlib.suppress(OSError):  # with nowhere to write, each process compiles afresh
            _write(path, code)
    return code
