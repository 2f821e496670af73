"""Tables of observations, with a row for each image, cell and part of the cell.

The parts are its land, its sea, and the land that is unusually bright by the maps.

A row counts all its pixels, and holds the mean of those of the best `rank`. The same step makes
rows of pixels, and of the rows that two strips of an image have for one cell.
"""

import json
import zlib
from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from xr_albedo._definitions import flags, quality
from xr_albedo._definitions.flags import Flag
from xr_albedo._engine.chunks.blocks import Arrays

Rows = dict[str, np.ndarray]
AT_NIGHT = quality.UNUSABLE - 1  # a rank, so that a gap takes its daytime reason
KEYS = ("image", "cell", "part")
LAND, SEA, UNUSUAL = range(3)  # the parts
# Pixels by day, those that were judged clear or cloudy, and those that are or may be cloud.
TALLIES = ("daylit", "judged", "cloudy", "area")
# Of the pixels of the best rank: their number, their area, and the sum of their areas' squares.
USED = ("used", "used_area", "used_area_squared")
_NO_MEANS = (*KEYS, *TALLIES, *USED, "rank", "quality_flag", "typical_flag")
DAY = 86400  # seconds
_NAN = -32768


class Groups:
    """Some values sorted into groups by a key, and the sums and means within each."""

    def __init__(self, key: np.ndarray) -> None:
        self.index, self.keys = pd.factorize(key)  # by hashing, so in linear time
        self.size = self.keys.size

    def with_index(self, index: np.ndarray) -> "Groups":
        """Return the same groups for other values, given the number of the group of each."""
        other = object.__new__(Groups)
        other.index, other.keys, other.size = index, self.keys, self.size
        return other

    def among(self, chosen: np.ndarray) -> "Groups":
        """Return the same groups with only some of the values in them."""
        return self.with_index(self.index[chosen])

    @cached_property
    def count(self) -> np.ndarray:
        """The number of values in each group."""
        return np.bincount(self.index, minlength=self.size)

    def sum(self, values: np.ndarray) -> np.ndarray:
        """Return each group's sum."""
        return np.bincount(self.index, values, self.size)

    def mean(self, values: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
        """Return each group's weighted mean of the values that are not NaN."""
        known = ~np.isnan(values)
        weights = known if weights is None else known * weights
        return self.sum(np.where(known, values, 0) * weights) / self.sum(weights)

    def reduce(self, join: np.ufunc, values: np.ndarray, initial: float) -> np.ndarray:
        """Return each group's values joined by a function such as ``np.maximum``."""
        found = np.full(self.size, initial, values.dtype)
        join.at(found, self.index, values)
        return found

    def any_of(self, values: np.ndarray) -> np.ndarray:
        """Return one value of each group, for what is the same throughout it."""
        found = np.zeros(self.size, values.dtype)
        found[self.index] = values
        return found

    def best(self, rank: np.ndarray, marks: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return each group's best rank, all the flags at that rank, and the values to be used."""
        top = self.reduce(np.maximum, rank, AT_NIGHT)
        at_top = rank == top[self.index]
        found = self.reduce(np.bitwise_or, marks * at_top, 0)
        return top, found, np.flatnonzero(at_top & (rank > quality.UNUSABLE))


def cell_in_image(rows: Arrays) -> np.ndarray:
    """Return one number for each image and cell."""
    return rows["image"].astype(np.int64) << 31 | rows["cell"]


def key(rows: Arrays) -> np.ndarray:
    """Return one number for each image, cell and part."""
    return cell_in_image(rows) << 2 | rows["part"]


def pooled(rows: Arrays) -> tuple[Rows, Groups, np.ndarray]:
    """Return one row for all that share their `KEYS`; and the groups of those used, and which."""
    groups = Groups(key(rows))
    found = {name: groups.any_of(rows[name]) for name in KEYS}
    found |= {name: groups.sum(rows[name]) for name in TALLIES}
    found["rank"], found["quality_flag"], used = groups.best(rows["rank"], rows["quality_flag"])

    groups, area = groups.among(used), rows.get("used_area", rows["area"])[used]
    if "used" in rows:
        found |= {name: groups.sum(rows[name][used]) for name in USED}
    else:  # each is one pixel
        found |= dict(zip(USED, (groups.count, groups.sum(area), groups.sum(area**2)), strict=True))
    for name in (name for name in rows if name not in _NO_MEANS):
        values = rows[name][used]
        if np.isnan(values).any():
            found[name] = groups.mean(values, area)
        else:
            found[name] = groups.sum(values * area) / found["used_area"]
    marks = rows.get("typical_flag", rows["quality_flag"])[used]
    most = {
        flag: 2 * groups.sum(flags.has(marks, flag) * area) >= found["used_area"] * (1 - 1e-6)
        for flag in Flag(int(np.bitwise_or.reduce(marks, initial=0)))
    }
    found["typical_flag"] = flags.combined(most) * (found["used"] > 0)
    return found, groups, used


def joined(parts: Sequence[Arrays]) -> Rows:
    """Return the rows of some tables. A column that one of them lacks is NaN there."""
    sizes = [part["cell"].size for part in parts]
    return {
        name: np.concatenate(
            [
                part[name] if name in part else np.full(size, np.nan, np.float32)
                for part, size in zip(parts, sizes, strict=True)
            ]
        )
        for name in dict.fromkeys(name for part in parts for name in part)
    }


def chosen(rows: Arrays, which: np.ndarray | slice) -> Rows:
    """Return some rows."""
    return {name: column[which] for name, column in rows.items()}


def _step(name: str) -> float:
    """Return what a column of floats is rounded to, so that it fits in 16 bits."""
    if name.endswith(("zenith", "azimuth", "wind_speed", "water_vapour", "time")):
        return 0.01
    return 0.05 if name == "surface_pressure" else 5e-4 if name == "aod550" else 1e-4


def compact(rows: Arrays) -> Rows:
    """Return rows with their floats as 16-bit integers, and their integers as 32-bit ones."""
    return {
        name: np.nan_to_num(np.rint(x / _step(name)).clip(-32000, 32000), nan=_NAN).astype("<i2")
        if x.dtype.kind == "f"
        else x.astype("<i4")
        for name, x in rows.items()
    }


def expanded(rows: Arrays) -> Rows:
    """Undo `compact`."""
    return {
        name: np.where(x == _NAN, np.float32("nan"), x * np.float32(_step(name)))
        if x.dtype.itemsize == 2
        else x
        for name, x in rows.items()
    }


def packed(rows: Arrays) -> bytes:
    """Return `compact` rows, compressed. Each column's high bytes go together, which helps that."""
    header = json.dumps({name: x.dtype.str for name, x in rows.items()}).encode() + b"\n"
    planes = (
        np.ascontiguousarray(x).view(np.uint8).reshape(-1, x.itemsize).T for x in rows.values()
    )
    packer = zlib.compressobj(1, strategy=zlib.Z_RLE)
    return packer.compress(header + b"".join(x.tobytes() for x in planes)) + packer.flush()


def unpacked(content: bytes) -> Rows:
    """Undo `packed`."""
    header, _, planes = zlib.decompress(content).partition(b"\n")
    types = {name: np.dtype(kind) for name, kind in json.loads(header).items()}
    widths = [kind.itemsize for kind in types.values()]
    table = np.frombuffer(planes, np.uint8).reshape(sum(widths), -1)
    columns = np.split(table, np.cumsum(widths)[:-1])
    return {
        name: x.T.copy().view(kind)[:, 0]
        for (name, kind), x in zip(types.items(), columns, strict=True)
    }
