"""Changes some files of a Zarr store, so that it opens at any moment of the change.

xarray's own appending writes the metadata first and the values after. Here the new files are made
in a folder apart, and go to a journal within the store. A list of them marks the journal as whole.
Then they take their places: the chunks first, and last the consolidated metadata, which is what
readers go by. A change that is killed before the list was never made, and one that is killed after
it is finished by the next `recover`.
"""

import contextlib
import json
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from xr_albedo._io.files import addresses
from xr_albedo._io.files.addresses import Address

CONSOLIDATED = ".zmetadata"
_JOURNAL, _LIST, _MEANWHILE = "sources/journal", "list.json", "meanwhile.json"
_AT_A_TIME = 32  # files that are sent together


def metadata(store: Address) -> dict[str, Any]:
    """Return a store's consolidated metadata by key, or nothing if it has none."""
    try:
        return dict(json.loads((addresses.of(store) / CONSOLIDATED).read_bytes())["metadata"])
    except (FileNotFoundError, NotADirectoryError):
        return {}


def keys(store: Address) -> list[str]:
    """Return the names of all the files in a store."""
    if addresses.is_remote(store):
        return [name.removeprefix(store.path).lstrip("/") for name in store.fs.find(store.path)]
    return [path.relative_to(store).as_posix() for path in store.rglob("*") if path.is_file()]


def _put(folder: Address, contents: Mapping[str, bytes]) -> None:
    if addresses.is_remote(folder):
        folder.fs.pipe({(folder / name).path: content for name, content in contents.items()})
        return
    folder.mkdir(parents=True, exist_ok=True)
    for name, content in contents.items():
        (folder / name).write_bytes(content)


def _place(source: Address, target: Address) -> None:
    """Replace a file at once. A local one is moved, so one that is gone has been placed before."""
    if addresses.is_remote(target):
        target.fs.cp_file(source.path, target.path)
    elif source.exists():
        target.parent.mkdir(parents=True, exist_ok=True)
        os.replace(source, target)


def _remove(folder: Address, names: Iterable[str]) -> None:
    paths = [folder / name for name in names]
    if paths and addresses.is_remote(folder):
        with contextlib.suppress(FileNotFoundError):
            return folder.fs.rm([path.path for path in paths])
    for path in paths:
        path.unlink(missing_ok=True)
    return None


def recover(store: Address) -> None:
    """Finish a change whose journal is whole, and clear away the journal."""
    journal = addresses.of(store) / _JOURNAL
    if not journal.exists():
        return
    found = keys(journal)
    if _LIST in found:
        listed = json.loads((journal / _LIST).read_bytes())
        if _MEANWHILE in found:
            _place(journal / _MEANWHILE, store / CONSOLIDATED)
        _remove(store, listed["removed"])
        for number, key in enumerate(listed["written"]):
            _place(journal / str(number), store / key)
        _remove(journal, [_LIST])
    _remove(journal, {*found} - {_LIST})
    if not addresses.is_remote(journal):
        journal.rmdir()


def commit(
    store: Address,
    staged: Path,
    written: Iterable[str],
    removed: Iterable[str] = (),
    meanwhile: dict[str, Any] | None = None,
) -> None:
    """Copy some files from a `staged` store, and remove others.

    `meanwhile` is the metadata for readers to go by until that is done. It must hide the chunks
    that are to change their meaning.
    """
    journal = store / _JOURNAL
    order = sorted(written, key=lambda key: (key == CONSOLIDATED, Path(key).name[0] == ".", key))
    for lot in np.array_split(np.arange(len(order)), len(order) // _AT_A_TIME + 1):
        _put(journal, {str(number): (staged / order[number]).read_bytes() for number in lot})
    if meanwhile is not None:
        hidden = {"metadata": meanwhile, "zarr_consolidated_format": 1}
        _put(journal, {_MEANWHILE: json.dumps(hidden).encode()})
    listed = {"written": order, "removed": sorted({*removed} - {*order, CONSOLIDATED})}
    _put(journal, {"list.partial": json.dumps(listed).encode()})
    _place(journal / "list.partial", journal / _LIST)
    recover(store)
