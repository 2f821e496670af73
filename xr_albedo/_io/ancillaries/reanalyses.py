"""Finds quantities in ERA5, CAMS, MERRA-2 and NCEP files, as they are downloaded."""

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xr_albedo._definitions.errors import listed, warn
from xr_albedo._definitions.variables import attributes
from xr_albedo._io.decoding.times import times
from xr_albedo._io.files import addresses, opening
from xr_albedo._io.metadata import layout
from xr_albedo._io.spatial import fields, regrid

# Besides our own name and its CF standard name. Each may be a variable's name, or its `_CALLED`.
_NAMES = {
    "aod550": ("TOTEXTTAU", "od550aer", "total_aerosol_optical_depth_550nm"),
    "ozone": (
        "tco3",
        "gtco3",
        "TO3",
        "total_column_ozone",
        "atmosphere_mass_content_of_ozone",
        "equivalent_thickness_at_stp_of_atmosphere_ozone_content",
    ),
    "water_vapour": (
        "tcwv",
        "TQV",
        "pr_wtr",
        "prw",
        "total_column_water_vapour",
        "lwe_thickness_of_atmosphere_mass_content_of_water_vapor",
        "atmosphere_water_vapor_content",
    ),
    "surface_pressure": ("sp", "PS", "pres"),
    "surface_altitude": (
        "z",
        "hgt",
        "PHIS",
        "orog",
        "geopotential_at_surface",
        "surface_geopotential",
    ),
    "dew_point": ("d2m", "T2MDEW", "2m_dewpoint_temperature"),
    "visibility": (),
    "skin_temperature": ("skt", "TS"),
    "stratospheric_aod550": (),
    "wind_speed": ("si10", "ws10", "wspd", "10m_wind_speed"),
    "eastward_wind": ("u10", "U10M", "uwnd", "10m_u_component_of_wind"),
    "northward_wind": ("v10", "V10M", "vwnd", "10m_v_component_of_wind"),
}
_CALLED = ("short_name", "GRIB_shortName", "standard_name")
_PROFILES = {
    "air_temperature": ("t", "T", "air", "temperature"),
    "geopotential_height": ("z", "H", "hgt", "gh", "geopotential"),
}
_ALOFT = ("cloud", "tropopause", "wind level", "isotherm")  # in NCEP's level_desc
_LOOK_ALIKES = {
    "tcw": "includes cloud water: download tcwv",
    "msl": "is at sea level: download sp",
    "slp": "is at sea level: download pres",
    "SLP": "is at sea level: download PS",
    "duaod550": "is dust alone: download aod550",
    "TOTSCATAU": "leaves out absorption: download TOTEXTTAU",
    "TOX": "is odd oxygen: download TO3",
}


def _is(quantity: str, array: xr.DataArray) -> bool:
    on_levels = any(name in array.coords or name in array.dims for name in regrid.LEVELS)
    if quantity in _PROFILES:
        return on_levels and array.name in (quantity, *_PROFILES[quantity])
    if array.name == quantity:
        return True
    if on_levels or any(word in str(array.attrs.get("level_desc")).lower() for word in _ALOFT):
        return False
    # The standard names of these do not say at which wavelength or height.
    standard = (
        None
        if "aod550" in quantity or "wind" in quantity
        else attributes(quantity)["standard_name"]
    )
    called = {array.name, *(str(array.attrs.get(key, "")) for key in _CALLED)}
    return bool(called & {*_NAMES[quantity], standard}) and array.name not in _LOOK_ALIKES


def holds_volcanoes(aerosol: xr.DataArray) -> bool:
    """Say whether a depth is the whole column's. CMIP's leaves out a layer that was prescribed."""
    return aerosol.name != "od550aer"


class Series(list[xr.DataArray]):
    """One quantity on one grid, from files that follow each other in time."""


def _is_of_use(ds: xr.Dataset, quantities: Iterable[str] = (*_NAMES, *_PROFILES)) -> bool:
    return any(_is(quantity, a) for a in ds.data_vars.values() for quantity in quantities)


