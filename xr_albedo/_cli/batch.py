"""``xr-albedo surface``: each input to its own output, resumably."""

import argparse
import contextlib
import hashlib
import sys
from collections import Counter
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import dask
import xarray as xr
from tqdm import tqdm
from tqdm.dask import TqdmCallback

from xr_albedo import __version__
from xr_albedo._cli import options
from xr_albedo._definitions.errors import listed, printable_lines, require
from xr_albedo._engine.chunks.blocks import each
from xr_albedo._io.files import addresses, catalogue, opening, packing, storage
from xr_albedo._io.files.catalogue import Source

_STAMP = "xr_albedo_job"
_NOT_THE_JOB = (
    "inputs",
    "output",
    "format",
    "chunks",
    "scheduler",
    "quiet",
    "overwrite",
    "run",
    "reworded",
)
_CHUNK_SIZE = "16MiB"  # of one variable; a task holds a dozen


def _targets(given: argparse.Namespace) -> dict[Source, Path]:
    inputs = catalogue.listed(
        given.inputs, given.reader, given.reader_options, [given.output]
    ).sources
    if given.output.suffix in storage.FILE_SUFFIXES:
        if len(inputs) > 1 or (
            given.format and (given.format == "zarr") != (given.output.suffix == ".zarr")
        ):
            raise ValueError(
                f"{given.output} names one result in its own format, and there are {len(inputs)} "
                f"inputs with --format {given.format}. Give a folder as the output."
            )
        targets = {inputs[0]: given.output}
    else:
        suffix = storage.SUFFIXES[given.format or "netcdf"]
        stems = (Path(source.name.removesuffix(".zip")) for source in inputs)
        names = [
            f"{stem.stem if stem.suffix in storage.FILE_SUFFIXES else stem}_albedo{suffix}"
            for stem in stems
        ]
        if twice := [name for name, count in Counter(names).items() if count > 1]:
            raise ValueError(
                f"Several inputs would each be written to {listed(twice)}. Give them separate "
                "output folders."
            )
        targets = {path: given.output / name for path, name in zip(inputs, names, strict=True)}
    storage.check_apart(targets.values(), [*catalogue.files_of(inputs), *options.side_files(given)])
    return targets


def _is_done(target: Path, stamp: str) -> bool:
    with contextlib.suppress(OSError), opening.read(target, None) as earlier:
        return earlier.attrs.get(_STAMP) == stamp
    return False


@contextlib.contextmanager
def computing(given: argparse.Namespace) -> Iterator[None]:
    """Compute on the cluster that is named, or here under a progress bar."""
    if given.scheduler is None:
        with TqdmCallback(tqdm_class=tqdm, leave=False, unit="task", disable=given.quiet or None):
            yield
        return
    try:
        client = require("distributed", "cluster").Client(given.scheduler, timeout=10)
    except OSError as error:
        raise OSError(
            f"No dask scheduler answers at {given.scheduler}. Check the address, or drop "
            "--scheduler."
        ) from error
    with client:
        yield


def _compact(result: xr.Dataset, target: Path) -> xr.Dataset:
    """Return the albedos and their flag, packed."""
    kept = {
        name: x.copy(data=each(partial(packing.rounded, name), x).data)
        for name, x in result.data_vars.variables.items()
        if "albedo" in str(name)
    }
    spare = [name for name in result if name not in (*kept, "quality_flag")]
    return packing.encoded(result.assign(kept).drop_vars(spare), target)


def _retrieve(
    given: argparse.Namespace, source: Source, target: Path, stamp: str, arguments: dict[str, Any]
) -> None:
    storage.clear_leftovers(target)
    storage.check_target(target, given.overwrite)
    with (
        dask.config.set({"array.chunk-size": _CHUNK_SIZE}),
        source.opened(given.chunks or "auto") as ds,
    ):
        if unknown := set(given.chunks or ()) - set(ds.dims):
            raise ValueError(
                f"--chunks names {listed(unknown)}, and the dimensions are {listed(ds.dims)}."
            )
        result = ds.albedo.standardize(**options.reading(given)).albedo.surface(**arguments)
        result = result.unify_chunks().assign_attrs({_STAMP: stamp})
        storage.write(_compact(result, target) if given.compact else result, target.absolute())


def run(given: argparse.Namespace) -> int:
    """Retrieve every input that is not yet done. One that fails does not stop the rest."""
    targets, arguments = _targets(given), options.retrieval(given)
    in_folder = given.output.suffix not in storage.FILE_SUFFIXES
    if in_folder:
        given.output.mkdir(parents=True, exist_ok=True)
    settings = sorted((k, repr(value)) for k, value in vars(given).items() if k not in _NOT_THE_JOB)
    job = (__version__, settings, [*map(addresses.state, options.side_files(given))])
    tally: Counter[str] = Counter()
    untidy = in_folder and any(given.output.glob(".*.partial"))
    with computing(given):
        for source, target in tqdm(targets.items(), unit="file", disable=given.quiet):
            stamp = hashlib.sha256(repr((job, *source.states())).encode()).hexdigest()[:16]
            if in_folder and not given.overwrite and _is_done(target, stamp):
                if untidy:  # a kill can fall between the rename and the tidying
                    storage.clear_leftovers(target)
                tally["done"] += 1
                continue
            try:
                _retrieve(given, source, target, stamp, arguments)
                tally["written"] += 1
            except Exception as error:  # a corrupt file can raise anything
                why = given.reworded(str(error) or type(error).__name__)
                tqdm.write(printable_lines(f"xr-albedo: {source}: {why}"), sys.stderr)
                tally["failed"] += 1
    print(f"{tally['written']} written, {tally['done']} already done, {tally['failed']} failed")
    return int(tally["failed"] > 0)
