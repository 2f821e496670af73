"""What a method of correction is, and the terms that it gives the kernel.

Every method comes down to ``toa = path + transmittance * r / (1 - spherical * r)``.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from xr_albedo._definitions.errors import listed
from xr_albedo._definitions.variables import ANGLES, ATMOSPHERE
from xr_albedo._engine.caching import scipy
from xr_albedo._engine.chunks.blocks import Arrays
from xr_albedo._physics.atmosphere.lambertian import Atmosphere, AtmosphericTerms
from xr_albedo._physics.geometry import ViewingGeometry

STATE = (*ANGLES, *ATMOSPHERE)
COMBINED = ("atmospheric_reflectance", "total_transmittance")  # path and transmittance, for users
Ranges = dict[str, tuple[float, float]]


@dataclass(frozen=True)
class Method:
    """A way to remove the atmosphere, and all that other code may want to know of it."""

    name: str
    reference: str
    needs: tuple[str, ...]  # of `STATE`
    defaults: Mapping[str, float]
    error: float  # RMS in surface reflectance against 6S under usual conditions
    # (spectrum by band, aerosol types) -> labelled tables
    tables: Callable[[Mapping[str, xr.Dataset], Sequence[str]], xr.Dataset]
    mark: str  # how the name of one of its tables starts, and none of another method's
    # (tables, bands) -> the kernel's form of them, and the range in which they hold
    pack: Callable[[xr.Dataset, tuple[str, ...]], tuple[Any, Ranges]]
    # (that form for each of `Correction.kinds`, or None for one that is absent; the angles; the
    # air)
    # -> each band's terms
    terms: Callable[[Sequence[Any], ViewingGeometry, Atmosphere], list[AtmosphericTerms]]
    # (tables, bands, state) -> their values at each pixel
    coefficients: Callable[[xr.Dataset, tuple[str, ...], Arrays], Arrays]
    coefficient_names: tuple[str, ...]
    avhrr_only: bool = True
    mixes_aerosol: bool = False  # it has tables for each of `AEROSOLS`
    takes_maps: bool = True  # else its defaults are part of the method
    skylight: bool = False  # it knows the diffuse fraction, so the prior BRDF is its default
    lambertian_beyond: float = 90.0  # solar zenith
    # (the user's tables or None) -> the bands' weights in the broadband albedo, if it has any
    band_weights: Callable[[xr.Dataset | None], dict[str, float]] = lambda tables: {}
    drawn: tuple[str, ...] = ()  # how the names start of the tables that plot() shows
    # For sensitivity(), by parameter: what is changed, and the factor for each table.
    edits: Mapping[str, tuple[str, Mapping[str, Any]]] = field(default_factory=dict)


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
    lines = scipy("interpolate").RegularGridInterpolator(
        [table[dim].values for dim in table.dims], table.values, bounds_error=False, fill_value=None
    )
    points = np.stack(np.broadcast_arrays(*(state[str(dim)] for dim in table.dims)), -1)
    return lines(points.astype(float)).reshape(points.shape[:-1])
