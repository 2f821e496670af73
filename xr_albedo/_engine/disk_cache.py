"""Keeping machine code and tables for later processes, if there is anywhere to write.

A file is named after all that went into it, so it is never stale. Any of them may be deleted.
"""

import contextlib
import functools
import hashlib
import io
import math
import mmap
import os
import pickle
import weakref
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, ParamSpec, TypeVar, cast

import numpy as np
import platformdirs
from dask.base import tokenize

from xr_albedo._engine.files import written_whole
from xr_albedo._engine.memory import LINE

P = ParamSpec("P")
T = TypeVar("T")
_PACKAGE = Path(__file__).parents[1]
_FORMAT = 2  # of these files, which releases may share
_MOST, _MOST_FILES = 500e6, 2000  # beyond so many bytes, those go that have lain unused longest
_LARGE = 4096  # bytes, of an array that is mapped
_MAPPED: weakref.WeakValueDictionary[str, np.ndarray] = weakref.WeakValueDictionary()


def _folder() -> Path:
    """Return where numba too would keep its code."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return Path(chosen, "xr_albedo")
    if os.access(_PACKAGE, os.W_OK):
        return _PACKAGE / "__pycache__"
    return platformdirs.user_cache_path("xr_albedo") / "built"


def _sealed(content: bytes) -> bytes:
    return hashlib.sha256(content).digest() + content


def _prune(folder: Path) -> None:
    files, total = [(file.stat(), file) for file in folder.glob("*.built")], 0.0
    for about, file in sorted(files, key=lambda pair: -pair[0].st_mtime_ns):
        if (total := total + max(about.st_size, _MOST / _MOST_FILES)) > _MOST:
            file.unlink()


def _name(parts: Iterable[Any]) -> str:
    digest = hashlib.sha256()
    for part in parts:
        digest.update(part)
    return f"{digest.hexdigest()[:32]}.built"


def _write(name: str, parts: Iterable[Any], sealed: bool) -> None:
    (folder := _folder()).mkdir(parents=True, exist_ok=True)
    with written_whole(folder / name) as scratch, scratch.open("wb") as file:
        file.writelines(parts)
        if not sealed:  # so a crash must not leave it with its length and without its content
            file.flush()
            os.fsync(file.fileno())


def _touch(name: str) -> None:
    with contextlib.suppress(OSError):
        os.utime(_folder() / name)


def _mapped(name: str) -> np.ndarray:
    """Return a file's bytes. Only those that are read take memory, which processes share."""
    if (whole := _MAPPED.get(name)) is None:
        with (_folder() / name).open("rb") as file:
            whole = np.frombuffer(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ), np.uint8)
        _MAPPED[name] = whole
    _touch(name)
    return whole


class _Pickler(pickle.Pickler):
    """Sets the large arrays aside for a file of their own, unless they lie in such a file."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.parts: list[np.ndarray] = []

    def persistent_id(self, x: Any) -> Any:
        if type(x) is not np.ndarray or x.dtype.kind not in "fiu" or x.nbytes < _LARGE:
            return None
        for name, whole in list(_MAPPED.items()):
            if x.base is whole and x.flags.c_contiguous:
                return name, x.ctypes.data - whole.ctypes.data, x.dtype, x.shape
        start = sum(part.size for part in self.parts)
        self.parts += [x.ravel().view(np.uint8), np.zeros(-x.nbytes % LINE, np.uint8)]
        return "", start, x.dtype, x.shape


def _keep(name: str, value: Any) -> None:
    pickler = _Pickler(rest := io.BytesIO())
    pickler.dump(value)
    arrays = _name(pickler.parts)
    if pickler.parts:
        _write(arrays, pickler.parts, sealed=False)
    _write(name, [_sealed(pickle.dumps((arrays, rest.getvalue())))], sealed=True)
    _prune(_folder())


def _kept(name: str) -> Any:
    """Raise `OSError` or `ValueError` if a file is absent or cut short."""

    class Unpickler(pickle.Unpickler):
        def persistent_load(self, place: Any) -> np.ndarray:
            file, start, kind, shape = place
            size = kind.itemsize * math.prod(shape)
            return _mapped(file or arrays)[start : start + size].view(kind).reshape(shape)

    if (held := (_folder() / name).read_bytes()) != _sealed(held[32:]):
        raise ValueError(f"{name} is damaged.")
    arrays, rest = pickle.loads(held[32:])
    _touch(name)
    return Unpickler(io.BytesIO(rest)).load()


def made_once(about: str, make: Callable[[], T]) -> T:
    """Return what `make` gives, which must follow from `about`. Its arrays may be read-only."""
    name = _name([f"{_FORMAT} {about}".encode()])
    with contextlib.suppress(OSError, ValueError):
        return cast(T, _kept(name))
    found = make()
    with contextlib.suppress(OSError, ValueError):
        _keep(name, found)
        return cast(T, _kept(name))
    return found


def _installation() -> str:
    states = []
    for folder, within, names in os.walk(_PACKAGE):
        within[:] = set(within) - {"__pycache__"}
        for name in (name for name in names if name.endswith((".py", ".npz", ".csv"))):
            about = os.stat(f"{folder}/{name}")
            states.append((folder, name, about.st_size, about.st_mtime_ns))
    return f"{np.__version__} {sorted(states)}"


_INSTALLATION = _installation()  # of the code that runs, whatever an upgrade does to its files


def on_disk(function: Callable[P, T]) -> Callable[P, T]:
    """Keep a function's results for as long as no file of the package changes."""

    @functools.wraps(function)
    def keeping(*args: P.args, **kwargs: P.kwargs) -> Any:
        about = f"{_INSTALLATION} {function.__module__} {function.__name__}"
        return made_once(about + tokenize(args, kwargs), lambda: function(*args, **kwargs))

    return keeping
