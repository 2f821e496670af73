"""``to_grid()``: the mean of the pixels in each cell of a model's grid."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from xr_albedo._definitions import quality
from xr_albedo._definitions.arguments import Skipped
from xr_albedo._definitions.variables import CLOUD_DISTANCE
from xr_albedo._engine.chunks.blocks import Arrays, pixelwise
from xr_albedo._io.decoding.names import place_of
from xr_albedo._io.metadata import entrance, labels, layout, results
from xr_albedo._products.gridding import averaging
from xr_albedo._products.gridding.areas import relative_area
from xr_albedo._products.gridding.cells import described
from xr_albedo._products.gridding.targets import target


def _in_cells(at: Arrays, shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    cell = np.broadcast_to(at["cell"], shape).ravel()
    pixels = np.flatnonzero(cell >= 0)
    return pixels, cell.take(pixels)


@entrance.takes_a_result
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
        and name not in (f"{main}_std", CLOUD_DISTANCE, *placed.values())
        and not str(name).endswith("quality_flag")
    }
    averaged = {main: like} | {name: x for name, x in own.items() if set(x.dims) & set(over)}
    at |= results.cloud_verdicts(ds)
    found = averaging.averaged(averaged, at, over, _in_cells, goal.sizes, quality.Skip.read(skip))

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
