"""Retrieves scenes, and makes their pixels into one observation of each cell that they saw."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any

import dask
import numpy as np
import xarray as xr

from xr_albedo._definitions import flags, quality
from xr_albedo._definitions import variables as v
from xr_albedo._definitions.flags import Flag
from xr_albedo._definitions.groups import Groups
from xr_albedo._engine.chunks import graphs
from xr_albedo._engine.chunks.blocks import Arrays, chunked_like, each, pixelwise
from xr_albedo._io.ancillaries.precedence import first_known
from xr_albedo._io.files.catalogue import Source
from xr_albedo._io.metadata import labels, layout
from xr_albedo._physics import area_means
from xr_albedo._physics.area_means import Pool
from xr_albedo._physics.clouds import fringe
from xr_albedo._physics.surfaces.ross_li import BRDF
from xr_albedo._products.gridding.areas import relative_area
from xr_albedo._products.record import region, rows, scenes
from xr_albedo._products.record.job import Job
from xr_albedo._products.record.planning import Unit
from xr_albedo._products.record.rows import Rows
from xr_albedo._products.record.scratch import Parcel
from xr_albedo._retrievals.surface import surface, uncertainty
from xr_albedo._tables import ageing

DESCRIPTIONS = (
    "assumptions",
    "method",
    "producer",
    "cloud_screening",
    "water_albedo",
    "calibration",
)
_AVERAGED = (*v.SKIES, "white_sky_albedo_visible", *v.FRACTIONS, *v.ANGLES)
WHITE = v.SKIES[2]
_INPUT = "input: "
_BY_IMAGE = (*labels.NAMES, "instrument")
# Pixels of a series that are retrieved at once, and that go through the test along time at once.
MOST_AT_ONCE, MOST_IN_TIME = 1 << 22, 10 << 20


def _in_blocks(
    function: Callable[[Arrays], Any],
    inputs: Mapping[str, xr.Variable],
    like: xr.Variable,
    wanted: Sequence[tuple[int, ...]] | None = None,
) -> dict[tuple[int, ...], Any]:
    """Return what a function gives for each of `like`'s chunks, or for those that are `wanted`."""
    axes = {name: tuple(sorted(map(like.dims.index, x.dims))) for name, x in inputs.items()}
    ordered = [
        x.to_base_variable().transpose(*like.dims, missing_dims="ignore") for x in inputs.values()
    ]

    def call(*arrays: np.ndarray) -> Any:
        with np.errstate(all="ignore"):
            return function(graphs.aligned(axes, like.ndim, arrays))

    if like.chunks is None:
        return {(): call(*dask.compute(*(x.data for x in ordered)))} if wanted != [] else {}
    arrays = [chunked_like(x, like).data for x in ordered]
    blocks = [
        x.to_delayed(optimize_graph=False) if dask.is_dask_collection(x) else None for x in arrays
    ]
    tasks = {}
    for index in np.ndindex(like.data.numblocks) if wanted is None else wanted:
        own = (
            array if pieces is None else pieces[tuple(index[k] for k in along)]
            for array, pieces, along in zip(arrays, blocks, axes.values(), strict=True)
        )
        tasks[index] = dask.delayed(call, traverse=False)(*own)
    return dict(zip(tasks, dask.compute(*tasks.values()), strict=True))


class _Pixels:
    """The pixels of a block that lie on the grid and belong to the unit, in one row."""

    def __init__(self, at: Arrays) -> None:
        self.at, self.shape = at, np.broadcast_shapes(*(x.shape for x in at.values()))
        wanted = np.broadcast_to((at["cell"] >= 0) & (at["image"] >= 0), self.shape)
        self.index = np.arange(wanted.size) if wanted.all() else np.flatnonzero(wanted)

    def __getitem__(self, name: str) -> np.ndarray:
        values = np.broadcast_to(self.at[name], self.shape).reshape(-1)
        return values if values.size == self.index.size else values.take(self.index)

    def some(self, name: str, which: np.ndarray) -> np.ndarray:
        """Return an input at some of the pixels. What is the same for all stays one value."""
        if (values := self.at[name]).size == 1:
            return values.reshape(())
        return np.broadcast_to(values, self.shape).flat[self.index[which]]


