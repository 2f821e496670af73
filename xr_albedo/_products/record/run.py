"""``record()`` itself: its arguments, and what it warns of."""

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from xr_albedo._definitions import arguments as a
from xr_albedo._definitions import flags, quality
from xr_albedo._definitions.errors import printable, warn
from xr_albedo._io.ancillaries import reanalyses
from xr_albedo._io.files import catalogue, storage
from xr_albedo._io.scenes import tied_gains
from xr_albedo._products.record import span
from xr_albedo._products.record.job import Job, check_arguments
from xr_albedo._products.record.making import Run
from xr_albedo._products.record.output import sources as lists
from xr_albedo._products.record.output.destination import Destination
from xr_albedo._products.record.output.stored import Overtaken
from xr_albedo._products.record.planning import check_period

if TYPE_CHECKING:
    from zarr.abc.store import Store

_TRIES = 3  # for a folder, in which another job may be making the same period


def _why_empty(reasons: int) -> str:
    found = [
        name
        for name, flag in flags.NAMES.items()
        if reasons & flag & (flags.EXPLAINS | flags.DOUBTFUL)
    ]
    if not reasons:
        return "no pixel lies on the grid. Check the bounds, which are west, south, east and north"
    hint = " skip=None or --keep-doubtful lets doubtful pixels in" * bool(reasons & flags.DOUBTFUL)
    return f"its pixels are flagged {', '.join(found) or 'missing'}{hint and '.' + hint}"


def _warn_of(run: Run, made: xr.Dataset) -> None:
    for message in run.workers.warned:
        warn(message)
    for name, error in run.record.unused.skipped.items():
        warn(f"Skipped {printable(name)}: {error or type(error).__name__}")
    summaries = list(run.made.values())
    if summaries and not any(about["filled"] for about in summaries):
        reasons = int(np.bitwise_or.reduce([about["reasons"] for about in summaries]))
        warn(f"The record has no albedo in any cell of the new periods: {_why_empty(reasons)}.")
    if summaries and len(versions := sorted({*made.period_version.values})) > 1:
        warn(
            f"The record's periods were made by xr_albedo {' and '.join(versions)}, as its "
            "period_version says. A trend may step between them. To make them all alike, give "
            "all the scenes, with --overwrite or overwrite=True."
        )


def _made(
    run: Run, scenes: Sequence[catalogue.Source], within: span.Span, storage_options: Any
) -> xr.Dataset:
    """Make what the record lacks, and return it."""
    try:
        run.make(scenes, within, storage_options)
        if not run.record.is_empty:
            return run.record.finish()
        unused = run.record.unused
        some = lists.listed(dict([*unused.reasons()["skipped_files"].items()][:3]))
        if within != span.ALWAYS:
            some = f"Check that they have a period that begins from start= to end=. {some}"
        error = next(iter(unused.skipped.values()), None)
        raise ValueError(f"None of the {len(scenes)} scenes can be used. {some}".strip()) from error
    except BaseException:
        run.record.close()
        raise


def _with_gains(standardize: Mapping[str, Any], gains: Any, storage_options: Any) -> dict[str, Any]:
    """Return the arguments of ``standardize()``, with any gains as plain numbers."""
    given = [x for x in (gains, standardize.get("gains")) if x is not None]
    if given[1:]:
        raise ValueError("Both gains= and standardize= hold gains. Pass them once.")
    return {**standardize, "gains": tied_gains.table(given[0], storage_options) if given else None}


