"""The project's own multiple-scattering tables, for any band, view and altitude."""

from collections.abc import Collection, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xr_albedo._definitions.variables import MIX, VOLCANIC
from xr_albedo._engine import compiler as lanes
from xr_albedo._engine.chunks.blocks import Arrays
from xr_albedo._engine.disk_cache import on_disk
from xr_albedo._physics.maths import ONE, ZERO, F
from xr_albedo._retrievals.correction import method as t
from xr_albedo._tables import band_tables, spectra
from xr_albedo._tables.band_tables import DIMS, NODES
from xr_albedo._tables.storage import read_table

_AIR = "air_path"  # path reflectance with no aerosol
_DIMS = DIMS | {_AIR: tuple(dim for dim in DIMS["path_reflectance"] if dim != "aod550")}
_OF_ALL_TYPES = (_AIR, "air_path_transmittance")
# Each of these is looked up at once, for all bands.
_GROUPS = [
    ("spherical_albedo", "gas_transmittance"),
    *((name,) for name in _DIMS if name not in ("spherical_albedo", "gas_transmittance")),
]
Packed = dict[tuple[str, ...], lanes.Table]


@on_disk  # which spares a later process the whole of these files
def _source() -> str:
    return " ".join(read_table(name).source for name in ("scattering", "absorption"))


def _tables(by_band: Mapping[str, xr.Dataset], aerosol_types: Sequence[str]) -> xr.Dataset:
    found: dict[str, tuple] = {}
    for band, spectrum in by_band.items():
        built = [band_tables.build(spectrum, kind) for kind in aerosol_types]
        for name, dims in DIMS.items():
            found[f"{name}_{band}"] = (
                ("aerosol_type", *dims),
                np.stack([one[name] for one in built]),
            )
        found[f"spectral_weight_{band}"] = "wavelength", spectrum.weight.values.astype(F)
    nodes = {**NODES, "aerosol_type": list(aerosol_types), "wavelength": spectra.BINS}
    return xr.Dataset(found, nodes, {"source": _source()})


def _checked(tables: xr.Dataset, bands: tuple[str, ...]) -> xr.Dataset:
    wanted = {f"{name}_{band}": dims for band in bands for name, dims in DIMS.items()}
    tables = t.checked(tables, wanted, "directional")
    if tables.aod550[0] != 0:
        raise ValueError(
            f"The tables start at aod550 {tables.aod550.item(0):g}. Keep the node at 0, "
            "which parts air's path reflectance from aerosol's."
        )
    return tables


@on_disk
def _pack(tables: xr.Dataset, bands: tuple[str, ...]) -> tuple[Packed, t.Ranges]:
    tables = _checked(tables, bands)
    values = {name: [tables.variables[f"{name}_{band}"].values for band in bands] for name in DIMS}
    values[_AIR] = [path[..., 0, :] for path in values["path_reflectance"]]
    ranges = {dim: (tables[dim].item(0), tables[dim].item(-1)) for dim in t.STATE}
    del ranges["relative_azimuth"]
    return {
        names: lanes.Table(
            [tables[dim].values for dim in _DIMS[names[0]]], [x for k in names for x in values[k]]
        )
        for names in _GROUPS
    }, ranges


def _coefficients(tables: xr.Dataset, bands: tuple[str, ...], state: Arrays) -> Arrays:
    tables = _checked(tables, bands)
    secants = (1 / np.cos(np.radians(state[name])) for name in ("solar_zenith", "sensor_zenith"))
    state = {**state, "air_mass": np.add(*secants)}
    found: dict[str, np.ndarray] = {}
    for band in bands:
        one = {name: t.at_pixels(tables[f"{name}_{band}"], state) for name in DIMS}
        air = t.at_pixels(tables[f"path_reflectance_{band}"].isel(aod550=0), state)
        one |= zip(t.COMBINED, _combined(one | {_AIR: air}), strict=True)
        found |= {f"{name}_{band}": values for name, values in one.items()}
    return found


def _combined(one: Mapping[str, Any]) -> tuple[Any, Any]:
    """Return `terms.COMBINED`. Air's path light and aerosol's cross different gases."""
    gases = one["aerosol_path_gas_transmittance"] * one["aerosol_path_ozone_transmittance"]
    return (
        one[_AIR] * one["air_path_transmittance"] + (one["path_reflectance"] - one[_AIR]) * gases,
        one["scattering_transmittance"] * (one["gas_transmittance"] * one["ozone_transmittance"]),
    )


def _shares(look: t.Look, whole: Any) -> list[Any]:
    """Return the share of each of `AEROSOLS` in the whole depth. The volcanic layer is the last."""
    layer, others = getattr(look, VOLCANIC), [getattr(look, name) for name in MIX]
    aloft = np.where(layer > ZERO, np.minimum(layer / whole, ONE), ZERO)
    first = ONE - others[0] - others[1] - others[2]
    return [*((ONE - aloft) * x for x in (np.where(first < F(1e-6), ZERO, first), *others)), aloft]


def _look_up(packed: Packed, state: Mapping[str, Any], names: Collection[str]) -> dict[str, Any]:
    """Return some tables' values, as a list by band for each."""
    found: dict[str, Any] = {}
    for group in (group for group in packed if group[0] in names):
        values = packed[group].at(*(state[dim] for dim in _DIMS[group[0]]))
        bands = len(values) // len(group)
        found |= {name: values[k * bands : (k + 1) * bands] for k, name in enumerate(group)}
    return found


def _of_type(packed: Packed, state: Mapping[str, Any], air: dict[str, Any]) -> list[Any]:
    """Return one type's terms at the whole depth, band after band."""
    found = air | _look_up(packed, state, _DIMS.keys() - air.keys())
    upward = _look_up(
        packed, {**state, "solar_zenith": state["sensor_zenith"]}, ["diffuse_fraction"]
    )
    terms: list[Any] = []
    for k, up in enumerate(upward["diffuse_fraction"]):
        one = {name: values[k] for name, values in found.items()}
        terms += t.Terms(*_combined(one), one["spherical_albedo"], one["diffuse_fraction"], up)
    return terms


def _terms(types: Sequence[Packed | None], look: t.Look) -> list[t.Terms]:
    state = vars(look) | {"aod550": look.aod550 + getattr(look, VOLCANIC)}
    assert types[0] is not None
    air = _look_up(types[0], state, _OF_ALL_TYPES)
    for group, table in types[0].items():
        table.locate(*(state[dim] for dim in _DIMS[group[0]]))
    works = [partial(_of_type, packed, state, air) if packed else None for packed in types]
    found, size = lanes.blend(_shares(look, state["aod550"]), works), len(t.Terms._fields)
    return [t.Terms(*found[k : k + size]) for k in range(0, len(found), size)]


METHOD = t.Method(
    name="directional",
    reference="Multiple-scattering tables of xr_albedo, with the optics and gases of 6SV 2.1.",
    needs=t.STATE,
    avhrr_only=False,
    mixes_aerosol=True,
    skylight=True,
    mark="path_reflectance_",
    drawn=("path_reflectance_", "scattering_transmittance_"),
    defaults=t.DEFAULTS,
    error=0.001,
    tables=_tables,
    pack=_pack,
    terms=_terms,
    coefficients=_coefficients,
    coefficient_names=(*t.COMBINED, *DIMS),
)