def _if_night(at: Arrays) -> Pool | None:
    """Return a block's pool if none of its pixels needs to be retrieved."""
    pixels = _Pixels(at)
    if not (pixels["solar_zenith"] > v.MAX_SOLAR_ZENITH).all():
        return None
    nothing = np.zeros(pixels.index.size, np.int8)
    keys = {"image": pixels["image"], "cell": pixels["cell"], "part": nothing}
    rank, marks = nothing + quality.AT_NIGHT, nothing + np.int32(Flag.NIGHT)
    pool = area_means.pooled(area_means.Pixels(keys, rank, marks, nothing, {}))[0]
    return pool._replace(tallies=dict.fromkeys((*rows.TALLIES, "share"), pool.area))


@dataclass(frozen=True)
class _Gridding:
    """Makes a block of retrieved pixels into a pool."""

    skip: quality.Skip
    averaged: tuple[str, ...]
    uncertainty_of: uncertainty.WithUncertainty
    done: Callable[[], None]

    def __call__(self, at: Arrays) -> Pool:
        pixels = _Pixels(at)
        marks, known = pixels["quality_flag"], ~np.isnan(pixels["surface_albedo"])
        night, cloud = flags.has(marks, Flag.NIGHT), flags.has(marks, Flag.CLOUD)
        at_sea = (pixels["land"] < 0.5) & ~night
        # Whether these are cloud or changed ground shows only when the period is whole.
        unusual = flags.is_only_unusual(marks) & known & ~at_sea
        marks = np.where(unusual, flags.without(marks, flags.UNUSUALLY_BRIGHT), marks)
        area = pixels["area"]
        area = np.where(area > 0, area, np.mean(area, where=area > 0) if (area > 0).any() else 1)
        values = {"water_fraction": flags.has(marks, Flag.WATER).astype(np.float32)}
        values |= {name: pixels[name] for name in self.averaged}
        found = area_means.Pixels(
            keys={
                "image": pixels["image"],
                "cell": pixels["cell"],
                "part": np.where(unusual, np.int8(rows.UNUSUAL), at_sea),
            },
            rank=np.where(night, np.int8(quality.AT_NIGHT), self.skip.rank(known, marks)),
            flags=np.where(night, np.int32(Flag.NIGHT), marks),
            area=area,
            values=values,
            tallies={
                "daylit": ~night,
                "judged": cloud | known,
                "cloudy": cloud | (known & flags.has(marks, Flag.POSSIBLY_CLOUD)),
                "share": area * ~night,
            },
        )
        if v.CLOUD_DISTANCE in at:
            distance = np.where(unusual, np.int8(fringe.FAR), pixels[v.CLOUD_DISTANCE])
            if _INPUT + "error_cloud" not in at:
                values[rows.SIGMAS["cloud"]] = fringe.error(distance, marks)
            found = area_means.away_from_cloud(found, distance)
        pool, places, used = area_means.pooled(found)

        # The uncertainty and the air are those of the pixel that is nearest to its place's mean.
        away = np.abs(values["surface_albedo"][used] - places.spread(pool.mean("surface_albedo")))
        nearest = away == places.spread(places.reduce(np.minimum, away, np.inf))
        typical, filled = places.among(nearest).any_of(used[nearest]), pool.pixels > 0
        for name, some in self._of_some(pixels, typical[filled]).items() if used.size else ():
            if name not in values:
                column = np.full(places.size, np.nan)
                column[filled] = some
                pool.add_uniform(name, column)
        self.done()
        return pool

    def _of_some(self, pixels: _Pixels, which: np.ndarray) -> Arrays:
        at: Mapping[str, Any]
        at = {k.removeprefix(_INPUT): pixels.some(k, which) for k in pixels.at if _INPUT in k}
        retrieval, at = self.uncertainty_of.retrieval.without_maps(at)
        retrieval = replace(retrieval, tests_for_cloud=False, more=())
        sigmas = replace(self.uncertainty_of, retrieval=retrieval).by_source(at)
        found = {name: sigmas[source] for source, name in rows.SIGMAS.items()}
        if retrieval.halves:
            totals = (uncertainty.TOTAL, *(f"{WHITE}_{half}_uncertainty" for half in v.HALVES))
            found |= {name: sigmas[name] for name in totals}
        if retrieval.anisotropy == "weights":
            found |= _shortwave_weights(at, sigmas, retrieval.correction.bands)
        method = retrieval.correction.method
        for name in {"aod550", "surface_pressure", "water_vapour"} & {*method.needs}:
            usual = at.get(f"usual_{name}", np.array(method.defaults[name]))
            found[name] = first_known(at[name], usual)
        if "aod550" in found:
            found["aod550"] = found["aod550"] + np.nan_to_num(at.get(v.VOLCANIC, 0))
        return found | {"wind_speed": at["wind_speed"], "seconds": pixels.some("seconds", which)}


