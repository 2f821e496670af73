"""Saunders (1988): single scattering for AVHRR, equations 1 to 9 and 16."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from xr_albedo._atmosphere import terms as t
from xr_albedo._atmosphere.band_tables import Column
from xr_albedo._core.blocks import Arrays
from xr_albedo._core.errors import listed
from xr_albedo._core.jit import BLOCK, F, compiled, stage
from xr_albedo._core.variables import attributes
from xr_albedo._tables import saunders, spectra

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
    angles: np.ndarray
    phase: np.ndarray
    zeniths: np.ndarray
    ratio: np.ndarray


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
    curves = [rows[key].values for name, dim in _CURVES.items() for key in (dim, name)]
    slope, offset = (rows[name].values for name in _PLAIN[:2])
    driest = max([0.0, *(10 ** (-offset[slope > 0] / slope[slope > 0]))])
    packed = Packed(
        *(np.array(part, float, order="C") for part in (np.transpose(numbers), *curves))
    )
    return packed, {"water_vapour": (driest, np.inf), "aod550": (0, _HAZIEST)}


@stage
def _along(nodes: np.ndarray, values: np.ndarray, x: float) -> float:
    """Interpolate one value, holding the ends. Unlike ``np.interp`` here, it allocates nothing."""
    k = min(max(int(np.searchsorted(nodes, x)), 1), nodes.size - 1)
    part = min(max((x - nodes[k - 1]) / (nodes[k] - nodes[k - 1]), 0.0), 1.0)
    return values[k - 1] + part * (values[k] - values[k - 1])


@stage
def fill_terms(p: Packed, block: t.Block) -> None:
    """Work out the path reflectance, and the bracket of equation 9, for a block of pixels."""
    x, terms = block.x, block.terms
    for band in range(terms.shape[1]):
        per_aod, per_ozone, air_per_hpa, mixed_per_hpa, slope, offset, albedo = p.numbers[band]
        phase, ratio = p.phase[band], p.ratio[band]
        for i in range(BLOCK):
            aerosol, ozone = per_aod * x[t.AOD, i], per_ozone * x[t.OZONE, i]
            air, mixed = air_per_hpa * x[t.PRESSURE, i], mixed_per_hpa * x[t.PRESSURE, i]
            water = max(slope * np.log10(max(x[t.WATER, i], 1e-6)) + offset, 0.0)  # (16)
            sun, view, mass = x[t.COS_SUN, i], x[t.COS_VIEW, i], x[t.AIR_MASS, i]
            back = sun * view + x[t.SIN_SUN, i] * x[t.SIN_VIEW, i] * x[t.COS_AZIMUTH, i]
            angle = 180 - np.degrees(np.arccos(min(max(back, -1.0), 1.0)))  # (6)
            by_air = 0.75 * (1 + back**2) * -np.expm1(-air * mass)  # (4, 5)
            by_aerosol = albedo * _along(p.angles, phase, angle) * -np.expm1(-aerosol * mass)  # (7)
            by_aerosol *= np.exp(-(water / 2 + mixed + air) * mass)  # (8)
            terms[t.PATH, band, i] = (
                (by_air + by_aerosol) * np.exp(-ozone * mass) / (4 * (sun + view))
            )
            depth = aerosol + air + water + mixed + ozone  # (3)
            further = (_DIFFUSE_PATH - 1) * depth
            down = _along(p.zeniths, ratio, x[t.SUN, i]) * np.exp(-further / sun)
            up = _along(p.zeniths, ratio, x[t.VIEW, i]) * np.exp(-further / view)
            terms[t.TRANSMITTANCE, band, i] = np.exp(-depth * mass) * (1 + down + up)  # (9)


@compiled
def _terms_at(p: Packed, state: np.ndarray, block: t.Block) -> np.ndarray:
    found = np.empty((2, block.terms.shape[1], state.shape[1]), F)
    for start in range(0, state.shape[1], BLOCK):
        count = min(BLOCK, state.shape[1] - start)
        for row in range(state.shape[0]):
            for i in range(count):
                block.x[row, i] = state[row, start + i]
        t.derive_geometry(block.x)
        fill_terms(p, block)
        for term, band, i in np.ndindex(2, found.shape[1], count):
            found[term, band, start + i] = block.terms[term, band, i]
    return found


def _coefficients(tables: xr.Dataset, bands: tuple[str, ...], state: Arrays) -> Arrays:
    rows = np.array(np.broadcast_arrays(*(state[name] for name in t.STATE)), F)
    block = t.new_block(t.STATE_ROWS, len(bands))
    found = _terms_at(_pack(tables, bands)[0], rows.reshape(len(rows), -1), block)
    return {
        f"{name}_{band}": found[term, k].reshape(rows.shape[1:])
        for term, name in enumerate(t.COMBINED)
        for k, band in enumerate(bands)
    }


METHOD = t.Method(
    name="saunders",
    reference=(
        "Saunders (1988), The determination of broad band surface albedo from AVHRR visible and "
        "near infrared radiances, Met O 19 Branch Memorandum 96."
    ),
    needs=t.STATE,
    avhrr_only=True,
    defaults=_TABLE_1,
    error=0.048,
    tables=_tables,
    pack=_pack,
    coefficients=_coefficients,
    coefficient_names=t.COMBINED,
)
