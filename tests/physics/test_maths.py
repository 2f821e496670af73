import numpy as np
import pytest

from xr_albedo._physics import maths

DEGREES = np.linspace(-720, 720, 5761, dtype="f4")
RADIANS = np.radians(DEGREES, dtype=float)


def test_sines_and_cosines():
    exact = np.sin(RADIANS), np.cos(RADIANS)
    np.testing.assert_allclose(maths.sin_cos_degrees(DEGREES), exact, atol=3e-7)


def test_their_inverses():
    cosines = np.linspace(-1, 1, 801, dtype="f4")
    np.testing.assert_allclose(maths.arccos(cosines), np.arccos(cosines, dtype=float), atol=5e-7)
    y, x = np.random.default_rng(0).normal(size=(2, 9999)).astype("f4")
    exact = np.degrees(np.arctan2(y, x, dtype=float))
    np.testing.assert_allclose(maths.arctan2_degrees(y, x), exact, atol=2e-5)


@pytest.mark.parametrize(("y", "x", "angle"), [(0, 0, 0), (0, -1, 180), (np.nan, 1, np.nan)])
def test_special_points(y, x, angle):
    np.testing.assert_equal(maths.arctan2_degrees(np.float32(y), np.float32(x)), angle)