def _shortwave_weights(
    at: Mapping[str, Any], retrieved: Arrays, bands: Sequence[str]
) -> dict[str, Any]:
    """Return the user's kernel weights as one set: the bands', weighted by their reflectances."""
    brightness = {band: np.nan_to_num(retrieved[v.SURFACE + band]).clip(1e-3) for band in bands}
    return {
        name: sum(np.nan_to_num(at[f"{kernel}_{band}"]) * x for band, x in brightness.items())
        / sum(brightness.values())
        for name, kernel in zip(rows.OWN_BRDF, BRDF._fields, strict=True)
    }


def _finished(job: Job, pools: Sequence[Pool]) -> Rows:
    """Return the rows of some images' blocks."""
    pool = area_means.in_proportion(area_means.merged(pools) if pools[1:] else pools[0])
    found = rows.of_pool(pool)
    found["share"] = Groups(found["image"], found["cell"]).normalised(found["share"])
    if "seconds" in found:
        found["shrinking"] = pool.shrinking
    if "water_fraction" in found and not job.bands:  # open water is modelled from sun and wind
        reflectances = (v.SURFACE + band for band in v.bands(found, v.SURFACE))
        unused = {*v.VIEW, "water_vapour", "surface_pressure", *reflectances}
        for name in unused & {*found} if job.anisotropy == "prior" else ():
            found[name] = np.where(found["water_fraction"] == 1, np.nan, found[name])
    return found


