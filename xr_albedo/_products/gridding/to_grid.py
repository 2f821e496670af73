"""``to_grid()``: the mean of the pixels in each cell of a model's grid."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xr_albedo._definitions import flags, quality
from xr_albedo._definitions.arguments import Skipped
from xr_albedo._definitions.flags import Flag
from xr_albedo._engine.chunks.blocks import Arrays, pixelwise
from xr_albedo._engine.chunks.fold import Fold, fold
from xr_albedo._io.decoding.names import place_of
from xr_albedo._io.metadata import labels, layout, results
from xr_albedo._io.spatial import geometry
from xr_albedo._products import means
from xr_albedo._products.gridding.areas import relative_area
from xr_albedo._products.gridding.cells import described
from xr_albedo._products.gridding.targets import target

_NO_VALUE = np.int64(1) << 32  # beside a pixel's flags


class _Rows(NamedTuple):
    """Each kind of pixel that counts, in each cell that has any: a swath meets few of a world's.

    The rows of cells with nothing usable come last, one for each, and have no sums.
    """

    shape: tuple[int, ...]
    cell: np.ndarray
    kind: np.ndarray  # the pixels' flags, and `_NO_VALUE`
    sums: dict[Any, np.ndarray]


def _best(skip: quality.Skip, cell: np.ndarray, kind: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return the entries that count and the row of each, and then the rows' cells and kinds."""
    code, kinds = pd.factorize(kind)  # by hashing, so in linear time
    which, keys = pd.factorize(cell * kinds.size + code)
    cell, code = np.divmod(keys, max(kinds.size, 1))
    kind, (place, cells) = kinds[code], pd.factorize(cell)
    rank = skip.rank(kind & _NO_VALUE == 0, kind.astype(np.int32))
    top, why = np.zeros(cells.size, rank.dtype), np.full(cells.size, _NO_VALUE)
    np.maximum.at(top, place, rank)
    np.bitwise_or.at(why, place, kind)
    used, empty = rank == np.maximum(top, quality.LAST_RESORT)[place], top == quality.UNUSABLE
    entries = np.flatnonzero(used[which])
    rows = (np.cumsum(used) - 1)[which[entries]]
    return entries, rows, np.append(cell[used], cells[empty]), np.append(kind[used], why[empty])


@dataclass(frozen=True)
class _Averages:
    names: tuple[str, ...]  # the first decides which pixels count
    pixel_dims: int
    grid: tuple[int, ...]
    skip: quality.Skip
    types: Mapping[str, Any]  # of the results

    def _terms(self, values_of: Callable[[str], np.ndarray]) -> Iterable[tuple[Any, np.ndarray]]:
        """Yield what is to be averaged."""
        yield "square", values_of(self.names[0]).astype(float) ** 2
        for name in self.names:
            if name == "relative_azimuth":
                yield name, geometry.folded(values_of(name))
            elif name.endswith("_azimuth"):
                yield name, np.cos(angle := np.radians(values_of(name)))
                yield ("east", name), np.sin(angle)
            else:
                yield name, values_of(name)

    def start(self, at: Arrays) -> _Rows:
        full = np.broadcast_shapes(*(array.shape for array in at.values()))
        kept = full[: -self.pixel_dims]
        layer = np.arange(np.prod(kept, dtype=int)).reshape(kept + (1,) * self.pixel_dims)
        pixels = np.flatnonzero(np.broadcast_to(at["cell"] >= 0, full))

        def picked(values: Any) -> np.ndarray:
            return np.broadcast_to(values, full).ravel().take(pixels)

        cell = picked(at["cell"] + layer * int(np.prod(self.grid)))
        known = picked(np.isfinite(at[self.names[0]]))
        kind = picked(flags.bits(at["quality_flag"])) | ~known * _NO_VALUE
        entries, rows, cell, kind = _best(self.skip, cell, kind)
        pixels = pixels[entries]
        area = picked(at.get("area", np.float32("nan")))
        sums: dict[Any, np.ndarray] = {"count": np.bincount(rows)}
        # Pixels of unknown area are summed apart, and later given the mean of their cell's others.
        weights = {True: np.where(area > 0, area, 0), False: ~(area > 0)}
        weights = {sized: weight for sized, weight in weights.items() if weight.any()}
        sums |= {(sized, "weight"): np.bincount(rows, x) for sized, x in weights.items()}
        for name, values in self._terms(lambda name: picked(at[name])):
            gaps = np.isnan(values)
            for sized, weight in weights.items():
                terms = np.multiply(values, weight, dtype=float)
                if gaps.any():
                    terms[gaps], sums[sized, "gaps", name] = 0, np.bincount(rows, gaps * weight)
                sums[sized, "sum", name] = np.bincount(rows, terms)
                if name in means.averaging_out(self.names, means.PIXELS):
                    sums[sized, "variance", name] = np.bincount(rows, terms**2)
        return _Rows(kept, cell, kind, sums)

    def merge(self, parts: list[_Rows]) -> _Rows:
        cell, kind = map(np.concatenate, zip(*(part[1:3] for part in parts), strict=True))
        entries, rows, cell, kind = _best(self.skip, cell, kind)

        def column(name: Any) -> np.ndarray:
            own = ((p.sums.get(name, np.empty(0)), p.cell.size) for p in parts)
            return np.concatenate([np.pad(x, (0, size - x.size)) for x, size in own])[entries]

        names = dict.fromkeys(name for part in parts for name in part.sums)
        return _Rows(parts[0].shape, cell, kind, {k: np.bincount(rows, column(k)) for k in names})

    def finish(self, rows: _Rows) -> Arrays:
        which, cells = pd.factorize(rows.cell)
        marks = rows.kind.astype(np.int32)
        top, any_flag = np.zeros(cells.size, np.int8), np.zeros(cells.size, np.int32)
        top[which] = self.skip.rank(rows.kind & _NO_VALUE == 0, marks)
        np.bitwise_or.at(any_flag, which, marks)
        which, marks = (x[: rows.sums["count"].size] for x in (which, marks))

        def total(key: Any, among: Any = slice(None)) -> np.ndarray:
            if key not in rows.sums:
                return np.zeros(cells.size)
            return np.bincount(which[among], rows.sums[key][among], cells.size)

        count = total("count")
        typical = np.nan_to_num(total((True, "weight")) / (count - total((False, "weight"))))
        typical = np.where(typical > 0, typical, 1)

        def weighed(*key: Any, among: Any = slice(None), power: int = 1) -> np.ndarray:
            return total((True, *key), among) + typical**power * total((False, *key), among)

        def mean(name: Any) -> np.ndarray:
            weight = area - weighed("gaps", name)
            return weighed("sum", name) / np.where(weight > 1e-9 * area, weight, np.nan)

        area, main = weighed("weight"), self.names[0]
        found = {name: mean(name) for name in self.names}
        for name in self.names:
            if name.endswith("_azimuth") and name != "relative_azimuth":
                found[name] = np.degrees(np.arctan2(mean(("east", name)), found[name])) % 360
        variances = {
            name: weighed("variance", name, power=2) / area**2
            for name in means.averaging_out(self.names, means.PIXELS)
        }
        found |= means.shrunk(found, variances, means.PIXELS)
        found[f"{main}_std"] = np.sqrt(np.maximum(mean("square") - found[main] ** 2, 0))
        found[f"{main}_count"] = count
        most = {
            flag: 2 * weighed("weight", among=flags.has(marks, flag)) >= area * (1 - 1e-6)
            for flag in Flag(int(np.bitwise_or.reduce(marks, initial=0)))
        }
        found["quality_flag"] = quality.verdict(top, any_flag, flags.combined(most))
        empty = {f"{main}_count": 0, "quality_flag": int(Flag.MISSING)}
        for name, values in found.items():
            fill, kind = empty.get(name, np.nan), self.types[name]
            found[name] = np.full((*rows.shape, *self.grid), fill, kind)
            found[name].reshape(-1)[cells] = values
        return found


