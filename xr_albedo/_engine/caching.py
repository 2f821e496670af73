"""Keeping what is costly to build, safely among threads."""

import functools
import importlib
import logging
import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, ParamSpec, TypeVar

P = ParamSpec("P")
T = TypeVar("T")
# One for all, since the builders call each other and share pandas indexes, whose first look-up
# is not safe among threads.
_LOCK = threading.RLock()
if hasattr(os, "register_at_fork"):  # a child must not start with it held by a thread that is gone
    os.register_at_fork(
        before=_LOCK.acquire, after_in_parent=_LOCK.release, after_in_child=_LOCK.release
    )
_SLOW = 3.0  # seconds
_ANNOUNCED = threading.Lock()  # held for good, once the user has been told


def cached(most: int | None = None) -> Callable[[Callable[P, T]], Callable[P, T]]:
    """Keep a function's last `most` results. Other threads wait for one that is being built."""

    def decorate(function: Callable[P, T]) -> Callable[P, T]:
        remembering: Callable[..., T] = functools.lru_cache(most)(function)

        @functools.wraps(function)
        def locked(*args: P.args, **kwargs: P.kwargs) -> T:
            with _LOCK:
                return remembering(*args, **kwargs)

        return locked

    return decorate


@cached()
def scipy(part: str) -> Any:
    """Import a part of scipy that few calls need. Two threads at once could deadlock in it."""
    return importlib.import_module(f"scipy.{part}")


def _announce_compiling() -> None:
    if _ANNOUNCED.acquire(blocking=False):
        logging.getLogger("xr_albedo").warning(
            "xr_albedo is compiling its code for this machine, which takes some seconds."
        )


@contextmanager
def compiling() -> Iterator[None]:
    """Say why the user waits, if a compilation turns out to be slow: once in a process."""
    timer = threading.Timer(_SLOW, _announce_compiling)
    timer.daemon = True
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
