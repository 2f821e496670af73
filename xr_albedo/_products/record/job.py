"""What a record is to be, and which scenes fall in which of its periods."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from dask.base import tokenize

from xr_albedo._definitions import platforms
from xr_albedo._definitions import variables as v
from xr_albedo._io.files import readers
from xr_albedo._io.files.catalogue import Source
from xr_albedo._io.metadata import labels, layout, periods
from xr_albedo._products.gridding import targets

_CHUNK = 1 << 18  # pixels; a task holds some dozens of variables


def _plain(thing: Any) -> Any:
    if isinstance(thing, xr.Dataset | xr.DataArray):
        ds = thing if isinstance(thing, xr.Dataset) else thing.to_dataset(name="")
        return [
            (name, x.shape, _plain(x.values))
            for name, x in sorted(ds.variables.items(), key=lambda item: str(item[0]))
        ]
    if isinstance(thing, np.ndarray | pd.Series):
        values = np.asarray(thing)
        return hashlib.sha256(
            (values.astype(str) if values.dtype == object else values).tobytes()
        ).hexdigest()
    if isinstance(thing, Mapping):
        return sorted((str(key), _plain(x)) for key, x in thing.items())
    return [*map(_plain, thing)] if isinstance(thing, list | tuple) else thing


def digest(*things: Any) -> str:
    """Return a short name for some values, which is the same in any process."""
    return hashlib.sha256(repr(_plain(things)).encode()).hexdigest()[:16]


@dataclass(frozen=True)
class Job:
    """The arguments of ``record()`` that decide its numbers."""

    grid: Any
    crs: Any
    bounds: Sequence[float] | None
    period: Any
    skip: Any
    bands: bool
    reading: Mapping[str, Any]
    options: Mapping[str, Any]

    @cached_property
    def target(self) -> targets.Target:
        """The grid."""
        return targets.target(self.grid, self.crs, self.bounds)

    @cached_property
    def stamp(self) -> str:
        """What all periods of one record share. Fields count by name: each month has its own."""
        usual = xr.Dataset().albedo.surface.__func__
        defaults = {**usual.__kwdefaults__, "method": "auto", "ancillary": []}
        options = {
            **self.options,
            "ancillary": sorted({str(k) for ds in self.options["ancillary"] for k in ds}),
        }
        options = {k: "a field" if isinstance(x, xr.DataArray) else x for k, x in options.items()}
        chosen = {k: x for k, x in options.items() if repr(x) != repr(defaults.get(k))}
        reading = {k: x for k, x in self.reading.items() if x is not None}
        cells = self.target.coords[["latitude", "longitude"]].reset_coords()
        place = [
            np.round(cells[role].values.astype(float), 3) + 0.0
            for role in ("latitude", "longitude")
        ]
        return digest(place, str(self.period), self.skip, self.bands, reading, chosen)

    def opened(self, source: Source) -> xr.Dataset:
        """Return a scene in the standard layout and in our own chunks, to be closed."""
        given = source.open(None)
        lazy = any(x.chunks for x in given.values())
        try:
            ds = (given if lazy else _in_strips(given)).albedo.standardize(**self.reading)
        except Exception:
            given.close()
            raise
        if absent := [role for role in ("latitude", "longitude") if role not in ds.variables]:
            raise ValueError(f"It has no {' or '.join(absent)}. Add them as coordinates.")
        ds = _in_strips(_dated(ds)) if lazy else _dated(ds)
        ds = ds.chunk(time=1) if "time" in ds.dims else ds  # which `_dated` may just have named
        ds = ds.assign_coords(
            {k: ds[k].variable.compute() for k in ("time", "platform") if k in ds.coords}
        )
        ds.set_close(given.close)
        return ds


def _in_strips(ds: xr.Dataset) -> xr.Dataset:
    """Chunk images into whole rows, which have few neighbours. A stored chunk is not cut."""
    image = max(ds.data_vars.variables.values(), key=lambda x: (x.size, x.ndim), default=None)
    if image is None or not image.ndim or not image.size:
        return ds.chunk()
    sizes, room = {}, _CHUNK
    for dim in image.dims[::-1]:
        stored = image.encoding.get("preferred_chunks", {}).get(dim, 1)
        stored = stored if isinstance(stored, int) else 1
        sizes[dim] = min(max(1, room // stored) * stored, image.sizes[dim])
        room //= sizes[dim]
    return ds.chunk(sizes | dict.fromkeys({"time"} & {*sizes}, 1))


def _dated(ds: xr.Dataset) -> xr.Dataset:
    """Return a scene with one time, or a series along ``time``."""
    time = ds.variables.get("time", ds.variables.get("acq_time"))
    if time is None:
        raise ValueError("It has no time. Add a time coordinate, in UTC.")
    image = layout.image_dims(ds, ds.variables[v.TOA + v.bands(ds)[0]])
    if "time" not in ds.variables or set(time.dims) & set(image):
        ds = ds if "acq_time" in ds.variables else ds.assign_coords(acq_time=time)
        time = time.min([dim for dim in image if dim in time.dims])
    ds = ds.assign_coords(time=time.compute())
    if ds.time.ndim > 1 or np.isnat(ds.time.values).all():
        raise ValueError(f"Its times are {ds.time.values!s:.80}. Give one date for each image.")
    return ds.swap_dims({ds.time.dims[0]: "time"}) if ds.time.ndim else ds


class Entry(NamedTuple):
    """What is known of a scene before its pixels are read."""

    source: Source
    name: str
    stamp: str
    times: np.ndarray
    # Slots of one fixed grid that share this are retrieved together, for the tests along time.
    series: str | None


def survey(job: Job, source: Source) -> Entry:
    """Find a scene's times."""
    by_day = isinstance(job.options.get("aod550"), str) and job.options["aod550"] == "day"
    if source.reader and source.reader.startswith("avhrr"):  # whose readers read all at once
        start = readers.start_time(source.files, source.reader, source.options)
        return Entry(source, source.name, digest(source.states()), np.array([start]), None)
    with job.opened(source) as ds:
        bands, times = v.bands(ds), np.atleast_1d(ds.time.values).astype("M8[ns]")
        named, series = labels.platform_names(labels.platform(ds)), None
        if (
            times.size == 1
            and (by_day or len(bands) == 1)
            and not set(named) & set(platforms.AVHRR)
        ):
            fixed = {k: x.values for k, x in ds.indexes.items() if k != "time"}
            if fixed:
                series = digest(named, sorted(map(str, ds)), fixed, str(times[0].astype("M8[D]")))
    if source.held is None:
        return Entry(source, source.name, digest(source.states()), times, series)
    stamp = tokenize(*(x.data for x in source.open(None).variables.values() if x.dtype != object))[
        :16
    ]
    name = f"{'+'.join(named)} {np.nanmin(times).astype('M8[s]')} {stamp}"
    return Entry(source, name, stamp, times, series)


