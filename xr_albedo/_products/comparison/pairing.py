"""Brings a reference and a result to the same places and times."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xr_albedo._definitions import flags
from xr_albedo._engine.chunks.blocks import each
from xr_albedo._io.decoding import units
from xr_albedo._io.decoding.names import place_of
from xr_albedo._io.decoding.times import periods_of, times
from xr_albedo._io.metadata import layout, results
from xr_albedo._io.spatial import fields
from xr_albedo._io.spatial.grids import seconds
from xr_albedo._io.stations import towers
from xr_albedo._products.comparison import places
from xr_albedo._products.gridding import to_grid as gridding

Pair = tuple[xr.Dataset, xr.Variable]  # ours, and the reference beside it


class Matching(NamedTuple):
    """The arguments of ``compare()`` that say what matches."""

    latitude: Any
    longitude: Any
    timezone: str | None
    radius: float
    tolerance: float  # seconds
    units: str | None


def _spans(ds: xr.Dataset, tolerance: float) -> tuple[xr.Variable, xr.Variable] | None:
    """Return when each of our values begins and ends, in seconds; None if it has no time."""
    if bounds := layout.bounds_of(ds, "time"):
        ends = ds.variables[bounds]
        start, end = (each(seconds, ends[..., k], dtype=float) for k in (0, 1))
        return start, end - 1
    if (time := layout.pixel_time(ds.variables)) is not None:
        middle = each(seconds, time, dtype=float)
        return middle - tolerance, middle + tolerance
    if "time_coverage_start" not in ds.attrs:
        return None
    start, end = (
        xr.Variable(
            (),
            seconds(pd.Timestamp(ds.attrs[f"time_coverage_{k}"]).tz_localize(None).to_datetime64()),
        )
        for k in ("start", "end")
    )
    return start - tolerance, end + tolerance


def with_towers(ds: xr.Dataset, main: str, reference: Any, how: Matching) -> Pair:
    """Pair each observation or period with the mean that the towers measured in it."""
    measured = towers.read(reference, main, how.units, how.latitude, how.longitude, how.timezone)
    sites = measured.sites
    if "latitude" in ds.variables or "lat" in ds.variables or len(sites.names) > 1:
        where = (pd.Series(x, sites.names) for x in (sites.latitude, sites.longitude))
        ds = places.at(ds, *where, how.radius, main)  # type: ignore[call-arg]
    elif set(ds[main].dims) - {"time"}:
        place_of(ds, "compare")[1]
    if (spans := _spans(ds, how.tolerance)) is None:
        raise ValueError("The result has no time to match the towers by. Add a time coordinate.")
    site = (
        xr.Variable("site", np.arange(len(sites.names)))
        if "site" in ds.dims
        else xr.Variable((), 0)
    )
    return ds, each(measured.mean, site, *spans, like=ds.variables[main])


def _their_spans(array: xr.DataArray, source: xr.Dataset, time: xr.DataArray) -> np.ndarray:
    dates = times(time.variable)
    if dates is None or dates.chunks is not None or dates.ndim > 1:
        raise ValueError(
            f"The reference's {time.name!r} is no list of dates in memory. Decode and load it."
        )
    dates_ = np.atleast_1d(dates.values).astype("M8[ns]")
    bounds = layout.bounds_of(source, time.name)
    ends = source[bounds].values.reshape(-1, 2) if bounds else periods_of(dates_, array.attrs)
    if ends is None and (dates_ == dates_.astype("M8[D]")).all():  # dates alone stand for days
        ends = dates_[:, None] + np.array([0, 1], "m8[D]")
    return seconds(dates_)[:, None] + [0, 0] if ends is None else seconds(ends) - [0, 1]


def _at_our_times(
    array: xr.DataArray, source: xr.Dataset, ds: xr.Dataset, tolerance: float
) -> xr.DataArray:
    """Return the mean of the reference's steps that overlap each of ours."""
    time = fields.coordinate(array, "time", scalar=True)
    if time is None:
        return array
    theirs, along = _their_spans(array, source, time), time.dims[0] if time.ndim else "_step"
    array = array.drop_vars([time.name])
    array = array if time.ndim else array.expand_dims(along)
    periodic = layout.bounds_of(ds, "time") or "time" not in ds.variables
    spans = _spans(
        ds.drop_vars("acq_time", errors="ignore") if "time" in ds.variables else ds, tolerance
    )
    if spans is None and len(theirs) == 1:
        return array.squeeze(along, drop=True)
    if spans is None or spans[0].chunks is not None or spans[0].ndim > 1:
        raise ValueError(
            "The reference has times, and the result has no list of them in memory. Give it a time "
            "coordinate, or select one step of the reference and drop its time."
        )
    steps = []
    for start, end in zip(*map(np.atleast_1d, spans), strict=True):
        if (
            not periodic and (theirs[:, 1] > theirs[:, 0]).all()
        ):  # an observation lies in one period
            start = end = (start + end) / 2
        met = np.flatnonzero((theirs[:, 0] <= end) & (theirs[:, 1] >= start))
        steps.append(
            array.isel({along: met}).mean([along])
            if met.size
            else array.isel({along: 0}, drop=True) * np.nan
        )
    return (
        xr.concat(steps, spans[0].dims[0], coords="minimal", compat="override")
        if spans[0].ndim
        else steps[0]
    )


