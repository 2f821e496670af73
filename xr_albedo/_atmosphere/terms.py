"""What a method of correction is, and the buffers through which it works on a block of pixels.

Every method comes down to ``toa = path + transmittance * r / (1 - spherical * r)``.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xr_albedo._core.blocks import Arrays
from xr_albedo._core.errors import listed
from xr_albedo._core.jit import BLOCK, ONE, cos_degrees, folded, sin_degrees, stage, zeros
from xr_albedo._core.variables import ANGLES, ATMOSPHERE

STATE = (*ANGLES, *ATMOSPHERE)
SUN, VIEW, AZIMUTH, AOD, OZONE, WATER, PRESSURE = range(len(STATE))
AIR_MASS, COS_SUN, COS_VIEW, SIN_SUN, SIN_VIEW, COS_AZIMUTH = range(len(STATE), len(STATE) + 6)
STATE_ROWS = COS_AZIMUTH + 1
PATH, TRANSMITTANCE, SPHERICAL, DIFFUSE_DOWN, DIFFUSE_UP = range(5)
SPARE = 17
COMBINED = ("atmospheric_reflectance", "total_transmittance")  # the first two, for users

Ranges = dict[str, tuple[float, float]]


class Block(NamedTuple):
    """Buffers for `BLOCK` pixels."""

    x: np.ndarray  # (row, pixel): the state, then whatever rows the caller adds
    terms: np.ndarray  # (term, band, pixel)
    cell: np.ndarray  # (axis, pixel)
    part: np.ndarray
    found: np.ndarray  # (row, pixel): `SPARE` rows to work in, then those of `terms`


def new_block(rows: int, bands: int) -> Block:
    """Return zeroed buffers."""
    found = zeros(SPARE + 5 * bands)
    return Block(
        zeros(rows),
        found[SPARE:].reshape(5, bands, BLOCK),
        zeros(9).view(np.int32),
        zeros(9),
        found,
    )


@stage
def derive_geometry(x: np.ndarray) -> None:
    """Fill the rows that follow from the three angles."""
    for i in range(BLOCK):
        x[AZIMUTH, i] = folded(x[AZIMUTH, i])
        x[COS_AZIMUTH, i] = cos_degrees(x[AZIMUTH, i])
        x[COS_SUN, i], x[SIN_SUN, i] = cos_degrees(x[SUN, i]), sin_degrees(x[SUN, i])
        x[COS_VIEW, i], x[SIN_VIEW, i] = cos_degrees(x[VIEW, i]), sin_degrees(x[VIEW, i])
        x[AIR_MASS, i] = ONE / x[COS_SUN, i] + ONE / x[COS_VIEW, i]


@dataclass(frozen=True)
class Method:
    """A way to remove the atmosphere."""

    name: str
    reference: str
    needs: tuple[str, ...]  # of `STATE`
    avhrr_only: bool
    defaults: Mapping[str, float]
    error: float  # RMS in surface reflectance against 6S under usual conditions
    # (spectrum by band, aerosol types) -> labelled tables
    tables: Callable[[Mapping[str, xr.Dataset], Sequence[str]], xr.Dataset]
    # (tables, bands) -> the kernel's form of them, and the range in which they hold
    pack: Callable[[xr.Dataset, tuple[str, ...]], tuple[Any, Ranges]]
    # (tables, bands, state) -> their values at each pixel
    coefficients: Callable[[xr.Dataset, tuple[str, ...], Arrays], Arrays]
    coefficient_names: tuple[str, ...]


DEFAULTS = {"aod550": 0.1, "ozone": 300.0, "water_vapour": 20.0, "surface_pressure": 1013.25}


def checked(tables: xr.Dataset, dims: Mapping[str, Sequence[str]], method: str) -> xr.Dataset:
    """Return the named tables on rising nodes, each with just its `dims`, or say what is wrong."""
    advice = f"Start from ds.albedo.tables({method!r}) and edit its values."
    if absent := [name for name in dims if name not in tables]:
        raise ValueError(f"The tables lack {listed(absent)}. {advice}")
    for dim in dict.fromkeys(dim for wanted in dims.values() for dim in wanted):
        if dim not in tables.indexes or tables.sizes[dim] < 2 or not tables.indexes[dim].is_unique:
            raise ValueError(f"The tables need two or more distinct nodes along {dim!r}. {advice}")
        if not tables.indexes[dim].is_monotonic_increasing:
            tables = tables.sortby(dim)
    found = {}
    for name, wanted in dims.items():
        table = tables.variables[name]
        if not set(table.dims) <= set(wanted):
            raise ValueError(f"Table {name!r} has dimensions {table.dims}, not {wanted}. {advice}")
        if not np.isfinite(table.values).all():
            raise ValueError(f"Table {name!r} holds NaN or infinity, not only numbers. {advice}")
        found[name] = table.set_dims({dim: tables.sizes[dim] for dim in wanted})
    return xr.Dataset(
        found, {dim: tables[dim].values for table in found.values() for dim in table.dims}
    )


def at_pixels(table: xr.DataArray, state: Arrays) -> np.ndarray:
    """Interpolate a table in straight lines, and carry them on past its ends."""
    from scipy.interpolate import RegularGridInterpolator

    lines = RegularGridInterpolator(
        [table[dim].values for dim in table.dims], table.values, bounds_error=False, fill_value=None
    )
    points = np.stack(np.broadcast_arrays(*(state[str(dim)] for dim in table.dims)), -1)
    return lines(points.astype(float)).reshape(points.shape[:-1])
