"""Works through a record's periods, and goes on past bad scenes."""

import errno
import glob
import inspect
import math
import os
import shutil
import sys
import tempfile
import threading
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import dask
import xarray as xr
from tqdm import tqdm

from xr_albedo._definitions import arguments as a
from xr_albedo._definitions import quality
from xr_albedo._definitions.errors import warn
from xr_albedo._engine.chunks import graphs
from xr_albedo._io.ancillaries import reanalyses
from xr_albedo._io.files import catalogue, storage
from xr_albedo._products.record import observations, store
from xr_albedo._products.record.job import (
    Entry,
    Job,
    Period,
    by_period,
    check_period,
    digest,
    survey,
)
from xr_albedo._products.record.period import joined, reduce, strips

_ONE_AT_A_TIME = threading.Lock()  # HDF5 may crash if two threads open files


def _attempt(task: Callable[[], Any]) -> Any:
    """Return a task's result, or its error if that may be the scene's fault."""
    try:
        return task()
    except Exception as error:  # a corrupt file can raise anything
        ours = getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT, errno.EMFILE)
        if ours or isinstance(error, ImportError | MemoryError):
            raise
        return error.with_traceback(None)


def _raised(result: Any) -> Any:
    if isinstance(result, Exception):
        raise result
    return result


def _on_worker(function: Callable[..., Any], arguments: tuple, job: Job) -> Any:
    worker = sys.modules["distributed"].get_worker()
    room = (worker.memory_manager.memory_limit or math.inf) / graphs.FOR_A_THREAD
    threads = max(1, int(min(worker.state.nthreads, room)))
    with _ONE_AT_A_TIME, dask.config.set(scheduler="threads", num_workers=threads):
        return _attempt(partial(function, job, *arguments))


