"""Tables of observations, with a row for each image, cell and part of the cell.

The parts are its land, its sea, and the land that is unusually bright by the maps.

A row counts all its pixels, and holds the means of those of the best rank.
"""

import json
import zlib
from collections.abc import Sequence

import numpy as np

from xr_albedo._engine.chunks.blocks import Arrays
from xr_albedo._io.files import packing
from xr_albedo._physics.area_means import Pool
from xr_albedo._physics.surfaces.ross_li import BRDF
from xr_albedo._retrievals.surface import uncertainty

Rows = dict[str, np.ndarray]
LAND, SEA, UNUSUAL = range(3)  # the parts
# Pixels by day, those that were judged clear or cloudy, and those that are or may be cloud.
TALLIES = ("daylit", "judged", "cloudy")
# `used` counts the pixels of the best rank, and `share` is the part's share of its cell, by day.
NO_MEANS = (
    "image",
    "cell",
    "part",
    *TALLIES,
    "used",
    "share",
    "rank",
    "quality_flag",
    "typical_flag",
)
SIGMAS = {source: f"sigma of {source}" for source in uncertainty.SOURCES}
OWN_BRDF = tuple(f"{kernel} weight" for kernel in BRDF._fields)  # if the user has given them
# What each column that is no variable of a result is rounded to, so that it fits in 16 bits.
_STEPS = dict.fromkeys(("share", "shrinking", *SIGMAS.values()), 1e-4)
_STEPS |= dict.fromkeys((*OWN_BRDF, "aod550"), 5e-4)
DAY = 86400  # seconds
_NAN = -32768


def of_pool(pool: Pool) -> Rows:
    """Return a row for each place of a pool."""
    return {
        **pool.keys,
        **pool.tallies,
        **{name: pool.mean(name) for name in pool.sums},
        "rank": pool.rank,
        "quality_flag": pool.flags,
        "typical_flag": pool.typical_flags,
        "used": pool.pixels,
    }


def joined(parts: Sequence[Arrays]) -> Rows:
    """Return the rows of some tables. A column that one lacks is NaN there, or 0 if it counts."""
    kinds = {name: column.dtype for part in parts for name, column in part.items()}

    def column(part: Arrays, name: str) -> np.ndarray:
        unknown = (
            np.float32("nan")
            if kinds[name].kind == "f"
            else kinds[name].type(_NAN * (kinds[name] == "<i2"))
        )
        return part[name] if name in part else np.full(part["cell"].size, unknown)

    return {name: np.concatenate([column(part, name) for part in parts]) for name in kinds}


def chosen(rows: Arrays, which: np.ndarray | slice) -> Rows:
    """Return some rows."""
    return {name: column[which] for name, column in rows.items()}


def _step(name: str) -> float:
    return _STEPS.get(name) or float(packing.step_of(name))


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


def _table(content: bytes) -> Rows:
    header, _, planes = content.partition(b"\n")
    types = {name: np.dtype(kind) for name, kind in json.loads(header).items()}
    widths = [kind.itemsize for kind in types.values()]
    table = np.frombuffer(planes, np.uint8).reshape(sum(widths), -1)
    columns = np.split(table, np.cumsum(widths)[:-1])
    return {
        name: x.T.copy().view(kind)[:, 0]
        for (name, kind), x in zip(types.items(), columns, strict=True)
    }


def unpacked(content: bytes) -> Rows:
    """Undo `packed`, for one table or for several in a row."""
    tables = []
    while content:
        unpacker = zlib.decompressobj()
        tables.append(_table(unpacker.decompress(content)))
        content = unpacker.unused_data
    return joined(tables) if tables[1:] else tables[0]
