"""Arrays whose memory is used again by the next chunk.

A chunk's steps make some twenty arrays. The system takes their memory back and hands it out afresh,
page by page, which can cost a third of the whole call. dask sets its workers to do so always.
"""

import math
import weakref

import numpy as np
from numpy.typing import DTypeLike

_STEP, _MOST = 1 << 17, 80 << 20  # bytes: of a block's size, and of all that are kept
LINE = 64  # bytes, of the processor's cache
# Oldest first. There is no lock, since an array may be collected at any moment.
_SPARE: dict[int, np.ndarray] = {}


def _let_go(size: int) -> None:
    for key, spare in _SPARE.copy().items():
        if size > 0:
            _SPARE.pop(key, None)
        size -= spare.size


def _give_back(block: np.ndarray) -> None:
    _SPARE[id(block)] = block
    _let_go(sum(spare.size for spare in _SPARE.copy().values()) - _MOST)


def _block(size: int) -> np.ndarray:
    for key, spare in reversed(_SPARE.copy().items()):
        if spare.size == size and _SPARE.pop(key, None) is not None:
            return spare
    _let_go(size)  # so that no more is held than was once in use
    return np.empty(size, np.uint8)


def empty(shape: tuple[int, ...], kind: DTypeLike) -> np.ndarray:
    """Do as ``np.empty``."""
    size = math.prod(shape) * np.dtype(kind).itemsize
    if not _STEP <= size <= _MOST // 4 or np.dtype(kind).hasobject:
        _let_go(size * (size > _STEP))
        return np.empty(shape, kind)
    block = _block(-(-size // _STEP) * _STEP + LINE)
    # numpy makes this the base of every view, so it lives for as long as any of them.
    lent = np.frombuffer(block.data, np.uint8, size, -block.ctypes.data % LINE)
    weakref.finalize(lent, _give_back, block).atexit = False
    return lent.view(kind).reshape(shape)
