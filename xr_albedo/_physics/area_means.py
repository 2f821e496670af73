"""The one way of averaging over an area, for ``to_grid()``, ``at()`` and the record.

The pixels that count are those of the best rank, by the rule of `quality`. Each weighs as its area,
or less if it is near cloud. The mean has the doubts of any of them, and the other flags of half of
their area. Only the part of the error that is each pixel's own grows smaller.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from xr_albedo._definitions import flags, quality
from xr_albedo._definitions.flags import Flag
from xr_albedo._definitions.groups import Groups
from xr_albedo._physics import budget
from xr_albedo._physics.budget import EACH, Errors
from xr_albedo._physics.clouds import fringe

Columns = dict[Any, np.ndarray]
_WATER, _UNWEIGHTED = "is water", "area over weight"


class Pool(NamedTuple):
    """Sums over the pixels that count in each of some places. Pools of any parts can be merged."""

    keys: Columns  # that name the place
    rank: np.ndarray
    flags: np.ndarray  # all that are found at that rank
    tallies: Columns  # sums over all the pixels, whatever their rank
    pixels: np.ndarray
    area: np.ndarray
    area_squared: np.ndarray
    flagged: Columns  # the area that has each flag
    sums: Columns  # Σ area value
    gaps: Columns  # the area where a value is NaN, if there is any
    errors: dict[str, Errors]  # of the sums

    def weight_of(self, name: Any) -> np.ndarray:
        """Return the area that has a value, or NaN if there is none."""
        if name not in self.gaps:
            return np.where(self.area > 0, self.area, np.nan)
        known = self.area - self.gaps[name]
        return np.where(known > 1e-9 * self.area, known, np.nan)

    def mean(self, name: Any) -> np.ndarray:
        """Return ``Σ area value / Σ area``."""
        return self.sums[name] / (self.weight_of(name) if name in self.gaps else self.area)

    @property
    def shrinking(self) -> np.ndarray:
        """What the mean leaves of an error that is each pixel's own, and alike in size."""
        return np.sqrt(self.area_squared) / self.area

    @property
    def typical_flags(self) -> np.ndarray:
        """The flags that half of the area has."""
        most = {flag: 2 * x >= self.area * (1 - 1e-6) for flag, x in self.flagged.items()}
        return flags.combined(most) * (self.area > 0)

    @property
    def quality_flag(self) -> np.ndarray:
        """The flags of the mean."""
        return quality.verdict(self.rank, self.flags, self.typical_flags)

    def add_uniform(self, name: Any, values: np.ndarray) -> None:
        """Add a quantity that is taken to be the same in all the pixels of a place."""
        unknown = np.isnan(values)
        self.sums[name] = np.where(unknown, 0, values) * self.area
        if self.area[unknown].any():
            self.gaps[name] = unknown * self.area

    def scaled(self, factor: np.ndarray) -> "Pool":
        """Return the pool of pixels whose areas are some times larger."""

        def times(columns: Columns) -> Columns:
            return {name: factor * column for name, column in columns.items()}

        return self._replace(
            area=factor * self.area,
            area_squared=factor**2 * self.area_squared,
            flagged=times(self.flagged),
            sums=times(self.sums),
            gaps=times(self.gaps),
            errors={name: x.each(lambda part: factor * part) for name, x in self.errors.items()},
        )


class Pixels(NamedTuple):
    """Pixels in one row, each with the keys of its place."""

    keys: Columns
    rank: np.ndarray  # see `quality`
    flags: np.ndarray
    area: np.ndarray  # in any one unit
    values: Columns
    errors: Mapping[str, Errors] = {}
    tallies: Mapping[str, np.ndarray] = {}


def away_from_cloud(pixels: Pixels, distance: np.ndarray) -> Pixels:
    """Return pixels that count for less near cloud. Their pool must go through `in_proportion`."""
    weight = fringe.weight(distance)
    return pixels._replace(
        keys={**pixels.keys, _WATER: flags.has(pixels.flags, Flag.WATER)},
        area=pixels.area * weight,
        values={**pixels.values, _UNWEIGHTED: 1 / weight},
    )


