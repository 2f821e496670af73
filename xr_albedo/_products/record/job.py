"""What a record is to be: the arguments that decide its numbers, and how they are written down."""

import hashlib
import inspect
import json
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xr_albedo._definitions.errors import check_choice
from xr_albedo._definitions.variables import SPLIT
from xr_albedo._io.spatial import fields
from xr_albedo._products.gridding import targets

# Ours. At this limit one variable of a period takes 0.8 GB, and they are written one at a time.
MOST_CELLS = 200_000_000
_SAMPLE_STEPS, _SAMPLE_SIDE = 8, 64  # values of a field along time, and along any other axis
_NO_NUMBERS = ("tle_dir", "tle_name")  # reader options that only say where something is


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
    """Return a short name for some values, which is the same in any process and release."""
    return hashlib.sha256(repr(_plain(things)).encode()).hexdigest()[:16]


def _readable(thing: Any) -> Any:
    """Return an argument as JSON can hold it. Tables and files stand by their checksums."""
    if isinstance(thing, xr.Dataset | xr.DataArray | np.ndarray | pd.Series):
        return f"values with the checksum {digest(thing)}"
    if isinstance(thing, str | os.PathLike) and Path(thing).suffix and os.path.isfile(thing):
        return f"a file with the checksum {digest(Path(thing).read_bytes())}"
    if isinstance(thing, Mapping):
        return {str(key): _readable(x) for key, x in thing.items()}
    if isinstance(thing, list | tuple | set | frozenset):
        items = [*map(_readable, thing)]
        return items if isinstance(thing, list | tuple) else sorted(items, key=str)
    thing = thing.item() if isinstance(thing, np.number | np.bool_) else thing
    return thing if isinstance(thing, bool | int | float | None) else str(thing)


def _sample(field: xr.DataArray, ends: np.ndarray) -> Any:
    """Return some values of a field within a period, or None if it is for other dates."""
    time = fields.coordinate(field, "time", scalar=True)
    sizes = dict.fromkeys(field.dims, _SAMPLE_SIDE)
    if time is not None and time.dtype.kind == "M" and time.ndim < 2:
        within = (time.values >= ends[0]) & (time.values < ends[1])
        if not within.any():
            return None
        for dim in time.dims:
            field, sizes[dim] = field.isel({dim: np.flatnonzero(within)}), _SAMPLE_STEPS
    steps = {dim: slice(None, None, -(-n // sizes[dim]) or 1) for dim, n in field.sizes.items()}
    return field.shape, field.variable.isel(steps).compute(scheduler="synchronous").values


def check_arguments(
    caller: str, standardize: Mapping[str, Any], options: Mapping[str, Any]
) -> None:
    """Refuse the arguments that ``standardize()`` or ``surface()`` would, before any work."""
    if isinstance(wanted := options.get("uncertainty"), str):
        check_choice("uncertainty", wanted, ["parts"])
    accessor = xr.Dataset().albedo
    for method, given in ((accessor.standardize, standardize), (accessor.surface, options)):
        if unknown := given.keys() - inspect.signature(method).parameters.keys():
            raise TypeError(
                f"{caller}() passes {sorted(unknown)} on to {method.__name__}(), which has no such "
                "argument. Check the spelling."
            )


@dataclass
class Job:
    """The arguments of ``record()`` that decide its numbers."""

    grid: Any
    crs: Any
    bounds: Sequence[float] | None
    period: Any
    skip: Any
    bands: bool
    reading: Mapping[str, Any]  # for standardize()
    options: Mapping[str, Any]  # for surface()
    reader: str | None = None
    reader_options: Mapping[str, Any] | None = None

    @cached_property
    def target(self) -> targets.Target:
        """The grid."""
        return targets.target(self.grid, self.crs, self.bounds, MOST_CELLS)

    @property
    def halves(self) -> tuple[str, ...]:
        """The visible and near-infrared albedos, if they are wanted."""
        return SPLIT if self.options.get("visible_and_infrared") else ()

    @property
    def anisotropy(self) -> str:
        """The BRDF: the "prior", which may be fitted; the user's "weights"; or "lambertian"."""
        given = self.options.get("anisotropy")
        if given is None or isinstance(given, str):
            return given or "prior"
        return "weights" if isinstance(given, Mapping) else "lambertian"  # with a factor

    @property
    def fits_each_day(self) -> bool:
        """Whether the aerosol is fitted to each day's slots."""
        return isinstance(asked := self.options.get("aod550"), str) and asked == "day"

    @property
    def shows_sources(self) -> bool:
        """Whether the sigma from each source of error is wanted."""
        return bool(self.options.get("uncertainty") == "parts")

    def _places(self) -> list[np.ndarray]:
        centres = (self.target.coords.variables[role].values for role in ("latitude", "longitude"))
        return [np.round(x.astype(float), 3) + 0.0 for x in centres]

    def _stated(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """Return the arguments of ``standardize()`` and ``surface()`` that are not the default.

        Fields count by name here, since each month may have its own. See `fields_within`.
        """
        usual = xr.Dataset().albedo.surface.__func__
        defaults = {**usual.__kwdefaults__, "method": "auto", "ancillary": []}
        options = {
            **self.options,
            "ancillary": sorted({str(k) for ds in self.options["ancillary"] for k in ds}),
        }
        options = {k: "a field" if isinstance(x, xr.DataArray) else x for k, x in options.items()}
        chosen = {k: x for k, x in options.items() if repr(x) != repr(defaults.get(k))}
        return {k: x for k, x in self.reading.items() if x is not None}, chosen

    @cached_property
    def settings(self) -> dict[str, Any]:
        """What all periods of one record share, as JSON can hold it."""
        reading, chosen = self._stated()
        rows, columns = self.target.sizes.values()
        given = {k: x for k, x in (self.reader_options or {}).items() if k not in _NO_NUMBERS}
        found = {
            "grid": f"{rows} x {columns} cells, with the checksum {digest(self._places())}",
            "period": str(self.period),
            "skip": self.skip,
            "bands": self.bands,
            "standardize": reading,
            "surface": chosen,
            "reader_options": {self.reader: given} if self.reader else {},
        }
        return dict(json.loads(json.dumps(_readable(found))))

    @property
    def first_format_stamp(self) -> str:
        """The checksum by which a record of format 1 knows its settings."""
        return digest(self._places(), str(self.period), self.skip, self.bands, *self._stated())

    def _fields(self) -> Iterator[xr.DataArray]:
        for ds in self.options["ancillary"]:
            yield from (ds[name] for name in sorted(ds.data_vars, key=str) if ds[name].ndim > 1)
        given = (self.options[name] for name in sorted(self.options))
        yield from (x for x in given if isinstance(x, xr.DataArray))

    def fields_within(self, ends: np.ndarray) -> str:
        """Return a checksum of a sample of the ancillaries and the other fields, in one period."""
        samples = (_sample(field, ends) for field in self._fields())
        return digest([sample for sample in samples if sample is not None])


def differences(stored: Any, asked: Any, name: str = "") -> list[str]:
    """Return a line for each setting that differs. Another reader's options are no difference."""
    if not (isinstance(stored, dict) and isinstance(asked, dict)):
        then, now = ("the default" if x is None else repr(x) for x in (stored, asked))
        return [] if stored == asked or then == now else [f"{name} was {then}, and is {now}"]
    keys = stored.keys() & asked.keys() if name == "reader_options" else {*stored, *asked}
    return [
        line
        for key in sorted(keys)
        for line in differences(stored.get(key), asked.get(key), f"{name} {key}".strip())
    ]
