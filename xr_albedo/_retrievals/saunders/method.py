"""Saunders (1988) as a method of correction: his Table 1 for AVHRR, put to his equations."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xr_albedo._definitions.errors import listed
from xr_albedo._definitions.variables import ANGLES, attributes
from xr_albedo._engine.arrays import Field, parameter
from xr_albedo._engine.chunks.blocks import Arrays, Keyed
from xr_albedo._engine.evaluation import evaluate
from xr_albedo._engine.lookup import LookupTable
from xr_albedo._engine.trees import picked
from xr_albedo._physics.atmosphere.lambertian import Atmosphere, AtmosphericTerms
from xr_albedo._physics.geometry import ViewingGeometry, viewing_geometry
from xr_albedo._retrievals.correction.method import (
    COMBINED,
    STATE,
    Method,
    Ranges,
    checked,
)
from xr_albedo._retrievals.saunders import equations
from xr_albedo._tables import saunders, spectra
from xr_albedo._tables.band_tables import Column

# The atmosphere for which Table 1 holds. Its aerosol depths extrapolate to this aod550, its
# water depth of 0.09 is this column by equation 16, and 6S needs this ozone for its 0.032.
_TABLE_1 = {"aod550": 0.172, "ozone": 400.0, "water_vapour": 16.7, "surface_pressure": 1013.25}
_PER_UNIT = {
    "aerosol_depth": "aod550",
    "ozone_depth": "ozone",
    "rayleigh_depth": "surface_pressure",
    "mixed_depth": "surface_pressure",
}
_PLAIN = ("water_depth_slope", "water_depth_offset", "single_scattering_albedo")
_CURVES = {"phase_function": "scattering_angle", "diffuse_ratio": "zenith"}
# r does not grow with aerosol, so the error runs away beyond the haziest of the paper's passes.
_HAZIEST = 0.25


class Packed(NamedTuple):
    """For each band: the numbers in `_PER_UNIT` and `_PLAIN`, and the two curves."""

    numbers: np.ndarray
    phase: Callable[[Any], list[Any]]
    ratio: Callable[[Any], list[Any]]


def _tables(by_band: Mapping[str, xr.Dataset], aerosol_types: Sequence[str]) -> xr.Dataset:
    tables = saunders.table_1()
    columns = [
        Column(spectra.shipped("NOAA-9", band), "continental") for band in tables.band.values
    ]
    zenith = np.arange(0, 81, 2.5)
    low, high = np.transpose(saunders.DIFFUSE_RATIO_RANGE)[..., None]
    ours = {
        "phase_function": (
            [column.weight @ column.optics("phase_function") for column in columns],
            "continental aerosol of 6S, in place of the paper's Figure 3",
        ),
        "diffuse_ratio": (
            low + (high - low) * (1 / np.cos(np.radians(zenith)) - 1),
            "r: the printed range, laid linearly in air mass from 0 to 60 degrees",
        ),
    }
    for name, (values, meaning) in ours.items():
        tables[name] = ("band", _CURVES[name]), values, {"units": "1", "long_name": meaning}
    for name in set(_PER_UNIT.values()):
        tables.coords[name] = (), _TABLE_1[name], attributes(name)
    nodes = {"scattering_angle": columns[0].light.scattering_angle.values, "zenith": zenith}
    tables = tables.assign_coords({dim: (dim, v, {"units": "degree"}) for dim, v in nodes.items()})
    return tables.assign_attrs(source="Table 1 and equation 16 of Saunders (1988), for NOAA-9.")


def _pack(tables: xr.Dataset, bands: tuple[str, ...]) -> tuple[Packed, Ranges]:
    if absent := [name for name in ("band", *_PER_UNIT.values()) if name not in tables.coords]:
        raise ValueError(
            f"The tables lack {listed(absent)}. Start from ds.albedo.tables('saunders')."
        )
    wanted = {
        name: ("band", _CURVES[name]) if name in _CURVES else ("band",)
        for name in (*_PER_UNIT, *_PLAIN, *_CURVES)
    }
    rows = checked(tables, wanted, "saunders").sel(band=list(bands))
    numbers = [rows[name].values / float(tables[per]) for name, per in _PER_UNIT.items()]
    numbers += [rows[name].values for name in _PLAIN]
    curves = [_curve(rows[dim].values, rows[name].values) for name, dim in _CURVES.items()]
    slope, offset = (rows[name].values for name in _PLAIN[:2])
    driest = max([0.0, *(10 ** (-offset[slope > 0] / slope[slope > 0]))])
    packed = Packed(np.transpose(numbers), *curves)
    return packed, {"water_vapour": (driest, np.inf), "aod550": (0, _HAZIEST)}


def _curve(nodes: np.ndarray, by_band: np.ndarray) -> Callable[[Any], list[Any]]:
    """Return straight lines between the nodes, which hold their ends."""
    table = LookupTable([nodes], list(by_band))
    return lambda x: table.at(np.clip(x, float(nodes[0]), float(nodes[-1])))


def _terms(
    types: Sequence[Packed], geometry: ViewingGeometry, air: Atmosphere
) -> list[AtmosphericTerms]:
    table, found = types[0], []
    phases = table.phase(equations.scattering_angle(geometry.cos_phase))
    ratios = table.ratio(geometry.solar_zenith), table.ratio(geometry.sensor_zenith)
    for numbers, phase, down, up in zip(table.numbers, phases, *ratios, strict=True):
        aerosol, ozone, rayleigh, mixed, water_slope, water_offset, albedo = map(parameter, numbers)
        depths = equations.OpticalDepths(
            aerosol=aerosol * air.aod550,
            rayleigh=rayleigh * air.surface_pressure,
            water=equations.water_depth(air.water_vapour, water_slope, water_offset),
            mixed_gases=mixed * air.surface_pressure,
            ozone=ozone * air.ozone,
        )
        path = equations.path_reflectance(depths, albedo * phase, geometry)
        found.append(AtmosphericTerms(path, equations.transmittance(depths, down, up, geometry)))
    return found


def _combined(tables: Keyed[xr.Dataset], bands: tuple[str, ...], **state: Field) -> Arrays:
    geometry = viewing_geometry(*(state[name] for name in ANGLES))
    terms = _terms([_pack(tables.value, bands)[0]], geometry, picked(Atmosphere, state))
    return {
        f"{name}_{band}": values
        for band, air in zip(bands, terms, strict=True)
        for name, values in zip(COMBINED, air, strict=False)
    }


def _coefficients(tables: xr.Dataset, bands: tuple[str, ...], state: Arrays) -> Arrays:
    return evaluate(_combined, Keyed(tables), bands, **{name: state[name] for name in STATE})


def _band_weights(tables: xr.Dataset | None) -> dict[str, float]:
    return (saunders.table_1() if tables is None else tables).weight.to_series().to_dict()


METHOD = Method(
    name="saunders",
    reference=(
        "Saunders (1988), The determination of broad band surface albedo from AVHRR visible and "
        "near infrared radiances, Met O 19 Branch Memorandum 96."
    ),
    needs=STATE,
    mark="rayleigh_depth",
    takes_maps=False,
    lambertian_beyond=60.0,
    band_weights=_band_weights,
    edits={  # those of its Table 2
        "water_vapour": ("optical depth +50 %", dict.fromkeys(_PLAIN[:2], 1.5)),
        "band_weights": ("red's +10 %, nir's -10 %", {"weight": np.array([1.1, 0.9])}),
        "diffuse_ratio": ("r +20 %", {"diffuse_ratio": 1.2}),
    },
    defaults=_TABLE_1,
    error=0.048,
    tables=_tables,
    pack=_pack,
    terms=_terms,
    coefficients=_coefficients,
    coefficient_names=COMBINED,
)
