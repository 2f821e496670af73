import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from scipy.interpolate import RegularGridInterpolator

from xr_albedo._engine import compiler as lanes
from xr_albedo._engine.chunks.blocks import Keyed
from xr_albedo._engine.compiler import machine

F = np.float32
NUMBERS = st.sampled_from([np.nan, np.inf, -np.inf, 0, 1]) | st.floats(-9, 9, width=32)


def everything(at):
    a, b, flag = at["a"], at["b"], at["a_flag"]
    rare = lanes.sometimes(a > 5, lambda: {"rare": a / b, "marked": flag | 64}, {"marked": flag})
    return rare | {
        "least": np.minimum(a, b),
        "most": np.maximum(F(1), a),
        "held": np.clip(a, F(-1), b),
        "root": np.sqrt(np.abs(a)) - np.floor(b),
        "chosen": np.where(~(a < b) & (flag & 2 != 0), -a, np.rint(b)),
        "absent": np.where(np.isnan(a * F("nan")), b * (a >= b), a),
        "shifted": ~flag >> 1,
    }


@given(st.data())
def test_it_does_as_numpy_does(data):
    shapes = data.draw(arrays.mutually_broadcastable_shapes(num_shapes=3, min_side=0, max_side=7))
    kinds = {"a": ("f4", NUMBERS), "b": ("f4", NUMBERS), "a_flag": ("i4", st.integers(0, 9))}
    at = {
        name: data.draw(arrays.arrays(kind, shape, elements=values))
        for (name, (kind, values)), shape in zip(kinds.items(), shapes.input_shapes, strict=True)
    }
    with np.errstate(all="ignore"):
        expected = everything(at)
    for name, found in lanes.run(everything, at).items():
        np.testing.assert_array_equal(found, np.broadcast_to(expected[name], shapes.result_shape))


@pytest.mark.parametrize("size", [15, 16, 17, 65536 + 3])
def test_any_layout_and_type_of_input(size):
    a = np.arange(4.0 * size).reshape(2, -1)[::-1, ::2].T
    at = {"a": a, "b": np.array([3, 5], ">i2"), "a_flag": np.uint8(2)}
    np.testing.assert_array_equal(lanes.run(everything, at)["least"], np.minimum(a, [3, 5]))


def looked_up(at, tables):
    found = lanes.Table(*tables.value).at(*at.values())
    return {str(k): x for k, x in enumerate(found)}


@pytest.mark.parametrize(("dims", "count"), [(1, 1), (2, 2), (3, 3), (4, 7), (5, 2)])
def test_tables_against_scipy_wherever_a_pixel_stands(dims, count):
    random = np.random.default_rng(dims)
    nodes = [np.cumsum(random.uniform(1, 2, 3 + k)) for k in range(dims)]
    tables = list(random.random((count, *map(len, nodes)), "f4"))
    points = random.uniform(0.5, 6, (50, dims)).astype("f4")

    def ours(rows):
        at = dict(zip("abcde", rows.T, strict=False))
        return np.array([*lanes.run(looked_up, at, Keyed((nodes, tables))).values()])

    lines = (RegularGridInterpolator(nodes, x, bounds_error=False, fill_value=None) for x in tables)
    np.testing.assert_allclose(ours(points), [line(points) for line in lines], atol=2e-5)
    np.testing.assert_array_equal(ours(points.repeat(16, 0))[:, ::16], ours(points))
    assert np.isnan(ours(points * np.nan)).all()
    assert ours(points * [[np.inf], [-np.inf]][dims % 2]).shape == (count, 50)


def test_a_pixel_cannot_steer_python():
    with pytest.raises(TypeError, match="value of its own"):
        lanes.run(lambda at: {"x": 1 if at["a"] > 0 else 0}, {"a": 1})


def test_the_cache_may_be_damaged_or_absent(tmp_path, monkeypatch):
    def run():
        machine.assembled = machine.cached()(machine.assembled.__wrapped__)
        return lanes.run(lambda at: {"x": at["a"] + 0.125}, {"a": 1})["x"]

    monkeypatch.setattr(machine, "assembled", machine.assembled)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    assert run() == 1.125
    (kept,) = tmp_path.rglob("*.built")
    whole, written = kept.read_bytes(), kept.stat().st_ino
    assert (run(), kept.stat().st_ino) == (1.125, written)
    kept.write_bytes(whole[:-40])
    assert (run(), kept.read_bytes()) == (1.125, whole)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(kept))  # a file, so nothing can be written in it
    assert run() == 1.125
