"""Opens a record's scenes, and finds out what each holds before its pixels are retrieved."""

import math
import zlib
from collections.abc import Hashable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

import dask
import numpy as np
import xarray as xr

from xr_albedo._definitions import platforms
from xr_albedo._definitions import variables as v
from xr_albedo._engine.chunks.blocks import backing
from xr_albedo._io.files import addresses
from xr_albedo._io.files.catalogue import Source
from xr_albedo._io.files.level_1b.readers import BLANK
from xr_albedo._io.metadata import labels, layout, periods
from xr_albedo._physics import daylight
from xr_albedo._products.record.job import Job, digest
from xr_albedo._products.record.span import ALWAYS, LONGEST_SCENE, Span

CHUNK = 1 << 19  # pixels; a task holds some dozens of variables
PLACE = ("latitude", "longitude")
_TRACK_LINES = 33  # at which a swath's edges are noted: one for every 11 degrees of an orbit
_GAP = 1.5  # times the usual step between two lines
_NEVER = np.datetime64("2262-01-01", "ns")


class Swath(NamedTuple):
    """When a swath's lines were scanned, and where. Times are in seconds since 1970."""

    runs: np.ndarray  # (run, 2): the start and the end of each run of lines with no gap
    step: float  # from one line to the next
    times: np.ndarray  # of some lines
    edges: np.ndarray  # (line, 2, 3): their first and last pixel, as unit vectors


class Image(NamedTuple):
    """One slot, orbit or step of a cube."""

    position: int  # along its source's time
    platform: str
    time: np.datetime64
    swath: Swath | None
    identity: str  # of its platform, bands, times and place
    sample: str  # of some of its values, or "" if none was taken
    state: str  # changes if any of its values does, or "" if that cannot be told
    # Slots of one fixed grid that share this are retrieved together, for the tests along time.
    series: str | None
    pixels: int
    # These are set once all the sources are known.
    source: Source = Source()
    name: str = ""
    extent: Any = None  # the times of its source's first and last line

    @property
    def address(self) -> str:
        """Where its first file is, or "" for a Dataset."""
        return addresses.shown(self.source.files[0]) if self.source.files else ""


def seconds(time: np.ndarray | np.datetime64) -> np.ndarray:
    """Return seconds since 1970, or NaN."""
    return np.asarray((time - np.datetime64(0, "s")) / np.timedelta64(1, "s"))