class Period(NamedTuple):
    """A period's label and ends, and the scenes that have a look in it."""

    label: np.datetime64
    ends: np.ndarray
    entries: list[Entry]


def check_period(period: Any) -> None:
    """Raise unless a period is one of the calendar."""
    if period is None or (
        isinstance(period, int | np.integer) and not isinstance(period, np.timedelta64)
    ):
        raise ValueError(f"period={period!r} has no dates. Pass one such as 'MS' or '5D'.")
    periods.windows(
        xr.Dataset(coords={"time": [np.datetime64("2000", "ns")]}), "time", period, name="period"
    )


def by_period(entries: Sequence[Entry], period: Any, begun: np.datetime64 | None) -> list[Period]:
    """Return the periods that have scenes. They keep in step with a record that has `begun`."""
    times = np.concatenate([entry.times for entry in entries])
    owners = np.repeat(np.arange(len(entries)), [entry.times.size for entry in entries])
    if begun is not None:
        first, step = pd.Timestamp(begun), pd.tseries.frequencies.to_offset(period)
        while first > np.nanmin(times):
            first -= step
        times = np.append(times, first.to_datetime64())
    cut = periods.windows(xr.Dataset(coords={"time": times}), "time", period, name="period")
    assert cut.bounds is not None
    return [
        Period(label, ends, [entries[k] for k in np.unique(owners[own])])
        for label, ends, members in zip(cut.labels, cut.bounds, cut.members, strict=True)
        if (own := members[members < owners.size]).size
    ]
