"""A record's file: what it already holds, and adding to it.

Format 2 has the attribute `SETTINGS`, the coordinate ``period_version``, and a group ``sources``
with a text of JSON for each period. Format 1 has only a checksum of its settings, and the names of
its files in ``source_files``. Its periods stay as they are when more are added.
"""

import json
import time
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import dask
import numpy as np
import xarray as xr

from xr_albedo._definitions.errors import warn
from xr_albedo._definitions.variables import OLDER_PERIODS
from xr_albedo._engine.files import written_whole
from xr_albedo._io.files import addresses, netcdf, opening, packing, storage, zarr_updates
from xr_albedo._io.files.addresses import Address
from xr_albedo._io.metadata import labels, layout
from xr_albedo._products.record.job import Job, differences, digest
from xr_albedo._products.record.observations import DESCRIPTIONS
from xr_albedo._products.record.output import dataset, zarr_output
from xr_albedo._products.record.output.zarr_output import GROUP
from xr_albedo._products.record.planning import Entry, key_of
from xr_albedo._products.record.scratch import Kept

FORMAT = 2
STAMP, SETTINGS = "xr_albedo_job", "xr_albedo_settings"
MOST_LISTED = 5000  # scenes in the attribute `source_files`
_MOST_WRITING = 0.1  # of a run's time. Periods that come more quickly are written together
_OURS = ("source", "xr_albedo_version")  # attributes that follow the latest addition
_ONE_WRITER = {"scheduler": "synchronous"}  # and one period in memory


class Held(NamedTuple):
    """What a stored period was made from."""

    entries: Sequence[Entry] = ()
    fields: str = ""  # see `Job.fields_within`
    ends: np.ndarray = np.empty(0)


def opened(path: Address, consolidated: bool = False) -> xr.Dataset:
    """Return a record, lazily and a period to a chunk, with its coordinates in memory."""
    given = opening.read(path, {}, consolidated)
    bounds = [layout.bounds_of(given, name) for name in given.coords]
    ds = given.set_coords([name for name in (*bounds, layout.grid_mapping(given)) if name])
    ds = ds.assign_coords(
        {k: x.compute(**_ONE_WRITER) for k, x in ds.coords.variables.items() if x.chunks}
    )
    whole = {dim: 1 if dim == "time" else -1 for dim in ds.dims}
    ds = ds.assign(
        {name: x.chunk({d: whole[d] for d in x.dims}) for name, x in ds.data_vars.variables.items()}
    )
    ds.set_close(given.close)
    return ds


def _texts(path: Address) -> list[str]:
    """Return the texts of the group of sources. A copy that xarray has made has none."""
    try:
        if path.suffix != ".zarr":
            with netcdf.opened(path, None, GROUP) as ds:
                return [text.decode() for text in ds.scenes.values]
        with xr.open_zarr(
            **addresses.for_zarr(path), group=GROUP, chunks=None, consolidated=False
        ) as ds:
            return list(map(str, ds.scenes.values))
    except (OSError, KeyError, AttributeError):
        return []


def _held(path: Address, ds: xr.Dataset) -> dict[str, Held]:
    found: dict[str, Held] = {}
    for line in ds.attrs.get("source_files", "").split("\n"):
        if line.count(" ") > 1:
            key, state, name = line.split(" ", 2)
            found.setdefault(key, Held([])).entries.append(Entry(name, state))  # type: ignore[attr-defined]
    for text in map(json.loads, filter(None, _texts(path))):
        found[text["period"]] = Held([Entry(**entry) for entry in text["scenes"]], text["fields"])
    unknown = Held([Entry("those of a list that was lost when the record was copied", "")])
    return {
        key_of(label): found.get(key_of(label), unknown)._replace(ends=ends)
        for label, ends in zip(ds.time.values, ds.time_bounds.values, strict=True)
    }


