"""Reads a map of aerosol types, as each type's share."""

from functools import partial

import numpy as np
import xarray as xr

from xr_albedo._definitions.errors import listed
from xr_albedo._definitions.variables import AEROSOLS, MIX
from xr_albedo._engine.chunks.blocks import each
from xr_albedo._io.ancillaries.precedence import on_pixels

TYPES = AEROSOLS[:-1]


def _share(codes: dict[str, object], kind: str, values: np.ndarray) -> np.ndarray:
    values = values.astype(str) if values.dtype.kind in "OS" else values
    named = np.isin(values, np.array(list(codes.values())))
    return np.where(named, values == codes[kind] if kind in codes else 0, np.nan)


def shares(types: xr.DataArray, ds: xr.Dataset, like: xr.Variable) -> dict[str, xr.Variable]:
    """Return `MIX` from names, or from codes with CF flag meanings. Any other value gives NaN."""
    codes: dict[str, object] = dict(zip(TYPES, TYPES, strict=True))
    unknown = []
    if "flag_meanings" in types.attrs:
        values = np.atleast_1d(types.attrs.get("flag_values", ()))
        codes = dict(zip(types.flag_meanings.split(), values, strict=False))
        unknown = [name for name in codes if name not in TYPES] if codes else ["no flag_values"]
    elif types.dtype.kind not in "OSU":
        unknown = [f"{types.dtype} numbers"]
    elif types.chunks is None:
        unknown = sorted(set(types.values.astype(str).flat) - set(TYPES))
    if unknown:
        raise ValueError(
            f"The map of aerosol types holds {listed(unknown[:5])}. Expected the names "
            f"{listed(TYPES)}, or codes with those as their flag_meanings."
        )
    found = {}
    for name, kind in zip(MIX, TYPES[1:], strict=True):
        share = xr.DataArray(each(partial(_share, codes, kind), types.variable), types.coords)
        found[name] = on_pixels("albedo", share, ds, like, "aerosol_type=")[0]
    return found
