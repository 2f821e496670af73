"""Flags the pixels among clouds, at their edges, in their shadows, and on an uneven sea."""

import operator
from collections.abc import Hashable, Sequence
from functools import partial, reduce
from typing import NamedTuple

import numpy as np
import xarray as xr

from xr_albedo._definitions import flags
from xr_albedo._definitions.flags import Flag
from xr_albedo._engine.arrays import Field, only_where
from xr_albedo._engine.chunks.blocks import Arrays
from xr_albedo._engine.chunks.images import around
from xr_albedo._engine.evaluation import evaluate
from xr_albedo._physics.clouds import fringe, surroundings
from xr_albedo._physics.maths import UNKNOWN

REACH = 12  # pixels: no shadow is sought further from its cloud
_IMPOSSIBLE_LENGTH = 1e4  # pixels: a shadow this long comes of places that do not differ
_NO_VALUE = flags.EXPLAINS | Flag.MISSING
_NOT_BARE_LAND = _NO_VALUE | Flag.WATER | Flag.SNOW
_EDGE = Flag.POSSIBLY_CLOUD | Flag.CLOUD_SPATIAL_COHERENCE
_SHADOW = Flag.POSSIBLY_CLOUD | Flag.CLOUD_SHADOW
_PLACE = ("latitude", "longitude")
_ANGLES = ("solar_zenith", "solar_azimuth", "sensor_zenith", "sensor_azimuth")
# No flag uses the sign bit. In an input it marks a pixel beyond the image, and in the result of
# `_flag_edges` a cloud's own rim.
_OUTSIDE = _RIM = -(2**31)
# The steps in rows and columns to the 3 x 3 pixels: the centre, the four sides, and the corners.
_SIDES = ((-1, 0), (1, 0), (0, -1), (0, 1))
_WINDOW = ((0, 0), *_SIDES, (-1, -1), (-1, 1), (1, -1), (1, 1))


class _Sides(NamedTuple):
    """One quantity in the four pixels beside another."""

    above: Field
    below: Field
    left: Field
    right: Field


def _is_rough_sea(window_flags: Sequence[Field], window_t11: Sequence[Field]) -> Field:
    present = [flag != _OUTSIDE for flag in window_flags]
    afloat = (
        flags.has(flag, int(Flag.WATER) | _OUTSIDE) for flag in window_flags
    )  # a shore is not even
    return reduce(operator.and_, afloat, surroundings.is_uneven(window_t11[0], window_t11, present))


def _flag_edges(window_flags: Sequence[Field], window_t11: Sequence[Field] | None) -> Field:
    """Flag the pixels beside cloud and the rough sea, and mark the cloud's own rim."""
    centre, sides = window_flags[0], window_flags[1:5]
    doubtful = flags.has(reduce(operator.or_, sides), Flag.CLOUD) & ~flags.has(centre, _NO_VALUE)
    if window_t11 is not None:
        rough = partial(_is_rough_sea, window_flags, window_t11)
        doubtful = doubtful | only_where(flags.has(centre, Flag.WATER), rough, False)
    open_sides = (~flags.has(flag, int(Flag.CLOUD) | _OUTSIDE) for flag in sides)
    rim = flags.has(centre, Flag.CLOUD) & reduce(operator.or_, open_sides)
    return centre | flags.where(doubtful, _EDGE) | flags.where(rim, _RIM)


def _edges(flag: np.ndarray, t11: np.ndarray | None) -> np.ndarray:
    """Apply `_flag_edges` to images. All pixels go as one row, and then the borders go again."""
    shape, (rows, columns) = flag.shape, flag.shape[-2:]
    flag, t11 = np.ravel(flag), None if t11 is None else np.ravel(t11)
    steps, margin = [y * columns + x for y, x in _WINDOW], columns + 1
    found = np.empty(flag.size, np.int32)
    inner = found[margin:-margin]

    def shifted(values: np.ndarray | None) -> list[np.ndarray] | None:
        return None if values is None else [values[margin + n :][: inner.size] for n in steps]

    inner[:] = evaluate(_flag_edges, window_flags=shifted(flag), window_t11=shifted(t11))

    frame = np.ones((rows, columns), bool)
    frame[1:-1, 1:-1] = False
    row, column = np.divmod(border := np.flatnonzero(frame), columns)
    border = border + np.arange(0, found.size, frame.size)[:, None]
    window_flags = [
        np.where(
            _is_within(row + y, column + x, shape), flag.take(border + n, mode="clip"), _OUTSIDE
        )
        for (y, x), n in zip(_WINDOW, steps, strict=True)
    ]
    window_t11 = None if t11 is None else [t11.take(border + n, mode="clip") for n in steps]
    found[border] = evaluate(_flag_edges, window_flags=window_flags, window_t11=window_t11)
    return found.reshape(shape)


