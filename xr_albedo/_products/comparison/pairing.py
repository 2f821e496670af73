"""Brings a reference and a result to the same places and times."""

import json
from collections.abc import Hashable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xr_albedo._definitions import flags, quality
from xr_albedo._definitions.variables import SETTINGS
from xr_albedo._engine.chunks.blocks import each
from xr_albedo._io.decoding import references, units
from xr_albedo._io.decoding.names import place_of
from xr_albedo._io.decoding.times import times
from xr_albedo._io.metadata import layout, periods, results
from xr_albedo._io.spatial import fields
from xr_albedo._io.spatial.grids import seconds
from xr_albedo._io.stations import reading, towers
from xr_albedo._products.comparison import overlap, places
from xr_albedo._products.gridding import to_grid as gridding

Pair = tuple[xr.Dataset, xr.Variable]  # ours, and the reference beside it
# Ours. If our cells have over this share of the area of theirs, the reference is put on our grid.
NEARLY_AS_COARSE = 0.9


class Matching(NamedTuple):
    """The arguments of ``compare()`` that say what matches."""

    said: reading.Statement
    radius: float
    tolerance: float  # seconds
    skip: quality.Skip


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
    measured = reading.read(reference, how.said, main)
    if "latitude" in ds.variables or "lat" in ds.variables or len(measured) > 1:
        names = [tower.name for tower in measured]
        north = pd.Series([tower.latitude for tower in measured], names)
        east = pd.Series([tower.longitude for tower in measured], names)
        ds = places.at(ds, north, east, how.radius, main)
    elif set(ds[main].dims) - {"time"}:
        place_of(ds, "compare")[1]
    if (spans := _spans(ds, how.tolerance)) is None:
        raise ValueError("The result has no time to match the towers by. Add a time coordinate.")
    site = (
        xr.Variable("site", np.arange(len(measured))) if "site" in ds.dims else xr.Variable((), 0)
    )
    return ds, each(partial(towers.mean_albedo, measured), site, *spans, like=ds.variables[main])


def _their_spans(
    array: xr.DataArray, source: xr.Dataset, time: xr.DataArray, stamp: str | None
) -> np.ndarray:
    dates = times(time.variable)
    if dates is None or dates.chunks is not None or dates.ndim > 1:
        raise ValueError(
            f"The reference's {time.name!r} is no list of dates in memory. Decode and load it."
        )
    dates_ = np.atleast_1d(dates.values).astype("M8[ns]")
    bounds = layout.bounds_of(source, time.name)
    if bounds and (stated := times(source.variables[bounds])) is not None:
        ends: np.ndarray | None = stated.values.reshape(-1, 2)
    else:
        ends = references.ends_of_steps(dates_, time, array.attrs, stamp)
    return seconds(dates_)[:, None] + [0, 0] if ends is None else seconds(ends) - [0, 1]


def _with_known_bounds(ds: xr.Dataset) -> xr.Dataset:
    """Return a record whose time bounds are lazy with the same ones, worked out from its period."""
    bounds = layout.bounds_of(ds, "time")
    if not bounds or ds[bounds].chunks is None or not ds.time.ndim or SETTINGS not in ds.attrs:
        return ds
    cut = periods.windows(ds, "time", json.loads(ds.attrs[SETTINGS])["period"])
    own = pd.Index(cut.labels).get_indexer(ds.time.values)
    if cut.bounds is None or (own < 0).any():  # it has been given other times
        return ds
    return ds.assign_coords({bounds: (ds[bounds].dims, cut.bounds[own])})


def _mean_over(
    array: xr.DataArray, along: Hashable, theirs: np.ndarray, start: float, end: float
) -> xr.DataArray:
    """Return the mean of a reference's steps, each weighted by the time that it lies in a span."""
    shared = np.minimum(theirs[:, 1], end) - np.maximum(theirs[:, 0], start)
    met = np.flatnonzero(shared >= 0)
    if not met.size:
        return array.isel({along: 0}, drop=True) * np.nan
    kind = np.promote_types(array.dtype, np.float32)
    steps = array.isel({along: met})
    weight = xr.Variable([along], ((shared[met] + 1) / (shared.max() + 1)).astype(kind))
    total = (steps.notnull() * weight).sum([along])
    return (steps * weight).sum([along]) / total.where(total > 0)


