"""What a cloud does to the pixels around it: its edge, its shadow, and a sea that looks rough."""

from collections.abc import Hashable, Mapping
from functools import partial, reduce
from typing import Any

import numpy as np
import xarray as xr

from xr_albedo._definitions.flags import EXPLAINS, Flag
from xr_albedo._engine import compiler as lanes
from xr_albedo._engine import memory
from xr_albedo._engine.chunks.blocks import Arrays
from xr_albedo._engine.chunks.images import around
from xr_albedo._physics.maths import NAN, ONE, ZERO, known, sin_cos_degrees

REACH = 12  # pixels: no shadow is sought further from its cloud
_ROUGH_SEA = 0.4  # K, as a deviation among 3 x 3: more than the noise of any of these sensors
_KM = 111.2  # in a degree
_CLOUD, _WATER, _NO_VALUE = int(Flag.CLOUD), int(Flag.WATER), int(EXPLAINS | Flag.MISSING)
_EDGE = int(Flag.POSSIBLY_CLOUD | Flag.CLOUD_SPATIAL_COHERENCE)
_SHADOW = int(Flag.POSSIBLY_CLOUD | Flag.CLOUD_SHADOW)
_PLACE = ("latitude", "longitude")
_ANGLES = ("solar_zenith", "solar_azimuth", "sensor_zenith", "sensor_azimuth")
_OUTSIDE = -(2**31)  # in place of the flags of a pixel beyond the image
_RIM = _OUTSIDE  # marks a cloud's own edge, until the shadows are cast
_SIDES = {"up": (-1, 0), "down": (1, 0), "left": (0, -1), "right": (0, 1)}
_ALL = {"": (0, 0), **_SIDES, **{f"{y}, {x}": (y, x) for y in (-1, 1) for x in (-1, 1)}}


def _rough(at: Mapping[str, Any]) -> dict[str, Any]:
    inside = [at[f"{k}_flag"] != _OUTSIDE for k in _ALL]
    steps = [np.where(x, at[k] - at[""], ZERO) for k, x in zip(_ALL, inside, strict=True)]
    count, total, square = sum(ONE * x for x in inside), sum(steps), sum(x * x for x in steps)
    uneven = square * count - total * total > _ROUGH_SEA**2 * count * count
    # A shore is not even.
    afloat = (at[f"{k}_flag"] & (_WATER | _OUTSIDE) != 0 for k in _ALL)
    return {"rough": reduce(np.bitwise_and, afloat, uneven)}


def _nearby(at: Mapping[str, Any]) -> dict[str, Any]:
    """Flag the pixels beside cloud and the rough sea, and find the cloud's own edge."""
    here, sides = at["_flag"], [at[f"{side}_flag"] for side in _SIDES]
    doubt = (reduce(np.bitwise_or, sides) & _CLOUD != 0) & (here & _NO_VALUE == 0)
    if "" in at:
        doubt |= lanes.sometimes(here & _WATER != 0, partial(_rough, at), False)["rough"]
    open_side = reduce(np.bitwise_or, (x & (_CLOUD | _OUTSIDE) == 0 for x in sides))
    rim = np.where((here & _CLOUD != 0) & open_side, _RIM, 0)
    return {"flags": here | np.where(doubt, _EDGE, 0) | rim}


def _edges(images: Arrays) -> np.ndarray:
    """Return what `_nearby` finds. All pixels go as one row, and then the borders go again."""
    flat, shape = {end: np.ravel(x) for end, x in images.items()}, images["_flag"].shape
    (rows, columns), found = shape[-2:], memory.empty(shape, np.int32).ravel()
    steps, margin = {k: y * columns + x for k, (y, x) in _ALL.items()}, columns + 1
    inner = found[margin:-margin]
    given = {
        k + e: x[margin + n :][: inner.size] for k, n in steps.items() for e, x in flat.items()
    }
    lanes.run(_nearby, given, out={"flags": inner})
    frame = np.ones((rows, columns), bool)
    frame[1:-1, 1:-1] = False
    row, column = np.divmod(border := np.flatnonzero(frame), columns)
    border = border + np.arange(0, found.size, frame.size)[:, None]
    for k, (y, x) in _ALL.items():
        given |= {k + end: x.take(border + steps[k], mode="clip") for end, x in flat.items()}
        outside = (np.uintp(row + y) >= rows) | (np.uintp(column + x) >= columns)
        given[f"{k}_flag"] = np.where(outside, np.int32(_OUTSIDE), given[f"{k}_flag"])
    found[border] = lanes.run(_nearby, given)["flags"]
    return found.reshape(shape)


