"""Saunders (1988): single scattering for AVHRR, equations 1 to 9 and 16."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xr_albedo._definitions.errors import listed
from xr_albedo._definitions.variables import attributes
from xr_albedo._engine import compiler as lanes
from xr_albedo._engine.chunks.blocks import Arrays, Keyed
from xr_albedo._physics.maths import arccos
from xr_albedo._retrievals.correction import method as t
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
_DIFFUSE_PATH = 1.2  # diffuse light travels 20 % further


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


def _pack(tables: xr.Dataset, bands: tuple[str, ...]) -> tuple[Packed, t.Ranges]:
    if absent := [name for name in ("band", *_PER_UNIT.values()) if name not in tables.coords]:
        raise ValueError(
            f"The tables lack {listed(absent)}. Start from ds.albedo.tables('saunders')."
        )
    wanted = {
        name: ("band", _CURVES[name]) if name in _CURVES else ("band",)
        for name in (*_PER_UNIT, *_PLAIN, *_CURVES)
    }
    rows = t.checked(tables, wanted, "saunders").sel(band=list(bands))
    numbers = [rows[name].values / float(tables[per]) for name, per in _PER_UNIT.items()]
    numbers += [rows[name].values for name in _PLAIN]
    curves = [_curve(rows[dim].values, rows[name].values) for name, dim in _CURVES.items()]
    slope, offset = (rows[name].values for name in _PLAIN[:2])
    driest = max([0.0, *(10 ** (-offset[slope > 0] / slope[slope > 0]))])
    packed = Packed(np.transpose(numbers), *curves)
    return packed, {"water_vapour": (driest, np.inf), "aod550": (0, _HAZIEST)}


def _curve(nodes: np.ndarray, by_band: np.ndarray) -> Callable[[Any], list[Any]]:
    """Return straight lines between the nodes, which hold their ends."""
    table = lanes.Table([nodes], list(by_band))
    return lambda x: table.at(np.clip(x, nodes[0], nodes[-1]))


def _single_scattering(phase: Any, depth: Any, air_mass: Any) -> Any:
    """Return a layer's reflectance, times four times the sum of the cosines (equations 4 and 7)."""
    return phase * (1 - np.exp(-depth * air_mass))


def _terms(types: Sequence[Packed], look: t.Look) -> list[t.Terms]:
    """Return the path reflectance, and the bracket of equation 9."""
    p, sun, view, mass, found = types[0], look.cos_sun, look.cos_view, look.air_mass, []
    back = look.cos_phase
    angle = 180 - arccos(back) * (180 / np.pi)  # (6)
    curves = p.phase(angle), p.ratio(look.solar_zenith), p.ratio(look.sensor_zenith)
    for numbers, phase, down, up in zip(p.numbers, *curves, strict=True):
        per_aod, per_ozone, air, mixed, slope, offset, albedo = map(lanes.number, numbers)
        aerosol, ozone = per_aod * look.aod550, per_ozone * look.ozone
        air, mixed = air * look.surface_pressure, mixed * look.surface_pressure
        water = np.maximum(
            slope * np.log10(np.maximum(look.water_vapour, 1e-6)) + offset, 0
        )  # (16)
        by_air = _single_scattering(0.75 * (1 + back * back), air, mass)  # (5)
        by_aerosol = _single_scattering(albedo * phase, aerosol, mass)
        by_aerosol *= np.exp(-(water / 2 + mixed + air) * mass)  # (8)
        path = (by_air + by_aerosol) * np.exp(-ozone * mass) / (4 * (sun + view))
        depth = aerosol + air + water + mixed + ozone  # (3)
        further = (_DIFFUSE_PATH - 1) * depth
        diffuse = down * np.exp(-further / sun) + up * np.exp(-further / view)
        found.append(t.Terms(path, np.exp(-depth * mass) * (1 + diffuse)))  # (9)
    return found


def _combined(state: Arrays, tables: Keyed[xr.Dataset], bands: tuple[str, ...]) -> Arrays:
    t.add_geometry(look := t.Look(**state))
    found = zip(bands, _terms([_pack(tables.value, bands)[0]], look), strict=True)
    return {f"{name}_{band}": getattr(air, name) for band, air in found for name in t.COMBINED}


def _coefficients(tables: xr.Dataset, bands: tuple[str, ...], state: Arrays) -> Arrays:
    return lanes.run(_combined, {name: state[name] for name in t.STATE}, Keyed(tables), bands)


def _band_weights(tables: xr.Dataset | None) -> dict[str, float]:
    return (saunders.table_1() if tables is None else tables).weight.to_series().to_dict()


METHOD = t.Method(
    name="saunders",
    reference=(
        "Saunders (1988), The determination of broad band surface albedo from AVHRR visible and "
        "near infrared radiances, Met O 19 Branch Memorandum 96."
    ),
    needs=t.STATE,
    mark="rayleigh_depth",
    takes_maps=False,
    isotropic_beyond=60.0,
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
    coefficient_names=t.COMBINED,
)