def _at_our_times(
    array: xr.DataArray, source: xr.Dataset, ds: xr.Dataset, how: Matching
) -> xr.DataArray:
    """Return the mean of the reference's steps that overlap each of ours."""
    time = fields.coordinate(array, "time", scalar=True)
    if time is None:
        return array
    theirs, along = (
        _their_spans(array, source, time, how.said.stamp),
        time.dims[0] if time.ndim else "_step",
    )
    is_stated = how.said.stamp or layout.bounds_of(source, time.name)
    if not is_stated and time.dtype.kind == "M" and references.may_be_years(time.values):
        raise ValueError(
            "The reference has one date in each year and no time bounds, so its values may be the "
            "means of years, or of one month or day in each. Give it bounds. For years, pass "
            "stamp='start' or stamp='end'."
        )
    array = array.drop_vars([time.name])
    array = array if time.ndim else array.expand_dims(along)
    ds = _with_known_bounds(ds)
    periodic = layout.bounds_of(ds, "time") or "time" not in ds.variables
    spans = _spans(
        ds.drop_vars("acq_time", errors="ignore") if "time" in ds.variables else ds, how.tolerance
    )
    if spans is None and len(theirs) == 1:
        return array.squeeze(along, drop=True)
    if spans is None or spans[0].chunks is not None or spans[0].ndim > 1:
        raise ValueError(
            "The reference has times, and the result has no list of them in memory. Give it a time "
            "coordinate, load its bounds with result.time_bounds.load(), or select one step of the "
            "reference and drop its time."
        )
    start, end = np.atleast_1d(*spans)
    first, last = np.sort(theirs, axis=0).T
    alike = references.stand_for(first, last, start, end)
    if not periodic and (theirs[:, 1] > theirs[:, 0]).all():  # an observation lies in one period
        start = end = (start + end) / 2
    steps = [
        _mean_over(array, along, theirs, *span)
        for span in zip(np.where(alike, start, np.nan), end, strict=True)
    ]
    return (
        xr.concat(steps, spans[0].dims[0], coords="minimal", compat="override")
        if spans[0].ndim
        else steps[0]
    )


def _has_our_steps(
    array: xr.DataArray, source: xr.Dataset, time: xr.DataArray, ds: xr.Dataset, how: Matching
) -> bool:
    """Say whether a reference with the same times as ours means the same periods by them."""
    if time.ndim > 1 or time.chunks is not None or time.dtype.kind != "M":
        return True
    bounds = layout.bounds_of(source, time.name)
    if source[bounds].chunks is not None if bounds else time.attrs.get("long_name") == "period":
        return True
    ends, at = _their_spans(array, source, time, how.said.stamp), seconds(time.values)
    own = _spans(ds, 0) if bounds and layout.bounds_of(ds, "time") else None
    if own is not None and own[0].chunks is None and own[0].shape == at.shape:
        return bool((ends == np.stack(own, -1)).all())
    return not (ends[:, 1] < at).any() and not (
        how.said.stamp and references.may_be_years(time.values)
    )


def _by_area(ds: xr.Dataset, main: str, theirs: xr.Dataset) -> Pair | None:
    """Return the pair for two grids in one projection whose cells do not nest, else None."""
    ours, other = overlap.plane_of(ds), overlap.plane_of(theirs)
    if ours is None or other is None:
        return None
    reference = theirs.variables["surface_albedo"]
    if ours.cell_size > NEARLY_AS_COARSE * other.cell_size:
        weights = overlap.weights(ours, other)
        return weights and (ds, overlap.averaged(reference, other, ours, weights))  # type: ignore[return-value]
    if not (weights := overlap.weights(other, ours)):
        return None
    moved = {
        name: overlap.averaged(ds.variables[name], ours, other, weights)
        for name in (main, f"{main}_uncertainty")
        if name in ds
    }
    coords = ds.coords.to_dataset().drop_dims(list(ours.ends)).assign_coords(theirs.coords)
    return coords.assign(moved), reference


def _trusted(ds: xr.Dataset, main: str, skip: quality.Skip) -> xr.Dataset:
    """Return a result with no value where it is to be skipped, so that none enters a mean."""
    rank = each(skip.rank, ds.variables[main].notnull(), results.flags_of(ds), dtype=np.int8)
    held = [name for name in (main, f"{main}_uncertainty") if name in ds]
    return ds.assign(
        {k: ds[k].copy(data=ds.variables[k].where(rank == quality.TRUSTED).data) for k in held}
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
    return np.where(
        flags.has(marks, flags.DOUBTFUL), np.nan, references.as_fraction(values, stated)
    )


def with_map(ds: xr.Dataset, main: str, source: xr.Dataset, name: Any, how: Matching) -> Pair:
    """Pair with a reference on any grid. The finer is averaged over the other's cells."""
    variable, stated = units.stated(results.measured(source, name, "compare"))
    marks = source.variables.get("quality_flag") if "xr_albedo_version" in source.attrs else None
    marks = xr.Variable((), 0) if marks is None else marks
    values = each(partial(_trusted_fraction, how.said.units or stated), variable, marks)
    array = xr.DataArray(
        values, source[name].coords, attrs={k: x for k, x in variable.attrs.items() if k != "units"}
    )
    same = fields.on_scene(array, ds)
    time = fields.coordinate(array, "time", scalar=True)
    if same is None or (
        time is not None and not (time.ndim and _has_our_steps(array, source, time, ds, how))
    ):
        array = _at_our_times(array, source, ds, how)
        same = fields.on_scene(array, ds)
    if same is not None and set(same.dims) <= set(ds[main].dims):
        return ds, same.variable
    array = fields.located(array)
    theirs = array.to_dataset(name="surface_albedo")
    bounds = [layout.bounds_of(source, k) for k in array.coords]
    theirs = theirs.assign_coords({k: source.variables[k] for k in bounds if k})
    ds = _trusted(ds, main, how.skip)
    if pair := _by_area(ds, main, theirs):
        return pair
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