def _step(at: Mapping[str, Any], first: str, second: str) -> tuple[Any, Any]:
    """Return the km toward east and north from one neighbour to another."""
    north, east = (at[f"{role} {second}"] - at[f"{role} {first}"] for role in _PLACE)
    across = (east - 360 * np.rint(east / 360)) * sin_cos_degrees(at[f"latitude {first}"])[1]
    return _KM * across, _KM * north


def _lean(zenith: Any, azimuth: Any) -> list[Any]:
    sin, cos = sin_cos_degrees(zenith)
    return [sin / cos * x for x in sin_cos_degrees(azimuth)]


def _cast(at: Mapping[str, Any]) -> dict[str, Any]:
    """Return how many rows and columns away a cloud's shadow falls."""
    height = reduce(np.maximum, (at[f"cloud_top {side}"] for side in _SIDES), at["cloud_top"])
    sun = _lean(at["solar_zenith"], at["solar_azimuth"])
    # The cloud stands toward the sensor from where it is seen.
    view = _lean(at.get("sensor_zenith", NAN), at.get("sensor_azimuth", NAN))
    x, y = (known(toward, ZERO) - away for toward, away in zip(view, sun, strict=True))
    (ex, ny), (ec, nc) = _step(at, "up", "down"), _step(at, "left", "right")
    scale = height / (ex * nc - ec * ny)
    return {
        "rows": (x * nc - y * ec) * at["rows"] * scale,
        "columns": (y * ex - x * ny) * at["columns"] * scale,
    }


def _add_shadows(at: Arrays, edge: np.ndarray, flags: np.ndarray) -> None:
    """Mark the line from each pixel at a cloud's edge to where its top's shadow falls."""
    flat, (rows, columns) = {name: np.ravel(x) for name, x in at.items()}, flags.shape[-2:]
    edge = edge[flat["cloud_top"][edge] > 0]
    row, column = edge // columns % rows, edge % columns
    able = dict(
        zip(_SIDES, (row > 0, row < rows - 1, column > 0, column < columns - 1), strict=True)
    )
    given = {name: flat[name].take(edge) for name in ("cloud_top", *_ANGLES) if name in at}
    for side, (y, x) in _SIDES.items():
        beside = edge + able[side] * (y * columns + x)
        given |= {f"{name} {side}": flat[name].take(beside) for name in ("cloud_top", *_PLACE)}
    given |= {
        "rows": ONE * able["up"] + able["down"],
        "columns": ONE * able["left"] + able["right"],
    }
    down, across = lanes.run(_cast, given).values()
    length, marks = np.maximum(np.abs(down), np.abs(across)), flags.reshape(-1)
    down, across, steps = down / length, across / length, np.rint(length) * (length < 1e4)
    own = np.arange(edge.size)
    for k in range(1, REACH + 1):
        own = own[steps[own] >= k]
        y, x = (np.rint(k * part[own]).astype(int) for part in (down, across))
        inside = (np.uintp(row[own] + y) < rows) & (np.uintp(column[own] + x) < columns)
        shaded = (edge[own] + y * columns + x)[inside]
        marks[shaded[marks[shaded] & _NO_VALUE == 0]] |= _SHADOW


def _mark(at: Arrays) -> Arrays:
    flags = _edges({"_flag": at["quality_flag"]} | ({"": at["t11"]} if "t11" in at else {}))
    edge = np.flatnonzero(flags < 0)
    flags.reshape(-1)[edge] &= ~_RIM
    if "cloud_top" in at:
        _add_shadows(at, edge, flags)
    return {"quality_flag": flags}


def marked(
    ds: xr.Dataset, flags: xr.Variable, tops: xr.Variable | None, dims: tuple[Hashable, ...]
) -> xr.Variable:
    """Return the flags with those doubts. Shadows need the clouds' `tops` and the sun's azimuth."""
    at = {"quality_flag": flags}
    if "brightness_temperature_11" in ds:
        at["t11"] = ds.variables["brightness_temperature_11"]
    shadows = tops is not None and all(name in ds for name in (*_PLACE, *_ANGLES[:2]))
    if shadows and tops is not None:
        names = (*_PLACE, *_ANGLES)
        at |= {"cloud_top": tops} | {name: ds.variables[name] for name in names if name in ds}
    reach = dict.fromkeys(dims, REACH + 1 if shadows else 1)
    found = around(_mark, at, ["quality_flag"], reach, np.int32)["quality_flag"]
    return found.transpose(*flags.dims, ...)
