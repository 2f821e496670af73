import numpy as np
import pytest

from xr_albedo._engine import disk_cache


@pytest.fixture
def counted(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    calls = []

    @disk_cache.on_disk
    def doubled(x):
        calls.append(x)
        return 2 * x

    return doubled, calls


def test_a_result_is_kept_for_its_own_arguments_and_sources(counted, monkeypatch):
    doubled, calls = counted
    found = [doubled(np.array(x)).tolist() for x in ([1, 2], [1, 3], [1, 2])]
    assert (found, len(calls)) == ([[2, 4], [2, 6], [2, 4]], 2)
    monkeypatch.setattr(disk_cache, "_INSTALLATION", "edited")
    doubled(np.array([1, 2]))
    assert len(calls) == 3


def test_the_cache_is_bounded(counted, monkeypatch, tmp_path):
    monkeypatch.setattr(
        disk_cache, "_MOST", 27_000
    )  # three arrays, and the small files beside them
    for k in range(5):
        counted[0](np.full(1000, k, float))
    sizes = [file.stat().st_size for file in tmp_path.rglob("*.built")]
    assert sizes.count(8000) == 3
    assert sum(sizes) <= 27_000


def test_a_large_array_is_stored_once_however_many_results_hold_it(counted, tmp_path):
    values = np.random.default_rng(0).random((3, 1001))
    kept = counted[0](values)
    more = disk_cache.made_once("more", lambda: [kept[1:], kept.T[:3], values[0], kept[::-1]])
    for found, wanted in zip(
        more, (2 * values[1:], 2 * values.T[:3], values[0], 2 * values[::-1]), strict=True
    ):
        np.testing.assert_array_equal(found, wanted)
    assert np.shares_memory(more[0], kept)
    assert more[3].ctypes.data % 64 == 0
    assert not kept.flags.writeable


@pytest.mark.parametrize("left", [None, 0, 4000, 4001])
def test_arrays_that_are_lost_or_cut_short_are_made_again(counted, tmp_path, left):
    doubled, calls = counted
    doubled(values := np.arange(1000.0))
    file = max(tmp_path.rglob("*.built"), key=lambda file: file.stat().st_size)
    file.unlink() if left is None else file.write_bytes(file.read_bytes()[:left])
    for _ in range(2):
        np.testing.assert_array_equal(doubled(values), 2 * values)
    assert len(calls) == 2
