"""A record in one file, in one store or in memory: what it already holds, and adding to it."""

import json
import time
from pathlib import Path
from typing import Any

import dask
import numpy as np
import xarray as xr

from xr_albedo._definitions.errors import warn
from xr_albedo._io.files import storage
from xr_albedo._io.metadata import labels, layout
from xr_albedo._io.metadata.results import HOMOGENIZED
from xr_albedo._products.record.job import Job
from xr_albedo._products.record.observations import DESCRIPTIONS
from xr_albedo._products.record.output import dataset, netcdf_output, sources, stored, zarr_output
from xr_albedo._products.record.output.sources import SETTINGS, UNUSED, Held, Unused
from xr_albedo._products.record.output.stored import ONE_AT_A_TIME, Addition, Place
from xr_albedo._products.record.output.zarr_output import UNFINISHED
from xr_albedo._products.record.planning import Entry, key_of
from xr_albedo._products.record.scratch import Kept

_MOST_WRITING = 0.1  # of a run's time. Periods that come more quickly are written together


def _steps_to_keep(ds: xr.Dataset) -> np.ndarray:
    """Return a step for each period. Of one that a killed run left twice, the last whole one."""
    if UNFINISHED not in ds.attrs or "period_version" not in ds.coords:
        return np.arange(ds.time.size)
    order = np.argsort(ds.period_version.values != "", kind="stable")
    last = dict(zip(ds.time.values[order], order, strict=True))
    return np.array([last[label] for label in sorted(last)], int)


class Record:
    """The output of ``record()``: a file, a store, or with no place a Dataset in memory."""

    def __init__(self, job: Job, place: Place | None, overwrite: bool, unused: Unused) -> None:
        self.job, self.place, self.unused = job, place, unused
        self.old: xr.Dataset | None = None
        self.periods: dict[str, Held] = {}
        self.waiting: list[Kept] = []
        self.due = 0.0  # when they may next be written
        if place is None:
            return
        if isinstance(place, Path):
            storage.clear_leftovers(place)
        self.is_zarr = stored.is_zarr(place)
        self.seen = self._state()
        if self.seen is not None and not overwrite:
            self._read()

    def _state(self) -> Any:
        return (zarr_output if self.is_zarr else netcdf_output).state(self.place)

    def _read(self) -> None:
        if self.is_zarr:
            zarr_output.settle(self.place)
            self.seen = self._state()
        old = stored.opened(self.place)
        if why := stored.why_not(self.job, old, may_repeat=UNFINISHED in old.attrs):
            old.close()
            raise stored.refusal(self.place, why)
        if SETTINGS not in old.attrs and any(self.job.settings["reader_options"].values()):
            warn(
                f"{self.place} is of format 1, which does not say what reader_options it was made "
                "with. Its periods stay as they are. If those were others, pass overwrite=True."
            )
        self.old, kept = old, old.coords.to_dataset().isel(time=_steps_to_keep(old))
        said = sources.held(old.attrs, stored.texts(self.place))
        self.periods = sources.of_periods(said, kept.time.values, kept.time_bounds.values)
        if "period_version" in kept.coords:
            for key in map(key_of, kept.time.values[kept.period_version.values == ""]):
                self.periods[key] = self.periods[key]._replace(fields="unfinished")

    def close(self) -> None:
        """Close the file that was read."""
        if self.old is not None:
            self.old.close()

    @property
    def origin(self) -> np.datetime64 | None:
        """The label of a stored period, with which new ones keep in step."""
        return None if self.old is None or not self.old.time.size else self.old.time.values[0]

    @property
    def is_empty(self) -> bool:
        """Whether it has no period."""
        return not (self.periods or self.waiting)

    def take(self, period: Kept) -> None:
        """Take a finished period. Those that follow a store's last are written as they come."""
        self.waiting = [k for k in self.waiting if k.about["label"] != period.about["label"]]
        self.waiting = sorted([*self.waiting, period], key=lambda k: k.about["label"])
        if self.place is None or not self.is_zarr or time.monotonic() < self.due:
            return
        if self.old is None:
            follows = self.seen is None  # what is to be overwritten stays until the end
        else:
            follows = (self.old.time.values < np.datetime64(self.waiting[0].about["label"])).all()
        if follows:
            start = time.monotonic()
            self.finish()
            self.due = start + (time.monotonic() - start) / _MOST_WRITING

    def _whole(self) -> xr.Dataset:
        """Return our own variables of the record with the periods that wait, lazily."""
        fresh = layout.provenance(xr.Dataset(), "record()", "Surface albedo record")
        fresh |= sources.of_settings(self.job.settings)
        if gains := self.job.reading.get("gains"):
            fresh["gains"] = json.dumps(gains)
        for name in DESCRIPTIONS:
            fresh[name] = sources.lines(text for one in self.waiting for text in one.about[name])
        for about in (period.about for period in self.waiting):
            entries, ends = [Entry(*k) for k in about["entries"]], np.array(about["ends"], "M8[ns]")
            key = key_of(np.datetime64(about["label"]))
            self.periods[key] = Held(entries, about["fields"], ends)
        new = dataset.of_periods(self.job, self.waiting, lazily=self.place is not None)
        if self.old is None:
            ds, parts = new, [fresh]
        else:
            old = self.old.isel(time=_steps_to_keep(self.old))
            ds, parts = dataset.joined(dataset.labelled(old), new), [old.attrs, fresh]
        labels.make_appendable(ds)
        ds.attrs = sources.merged(parts)
        ds.attrs.pop(UNFINISHED, None)
        if self.waiting:  # which are as they were measured
            for name in ("homogenization", HOMOGENIZED):
                ds.attrs.pop(name, None)
        sources.describe(ds, self.periods, self.unused)
        return ds

    def _addition(self, ds: xr.Dataset) -> Addition | None:
        if self.old is None:
            return None
        kept = _steps_to_keep(self.old)
        before = dict(zip(self.old.time.values[kept], kept, strict=True))
        made = np.array([period.about["label"] for period in self.waiting], "M8[ns]")
        steps = np.array([before.get(label, -1) for label in ds.time.values])
        return Addition(self.old, steps, np.isin(ds.time.values, made))

    def write(self) -> xr.Dataset | None:
        """Write the periods that wait, and the files that were not used.

        Return the record if it is in memory, or if there was nothing to write.
        """
        ds, old = self._whole(), self.old
        if self.place is None:
            return ds
        is_as_stored = old is not None and not (self.waiting or UNFINISHED in old.attrs)
        if is_as_stored and all(ds.attrs[name] == getattr(old, name, "") for name in UNUSED):
            return old
        texts, addition = sources.as_texts(self.periods, ds.time.values), self._addition(ds)
        with dask.config.set(ONE_AT_A_TIME):
            if self.is_zarr:
                zarr_output.write(ds, texts, self.place, self.seen, addition)
            else:
                packed = set(ds.data_vars) - set(() if old is None else old.variables)
                netcdf_output.write(ds, texts, self.place, self.seen, packed, addition)
        self.close()
        for period in self.waiting:
            period.path.unlink(missing_ok=True)
        self.waiting = []
        return None

    def finish(self) -> xr.Dataset:
        """Write what waits, and return the record."""
        if (ds := self.write()) is None:
            ds = self.old = stored.opened(self.place, consolidated=True)
            self.seen = self._state()
        return ds
