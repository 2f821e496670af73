import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from xr_albedo._engine import memory


@pytest.fixture(autouse=True)
def spare(monkeypatch):
    monkeypatch.setattr(memory, "_SPARE", {})


@pytest.mark.parametrize(
    "part", [lambda x: x[3:].T, lambda x: x.view("u1"), memoryview, pickle.PickleBuffer]
)
def test_memory_is_used_again_only_when_no_view_is_left(part):
    first = memory.empty((300, 300), "f4")
    address, held = first.ctypes.data, part(first)
    del first
    second = memory.empty((300, 300), "f4")
    assert second.ctypes.data != address
    del held
    assert memory.empty((301, 299), "i4").ctypes.data == address


def test_what_is_kept_is_bounded():
    arrays = [memory.empty((10**6 + 10**5 * k,), "f4") for k in range(30)]
    del arrays
    assert memory._MOST / 2 < sum(x.size for x in memory._SPARE.values()) <= memory._MOST


def test_no_more_is_kept_than_was_in_use_at_once():
    for k in range(30):
        memory.empty((10**6 + 10**5 * k,), "f4")
    assert len(memory._SPARE) == 1


def test_threads_never_share_an_array():
    def kept(k):
        array = memory.empty((50_000,), "i4")
        array[:] = k
        return (np.sort(array) == k).all() and (array == k).all()

    with ThreadPoolExecutor(8) as pool:
        assert all(pool.map(kept, range(400)))
