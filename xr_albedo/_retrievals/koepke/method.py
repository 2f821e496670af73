"""Koepke (1989): ``toa = a + b * surface`` for AVHRR, from his Table 2."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from xr_albedo._engine.caching import scipy
from xr_albedo._engine.chunks.blocks import Arrays
from xr_albedo._engine.lookup import LookupTable
from xr_albedo._physics.atmosphere.lambertian import Atmosphere, AtmosphericTerms
from xr_albedo._physics.geometry import ViewingGeometry
from xr_albedo._retrievals.correction.method import (
    DEFAULTS,
    Method,
    Ranges,
    at_pixels,
    checked,
)
from xr_albedo._tables.storage import DATA

_GAS = {"red": "ozone", "nir": "water_vapour"}
_LOWEST_PRESSURE = 900.0  # hPa: the tables are for sea level, and this is 1 km above it


Packed = list[tuple[str, LookupTable]]  # for each band: its gas, and its a and b


def _tables(spectra: Mapping[str, xr.Dataset], aerosol_types: Sequence[str]) -> xr.Dataset:
    rows = pd.read_csv(DATA / "koepke_table2.csv", dtype={"solar_zenith": float})
    found: dict[str, np.ndarray] = {}
    for band, gas in _GAS.items():
        grid = rows[rows.band == band].set_index(["solar_zenith", "aod550", gas]).to_xarray()
        found |= {f"{name}_{band}": grid[name] for name in "ab"}
    return xr.Dataset(found, attrs={"source": "Table 2 of Koepke (1989), for NOAA-7 at sea level."})


def _finer(nodes: np.ndarray, parts: int) -> np.ndarray:
    return np.interp(np.arange((nodes.size - 1) * parts + 1) / parts, np.arange(nodes.size), nodes)


def _dense(tables: xr.Dataset, bands: tuple[str, ...]) -> tuple[xr.Dataset, Ranges]:
    """Return the tables on nodes so close that straight lines follow the curves between them.

    The curves are the paper's natural spline in solar zenith, and a line in log(1 + water):
    absorption saturates, and the 1 keeps a dry atmosphere finite.
    """
    wanted = {f"{k}_{band}": (_GAS[band], "solar_zenith", "aod550") for band in bands for k in "ab"}
    coarse = checked(tables, wanted, "koepke")
    nodes = {str(dim): coarse[dim].values.astype(float) for dim in coarse.dims}
    fine = nodes | {"solar_zenith": _finer(nodes["solar_zenith"], 10)}
    if "nir" in bands:
        fine["water_vapour"] = _finer(np.union1d(nodes["water_vapour"], [0, 120]), 16)
    dense = {}
    for name, dims in wanted.items():
        values = scipy("interpolate").CubicSpline(
            nodes["solar_zenith"], coarse[name].values, 1, "natural"
        )(fine["solar_zenith"])
        if "water_vapour" in dims:
            old, new = (np.log1p(one["water_vapour"]) for one in (nodes, fine))
            values = scipy("interpolate").make_interp_spline(old, values, k=1)(new)
        dense[name] = dims, values
    ranges = {dim: (values[0], values[-1]) for dim, values in nodes.items()}
    return xr.Dataset(dense, fine), ranges | {"surface_pressure": (_LOWEST_PRESSURE, np.inf)}


def _pack(tables: xr.Dataset, bands: tuple[str, ...]) -> tuple[Packed, Ranges]:
    dense, ranges = _dense(tables, bands)
    packed = []
    for band in bands:
        a, b = dense[f"a_{band}"], dense[f"b_{band}"]
        packed.append(
            (_GAS[band], LookupTable([a[d].values for d in a.dims], [a.values, b.values]))
        )
    return packed, ranges


def _coefficients(tables: xr.Dataset, bands: tuple[str, ...], state: Arrays) -> Arrays:
    return {str(name): at_pixels(table, state) for name, table in _dense(tables, bands)[0].items()}


def _terms(
    types: Sequence[Packed], geometry: ViewingGeometry, air: Atmosphere
) -> list[AtmosphericTerms]:
    """Return each band's a, which is its path reflectance, and b, which is its transmittance."""
    return [
        AtmosphericTerms(*table.at(getattr(air, gas), geometry.solar_zenith, air.aod550))
        for gas, table in types[0]
    ]


METHOD = Method(
    name="koepke",
    reference="Koepke (1989), Removal of atmospheric effects from AVHRR albedos.",
    needs=("solar_zenith", "aod550", "ozone", "water_vapour"),
    mark="a_",
    drawn=("a_", "b_"),
    defaults=DEFAULTS,
    error=0.03,
    tables=_tables,
    pack=_pack,
    terms=_terms,
    coefficients=_coefficients,
    coefficient_names=("a", "b"),
)