def to_grid(
    ds: xr.Dataset,
    grid: Any,
    *,
    crs: Any,
    bounds: Sequence[float] | None,
    variable: str | None,
    skip: Skipped,
) -> xr.Dataset:
    """Average a result over a grid's cells."""
    main = results.main_variable(ds, variable, "to_grid")
    ds = results.opened(ds)
    like = ds.variables[main]
    placed, place = place_of(ds, "to_grid")
    spanned = [dim for dim in like.dims if any(dim in p.dims for p in place.values())]
    over = layout.pixel_dims(like, place.values()) or spanned
    if not over:
        raise ValueError(
            "to_grid() averages pixels, and the Dataset is at one place. Use ds.expand_dims() to "
            "make it a pixel."
        )
    goal = target(grid, crs, bounds)
    fixed = len(spanned) < like.ndim
    at = pixelwise(
        goal.cell, place | goal.edges, {"cell": np.int32}, like=like, heavy=True, once=fixed
    )
    if (area := relative_area(ds, placed, over, like)) is not None:
        at["area"] = area

    own = {
        str(name): x
        for name, x in ds.data_vars.variables.items()
        if (x.dtype.kind == "f" or name == main)
        and set(x.dims) <= set(like.dims)
        and name not in (f"{main}_std", *placed.values())
        and not str(name).endswith("quality_flag")
    }
    averaged = {main: like} | {name: x for name, x in own.items() if set(x.dims) & set(over)}
    types: dict[str, Any] = {
        name: np.promote_types(x.dtype, np.float32) for name, x in averaged.items()
    }
    types |= {f"{main}_std": types[main], f"{main}_count": np.int32, "quality_flag": np.int32}
    sizes = tuple(goal.sizes.values())
    steps = _Averages(tuple(averaged), len(over), sizes, quality.Skip.read(skip), types)
    how = Fold(
        steps.start,
        steps.merge,
        steps.finish,
        {name: (kind, goal.sizes) for name, kind in types.items()},
    )
    found = fold(how, {**averaged, **at, "quality_flag": results.flags_of(ds)}, over)

    stay = ds.coords.to_dataset().drop_dims(over, errors="ignore")
    stay = stay.drop_vars([layout.grid_mapping(ds), *placed.values()], errors="ignore")
    time = layout.pixel_time(ds.variables)
    if "time" not in stay.coords and time is not None:  # a swath is dated by its first line
        stay = stay.assign_coords(time=time.min([dim for dim in over if dim in time.dims]))
    stay = stay.assign_coords(labels.reduced(ds, over)).assign_coords(described(goal).coords)
    attrs = results.carried(ds, "to_grid()", "Albedo on a grid", **results.uniform_atmosphere(ds))
    result = layout.labelled(own | found, stay, attrs, inherit=ds)
    for name in (name for name in averaged if "uncertainty" not in name):
        results.note_method(result, name, averaged[name], "area: mean")
    results.note_method(result, f"{main}_std", like, "area: standard_deviation")
    return result
