"""What the methods that start from a result share."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xr_albedo._core import layout
from xr_albedo._core.errors import listed
from xr_albedo._core.variables import SURFACE, bands

_MAIN = ("surface_albedo", "white_sky_albedo", "planetary_albedo", "absolute_change")
_OF_THE_MAKING = (
    "method",
    "references",
    "model",
    "aerosol_type",
    "anisotropy",
    "broadband",
    "overhead_sun",
)


def main_variable(ds: xr.Dataset, variable: str | None, caller: str) -> str:
    """Return the variable that a result is about, or the one that the user names."""
    wanted = [variable] if variable else [*_MAIN, *(SURFACE + b for b in bands(ds, SURFACE))]
    for name in wanted:
        if name in ds.data_vars:
            return name
    raise ValueError(
        f"{caller}() works on {listed(wanted)}, and the Dataset holds {listed(ds.data_vars)}. "
        "Call it on a result, such as that of ds.albedo.surface(), or name one with variable=."
    )


def carried(ds: xr.Dataset, call: str, title: str, **more: Any) -> dict[str, Any]:
    """Return the attributes of a result that was made from another."""
    kept = {key: ds.attrs[key] for key in _OF_THE_MAKING if key in ds.attrs}
    return layout.provenance(ds, call, title, **kept | more)


def flags_of(ds: xr.Dataset) -> xr.Variable:
    """Return a result's flags, or 0 if it has none."""
    return ds.variables.get("quality_flag", xr.Variable((), np.int32(0)))


def state(ds: xr.Dataset, name: str) -> xr.Variable | None:
    """Return part of a result's atmosphere: a variable, or an attribute where it is uniform."""
    if name in ds.variables:
        return ds.variables[name]
    return xr.Variable((), np.float32(ds.attrs[name])) if name in ds.attrs else None


def check_series(ds: xr.Dataset, name: str, dim: Hashable, caller: str) -> None:
    """Raise unless each pixel is one place all along `dim`."""
    if dim not in ds[name].dims or not ds.sizes[dim]:
        raise ValueError(
            f"{caller}() works along {dim!r}, and {name} has the sizes {dict(ds[name].sizes)}. "
            "Stack the looks with xarray.concat, or name their dimension with dim=."
        )
    if any(dim in ds[c].dims and ds[c].ndim > 1 for c in ("latitude", "longitude") if c in ds):
        raise ValueError(
            f"The latitudes change along {dim!r}, so a pixel is not one place. Put the passes on "
            f"one grid first: result.albedo.to_grid(0.1).albedo.{caller}()."
        )


def _dates(ds: xr.Dataset, dim: Hashable) -> pd.DatetimeIndex:
    for name in (dim, "time"):
        time = ds.variables.get(name)
        if time is None or time.chunks is not None:
            continue
        if time.dims == (dim,) and time.dtype.kind == "M":
            return pd.DatetimeIndex(time.values)
    raise ValueError(
        f"Periods need dates in memory along {dim!r}, and there are none. Add them with "
        f"ds.assign_coords(time=({dim!r}, dates)), or load them with ds.time.load()."
    )


def windows(
    ds: xr.Dataset, dim: Hashable, length: Any, step: Any = None
) -> tuple[list[np.ndarray], xr.Variable]:
    """Return the looks in each window, and its start. A window is a period or a count of looks."""
    if isinstance(length, int | np.integer):
        step = length if step is None else step
        if not isinstance(step, int | np.integer) or min(length, step) < 1:
            raise ValueError(
                f"A window of {length} looks and a step of {step!r} must both be counts of 1 or "
                "more."
            )
        size = ds.sizes[dim]
        firsts = np.arange(0, max(size - length, 0) + step, step)
        firsts = firsts[firsts < size]
        labels = ds[dim].variable.to_base_variable()[firsts]
        return [np.arange(first, min(first + length, size)) for first in firsts], labels
    dates = _dates(ds, dim)
    try:
        counts = pd.Series(0, dates).resample(length if step is None else step).size()
        span = None if step is None else pd.tseries.frequencies.to_offset(length)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"{length!r} (step {step!r}) is no period. Pass one that pandas knows, such as '16D' "
            "or 'MS'."
        ) from error
    order = np.argsort(dates.values, kind="stable")[: dates.notna().sum()]
    if span is None:
        groups = np.split(order, counts.cumsum().to_numpy()[:-1])
    else:
        edges = np.searchsorted(
            dates.values[order], [counts.index.values, (counts.index + span).values]
        )
        groups = [order[first:last] for first, last in edges.T]
    return [np.sort(group) for group in groups], xr.Variable(dim, counts.index.values)


def relabel_windows(result: xr.Dataset, dim: Hashable, starts: xr.Variable) -> xr.Dataset:
    """Give a result by windows their starts as its coordinate."""
    attrs = {"long_name": "start of the period"}
    attrs |= {"standard_name": "time"} if starts.dtype.kind == "M" else {}
    return result.assign_coords({dim: xr.Variable(dim, starts.values, attrs, {"_FillValue": None})})