@dataclass
class _Run:
    job: Job
    folder: Path
    progress: bool
    skipped: dict[str, Exception] = field(default_factory=dict)

    def each(
        self, function: Callable[..., Any], calls: Sequence[tuple], title: str = ""
    ) -> Iterator[Any]:
        """Yield each call's result or error. A cluster's workers take whole calls."""
        if (client := graphs.cluster()) is None:
            results = (_attempt(partial(function, self.job, *call)) for call in calls)
        else:
            job = client.scatter(self.job, hash=False)
            # In a partial, a Dataset is not taken for a graph that is to be computed first.
            sent = [
                client.submit(partial(_on_worker, function, call), job, pure=False)
                for call in calls
            ]
            results = (future.result() for future in sent)
        yield from tqdm(
            results, title, len(calls), unit="scene", disable=not (title and self.progress)
        )

    def survey(self, sources: Sequence[catalogue.Source]) -> list[Entry]:
        """Return the scenes that can be opened, each under a name of its own."""
        entries: dict[str, Entry] = {}
        found = self.each(survey, [(source,) for source in sources], "opening")
        counts = Counter(source.name for source in sources if source.files)
        for k, (entry, source) in enumerate(zip(found, sources, strict=True)):
            name = str(source) if counts[source.name] > 1 else source.name
            if isinstance(entry, Exception):
                self.skipped[name if source.files else f"Dataset {k}"] = entry
            else:
                name = name if source.files else entry.name
                entries[name] = entry._replace(source=source, name=name)
        return [entries[name] for name in sorted(entries)]

    def retrieve(
        self, entries: Sequence[Entry], one: Period, folder: Path
    ) -> list[observations.Look]:
        """Return the looks of all the scenes that can be read."""
        lots: dict[str, list[Entry]] = {}
        for entry in entries:
            lots.setdefault(entry.series or entry.name, []).append(entry)
        calls = [(lot, one.ends, folder) for lot in lots.values()]
        found = []
        for result, lot in zip(
            self.each(observations.retrieve, calls, store.key(one.label)[:10]),
            lots.values(),
            strict=True,
        ):
            if not isinstance(result, Exception):
                found += result
                continue
            tried = (
                self.each(observations.check_readable, [(e,) for e in lot], "checking")
                if lot[1:]
                else [result]
            )
            bad = {e.name: error for error, e in zip(tried, lot, strict=True) if error}
            self.skipped |= bad or dict.fromkeys((e.name for e in lot), result)
            if rest := [entry for entry in lot if entry.name not in self.skipped]:
                found += self.retrieve(rest, one, folder)
        return found

    def make(self, one: Period, held: Mapping[str, str]) -> Path | None:
        """Return the file of a period, unless the record has it already or nothing can be read."""
        key, given = store.key(one.label), {entry.name: entry.stamp for entry in one.entries}
        new = [entry for entry in one.entries if held.get(entry.name) != entry.stamp]
        path, folder = self.folder / f"{key}-{digest(given)}.nc", self.folder / key
        if not new:
            return None
        if path.exists():
            with store.opened(path) as earlier:
                if store.sources(earlier)[key] == given:
                    return path
        folder.mkdir(exist_ok=True)
        if not (found := self.retrieve(new, one, folder)):
            return None
        if absent := sorted(held.keys() - given.keys()):
            raise ValueError(
                f"The record's period {key[:10]} was made from {len(absent)} scenes that are not "
                f"given now, such as {absent[0]}. To add to a period, give all its scenes."
            )
        if held:
            found = self.retrieve(
                [e for e in one.entries if e.name not in self.skipped], one, folder
            )
        lines = [
            f"{key} {stamp} {name}" for name, stamp in given.items() if name not in self.skipped
        ]
        found = observations.once_each(found)
        calls = [(found, folder, cells) for cells in strips(self.job)]
        part = joined(self.job, one, found, map(_raised, self.each(reduce, calls)))
        store.write(part.assign_attrs(source_files="\n".join(lines)), path)
        shutil.rmtree(folder)
        return path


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
    **options: Any,
) -> xr.Dataset:
    """Return a gridded record of blue-sky, black-sky and white-sky albedo, by period.

    It computes, a period at a time, on the dask cluster that is current or else here. A scene
    that cannot be read gives a warning, and is listed in the attribute ``skipped_files``.

    Parameters
    ----------
    sources
        Datasets, or paths of files, folders or patterns, from any mix of platforms.
    grid, crs, bounds
        As for :meth:`~xr_albedo.AlbedoAccessor.to_grid`: a cell's size in degrees, for one.
    period
        As pandas names it: ``"MS"`` for months, or ``"5D"``.
    reader, reader_options
        satpy's reader for level 1b files, and its keywords.
    output
        A ``.nc`` or ``.zarr`` path. With one, a killed run resumes, new periods are added to an
        existing record unless `overwrite` is true, and the result is opened lazily from there.
    skip
        As for :meth:`~xr_albedo.AlbedoAccessor.composite`.
    bands
        Add each band's mean reflectance and, where there is a fit, its two albedos.
    standardize
        Arguments of :meth:`~xr_albedo.AlbedoAccessor.standardize`, for every scene.
    progress
        Show a bar.
    options
        Arguments of :meth:`~xr_albedo.AlbedoAccessor.surface`, such as ``ancillary``.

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
    options["ancillary"] = reanalyses.opened(options.get("ancillary"))
    job = Job(grid, crs, bounds, period, skip, bool(bands), standardize or {}, options)
    path, stamp = None if output is None else Path(output).absolute(), job.stamp
    scenes = catalogue.listed(sources, reader, reader_options, path)
    # Each open NetCDF file keeps a cache of its own.
    with ExitStack() as stack, xr.set_options(file_cache_maxsize=16):
        if path is None:
            old, folder = None, Path(stack.enter_context(tempfile.TemporaryDirectory()))
        else:
            beside = [catalogue.Source(held=ds) for ds in options["ancillary"]]
            storage.check_apart([path], catalogue.files_of([*scenes, *beside]))
            if (old := store.held(path, stamp, overwrite)) is not None:
                stack.enter_context(old)
            read = [storage.state(file) for file in catalogue.files_of(beside)]
            folder = path.with_name(
                f".{path.name}.{digest(stamp, read, reader_options or {})}.work"
            )
            folder.mkdir(exist_ok=True)
        run = _Run(job, folder, progress)
        entries, held = run.survey(scenes), store.sources(old)
        begun = None if old is None else old.time.values[0]
        todo = by_period(entries, period, begun) if entries else []
        made = [run.make(one, held.get(store.key(one.label), {})) for one in todo]
        parts = [stack.enter_context(store.opened(file)) for file in made if file]
        why = {name: str(error) or type(error).__name__ for name, error in run.skipped.items()}
        if not parts and old is None:
            shutil.rmtree(folder)
            name, error = next(iter(run.skipped.items()))
            raise ValueError(
                f"None of the {len(scenes)} scenes can be used. {name}: {why[name]}"
            ) from error
        whole = store.joined(old, parts, why, stamp)
        if path is None:
            whole.load(scheduler="synchronous")
        elif old is None or parts or whole.attrs["skipped_files"] != old.attrs["skipped_files"]:
            store.write(whole, path)
    for used in path.parent.glob(f".{glob.escape(path.name)}.*.work") if path else ():
        shutil.rmtree(used, ignore_errors=True)
    for name, reason in why.items():
        warn(f"Skipped {name}: {reason}")
    return whole if path is None else store.opened(path)
