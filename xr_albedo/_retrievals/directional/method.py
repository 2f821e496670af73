"""The project's own multiple-scattering tables, for any band, view and altitude."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr

from xr_albedo._engine.arrays import Field, weighted_sum
from xr_albedo._engine.chunks.blocks import Arrays
from xr_albedo._engine.lookup import LookupTable, Position
from xr_albedo._physics.atmosphere.aerosol_mixture import shares_of_total_depth
from xr_albedo._physics.atmosphere.lambertian import Atmosphere, AtmosphericTerms
from xr_albedo._physics.geometry import ViewingGeometry
from xr_albedo._retrievals.correction.method import (
    COMBINED,
    DEFAULTS,
    STATE,
    Method,
    Ranges,
    at_pixels,
    checked,
)
from xr_albedo._tables import band_tables, spectra
from xr_albedo._tables.band_tables import DIMS, NODES
from xr_albedo._tables.storage import read_table

_AIR_PATH = "air_path"  # path reflectance with no aerosol
_DIMS = DIMS | {_AIR_PATH: tuple(dim for dim in DIMS["path_reflectance"] if dim != "aod550")}


class Packed(NamedTuple):
    """One aerosol type's tables. Each gives a value for every band."""

    air_path: LookupTable
    air_path_transmittance: LookupTable
    path_reflectance: LookupTable
    aerosol_path_gas_transmittance: LookupTable
    aerosol_path_ozone_transmittance: LookupTable
    scattering_transmittance: LookupTable
    ozone_transmittance: LookupTable
    diffuse_fraction: LookupTable
    # These share their nodes, so they are looked up at once: all bands' first, then their second.
    spherical_albedo_and_gas_transmittance: LookupTable


class Positions(NamedTuple):
    """Where some pixels lie along each dimension of the tables."""

    sun: Position
    view: Position
    view_as_sun: Position  # the view's zenith among the sun's nodes, for the path up
    azimuth: Position
    air_mass: Position
    aod550: Position
    ozone: Position
    water: Position
    pressure: Position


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
        found[f"spectral_weight_{band}"] = "wavelength", spectrum.weight.values.astype(np.float32)
    nodes = {**NODES, "aerosol_type": list(aerosol_types), "wavelength": spectra.BINS}
    return xr.Dataset(found, nodes, {"source": _source()})


def _checked(tables: xr.Dataset, bands: tuple[str, ...]) -> xr.Dataset:
    wanted = {f"{name}_{band}": dims for band in bands for name, dims in DIMS.items()}
    tables = checked(tables, wanted, "directional")
    if tables.aod550[0] != 0:
        raise ValueError(
            f"The tables start at aod550 {tables.aod550.item(0):g}. Keep the node at 0, "
            "which parts air's path reflectance from aerosol's."
        )
    return tables


def _pack(tables: xr.Dataset, bands: tuple[str, ...]) -> tuple[Packed, Ranges]:
    tables = _checked(tables, bands)
    values = {name: [tables.variables[f"{name}_{band}"].values for band in bands] for name in DIMS}
    values[_AIR_PATH] = [path[..., 0, :] for path in values["path_reflectance"]]

    def table(field: str) -> LookupTable:
        names = field.split("_and_")
        nodes = [tables[dim].values for dim in _DIMS[names[0]]]
        return LookupTable(nodes, [band for name in names for band in values[name]])

    ranges = {dim: (tables[dim].item(0), tables[dim].item(-1)) for dim in STATE}
    del ranges["relative_azimuth"]
    return Packed(*map(table, Packed._fields)), ranges


def atmospheric_reflectance(
    path: Field, air_path: Field, air_path_gases: Field, aerosol_path_gases: Field
) -> Field:
    """Return the reflectance at the top of the atmosphere over a black surface.

    The light that air scatters and the light that aerosol adds cross different amounts of gas:
    ``air_path * air_path_gases + (path - air_path) * aerosol_path_gases``.

    Parameters
    ----------
    path, air_path
        The path reflectance with no absorption by gases: with the aerosol, and without it.
    air_path_gases, aerosol_path_gases
        The gases' transmittance for each of the two.
    """
    return air_path * air_path_gases + (path - air_path) * aerosol_path_gases


def total_transmittance(scattering: Field, gases: Field, ozone: Field) -> Field:
    """Return the transmittance down and up: the product of those of scattering and absorption."""
    return scattering * (gases * ozone)