def _datasets(item: Any, storage_options: Mapping[str, Any] | None) -> list[xr.Dataset]:
    if addresses.is_address(item):
        return opening.read_all(item, storage_options)
    if isinstance(item, xr.DataArray) and item.name is not None:
        return [item.to_dataset()]
    if not isinstance(item, xr.Dataset):
        raise TypeError(
            f"ancillary= holds a {type(item).__name__}. Pass a Dataset, a named DataArray, a path "
            "or a pattern, or a list of those. Of a DataTree, pass a node's to_dataset()."
        )
    opening.check_whole(item)
    return [item]


def opened(ancillary: Any, storage_options: Mapping[str, Any] | None = None) -> list[xr.Dataset]:
    """Return ``ancillary=`` as Datasets, each of which holds something of use."""
    single = isinstance(ancillary, Mapping | xr.DataArray | str | os.PathLike)
    items = [ancillary] if single or not isinstance(ancillary, Iterable) else ancillary
    sources = []
    for item in [] if ancillary is None else items:
        found = _datasets(item, storage_options)
        if not (useful := list(filter(_is_of_use, found))):
            held = found[0].data_vars
            hints = "".join(f" {name} {why}." for name, why in _LOOK_ALIKES.items() if name in held)
            known = [name for quantity, names in _NAMES.items() for name in (quantity, *names[:3])]
            raise ValueError(
                f"An ancillary holds {listed(held)}, and none is of use.{hints} "
                f"Expected any of {listed(known)}."
            )
        sources += useful
    return sources


def warn_if_idle(sources: Sequence[xr.Dataset]) -> None:
    """Warn of an ancillary that has only profiles, which the surface's albedo does not need."""
    for source in sources:
        if not _is_of_use(source, _NAMES):
            warn(
                f"The ancillary with {listed(source.data_vars)} gives nothing: only planetary() "
                "uses fields on levels. Download single levels, such as tcwv, tco3 and sp."
            )


def _with_bounds(array: xr.DataArray, source: xr.Dataset) -> xr.DataArray:
    time = fields.coordinate(array, "time", scalar=True)
    if time is None or (name := layout.bounds_of(source, time.name)) is None:
        return array
    bounds = source.variables[name].compute(scheduler="synchronous")  # as small as the times
    ends = times(xr.Variable(bounds.dims, bounds.values, time.attrs | bounds.attrs))
    if ends is None:
        return array
    side = next(dim for dim in ends.dims if dim not in time.dims)
    return array.assign_coords({key: ends[{side: k}] for k, key in enumerate(regrid.BOUNDS)})


def _follows(series: Series, array: xr.DataArray) -> bool:
    """Say whether an array is more of a series: the same variable and grid, at other times."""
    first, (ours, theirs) = (
        series[0],
        (fields.coordinate(a, "time", True) for a in (series[0], array)),
    )
    if ours is None or theirs is None or ours.ndim > 1 or ours.name != theirs.name:
        return False
    alike = first.name == array.name and first.dims == array.dims and ours.dims == theirs.dims
    alike = alike and first.attrs.get("units") == array.attrs.get("units")
    for dim in set(array.dims) - set(ours.dims) if alike else ():
        alike = (
            alike
            and first.variable.sizes[dim] == array.sizes[dim]
            and first[dim].variable.equals(array[dim].variable)
        )
    return alike and not any(
        np.array_equal(a[ours.name], theirs) for a in series[-1:] if not theirs.chunks
    )


def find(sources: Sequence[xr.Dataset], quantity: str) -> list[Series]:
    """Return the quantity from each source or series of them that has it, in their order."""
    found: list[Series] = []
    for source in sources:
        matches = [array for array in source.data_vars.values() if _is(quantity, array)]
        if len(matches) > 1:
            names = [array.name for array in matches]
            raise ValueError(
                f"In one ancillary, {listed(names)} could each be {quantity}. Keep one: "
                f"ancillary=ds.drop_vars({names[1:]})."
            )
        for array in (_with_bounds(match, source) for match in matches):
            series = next((one for one in found if _follows(one, array)), None)
            if series is None:
                found.append(Series([array]))
            else:
                series.append(array)
    return found