def in_proportion(pool: Pool) -> Pool:
    """Join the land and the water that `away_from_cloud` has kept apart, by their true areas.

    So cloud over a shore gives no more say to the water beside it.
    """
    if _UNWEIGHTED not in pool.sums:
        return pool
    pool = pool.scaled(np.nan_to_num(pool.mean(_UNWEIGHTED)))
    del pool.sums[_UNWEIGHTED]
    return merged([pool], by=[name for name in pool.keys if name != _WATER])


def pooled(pixels: Pixels) -> tuple[Pool, Groups, np.ndarray]:
    """Return the pool of some pixels; and the places of those that count, and their numbers."""
    every = Groups(*pixels.keys.values())
    best = quality.best(pixels.rank, pixels.flags, every)
    used = np.flatnonzero(best.used)

    def counting(column: np.ndarray) -> np.ndarray:
        return column if used.size == column.size else column.take(used)

    places, area, marks = every.among(used), counting(pixels.area), counting(pixels.flags)
    area = area.astype(float)
    pool = Pool(
        keys={name: every.any_of(key) for name, key in pixels.keys.items()},
        rank=best.rank,
        flags=best.flags,
        tallies={name: every.sum(column) for name, column in pixels.tallies.items()},
        pixels=places.count,
        area=places.sum(area),
        area_squared=places.sum(area**2),
        flagged={},
        sums={},
        gaps={},
        errors={},
    )
    for flag in Flag(int(np.bitwise_or.reduce(marks, initial=0))):
        pool.flagged[flag] = places.sum(area * flags.has(marks, flag))
    for name, column in pixels.values.items():
        terms = counting(column) * area
        if (gaps := np.isnan(terms)).any():
            terms[gaps], pool.gaps[name] = 0, places.sum(area * gaps)
        pool.sums[name] = places.sum(terms)
    for name, errors in pixels.errors.items():
        pool.errors[name] = budget.carried(errors.each(counting), area, places, pixel=EACH)
    return pool, places, used


def merged(pools: Sequence[Pool], by: Sequence[str] | None = None) -> Pool:
    """Return the pool of all the pixels of some others, by all their keys or `by` some."""

    def joined(columns: Sequence[Any]) -> np.ndarray:
        pairs = zip(columns, pools, strict=True)
        return np.concatenate([np.broadcast_to(x, pool.rank.shape) for x, pool in pairs])

    def column(field: str) -> np.ndarray:
        return joined([getattr(pool, field) for pool in pools])

    def columns(field: str) -> Columns:
        own = [getattr(pool, field) for pool in pools]
        names = dict.fromkeys(name for some in own for name in some)
        return {name: joined([some.get(name, 0.0) for some in own]) for name in names}

    keys = {name: key for name, key in columns("keys").items() if by is None or name in by}
    places = Groups(*keys.values())
    best = quality.best(column("rank"), column("flags"), places)

    ends = np.cumsum([pool.rank.size for pool in pools])[:-1]
    counting = [
        (np.flatnonzero(used), index[used])
        for used, index in zip(np.split(best.used, ends), np.split(places.index, ends), strict=True)
    ]

    def summed(field: str) -> Columns:
        own = [getattr(pool, field) for pool in pools]
        found = {name: np.zeros(places.size) for some in own for name in some}
        for some, (rows, into) in zip(own, counting, strict=True):
            for name, values in some.items():
                np.add.at(found[name], into, values[rows])
        return found

    errors = {}
    for name in pools[0].errors:
        parts = zip(*(pool.errors[name] for pool in pools), strict=True)
        each = Errors(*(x[0] if budget.is_absent(x[0]) else joined(x) for x in parts))
        errors[name] = budget.carried(each, best.used, places, pixel=EACH)
    return Pool(
        keys={name: places.any_of(key) for name, key in keys.items()},
        rank=best.rank,
        flags=best.flags,
        tallies={name: places.sum(x) for name, x in columns("tallies").items()},
        pixels=places.sum(column("pixels") * best.used),
        area=places.sum(column("area") * best.used),
        area_squared=places.sum(column("area_squared") * best.used),
        flagged=summed("flagged"),
        sums=summed("sums"),
        gaps=summed("gaps"),
        errors=errors,
    )