def _packed(found: Rows, tile: int) -> dict[int, bytes]:
    """Return rows as they are kept, in a piece for each run of `tile` cells that has any."""
    for name in {*rows.TALLIES, "used", "seconds"} & {*found}:
        found[name] = np.rint(np.nan_to_num(found[name])).astype(np.int32)
    order = np.lexsort([found[name] for name in ("part", "image", "cell")])
    found = rows.chosen(rows.compact(found), order)
    tiles, firsts = np.unique(found["cell"] // tile, return_index=True)
    runs = map(slice, firsts, [*firsts[1:], order.size])
    return {
        int(k): rows.packed(rows.chosen(found, run)) for k, run in zip(tiles, runs, strict=True)
    }


def _stacked(slots: list[xr.Dataset]) -> xr.Dataset:
    timed = [name for name in ("acq_time", "response_age") if name in slots[0].coords]
    ds = xr.concat(
        slots, "time", data_vars="all", coords=timed or "minimal", compat="override", join="exact"
    )
    return ds if ds.chunks else scenes.in_strips(ds)


def _image_numbers(ds: xr.Dataset, unit: Unit, positions: Sequence[int]) -> xr.Variable:
    """Return each line's number among the unit's images, or -1 if it is not to be used."""
    numbers = np.full(ds.time.size, -1, np.int32)
    numbers[positions] = np.arange(len(positions))
    found = xr.Variable(ds.time.dims, numbers.reshape(ds.time.shape))
    if (lines := scenes.line_times(ds)) is None:
        return found
    time = each(
        first_known,
        *(each(scenes.seconds, x, dtype=float) for x in (lines, ds.time.variable)),
        dtype=float,
    )
    start, end = scenes.seconds(unit.ends)
    unwanted = (time < start) | (time >= end)
    for number, runs in enumerate(unit.taken):
        for first, last in runs:
            unwanted = unwanted | ((found == number) & (time >= first) & (time < last))
    return found.where(~unwanted, -1).astype(np.int32)


def _about(ds: xr.Dataset, result: xr.Dataset, positions: Sequence[int]) -> dict[str, Any]:
    """Return what is true of all the pixels of each image, or of the whole unit."""
    age = result.variables.get("response_age")
    age = None if age is None else age.max([d for d in age.dims if d != "time"]).compute()
    words = {name: labels.of(result, name) for name in labels.NAMES}
    words["instrument"] = ageing.named(words["platform"], age)
    bands = v.bands(ds)
    weights = (result[v.SURFACE + band].attrs.get("spectral_weight", ()) for band in bands)
    return {
        **{
            k: x.set_dims({"time": ds.time.size}).values[positions].tolist()
            for k, x in words.items()
        },
        "bands": {band: np.ravel(x).tolist() for band, x in zip(bands, weights, strict=True)},
        **{name: str(result.attrs.get(name, "")) for name in DESCRIPTIONS},
    }


def _lots_of_images(
    job: Job, ds: xr.Dataset, like: xr.Variable, positions: Sequence[int]
) -> list[slice]:
    """Return the runs of time that are retrieved together, which are whole chunks."""
    if like.chunks is None or "time" not in like.dims:
        return [slice(None)]
    ends = np.cumsum([0, *like.chunksizes["time"]])
    chunks = np.unique(np.searchsorted(ends, positions, "right") - 1).tolist()
    if job.fits_each_day:  # which is costly, and must be done once
        return [slice(ends[chunks[0]], ends[chunks[-1] + 1])]
    steps, lots = MOST_AT_ONCE * like.sizes["time"] // like.size, list[slice]()
    for k in chunks:
        joins = lots and lots[-1].stop == ends[k] and ends[k + 1] - lots[-1].start <= steps
        lots.append(slice(lots.pop().start if joins else ends[k], ends[k + 1]))
    return lots


def _retrieval(
    job: Job, ds: xr.Dataset, positions: Sequence[int]
) -> tuple[xr.Dataset, surface.Details, list[slice]]:
    """Return a lazy result, what lies behind it, and the runs of time in which to compute it.

    The cloud test along time needs all of a day's slots, which may not fit in memory. Then it is
    made first, for a strip of them all at a time, and only its verdicts are kept.
    """
    asked = {**job.options, "uncertainty": False, "black_and_white_sky": True}
    choices, options = surface.Options.split(asked)
    result, details = surface.in_detail(ds, choices, options)
    like = result.variables["surface_albedo"]
    lots = _lots_of_images(job, ds, like, positions)
    if details.along_time is None or len(lots) < 2:
        return result, details, lots
    groups = [steps for steps in details.along_time.groups if np.isin(steps, positions).any()]
    thin = scenes.in_strips(ds, min(scenes.CHUNK, MOST_IN_TIME // max(map(len, groups))))
    verdicts = surface.in_detail(thin, choices, options)[1].along_time
    assert verdicts is not None
    options = replace(options, verdicts_in_time=verdicts.computed(groups, like))
    return *surface.in_detail(ds, choices, options), lots


def _gridded(
    job: Job, ds: xr.Dataset, unit: Unit, positions: Sequence[int], report: Callable[[float], None]
) -> Iterator[tuple[dict[str, Any], Rows]]:
    """Yield what is said of a unit's images, with the rows of some of them at a time."""
    if all(x.size <= scenes.CHUNK for x in ds.variables.values()):
        ds = ds.compute()
    result, details, lots = _retrieval(job, ds, positions)
    like = result.variables["surface_albedo"]
    place = {role: ds.variables[role] for role in ("latitude", "longitude")}
    first = pixelwise(
        job.target.cell, place | job.target.edges, {"cell": "i4"}, like=like, heavy=True
    )
    first |= {
        "image": _image_numbers(ds, unit, positions),
        "solar_zenith": ds.solar_zenith.variable,
    }

    averaged = [
        name for name in (*_AVERAGED, *(v.SURFACE + b for b in v.bands(ds))) if name in result
    ]
    verdicts = [name for name in ("quality_flag", v.CLOUD_DISTANCE) if name in result]
    at = first | {name: result.variables[name] for name in (*averaged, *verdicts)}
    at |= {_INPUT + name: x for name, x in details.inputs.items()}
    over: list[Hashable] = layout.pixel_dims(like, place.values())
    area = relative_area(ds, {role: role for role in place}, over, like)
    at["area"] = xr.Variable((), np.float32(1)) if area is None else area
    land = ds.variables.get("land_mask", details.mapped_land)
    at["land"] = xr.Variable((), np.float32(1)) if land is None else land
    time = layout.pixel_time(ds.variables)
    assert time is not None
    at["seconds"] = each(scenes.seconds, time, dtype=float) - scenes.seconds(unit.ends[0])

    choice = details.uncertainty_of.retrieval.to_broadband
    about = {"to_broadband": choice if isinstance(choice, str) else dict(choice)}
    about |= _about(ds, result, positions)
    for lot in lots:

        def now(variable: xr.Variable, lot: slice = lot) -> xr.Variable:
            return variable.isel(time=lot, missing_dims="ignore")

        at_night = _in_blocks(_if_night, {name: now(at[name]) for name in first}, now(like))
        by_day = [index for index, found in at_night.items() if found is None]
        done = partial(report, 1 / max(len(by_day), 1) / len(lots))
        gridding = _Gridding(
            quality.Skip.read(job.skip), tuple(averaged), details.uncertainty_of, done
        )
        found = at_night | _in_blocks(
            gridding, {name: now(x) for name, x in at.items()}, now(like), by_day
        )
        with np.errstate(all="ignore"):
            table = _finished(job, [found.pop(index) for index in sorted(found)])
        yield about, table


def _of_unit(table: Rows, numbers: range, offset: float) -> Rows:
    """Return the rows of some images, numbered and timed as if they had been retrieved alone."""
    own = rows.chosen(table, (table["image"] >= numbers.start) & (table["image"] < numbers.stop))
    own["image"] = own["image"] - numbers.start
    return own | ({"seconds": own["seconds"] - offset} if "seconds" in own else {})


def retrieve(
    job: Job, units: Sequence[tuple[Unit, int]], report: Callable[[float], None]
) -> list[Parcel]:
    """Return the observations of each unit, in a piece for each run of its `tile` cells.

    Several units are the periods of one small cube, which go through together. `report` is told of
    each share of the work as it is done.
    """
    report(0)
    images = [image for unit, _ in units for image in unit.images]
    ends = np.array([min(u.ends[0] for u, _ in units), max(u.ends[1] for u, _ in units)])
    whole = Unit(ends, images, [runs for unit, _ in units for runs in unit.taken])
    counts = np.cumsum([0, *(len(unit.images) for unit, _ in units)]).tolist()
    parcels = [Parcel({}, defaultdict(bytes)) for _ in units]
    sources = list({id(image.source): image.source for image in images}.values())
    with ExitStack() as stack:
        window = region.window(job, images[0])  # the slots of a series share one grid
        opened = [stack.enter_context(scenes.opened(job, k, window=window)) for k in sources]
        if opened[1:]:
            ds, positions = _stacked(opened), list(range(len(opened)))
        else:
            ds, positions = opened[0], [image.position for image in images]
        for about, table in _gridded(job, ds, whole, positions, report):
            for (unit, tile), parcel, (first, end) in zip(
                units, parcels, pairwise(counts), strict=True
            ):
                parcel.about.update(about | {name: about[name][first:end] for name in _BY_IMAGE})
                offset = float(scenes.seconds(unit.ends[0]) - scenes.seconds(ends[0]))
                own = _of_unit(table, range(first, end), offset) if units[1:] else table
                for number, piece in _packed(own, tile).items():
                    parcel.pieces[number] += piece
    return parcels


def looked_through(job: Job, source: Source) -> list[scenes.Image]:
    """Do as `scenes.survey` does, but raise if any of a scene's pixels cannot be read."""
    with scenes.opened(job, source) as ds:
        ds.count().load()
    return scenes.survey(job, source, places_only=False)