class Record:
    """The output of ``record()``: a file, a store, or with no path a Dataset in memory."""

    def __init__(self, job: Job, path: Address | None, overwrite: bool) -> None:
        self.job, self.settings = job, job.settings
        self.path: Address = path
        self.old: xr.Dataset | None = None
        self.periods: dict[str, Held] = {}
        self.waiting: list[Kept] = []
        self.tried: set[str] = set()  # the names of files, of which nothing said earlier holds
        self.due = 0.0  # when they may next be written
        self.seen: dict[str, Any] = {}  # a store's metadata, as it was last read or written
        if path is not None:
            if not addresses.is_remote(path):
                storage.clear_leftovers(path)
            if path.suffix == ".zarr":
                zarr_updates.recover(path)
                self.seen = zarr_updates.metadata(path)
            storage.check_target(addresses.of(path), overwrite=True)
            if path.exists() and not overwrite:
                self._read()
        # Format 1 put the whole of an orbit in the period of its first line.
        entries = (entry for held in self.periods.values() for entry in held.entries)
        self.whole_scenes = {(entry.name, entry.state) for entry in entries if not entry.identity}

    def _read(self) -> None:
        old = self.old = opened(self.path)
        if why := self._why_not(old):
            old.close()
            raise FileExistsError(
                f"{self.path} exists, and cannot be added to: {why}. Choose another output, or "
                "pass --overwrite or overwrite=True."
            )
        if SETTINGS in old.attrs:
            readers = json.loads(old.attrs[SETTINGS])["reader_options"]
            self.settings = self.settings | {
                "reader_options": readers | self.settings["reader_options"]
            }
        elif any(self.settings["reader_options"].values()):
            warn(
                f"{self.path} is of format 1, which does not say what reader_options it was made "
                "with. Its periods stay as they are. If those were others, pass overwrite=True."
            )
        self.periods = _held(self.path, old)

    def _why_not(self, old: xr.Dataset) -> str:
        if (found := old.attrs.get("format_version", 1)) > FORMAT:
            return f"it has format_version {found}, which needs a later xr_albedo"
        if SETTINGS in old.attrs:
            return "; ".join(differences(json.loads(old.attrs[SETTINGS]), self.settings))
        same = old.attrs.get(STAMP) == self.job.first_format_stamp
        return "" if same else "it is no record with this grid, period and options"

    def close(self) -> None:
        """Close the file that was read."""
        if self.old is not None:
            self.old.close()

    @property
    def begun(self) -> np.datetime64 | None:
        """The label of the first period."""
        return None if self.old is None or not self.old.time.size else self.old.time.values[0]

    def take(self, period: Kept) -> None:
        """Take a finished period. Those that follow a store's last are written as they come."""
        self.waiting.append(period)
        if self.path is None or self.path.suffix != ".zarr" or time.monotonic() < self.due:
            return
        if self.old is None:
            follows = not self.path.exists()  # what is to be overwritten stays until the end
        else:
            follows = (self.old.time.values < np.datetime64(self.waiting[0].about["label"])).all()
        if follows:
            start = time.monotonic()
            self.finish({}, {})
            self.due = start + (time.monotonic() - start) / _MOST_WRITING

    def _attributes(
        self, ds: xr.Dataset, skipped: Mapping[str, str], ignored: Mapping[str, str]
    ) -> dict[str, Any]:
        """Return the global attributes. The user's own, and any title of theirs, stay."""
        before = {} if self.old is None else self.old.attrs
        fresh = layout.provenance(xr.Dataset(), "record()", "Surface albedo record")
        attrs = fresh | before | {name: fresh[name] for name in _OURS}
        if not attrs["history"].endswith(fresh["history"]):
            attrs["history"] += f"\n{fresh['history']}"
        for name in DESCRIPTIONS:
            texts = (text for period in self.waiting for text in period.about[name])
            attrs[name] = dataset.lines([before.get(name, ""), *texts])
        used = {
            (key, entry.address, entry.name): dataset.printable(
                f"{key} {entry.state or '-'} {entry.name}"
            )
            for key, held in self.periods.items()
            for entry in held.entries
        }
        names = {dataset.printable(name) for _, *both in used for name in both}
        names |= {*map(dataset.printable, self.tried)}
        for name, now in (("skipped_files", skipped), ("ignored_files", ignored)):
            earlier = (line.partition(": ")[::2] for line in before.get(name, "").splitlines())
            still = {file: why for file, why in earlier if file not in names}
            attrs[name] = dataset.listed(still | {dataset.printable(k): x for k, x in now.items()})
        ends = ds.time_bounds.values.astype("M8[s]")
        too_many = f"(listed_in_the_group_{GROUP})"
        return attrs | {
            "time_coverage_start": f"{ends.min()}Z",
            "time_coverage_end": f"{ends.max()}Z",
            "source_count": len({key[1:] for key in used}),
            "source_files": dataset.lines(used.values()) if len(used) <= MOST_LISTED else too_many,
            "format_version": FORMAT,
            SETTINGS: json.dumps(self.settings, indent=1, sort_keys=True),
            STAMP: digest(self.settings),
        }

    def _whole(self, skipped: Mapping[str, str], ignored: Mapping[str, str]) -> xr.Dataset:
        """Return the record with the periods that wait, lazily."""
        for about in (period.about for period in self.waiting):
            entries, ends = [Entry(*k) for k in about["entries"]], np.array(about["ends"], "M8[ns]")
            self.periods[key_of(np.datetime64(about["label"]))] = Held(
                entries, about["fields"], ends
            )
        ds = old = self.old
        if old is not None and "period_version" not in old.coords:
            made_by = xr.Variable("time", [old.attrs["xr_albedo_version"]] * old.time.size)
            ds = old.assign_coords(period_version=labels.coordinate("period_version", made_by))
        if self.waiting:
            new = dataset.of_periods(self.job, self.waiting)
            ds = new if ds is None else dataset.joined(ds, new)
        assert ds is not None
        words = {
            k: xr.Variable("time", ds[k].values.astype(object), ds[k].attrs, labels.AS_CHARACTERS)
            for k in ("platform", "period_version")
        }
        ds = ds.copy().assign_coords(words)
        ds.attrs = self._attributes(ds, skipped, ignored)
        ds.attrs.pop(OLDER_PERIODS, None)
        if older := sum(version.startswith("0.2.") for version in ds.period_version.values):
            ds.attrs[OLDER_PERIODS] = older
        labels.mirror(ds, summarise=True)
        return ds

    def _sources(self, ds: xr.Dataset) -> np.ndarray:
        def text(key: str) -> str:
            scenes = [entry._asdict() for entry in self.periods[key].entries]
            return json.dumps({"period": key, "fields": self.periods[key].fields, "scenes": scenes})

        return np.array([text(key_of(label)) for label in ds.time.values], object)

    def finish(self, skipped: Mapping[str, str], ignored: Mapping[str, str]) -> xr.Dataset:
        """Write the periods that wait, and the files that were not used. Return the record."""
        ds, old = self._whole(skipped, ignored), self.old
        if self.path is None:
            return ds.load(**_ONE_WRITER)
        lists = ("skipped_files", "ignored_files")
        same_lists = old is not None and all(ds.attrs[k] == old.attrs.get(k, "") for k in lists)
        if old is not None and same_lists and not self.waiting:
            return old
        with dask.config.set(_ONE_WRITER):
            (self._write_zarr if self.path.suffix == ".zarr" else self._write_netcdf)(ds)
        self.close()
        for period in self.waiting:
            period.path.unlink()
        self.old, self.waiting = opened(addresses.of(self.path), consolidated=True), []
        return self.old

    def _write_netcdf(self, ds: xr.Dataset) -> None:
        ds = ds.copy()
        for name, variable in ds.variables.items():
            kept = ("units", "calendar", "dtype", "_FillValue", "scale_factor", "add_offset")
            variable.encoding = {k: x for k, x in variable.encoding.items() if k in kept}
            variable.encoding |= {"_FillValue": None} if name in ds.dims else {}
            variable.encoding |= labels.AS_CHARACTERS if labels.is_text(variable) else {}
        sources = xr.Dataset({"scenes": ("period", self._sources(ds).astype(bytes))})
        with written_whole(self.path) as scratch:
            packing.encoded(ds, self.path, dataset.is_ours).to_netcdf(scratch, engine="netcdf4")
            sources.to_netcdf(scratch, "a", group=GROUP, encoding={"scenes": {"zlib": True}})
            self.close()

    def _write_zarr(self, ds: xr.Dataset) -> None:
        before = None if self.old is None else self.old.time.values
        made = np.array([period.about["label"] for period in self.waiting], "M8[ns]")
        zarr_output.write(
            storage.for_zarr(ds), self._sources(ds), self.path, self.seen, before, made
        )
        self.seen = zarr_updates.metadata(self.path)
