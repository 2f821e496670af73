import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from xr_albedo._definitions.flags import Flag
from xr_albedo._retrievals.cloud_screening import neighbours


@given(st.integers(1, 9), st.integers(1, 20), st.integers(0, 99))
def test_edges_and_rough_sea_stop_at_each_images_border(rows, columns, seed):
    random, shape = np.random.default_rng(seed), (2, rows, columns)
    kinds = [Flag.CLOUD, Flag.WATER, 0]
    flags = random.choice(kinds, shape, p=[0.05, 0.9, 0.05]).astype("i4")
    warmth = random.normal(290, 0.4, shape).astype("f4")
    cross, square = ndimage.generate_binary_structure(2, 1)[None], np.ones((1, 3, 3))
    beside = ndimage.binary_dilation(flags == Flag.CLOUD, cross) & (flags != Flag.CLOUD)
    afloat = ndimage.binary_erosion(flags == Flag.WATER, square, border_value=1)
    deviation = ndimage.generic_filter(
        warmth, np.nanstd, footprint=square, mode="constant", cval=np.nan
    )
    found = neighbours._mark({"quality_flag": flags, "t11": warmth})["quality_flag"]
    doubt = beside | (afloat & (deviation > 0.4))
    np.testing.assert_array_equal(found, flags | doubt * neighbours._EDGE)