def _is_within(row: np.ndarray, column: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    return (row >= 0) & (row < shape[-2]) & (column >= 0) & (column < shape[-1])


def _shadow_in_pixels(
    cloud_tops: Sequence[Field],
    latitude: _Sides,
    longitude: _Sides,
    rows_apart: Field,
    columns_apart: Field,
    solar_zenith: Field,
    solar_azimuth: Field,
    sensor_zenith: Field = UNKNOWN,
    sensor_azimuth: Field = UNKNOWN,
) -> tuple[Field, Field]:
    """Return how many rows and columns away the shadow of the highest of some tops falls.

    The neighbours' places say how the image lies. They are two pixels apart, or one at a border.
    """
    height = reduce(np.maximum, cloud_tops)
    shadow = surroundings.shadow_offset(
        height, solar_zenith, solar_azimuth, sensor_zenith, sensor_azimuth
    )
    down = surroundings.offset_between(
        latitude.above, longitude.above, latitude.below, longitude.below
    )
    across = surroundings.offset_between(
        latitude.left, longitude.left, latitude.right, longitude.right
    )
    rows, columns = surroundings.in_pixels(shadow, down, across)
    return rows * rows_apart, columns * columns_apart


def _add_shadows(at: Arrays, rim: np.ndarray, found: np.ndarray) -> None:
    """Mark the line from each pixel on a cloud's rim to where its top's shadow falls."""
    flat, (rows, columns) = {name: np.ravel(x) for name, x in at.items()}, found.shape[-2:]
    rim = rim[flat["cloud_top"][rim] > 0]
    row, column = rim // columns % rows, rim % columns
    exists = _Sides(row > 0, row < rows - 1, column > 0, column < columns - 1)
    sides = [rim + there * (y * columns + x) for there, (y, x) in zip(exists, _SIDES, strict=True)]
    down, across = evaluate(
        _shadow_in_pixels,
        cloud_tops=[flat["cloud_top"].take(index) for index in (rim, *sides)],
        **{name: _Sides(*map(flat[name].take, sides)) for name in _PLACE},
        rows_apart=np.add(exists.above, exists.below, dtype=np.float32),
        columns_apart=np.add(exists.left, exists.right, dtype=np.float32),
        **{name: flat[name].take(rim) for name in _ANGLES if name in at},
    )
    length, marks = np.maximum(np.abs(down), np.abs(across)), found.reshape(-1)
    down, across = down / length, across / length
    steps, casting = np.rint(length) * (length < _IMPOSSIBLE_LENGTH), np.arange(rim.size)
    for step in range(1, REACH + 1):
        casting = casting[steps[casting] >= step]
        y, x = (np.rint(step * part[casting]).astype(int) for part in (down, across))
        inside = _is_within(row[casting] + y, column[casting] + x, found.shape)
        shaded = (rim[casting] + y * columns + x)[inside]
        marks[shaded[~flags.has(marks[shaded], _NO_VALUE)]] |= int(_SHADOW)


def _mark(at: Arrays) -> Arrays:
    flag = at["quality_flag"]
    doubted = flags.has(flag, Flag.CLOUD | Flag.POSSIBLY_CLOUD)
    crowded = surroundings.is_crowded(doubted) & ~doubted & ~flags.has(flag, _NOT_BARE_LAND)
    found = _edges(flag | flags.where(crowded, flags.UNUSUALLY_BRIGHT), at.get("t11"))
    rim = np.flatnonzero(found < 0)
    found.reshape(-1)[rim] &= ~_RIM
    if "cloud_top" in at:
        _add_shadows(at, rim, found)
    return {"quality_flag": found}


def marked(
    ds: xr.Dataset, flag: xr.Variable, tops: xr.Variable | None, dims: tuple[Hashable, ...]
) -> xr.Variable:
    """Return the flags with those added. Shadows need the clouds' `tops` and the sun's azimuth."""
    at = {"quality_flag": flag}
    if "brightness_temperature_11" in ds:
        at["t11"] = ds.variables["brightness_temperature_11"]
    shadows = tops is not None and all(name in ds for name in (*_PLACE, *_ANGLES[:2]))
    if shadows and tops is not None:
        names = (*_PLACE, *_ANGLES)
        at |= {"cloud_top": tops} | {name: ds.variables[name] for name in names if name in ds}
    reach = dict.fromkeys(dims, REACH + 1 if shadows else surroundings.CROWD // 2)
    found = around(_mark, at, ["quality_flag"], reach, np.int32)["quality_flag"]
    return found.transpose(*flag.dims, ...)


def _distance(at: Arrays) -> Arrays:
    return {"distance": fringe.distance(at["quality_flag"])}


def cloud_distance(flag: xr.Variable, dims: tuple[Hashable, ...]) -> xr.Variable:
    """Return each pixel's `fringe.distance`, given the finished flags."""
    reach = dict.fromkeys(dims, fringe.FAR - 1)
    found = around(_distance, {"quality_flag": flag}, ["distance"], reach, np.int8)["distance"]
    return found.transpose(*flag.dims, ...)
