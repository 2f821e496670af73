"""``to_grid()``: the mean of the pixels in each cell of a model's grid."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xr_albedo._core import flags, layout, results
from xr_albedo._core.blocks import Arrays, pixelwise
from xr_albedo._core.flags import Flag
from xr_albedo._core.fold import Fold, fold
from xr_albedo._core.variables import ATMOSPHERE
from xr_albedo._inputs.reading import find
from xr_albedo._products.targets import target


class _Cells(NamedTuple):
    """Sums for the cells that pixels fell in, and no others: a swath meets few of a world's."""

    shape: tuple[int, ...]
    keys: np.ndarray
    sums: dict[Any, np.ndarray]


def _grouped(
    shape: tuple[int, ...], keys: np.ndarray, values: Iterable[tuple[Any, np.ndarray | None]]
) -> _Cells:
    which, unique = pd.factorize(keys)  # by hashing, so in linear time
    return _Cells(shape, unique, {name: np.bincount(which, x, unique.size) for name, x in values})


@dataclass(frozen=True)
class _Averages:
    names: tuple[str, ...]  # the first decides which pixels count
    pixel_dims: int
    grid: tuple[int, ...]
    skip: int

    def start(self, at: Arrays) -> _Cells:
        full = np.broadcast_shapes(*(array.shape for array in at.values()))
        kept = full[: -self.pixel_dims]
        used = (
            np.isfinite(at[self.names[0]])
            & (at["cell"] >= 0)
            & ~flags.has(at["quality_flag"], self.skip)
        )
        used = np.broadcast_to(used, full)
        layer = np.arange(np.prod(kept, dtype=int)).reshape(kept + (1,) * self.pixel_dims)

        def picked(values: np.ndarray) -> np.ndarray:
            return np.broadcast_to(values, full)[used]

        def columns() -> Iterable[tuple[Any, np.ndarray | None]]:
            yield "count", None
            yield "square", picked(at[self.names[0]]).astype(float) ** 2
            for name in self.names:
                values = picked(at[name])
                if (gaps := np.isnan(values)).any():
                    values[gaps] = 0
                    yield ("gaps", name), gaps
                yield ("sum", name), values
            marks = flags.bits(picked(at["quality_flag"]))
            for flag in Flag(int(np.bitwise_or.reduce(marks, initial=0))):
                yield flag, flags.has(marks, flag)

        return _grouped(
            kept, picked(at["cell"]) + picked(layer) * int(np.prod(self.grid)), columns()
        )

    def merge(self, parts: list[_Cells]) -> _Cells:
        names = dict.fromkeys(name for part in parts for name in part.sums)
        columns = (
            (k, np.concatenate([p.sums.get(k, np.zeros(p.keys.size)) for p in parts]))
            for k in names
        )
        return _grouped(parts[0].shape, np.concatenate([part.keys for part in parts]), columns)

    def finish(self, cells: _Cells) -> Arrays:
        sums, main = cells.sums, self.names[0]
        count = sums["count"]
        found = {k: sums["sum", k] / (count - sums.get(("gaps", k), 0)) for k in self.names}
        found[f"{main}_std"] = np.sqrt(np.maximum(sums["square"] / count - found[main] ** 2, 0))
        found[f"{main}_count"] = count
        most = {flag: 2 * total >= count for flag, total in sums.items() if isinstance(flag, Flag)}
        found["quality_flag"] = flags.combined(most)
        empty = {f"{main}_count": 0, "quality_flag": int(Flag.MISSING)}
        for name, values in found.items():
            found[name] = np.full((*cells.shape, *self.grid), empty.get(name, np.nan))
            found[name].reshape(-1)[cells.keys] = values
        return found


def to_grid(
    ds: xr.Dataset,
    grid: Any,
    crs: Any,
    bounds: Sequence[float] | None,
    variable: str | None,
    skip: str | Iterable[str],
) -> xr.Dataset:
    """Average a result over a grid's cells."""
    main = results.main_variable(ds, variable, "to_grid")
    like = ds.variables[main]
    placed = {role: find(ds, role, role, {}) for role in ("latitude", "longitude")}
    if None in placed.values():
        raise ValueError(
            f"to_grid() needs latitude and longitude, and the coordinates are {list(ds.coords)}. "
            "Add them with ds.assign_coords()."
        )
    place = {role: ds.variables[name] for role, name in placed.items()}
    spanned = [dim for dim in like.dims if any(dim in p.dims for p in place.values())]
    over = [dim for dim in spanned if dim != "time"][-2:] or spanned
    if not over:
        raise ValueError(
            "to_grid() averages pixels, and the Dataset is at one place. Use ds.expand_dims() to "
            "make it a pixel."
        )
    goal = target(grid, crs, bounds)
    cell = pixelwise(
        goal.cell, place, {"cell": np.int32}, like=like, heavy=True, once=len(spanned) < like.ndim
    )

    own = {
        str(name): x
        for name, x in ds.data_vars.variables.items()
        if (x.dtype.kind == "f" or name == main)
        and set(x.dims) <= set(like.dims)
        and name not in ("quality_flag", f"{main}_std", *placed.values())
    }
    averaged = {main: like} | {name: x for name, x in own.items() if set(x.dims) & set(over)}
    steps = _Averages(tuple(averaged), len(over), tuple(goal.sizes.values()), flags.named(skip))
    types: dict[str, Any] = {
        name: np.promote_types(x.dtype, np.float32) for name, x in averaged.items()
    }
    types |= {f"{main}_std": types[main], f"{main}_count": np.int32, "quality_flag": np.int32}
    how = Fold(
        steps.start,
        steps.merge,
        steps.finish,
        {name: (kind, goal.sizes) for name, kind in types.items()},
    )
    found = fold(how, {**averaged, **cell, "quality_flag": results.flags_of(ds)}, over)

    stay = ds.coords.to_dataset().drop_dims(over, errors="ignore")
    stay = stay.drop_vars([layout.grid_mapping(ds), *placed.values()], errors="ignore")
    time = layout.pixel_time(ds.variables)
    if "time" not in stay.coords and time is not None:  # a swath is dated by its first line
        stay = stay.assign_coords(time=time.min([dim for dim in over if dim in time.dims]))
    attrs = results.carried(
        ds, "to_grid()", "Albedo on a grid", **{k: ds.attrs.get(k) for k in ATMOSPHERE}
    )
    result = layout.labelled(own | found, stay.assign_coords(goal.coords.coords), attrs, inherit=ds)
    result[main].attrs["cell_methods"] = "area: mean"
    return result
