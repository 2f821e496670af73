"""Writes a record as Zarr. Of a store that is there, only the periods that change are written."""

import copy
import shutil
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xr_albedo._definitions.errors import require
from xr_albedo._engine.files import written_whole
from xr_albedo._io.files import addresses, zarr_updates
from xr_albedo._io.files.addresses import Address

GROUP = "sources"
_TEXTS = f"{GROUP}/scenes"
_LABELS_IN_A_CHUNK = 4096  # so that a longer record's chunk still fits the shorter one's metadata
_PLAINLY: dict[str, Any] = {"zarr_format": 2, "consolidated": False}
Metadata = Mapping[str, Any]  # a store's consolidated metadata, by key


def _maps(ds: xr.Dataset) -> list[str]:
    return [str(name) for name, x in ds.data_vars.items() if "time" in x.dims]


def _has_a_chunk_for_each_period(ds: xr.Dataset, stored: Metadata) -> bool:
    """Say whether a store is laid out as we wrote it. The user may have rechunked it."""
    chunks = {k: stored[f"{k}/.zarray"]["chunks"] for k in _maps(ds) if f"{k}/.zarray" in stored}
    return bool(chunks) and all(ds[k].dims[0] == "time" and x[0] == 1 for k, x in chunks.items())


def _stage(
    ds: xr.Dataset, texts: np.ndarray, staged: Path, steps: list[int] | None, stored: Metadata
) -> None:
    """Make a local store with all the metadata and the coordinates, and all or some steps."""
    ds = ds.copy()
    for name, variable in ds.variables.items():
        if steps is not None and f"{name}/.zarray" in stored:
            variable.encoding["chunks"] = tuple(stored[f"{name}/.zarray"]["chunks"])
        elif "time" in variable.dims:
            sizes = {**variable.sizes, "time": 1 if name in ds.data_vars else _LABELS_IN_A_CHUNK}
            variable.encoding["chunks"] = tuple(sizes.values())
    whole: Any = steps is None
    ds.to_zarr(staged, compute=whole, **_PLAINLY)
    maps = ds[_maps(ds)].drop_vars(ds.coords, errors="ignore")
    runs = np.split(steps, np.flatnonzero(np.diff(steps) > 1) + 1) if steps else []
    for run in (slice(int(x[0]), int(x[-1]) + 1) for x in runs):
        maps.isel(time=run).to_zarr(staged, region={"time": run}, **_PLAINLY)
    if steps is not None and f"{_TEXTS}/.zarray" in stored:
        texts = np.where(np.isin(np.arange(texts.size), steps), texts, "")
    sources = xr.Dataset({"scenes": ("period", texts)})
    sources.to_zarr(staged, group=GROUP, encoding={"scenes": {"chunks": 1}}, **_PLAINLY)
    require("zarr", "zarr").consolidate_metadata(staged, zarr_format=2)


def _changed_files(
    ds: xr.Dataset, staged: Path, steps: list[int], stored: Metadata
) -> Iterator[str]:
    new, by_step = zarr_updates.metadata(staged), {_TEXTS, *_maps(ds)}
    for key in zarr_updates.keys(staged):
        array, _, chunk = key.rpartition("/")
        if chunk.startswith("."):
            changed = key not in new or new[key] != stored.get(key)
        elif f"{array}/.zarray" not in stored:
            changed = True
        else:
            step = int(chunk.split(".")[0])
            changed = step in steps if array in by_step else "time" in ds[array].dims
        yield from [key] * changed


def _chunks_at(ds: xr.Dataset, steps: list[int], stored: Metadata) -> Iterator[str]:
    """Yield the stored chunks of some steps. One that is all fill has no file to replace them."""
    for array in (name for name in _maps(ds) if f"{name}/.zarray" in stored):
        shape, chunks = (np.array(stored[f"{array}/.zarray"][key]) for key in ("shape", "chunks"))
        for index in np.ndindex(*-(-shape[1:] // chunks[1:])):
            for step in (step for step in steps if step < shape[0]):
                yield f"{array}/{'.'.join(map(str, (step, *index)))}"


def _shortened(stored: Metadata, periods: int) -> dict[str, Any]:
    """Return metadata that shows only the first periods."""
    found = copy.deepcopy(dict(stored))
    for key in (key for key in found if key.endswith(".zarray")):
        if found[key.replace(".zarray", ".zattrs")]["_ARRAY_DIMENSIONS"][:1] in (
            ["time"],
            ["period"],
        ):
            found[key]["shape"][0] = periods
    return found


def write(
    ds: xr.Dataset,
    texts: np.ndarray,
    path: Address,
    stored: Metadata,
    before: np.ndarray | None,
    made: np.ndarray,
) -> None:
    """Write a record, or bring a store up to it.

    Parameters
    ----------
    texts
        For each period, what it was made from.
    stored, before
        The store's metadata and its times, as they were read. With no times, it is replaced.
    made
        The times of the periods that are new, or have been made anew.
    """
    steps, now, same = None, ds.time.values, 0
    if before is not None and _has_a_chunk_for_each_period(ds, stored):
        same = int(np.append(before != now[: before.size], True).argmax())  # the rest move up
        steps = np.flatnonzero(np.isin(now, made) | (np.arange(now.size) >= same)).tolist()
    beside = None if addresses.is_remote(path) else path.parent
    with tempfile.TemporaryDirectory(".partial", f".{path.name}.", beside) as folder:
        _stage(ds, texts, staged := Path(folder) / "staged", steps, stored)
        if zarr_updates.metadata(path) != stored:
            raise FileExistsError(
                f"Another job has written to {path} since this one read it. Nothing was changed. "
                "Run this one again when the other is done."
            )
        if steps is not None and before is not None:
            written, removed = (
                _changed_files(ds, staged, steps, stored),
                _chunks_at(ds, steps, stored),
            )
            meanwhile = _shortened(stored, same) if same < before.size else None
            zarr_updates.commit(path, staged, written, removed, meanwhile)
        elif addresses.is_remote(path):
            written, removed = map(iter, map(zarr_updates.keys, (staged, path)))
            zarr_updates.commit(path, staged, written, removed, {".zgroup": {"zarr_format": 2}})
        else:
            with written_whole(path) as scratch:
                shutil.move(staged, scratch)