def record(
    sources: a.Source | Iterable[a.Source],
    grid: float | xr.Dataset | xr.DataArray,
    period: a.Period = "MS",
    *,
    reader: str | None = None,
    reader_options: Mapping[str, Any] | None = None,
    output: "str | os.PathLike[str] | Store | None" = None,
    overwrite: bool = False,
    start: a.Date | None = None,
    end: a.Date | None = None,
    crs: a.Projection | None = None,
    bounds: Sequence[float] | None = None,
    skip: a.Skipped = "doubtful",
    bands: bool = False,
    standardize: Mapping[str, Any] | None = None,
    gains: a.Gains | None = None,
    progress: bool = True,
    storage_options: Mapping[str, Any] | None = None,
    **options: Any,
) -> xr.Dataset:
    """Return a gridded record of blue-sky, black-sky and white-sky albedo, by period.

    It computes on the dask cluster that is current or else here. A scene
    that cannot be read gives a warning, and is listed in the attribute ``skipped_files``.

    Parameters
    ----------
    sources
        Datasets, or paths or fsspec addresses of files, folders or patterns, from any mix of
        platforms.
    grid
        A cell's size in degrees, or in metres with a projected `crs`; or a Dataset on the wanted
        grid, such as a model's.
    period
        ``"MS"`` for months, ``"dekad"`` or ``"pentad"`` for three or six periods in each month,
        or another that pandas knows, such as ``"8D"``.
    reader
        satpy's reader for level 1b files. Where the files' names call for only one, it need not be
        named.
    reader_options
        That reader's keywords.
    output
        A folder, whose path or fsspec address ends in ``/``: it gets one NetCDF file for each
        period, and any number of jobs can write to it at once. Or a ``.nc`` or ``.zarr`` path, the
        address of a Zarr store, or a Zarr store object such as Icechunk's: these take one job at a
        time. With any, a killed run resumes, new periods are added to those that are there, and
        the result is opened lazily from there.
    overwrite
        Replace an existing file or store, in place of adding to it. In a folder, make anew the
        periods for which there are scenes.
    start, end
        Make only the periods that begin in this span, such as ``"1995"`` or ``"1995-06"``. Both
        ends count, as in ``sel``. Of a folder, only those periods are returned.
    crs
        A projection or a rotated pole: what pyproj reads, or a CF grid mapping's attributes.
    bounds
        (west, south, east, north), in the unit of `grid`. In degrees, the default is the globe.
    skip
        The flags of the pixels that are left out. None lets doubtful ones in, flagged, where there
        are no others.
    bands
        Add each band's mean reflectance and, where there is a fit, its two albedos.
    standardize
        Arguments of :meth:`~xr_albedo.AlbedoAccessor.standardize`, for every scene.
    gains
        The result of :func:`intercalibrate`, or its file. The bands are divided by those gains,
        which the attribute ``gains`` then holds.
    progress
        Show a bar.
    storage_options
        For the addresses among the sources, the ancillaries and the output: fsspec's keywords, or
        a set of them for each protocol, as in ``{"s3": {"anon": True}}``.
    options
        Arguments of :meth:`~xr_albedo.AlbedoAccessor.surface`, such as ``ancillary`` or
        ``visible_and_infrared``. A record always has its uncertainty, and the black and the white
        sky. ``uncertainty="parts"`` adds the mean sigma from each source.

    Examples
    --------
    >>> import xr_albedo
    >>> passes = [xr_albedo.datasets.avhrr_pass(f"1986-06-{day}T14:00") for day in (10, 20)]
    >>> june = xr_albedo.record(passes, 0.5, "MS", bounds=(-6, 50, 2, 56), progress=False)
    >>> dict(june.surface_albedo.sizes)
    {'time': 1, 'latitude': 12, 'longitude': 16}
    """
    check_arguments("record", standardize or {}, options)
    reading = _with_gains(standardize or {}, gains, storage_options)
    check_period(period)
    within = span.between(start, end)
    quality.Skip.read(skip)
    options["ancillary"] = reanalyses.opened(options.get("ancillary"), storage_options)
    destination = Destination.of(output, storage_options)
    beside = catalogue.files_of(catalogue.Source(held=ds) for ds in options["ancillary"])
    job = Job(grid, crs, bounds, period, skip, bool(bands), reading, options)
    _ = job.target  # a grid that is too fine is refused before anything is read
    scenes, ignored, reader = catalogue.listed(
        sources,
        reader,
        reader_options,
        [*beside, *destination.paths],
        storage_options,
        find_reader=True,
    )
    job.reader, job.reader_options = reader, reader_options
    storage.check_apart(destination.paths, [*catalogue.files_of(scenes), *beside])
    # Each open NetCDF file keeps a cache of its own.
    with destination.work_folder(job) as folder, xr.set_options(file_cache_maxsize=16):
        for tries_left in reversed(range(_TRIES if destination.is_folder else 1)):
            stored = destination.opened(job, overwrite, lists.Unused(ignored=dict(ignored)), within)
            run = Run(job, stored, folder, progress)
            try:
                made = _made(run, scenes, within, storage_options)
                break
            except (Overtaken, FileNotFoundError):
                if not tries_left:
                    raise
    _warn_of(run, made)
    return made
