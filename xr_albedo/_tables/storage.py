"""The format of the shipped tables: a numpy archive, with the labels as JSON.

It is not NetCDF, because workers read these tables while other threads read the user's files, and
the HDF5 library crashes when two threads enter it. xarray's lock is no cure: on a cluster, the
user's files come with the client's copy of it.
"""

import json
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xr_albedo._definitions.formats import FORMAT_VERSION
from xr_albedo._engine.caching import cached
from xr_albedo._engine.files import written_whole

DATA = Path(__file__).parent / "data"
_DROPPED_BITS = 5  # of a float32's 24, which leaves five digits


def _planes(values: np.ndarray) -> np.ndarray:
    """Return the first byte of every number, then the second, and so on: they compress better."""
    return np.ravel(values).view(np.uint8).reshape(-1, values.itemsize).T.copy()


def _rounded(values: np.ndarray) -> np.ndarray:
    bits = values.astype(np.float32).view(np.uint32) + (1 << _DROPPED_BITS - 1)
    return (bits >> _DROPPED_BITS << _DROPPED_BITS).view(np.float32)


def write_table(table: xr.Dataset, name: str, source: str) -> None:
    """Store a generated table compactly, with where it came from."""
    table = table.assign_attrs(source=source, format_version=FORMAT_VERSION)
    labels, arrays = table.to_dict(data=False), dict[str, Any]()
    for group in ("coords", "data_vars"):
        for key, about in labels[group].items():
            values = np.asarray(table[key].values, str if table[key].dtype.kind == "O" else None)
            if group == "data_vars" and values.dtype.kind == "f":
                values = _rounded(values)
            about["dtype"], arrays[key] = values.dtype.str, _planes(values)
    with written_whole(DATA / f"{name}.npz") as scratch:
        np.savez_compressed(scratch, labels=json.dumps(labels), **arrays)


@cached()
def read_table(name: str) -> xr.Dataset:
    """Load a shipped table once. Callers must not change it."""
    with np.load(DATA / f"{name}.npz") as archive:
        labels = json.loads(archive["labels"].item())
        for key, about in (labels["coords"] | labels["data_vars"]).items():
            numbers = np.stack(list(archive[key]), -1).view(about["dtype"])
            about["data"] = numbers.reshape(about["shape"])
    return xr.Dataset.from_dict(labels)
