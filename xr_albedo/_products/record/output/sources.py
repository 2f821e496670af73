"""What a record says of where it came from: each period's scenes, and its global attributes.

Format 2 has the attribute `SETTINGS`, the coordinate ``period_version``, and a group ``sources``
with a text of JSON for each period. Format 1 has only a checksum of its settings, and the names of
its files in ``source_files``. Its periods stay as they are when more are added.
"""

import json
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xr_albedo._definitions.errors import printable
from xr_albedo._definitions.variables import OLDER_PERIODS, SETTINGS
from xr_albedo._io.metadata import labels
from xr_albedo._products.record.job import digest
from xr_albedo._products.record.observations import DESCRIPTIONS
from xr_albedo._products.record.planning import Entry, key_of

FORMAT = 2
GROUP = "sources"
STAMP = "xr_albedo_job"
MOST_LISTED = 5000  # scenes in the attribute `source_files`
UNUSED = ("skipped_files", "ignored_files")
_LATEST = ("source", "xr_albedo_version")  # attributes that follow the last part
_LOST = Entry("those of a list that was lost when the record was copied", "")


class Held(NamedTuple):
    """What a stored period was made from."""

    entries: Sequence[Entry] = ()
    fields: str = ""  # see `Job.fields_within`
    ends: np.ndarray = np.empty(0)


@dataclass
class Unused:
    """The files that a run has not used, each with the reason."""

    skipped: dict[str, Exception] = field(default_factory=dict)
    ignored: dict[str, str] = field(default_factory=dict)
    tried: set[str] = field(default_factory=set)  # files, of which nothing said earlier holds

    def reasons(self) -> dict[str, Mapping[str, str]]:
        """Return the reasons for each attribute of `UNUSED`."""
        skipped = {name: str(error) or type(error).__name__ for name, error in self.skipped.items()}
        return dict(zip(UNUSED, (skipped, self.ignored), strict=True))


def lines(texts: Iterable[str]) -> str:
    """Return each line of some texts once."""
    return "\n".join(sorted({line for text in texts for line in text.splitlines()}))


def listed(reasons: Mapping[str, str]) -> str:
    """Return a line for each file, with its reason."""
    return lines(printable(f"{name}: {' '.join(why.split())}") for name, why in reasons.items())


def held(attrs: Mapping[str, Any], texts: Iterable[str]) -> dict[str, Held]:
    """Return what a stored record says of each period. A copy by xarray has no `texts`."""
    entries: dict[str, list[Entry]] = {}
    for line in attrs.get("source_files", "").split("\n"):
        if line.count(" ") > 1:
            key, state, name = line.split(" ", 2)
            entries.setdefault(key, []).append(Entry(name, state))
    found = {key: Held(own) for key, own in entries.items()}
    for text in map(json.loads, filter(None, texts)):
        found[text["period"]] = Held([Entry(**entry) for entry in text["scenes"]], text["fields"])
    return found


def of_periods(said: Mapping[str, Held], times: np.ndarray, bounds: np.ndarray) -> dict[str, Held]:
    """Return what is `said` of the periods that a record has now."""
    return {
        key_of(label): said.get(key_of(label), Held([_LOST]))._replace(ends=ends)
        for label, ends in zip(times, bounds, strict=True)
    }


def as_texts(periods: Mapping[str, Held], times: np.ndarray) -> np.ndarray:
    """Return the text that is stored for each of some periods."""

    def text(key: str) -> str:
        scenes = [entry._asdict() for entry in periods[key].entries]
        return json.dumps({"period": key, "fields": periods[key].fields, "scenes": scenes})

    return np.array([text(key_of(label)) for label in times], object)


def merged(parts: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """Return the attributes of a record of several parts. Of a user's own, the first stays."""
    attrs: dict[str, Any] = {}
    for part in parts:
        attrs = {**part, **attrs, **{name: part[name] for name in _LATEST if name in part}}
    for name in (*DESCRIPTIONS, *UNUSED):
        attrs[name] = lines(part.get(name, "") for part in parts)
    history = str(parts[0].get("history", "")).splitlines()
    for part in parts[1:]:
        history += [k for k in str(part.get("history", "")).splitlines() if k not in history]
    attrs["history"] = "\n".join(history)
    if stated := [json.loads(part[SETTINGS]) for part in parts if SETTINGS in part]:
        readers = {k: x for one in stated for k, x in one["reader_options"].items()}
        attrs |= of_settings(stated[0] | {"reader_options": readers})
    return attrs


def of_settings(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return the attributes that hold a record's settings."""
    text = json.dumps(settings, indent=1, sort_keys=True)
    return {"format_version": FORMAT, SETTINGS: text, STAMP: digest(settings)}


def _still_unused(before: str, now: Mapping[str, str], settled: Collection[str]) -> str:
    earlier = (line.partition(": ")[::2] for line in before.splitlines())
    still = {file: why for file, why in earlier if file not in settled}
    return listed(still | {printable(file): why for file, why in now.items()})


def describe(ds: xr.Dataset, periods: Mapping[str, Held], unused: Unused) -> None:
    """Bring the attributes that sum up a record's periods and files up to date."""
    used = {
        (key, entry.address, entry.name): printable(f"{key} {entry.state or '-'} {entry.name}")
        for key, one in periods.items()
        for entry in one.entries
    }
    settled = {printable(name) for _, *both in used for name in both}
    settled |= {*map(printable, unused.tried)}
    for name, now in unused.reasons().items():
        ds.attrs[name] = _still_unused(ds.attrs.get(name, ""), now, settled)
    ends = ds.time_bounds.values.astype("M8[s]")
    too_many = f"(listed_in_the_group_{GROUP})"
    ds.attrs |= {
        "time_coverage_start": f"{ends.min()}Z",
        "time_coverage_end": f"{ends.max()}Z",
        "source_count": len({key[1:] for key in used}),
        "source_files": lines(used.values()) if len(used) <= MOST_LISTED else too_many,
    }
    ds.attrs.pop(OLDER_PERIODS, None)
    if older := sum(str(version).startswith("0.2.") for version in ds.period_version.values):
        ds.attrs[OLDER_PERIODS] = older
    labels.mirror(ds, summarise=True)
