import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from xr_albedo._engine.chunks import images

WEIGHTS = np.random.default_rng(0).integers(1, 9, (1, 5, 3))


def smear(at):
    return {"sum": ndimage.correlate(at["a"] + at["b"], WEIGHTS, mode="constant")}


@pytest.mark.parametrize("thin", [0, np.inf])
@given(rows=st.integers(1, 14), columns=st.integers(1, 11))
def test_chunks_change_nothing_whether_joined_or_patched(thin, rows, columns):
    random = np.random.default_rng(1)
    a = xr.Variable(("y", "time", "x"), random.integers(0, 99, (14, 2, 11)))
    b = xr.Variable("x", random.integers(0, 99, 11))
    wanted = smear({"a": a.values.swapaxes(0, 1), "b": b.values})["sum"].swapaxes(0, 1)
    at = {"a": a.chunk({"y": rows, "x": columns}), "b": b}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(images, "_THIN", thin)
        found = images.around(smear, at, ["sum"], {"y": 2, "x": 1})["sum"].compute()
    np.testing.assert_array_equal(found, wanted)
