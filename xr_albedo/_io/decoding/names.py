"""Finding a variable by what it is called."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import xarray as xr

from xr_albedo._definitions.errors import listed

_HOW_TO_GET = {
    "solar_zenith": "Add it, or latitude, longitude and time, from which it is worked out",
    "sensor_zenith": "Add it, or for a geostationary sensor a grid mapping or "
    "standardize(satellite_longitude=...)",
    "relative_azimuth": "Add it, or solar_azimuth and sensor_azimuth",
}
_ALIASES = {
    "latitude": ("lat",),
    "longitude": ("lon",),
    "solar_zenith": ("solar_zenith_angle",),
    "solar_azimuth": ("solar_azimuth_angle",),
    "sensor_zenith": ("sensor_zenith_angle", "satellite_zenith_angle"),
    "sensor_azimuth": ("sensor_azimuth_angle", "satellite_azimuth_angle"),
    "water_vapour": ("water_vapor",),
}
_STANDARD_NAMES = {
    "latitude": ("latitude",),
    "longitude": ("longitude",),
    "solar_zenith": ("solar_zenith_angle",),
    "solar_azimuth": ("solar_azimuth_angle",),
    "sensor_zenith": ("sensor_zenith_angle", "platform_zenith_angle"),
    "sensor_azimuth": ("sensor_azimuth_angle", "platform_azimuth_angle"),
    "surface_altitude": ("surface_altitude",),
    "cloud_mask": ("cloud_binary_mask",),
    "land_mask": ("land_binary_mask",),
    "snow_mask": ("surface_snow_binary_mask",),
}


def labels(name: Hashable, variable: xr.Variable) -> set[str]:
    """Return what a variable is called: its name, and the one that it had before export."""
    return {
        str(name),
        *(str(variable.attrs[key]) for key in ("original_name", "id_tag") if key in variable.attrs),
    }


def find(
    ds: xr.Dataset, role: str, own: str, names: Mapping[str, tuple[str, ...]]
) -> Hashable | None:
    """Find a role's variable: by our name, then the producer's, then its CF standard name."""
    if own in ds.variables:
        return own
    called = {*names.get(role, ()), *_ALIASES.get(role, ())}
    standard = _STANDARD_NAMES.get(role, ())
    if not called and not standard:
        return None
    matches = [name for name, v in ds.variables.items() if labels(name, v) & called] or [
        name for name, v in ds.variables.items() if v.attrs.get("standard_name") in standard
    ]
    if role == "brightness_temperature_37":  # satpy's "3" is 3b again, where there is one
        matches = sorted(matches, key=lambda name: str(name)[-1] not in "bB")[:1]
    if len(matches) > 1:
        raise ValueError(
            f"{listed(matches)} could each be {role}, and one is needed. Choose with "
            f"ds.albedo.standardize(variables={{{role!r}: {matches[0]!r}}})."
        )
    return matches[0] if matches else None


def check_angles(ds: xr.Dataset, needs: Sequence[str], purpose: str) -> None:
    """Raise unless the Dataset has the angles among `needs`."""
    for name, advice in _HOW_TO_GET.items():
        if name in needs and name not in ds:
            raise ValueError(f"{purpose} needs {name}, which the Dataset lacks. {advice}.")


def place_of(ds: xr.Dataset, caller: str) -> tuple[dict[str, Any], dict[str, xr.Variable]]:
    """Return what a Dataset calls its latitude and longitude, and their values."""
    names = {role: find(ds, role, role, {}) for role in ("latitude", "longitude")}
    if None in names.values():
        raise ValueError(
            f"{caller}() needs latitude and longitude, and the coordinates are {list(ds.coords)}. "
            "Add them with ds.assign_coords()."
        )
    return names, {role: ds.variables[name] for role, name in names.items()}
