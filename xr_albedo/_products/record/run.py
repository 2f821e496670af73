"""``record()`` itself: its arguments, the lock on its output, and what it warns of."""

import contextlib
import glob
import inspect
import logging
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import filelock
import numpy as np
import platformdirs
import xarray as xr

from xr_albedo._definitions import arguments as a
from xr_albedo._definitions import flags, quality
from xr_albedo._definitions.errors import warn
from xr_albedo._io.ancillaries import reanalyses
from xr_albedo._io.files import addresses, catalogue, storage
from xr_albedo._io.files.addresses import Address
from xr_albedo._io.metadata.layout import VERSION
from xr_albedo._products.record.job import Job, digest
from xr_albedo._products.record.making import Run
from xr_albedo._products.record.output import dataset
from xr_albedo._products.record.output.store import Record
from xr_albedo._products.record.planning import check_period


@contextlib.contextmanager
def _work_folder(job: Job, output: Address | None) -> Iterator[Path]:
    """Lock an output, and yield a folder for what waits to go into it, which outlasts a failure."""
    if output is None:
        with tempfile.TemporaryDirectory(prefix="xr_albedo-") as name:
            yield Path(name)
        return
    if addresses.is_remote(output):
        home, name = platformdirs.user_cache_path("xr_albedo"), digest(addresses.shown(output))
        home.mkdir(parents=True, exist_ok=True)
    else:
        home, name = output.parent, output.name
    lock = filelock.FileLock(home / f".{name}.lock")
    try:
        lock.acquire(timeout=0)
    except filelock.Timeout:
        logging.getLogger("xr_albedo").warning("Another job is writing %s. This one waits.", output)
        lock.acquire()
    try:
        folder = home / f".{name}.{digest(job.settings, VERSION)}.work"
        folder.mkdir(exist_ok=True)
        try:
            yield folder
        except BaseException:
            with contextlib.suppress(OSError):
                folder.rmdir()  # if it is empty
            raise
        for used in home.glob(f".{glob.escape(name)}.*.work"):
            shutil.rmtree(used, ignore_errors=True)
    finally:
        with contextlib.suppress(OSError):
            os.unlink(lock.lock_file)  # a job that waits sees this, and locks a new one
        lock.release()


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
    for name, error in run.skipped.items():
        warn(f"Skipped {dataset.printable(name)}: {error or type(error).__name__}")
    summaries = [period.about for period in run.finished.values()]
    if summaries and not any(about["filled"] for about in summaries):
        reasons = int(np.bitwise_or.reduce([about["reasons"] for about in summaries]))
        warn(f"The record has no albedo in any cell of the new periods: {_why_empty(reasons)}.")
    if summaries and len(versions := sorted({*made.period_version.values})) > 1:
        warn(
            f"The record's periods were made by xr_albedo {' and '.join(versions)}, as its "
            "period_version says. A trend may step between them. To make them all alike, give "
            "all the scenes, with --overwrite or overwrite=True."
        )


def _check_arguments(standardize: Mapping[str, Any], options: Mapping[str, Any]) -> None:
    accessor = xr.Dataset().albedo
    for method, given in ((accessor.standardize, standardize), (accessor.surface, options)):
        if unknown := given.keys() - inspect.signature(method).parameters.keys():
            raise TypeError(
                f"record() passes {sorted(unknown)} on to {method.__name__}(), which has no such "
                "argument. Check the spelling."
            )


def record(
    sources: a.Source | Iterable[a.Source],
    grid: float | xr.Dataset | xr.DataArray,
    period: a.Period = "MS",
    *,
    reader: str | None = None,
    reader_options: Mapping[str, Any] | None = None,
    output: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    crs: a.Projection | None = None,
    bounds: Sequence[float] | None = None,
    skip: a.Skipped = "doubtful",
    bands: bool = False,
    standardize: Mapping[str, Any] | None = None,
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
        A ``.nc`` or ``.zarr`` path, or the fsspec address of a Zarr store. With one, a killed run
        resumes, new periods are added to an existing record, and the result is opened lazily from
        there. A second job on the same output waits for the first.
    overwrite
        Replace an existing output, in place of adding to it.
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
    progress
        Show a bar.
    storage_options
        For the addresses among the sources, the ancillaries and the output: fsspec's keywords, or
        a set of them for each protocol, as in ``{"s3": {"anon": True}}``.
    options
        Arguments of :meth:`~xr_albedo.AlbedoAccessor.surface`, such as ``ancillary`` or
        ``visible_and_infrared``.

    Examples
    --------
    >>> import xr_albedo
    >>> passes = [xr_albedo.datasets.avhrr_pass(f"1986-06-{day}T14:00") for day in (10, 20)]
    >>> june = xr_albedo.record(passes, 0.5, "MS", bounds=(-6, 50, 2, 56), progress=False)
    >>> dict(june.surface_albedo.sizes)
    {'time': 1, 'latitude': 12, 'longitude': 16}
    """
    _check_arguments(standardize or {}, options)
    check_period(period)
    quality.Skip.read(skip)
    options["ancillary"] = reanalyses.opened(options.get("ancillary"), storage_options)
    path = None if output is None else addresses.of(output, storage_options).absolute()
    beside = catalogue.files_of(catalogue.Source(held=ds) for ds in options["ancillary"])
    apart = [*beside, *([] if path is None else [path])]
    job = Job(grid, crs, bounds, period, skip, bool(bands), standardize or {}, options)
    _ = job.target  # a grid that is too fine is refused before anything is read
    scenes, ignored, reader = catalogue.listed(
        sources, reader, reader_options, apart, storage_options, find_reader=True
    )
    job.reader, job.reader_options = reader, reader_options
    if path is not None:
        storage.check_format(path)
        storage.check_apart([path], [*catalogue.files_of(scenes), *beside])
    # Each open NetCDF file keeps a cache of its own.
    with _work_folder(job, path) as folder, xr.set_options(file_cache_maxsize=16):
        stored = Record(job, path, overwrite)
        run = Run(job, stored, folder, progress, storage_options, ignored=ignored)
        try:
            with run.workers:
                run.make(run.plan(scenes))
            why = {name: str(error) or type(error).__name__ for name, error in run.skipped.items()}
            if stored.old is None and not stored.waiting:
                some = dataset.listed(dict([*why.items()][:3]))
                error = next(iter(run.skipped.values()))
                raise ValueError(f"None of the {len(scenes)} scenes can be used. {some}") from error
            made = stored.finish(why, run.ignored)
        except BaseException:
            stored.close()
            raise
    _warn_of(run, made)
    return made