def in_strips(ds: xr.Dataset, pixels: int | None = None) -> xr.Dataset:
    """Chunk images into whole rows, which have few neighbours. A stored chunk is not cut."""
    image = max(ds.data_vars.variables.values(), key=lambda x: (x.size, x.ndim), default=None)
    if image is None or not image.ndim or not image.size:
        return ds.chunk()
    sizes, room = {}, pixels or CHUNK
    for dim in sorted(image.dims, key=lambda dim: dim != "time")[::-1]:
        stored = image.encoding.get("preferred_chunks", {}).get(dim, 1)
        stored = stored if isinstance(stored, int) else 1
        stored = 1 if pixels else stored  # the memory comes first
        sizes[dim] = min(max(1, room // stored) * stored, image.sizes[dim])
        room //= sizes[dim]
    return ds.chunk(sizes)


def _dated(ds: xr.Dataset, image: tuple[Hashable, ...]) -> xr.Dataset:
    """Return a scene with one time, or a series along ``time``."""
    time = ds.variables.get("time", ds.variables.get("acq_time"))
    if time is None:
        raise ValueError("It has no time. Add a time coordinate, in UTC.")
    if "time" not in ds.variables or set(time.dims) & set(image):
        ds = ds if "acq_time" in ds.variables else ds.assign_coords(acq_time=time)
        time, lines = time.compute(), [dim for dim in image if dim in time.dims]
        time = time.fillna(_NEVER).min(lines).where(time.notnull().any(lines))  # space has no time
    ds = ds.assign_coords(time=time.compute())
    if ds.time.ndim > 1 or np.isnat(ds.time.values).all():
        raise ValueError(f"Its times are {ds.time.values!s:.80}. Give one date for each image.")
    return ds.swap_dims({ds.time.dims[0]: "time"}) if ds.time.ndim else ds


def first_image(ds: xr.Dataset) -> xr.Variable:
    """Return a scene's first band, or its latitude if it has only places."""
    return ds.variables[next((v.TOA + band for band in v.bands(ds)), "latitude")]


def standard(job: Job, given: xr.Dataset) -> xr.Dataset:
    """Return a lazy scene in the standard layout, with its time and its labels in memory."""
    ds = given.albedo.standardize(**job.reading) if given.data_vars else given
    if absent := [role for role in PLACE if role not in ds.variables]:
        raise ValueError(f"It has no {' or '.join(absent)}. Add them as coordinates.")
    ds = _dated(ds, layout.image_dims(ds, first_image(ds)))
    return ds.assign_coords({k: ds[k].variable.compute() for k in labels.NAMES if k in ds.coords})


@contextmanager
def opened(
    job: Job,
    source: Source,
    places_only: bool = False,
    window: Mapping[Hashable, slice] | None = None,
) -> Iterator[xr.Dataset]:
    """Yield a `standard` scene in our own chunks, or a `window` of it."""
    with source.opened(None, places_only) as whole:
        given = whole.isel(window) if window else whole
        lazy = any(x.chunks for x in given.values())
        ds = in_strips(standard(job, given)) if lazy else standard(job, in_strips(given))
        ds = ds.assign_coords({k: ds[k].variable.compute() for k in labels.NAMES if k in ds.coords})
        yield ds.assign_attrs({k: 1 for k in given.attrs if k == BLANK})


def line_times(ds: xr.Dataset) -> xr.Variable | None:
    """Return the time of each line, if a scene is a polar orbiter's swath and has those."""
    image = layout.image_dims(ds, first_image(ds))
    named = labels.platform_names(labels.platform(ds))
    still = {*named} & {*platforms.MVIRI, *platforms.SEVIRI}
    if still or "acq_time" not in ds.variables or not image or ds.latitude.ndim < 2:
        return None
    time = ds.variables["acq_time"]
    along = [dim for dim in image if dim in time.dims]
    return time.min(along[1:]).compute() if along[1:] else time.compute() if along else None


def _swath(times: np.ndarray, noted: np.ndarray, places: list[np.ndarray]) -> Swath | None:
    """Describe a swath by all its lines' times, and the edges of the lines that are `noted`."""
    known = np.unique(times[~np.isnan(times)])
    if known.size < 2:
        return None
    step = np.median(np.diff(known))
    gaps = np.flatnonzero(np.diff(known) > _GAP * step)
    firsts, lasts = known[np.append(0, gaps + 1)], known[np.append(gaps, -1)]
    north, east = np.radians(places)
    edges = np.stack(
        [np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)], -1
    )
    sound = np.flatnonzero(np.isfinite(edges.sum((1, 2)) + times[noted]))
    sound = sound[np.argsort(times[noted][sound])]
    runs = np.stack([firsts - step / 2, lasts + step / 2], -1)
    return Swath(runs, step, times[noted][sound], edges[sound].astype(np.float32))


def _spread(size: int, count: int) -> np.ndarray:
    return np.unique(np.linspace(0, size - 1, count).round().astype(int))


def _checksum(ds: xr.Dataset, position: int) -> str:
    """Return a checksum of all of one image that is in memory."""
    one, total = ds.isel(time=position) if "time" in ds.dims else ds, 0
    for name in sorted(one.variables, key=str):
        if (values := one.variables[name].values).dtype != object:
            total = zlib.crc32(values.tobytes(), total)
    return f"{total:08x}"


def _series(job: Job, ds: xr.Dataset) -> str | None:
    mask = job.options.get("cloud_mask")
    tested = isinstance(mask, str) or (mask is None and "cloud_mask" not in ds)
    named = labels.platform_names(labels.platform(ds))
    fixed = {k: x.values for k, x in ds.indexes.items() if k != "time"}
    alone = ds.time.size == 1 and fixed and not set(named) & set(platforms.AVHRR)
    if not (alone and (job.fits_each_day or tested or len(v.bands(ds)) == 1)):
        return None
    days = seconds(np.ravel(ds.time)[0]) / 86400
    day = int(daylight.solar_day(days, periods.middle_longitude(ds)))
    return digest(named, sorted(map(str, ds)), fixed, day)


def _middle_of_each_month(times: np.ndarray) -> list[int]:
    months = times.astype("M8[M]")
    members = (np.flatnonzero(months == month) for month in np.unique(months[~np.isnat(months)]))
    return [int(own[own.size // 2]) for own in members]


def _states(source: Source, count: int, positions: list[int]) -> list[str]:
    if (held := source.held) is None:
        state = digest(source.states())
    elif not all(backing(x)[1] for x in held.variables.values()):
        state = ""
    elif held.sizes.get("time") != count:
        state = _checksum(held.rename_dims(time="any") if "time" in held.dims else held, 0)
    else:
        return [_checksum(held, position) for position in positions]
    return [state] * len(positions)


def survey(job: Job, source: Source, reach: Span = ALWAYS, places_only: bool = True) -> list[Image]:
    """Return a source's first and last image, and those that may have a line within `reach`.

    Only their times, and a few of their lines, are read.
    """
    with opened(job, source, places_only) as ds:
        times, lines = np.atleast_1d(ds.time.values).astype("M8[ns]"), line_times(ds)
        first, bands, series = first_image(ds), v.bands(ds), _series(job, ds)
        sizes = {dim: size for dim, size in first.sizes.items() if dim != "time"}
        named = labels.platform(ds).set_dims({"time": times.size}).values

        def at(variable: xr.Variable, pixels: dict[Hashable, np.ndarray]) -> xr.Variable:
            whole = variable.to_base_variable().set_dims({**variable.sizes, **sizes})
            return whole.isel(pixels).transpose(..., *pixels)

        inner = {
            dim: _spread(size, 5)[slice(1, -1) if size > 4 else ...] for dim, size in sizes.items()
        }
        # A sample lies all over the image, so that of a remote file would fetch much of it.
        has_values = BLANK not in ds.attrs and not any(map(addresses.is_remote, source.files))
        near = reach.overlaps(times - LONGEST_SCENE, times + LONGEST_SCENE)
        near[[np.nanargmin(seconds(times)), np.nanargmax(seconds(times))]] = True
        sampled = [k for k in _middle_of_each_month(times) if near[k] and bands and has_values]
        wanted = {role: at(ds.variables[role], inner) for role in PLACE}
        for band in bands if sampled else ():
            picked = ds.variables[v.TOA + band].isel(time=sampled, missing_dims="ignore")
            wanted[band] = at(picked, inner)
        if lines is not None:
            along, across = sorted(layout.image_dims(ds, first), key=lambda d: d not in lines.dims)
            noted = _spread(sizes[along], _TRACK_LINES)
            edges = {along: noted, across: np.array([0, sizes[across] - 1])}
            wanted |= {f"{role} of edges": at(ds.variables[role], edges) for role in PLACE}
            wanted["lines"] = lines
        found = {name: x.compute() for name, x in dask.compute(wanted)[0].items()}

    def of(name: str, position: int) -> np.ndarray:
        return np.asarray(found[name].isel(time=position, missing_dims="ignore").values)

    def rounded(values: np.ndarray, decimals: int) -> np.ndarray:
        return np.nan_to_num(np.round(values.astype(float), decimals) + 0.0, nan=-999)

    images = []
    positions = np.flatnonzero(near).tolist()
    for position, state in zip(positions, _states(source, times.size, positions), strict=True):
        time, swath, sample = times[position], None, ""
        if lines is not None:
            places = [
                of(f"{role} of edges", position).reshape(-1, noted.size, 2)[0] for role in PLACE
            ]
            swath = _swath(seconds(of("lines", position)), noted, places)
        if position in sampled:
            sample = digest([rounded(of(band, sampled.index(position)), 3) for band in bands])
        platform = platforms.canonical(named[position])
        place = [rounded(of(role, position), 2) for role in PLACE]
        identity = digest(platform, bands, str(time.astype("M8[s]")), [*sizes.values()], place)
        images.append(
            Image(
                position,
                platform,
                time,
                swath,
                identity,
                sample,
                state,
                series,
                math.prod(sizes.values()),
            )
        )
    return images