def _coefficients(tables: xr.Dataset, bands: tuple[str, ...], state: Arrays) -> Arrays:
    tables = _checked(tables, bands)
    secants = (1 / np.cos(np.radians(state[name])) for name in ("solar_zenith", "sensor_zenith"))
    state = {**state, "air_mass": np.add(*secants)}
    found: dict[str, np.ndarray] = {}
    for band in bands:
        one = {name: at_pixels(tables[f"{name}_{band}"], state) for name in DIMS}
        one["atmospheric_reflectance"] = atmospheric_reflectance(
            one["path_reflectance"],
            at_pixels(tables[f"path_reflectance_{band}"].isel(aod550=0), state),
            one["air_path_transmittance"],
            one["aerosol_path_gas_transmittance"] * one["aerosol_path_ozone_transmittance"],
        )
        one["total_transmittance"] = total_transmittance(
            one["scattering_transmittance"], one["gas_transmittance"], one["ozone_transmittance"]
        )
        found |= {f"{name}_{band}": values for name, values in one.items()}
    return found


def _located(tables: Packed, geometry: ViewingGeometry, air: Atmosphere) -> Positions:
    """Find the pixels' cells once for all aerosol types, whose tables have the same nodes."""
    sun, view, azimuth, aod550, pressure = tables.path_reflectance.axes
    air_mass, ozone = tables.air_path_transmittance.axes
    _, water, _ = tables.aerosol_path_gas_transmittance.axes
    return Positions(
        sun=sun.locate(geometry.solar_zenith),
        view=view.locate(geometry.sensor_zenith),
        view_as_sun=sun.locate(geometry.sensor_zenith),
        azimuth=azimuth.locate(geometry.relative_azimuth),
        air_mass=air_mass.locate(geometry.air_mass),
        aod550=aod550.locate(air.aod550 + air.stratospheric_aod550),
        ozone=ozone.locate(air.ozone),
        water=water.locate(air.water_vapour),
        pressure=pressure.locate(air.surface_pressure),
    )


def _of_one_type(
    tables: Packed, at: Positions, air_path: list[Field], air_path_gases: list[Field]
) -> list[AtmosphericTerms]:
    """Return each band's terms, as if all the aerosol were of this type."""
    path = tables.path_reflectance.between(at.sun, at.view, at.azimuth, at.aod550, at.pressure)
    path_gases = tables.aerosol_path_gas_transmittance.between(at.air_mass, at.water, at.pressure)
    path_ozone = tables.aerosol_path_ozone_transmittance.between(at.air_mass, at.ozone)
    scattering = tables.scattering_transmittance.between(at.sun, at.view, at.aod550, at.pressure)
    ozone = tables.ozone_transmittance.between(at.air_mass, at.ozone, at.aod550)
    down = tables.diffuse_fraction.between(at.sun, at.aod550, at.pressure)
    up = tables.diffuse_fraction.between(at.view_as_sun, at.aod550, at.pressure)
    both = tables.spherical_albedo_and_gas_transmittance.between(
        at.air_mass, at.water, at.aod550, at.pressure
    )
    spherical_albedo, gases = both[: len(path)], both[len(path) :]
    return [
        AtmosphericTerms(
            atmospheric_reflectance(
                path[band],
                air_path[band],
                air_path_gases[band],
                path_gases[band] * path_ozone[band],
            ),
            total_transmittance(scattering[band], gases[band], ozone[band]),
            spherical_albedo[band],
            down[band],
            up[band],
        )
        for band in range(len(path))
    ]


def _terms(
    types: Sequence[Packed | None], geometry: ViewingGeometry, air: Atmosphere
) -> list[AtmosphericTerms]:
    """Take each type's terms at the whole depth, and add them by the types' shares."""
    first = types[0]
    assert first is not None
    at = _located(first, geometry, air)
    air_path = first.air_path.between(at.sun, at.view, at.azimuth, at.pressure)
    air_path_gases = first.air_path_transmittance.between(at.air_mass, at.ozone)
    works = (
        tables and partial(_of_one_type, tables, at, air_path, air_path_gases) for tables in types
    )
    return weighted_sum(shares_of_total_depth(air), works)


METHOD = Method(
    name="directional",
    reference="Multiple-scattering tables of xr_albedo, with the optics and gases of 6SV 2.1.",
    needs=STATE,
    avhrr_only=False,
    mixes_aerosol=True,
    skylight=True,
    mark="path_reflectance_",
    drawn=("path_reflectance_", "scattering_transmittance_"),
    defaults=DEFAULTS,
    error=0.001,
    tables=_tables,
    pack=_pack,
    terms=_terms,
    coefficients=_coefficients,
    coefficient_names=(*COMBINED, *DIMS),
)