def _size(ds: xr.Dataset, name: str) -> float:
    """Return the km across a typical pixel of an image whose places are in memory; else 0."""
    place = place_of(ds, "compare")[1]
    over = layout.pixel_dims(ds.variables[name], place.values())
    if len(over) != 2 or any(x.chunks is not None for x in place.values()):
        return 0
    middle = {dim: slice(max(ds.sizes[dim] // 2 - 8, 0), ds.sizes[dim] // 2 + 8) for dim in over}
    size = places.pixel_size(
        {k: x.isel(middle, missing_dims="ignore") for k, x in place.items()}, over
    )
    return float(np.nan_to_num(size.median().values))


def _trusted_fraction(stated: str | None, values: np.ndarray, marks: np.ndarray) -> np.ndarray:
    return np.where(flags.has(marks, flags.DOUBTFUL), np.nan, towers.as_fraction(values, stated))


def with_map(ds: xr.Dataset, main: str, source: xr.Dataset, name: Any, how: Matching) -> Pair:
    """Pair with a reference on any grid. The finer is averaged over the other's cells."""
    variable, stated = units.stated(results.measured(source, name, "compare"))
    marks = source.variables.get("quality_flag") if "xr_albedo_version" in source.attrs else None
    marks = xr.Variable((), 0) if marks is None else marks
    values = each(partial(_trusted_fraction, how.units or stated), variable, marks)
    array = xr.DataArray(
        values, source[name].coords, attrs={k: x for k, x in variable.attrs.items() if k != "units"}
    )
    same = fields.on_scene(array, ds)
    time = fields.coordinate(array, "time", scalar=True)
    if same is None or (time is not None and not time.ndim):
        array = _at_our_times(array, source, ds, how.tolerance)
        same = fields.on_scene(array, ds)
    if same is not None and set(same.dims) <= set(ds[main].dims):
        return ds, same.variable
    array = fields.located(array)
    theirs = array.to_dataset(name="surface_albedo")
    bounds = [layout.bounds_of(source, k) for k in array.coords]
    theirs = theirs.assign_coords({k: source.variables[k] for k in bounds if k})
    options: dict[str, Any] = {"crs": None, "bounds": None, "skip": None}
    ours, other = _size(ds, main), _size(theirs, "surface_albedo")
    if not ours and not other:
        raise ValueError(
            f"The reference's sizes are {dict(array.sizes)}, the result's {dict(ds[main].sizes)}, "
            "and neither is a grid with its places in memory. Use to_grid() on one first."
        )
    if ours > other:
        moved = gridding.to_grid(theirs, ds, variable=None, **options)
        return ds, moved.variables["surface_albedo"]
    return gridding.to_grid(ds, theirs, variable=main, **options), array.variable
