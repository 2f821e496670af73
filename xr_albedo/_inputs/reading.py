"""What a producer is: rules that recognise its Datasets, and the facts that they leave unsaid."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from xr_albedo._core import flags
from xr_albedo._core.blocks import each
from xr_albedo._core.errors import listed
from xr_albedo._core.flags import Flag

# How a reflectance was divided by the sun's cosine. Li and Shibata's path length stands in for
# the cosine's inverse either everywhere, or only beyond 60 degrees.
Cosine = Literal["none", "exact", "li-shibata", "li-shibata-60"]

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


@dataclass
class Band:
    """A solar band and its state. None is unknown, and stops the reading unless the user says."""

    name: Hashable
    variable: xr.Variable
    units: str | None
    cosine: Cosine | None = None
    distance_applied: bool | None = None


@dataclass
class Reading:
    """A Dataset as far as it is understood. A producer's `describe` fills in what it knows."""

    ds: xr.Dataset
    bands: dict[str, Band]
    names: dict[str, Hashable]  # by role: the Dataset's variable
    found: dict[str, xr.Variable]  # by role: its values
    platform: Any = None
    start_time: Any = None  # from an attribute, so true of one scene only
    azimuth_zero: str | None = None
    satellite: dict[str, Any] = field(
        default_factory=dict
    )  # its position, as `geometry.view` takes it
    cosine_at_start: bool = False  # the cosine that was divided out is that of the slot's start
    flags: list[xr.Variable] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    # What we know at second hand, by the argument of standardize() that confirms it.
    doubts: dict[str, str] = field(default_factory=dict)

    def all_bands(
        self, cosine: Cosine | None, distance_applied: bool | None, units: str | None = None
    ) -> None:
        """State the same facts for every band. A band's own units stand."""
        for band in self.bands.values():
            band.cosine, band.distance_applied = cosine, distance_applied
            band.units = units if band.units is None else band.units

    def attribute(self, *keys: str, band: Band | None = None) -> Any:
        """Return the first of some attributes, from a band or else the Dataset."""
        bands = [band] if band else self.bands.values()
        holders = [*(one.variable.attrs for one in bands), self.ds.attrs]
        return next((attrs[key] for key in keys for attrs in holders if key in attrs), None)

    def flag(self, condition: xr.Variable, flag: Flag) -> None:
        """Flag the pixels where `condition` holds."""
        self.flags.append(each(lambda holds: flags.where(holds, flag), condition, dtype=np.int32))

    @property
    def stacked(self) -> list[Hashable]:
        """The dimensions along which several scenes lie."""
        first = next(iter(self.bands.values()), None)
        long = [dim for dim, size in first.variable.sizes.items() if size > 1] if first else []
        image = [dim for dim in long if dim != "time"]
        placed = self.found.get("latitude")
        if placed is not None and placed.ndim == 2 and set(placed.dims) <= set(image):
            image = list(placed.dims)
        return [dim for dim in long if dim not in image[-2:]]


@dataclass(frozen=True)
class Producer:
    """One source of Datasets."""

    name: str
    recognises: Callable[[xr.Dataset], bool]
    # By band or role: what a variable may be called. See `labels`.
    names: Mapping[str, tuple[str, ...]]
    describe: Callable[[Reading], None]
    # Rearranges a Dataset whose variables need work first. It is given the user's `units`.
    prepare: Callable[[xr.Dataset, Any], xr.Dataset] = lambda ds, units: ds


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
    if len(matches) > 1:
        raise ValueError(
            f"{listed(matches)} could each be {role}, and one is needed. Choose with "
            f"ds.albedo.standardize(variables={{{role!r}: {matches[0]!r}}})."
        )
    return matches[0] if matches else None


def truth(value: Any) -> bool | None:
    """Read a boolean attribute, which a file may have turned into a word or a number."""
    return {"true": True, "1": True, "false": False, "0": False}.get(str(value).lower())


def moment(value: Any) -> xr.Variable:
    """Read one time as UTC."""
    try:
        if isinstance(value, str) and not value[:4].isdigit():  # 01/02/2024 reads both ways
            raise ValueError(value)
        stamp = pd.Timestamp(value)
    except (TypeError, ValueError):
        raise ValueError(
            f"{value!r} is not a time that can be read. Pass one such as "
            "ds.albedo.standardize(time='2010-11-09T12:00')."
        ) from None
    return xr.Variable(
        (), np.array((stamp.tz_convert(None) if stamp.tz else stamp).to_datetime64(), "M8[ns]")
    )


def times(variable: xr.Variable) -> xr.Variable | None:
    """Return a variable as datetime64, or None if it holds no dates."""
    if isinstance(variable.dtype, pd.DatetimeTZDtype):
        return xr.Variable(variable.dims, pd.DatetimeIndex(variable.data).tz_convert(None).values)
    if variable.dtype.kind == "M":
        return variable
    if variable.dtype.kind == "O" and variable.chunks is None:  # cftime, or datetime
        try:
            return xr.Variable(variable.dims, variable.values.astype(str).astype("M8[ns]"))
        except ValueError:
            return None
    step, since, start = str(variable.attrs.get("units", "")).lower().partition(" since ")
    if not since:
        return None
    unit = pd.Timedelta(1, step).value
    epoch = moment(start.upper()).values

    def decoded(count: np.ndarray) -> np.ndarray:
        return epoch + (count.astype(float) * unit).astype("m8[ns]")

    return each(decoded, variable, dtype="M8[ns]")


def day_and_hours(day: xr.Variable, hours: xr.Variable) -> xr.Variable:
    """Return times from a date and hours UTC, which xarray may have decoded as a duration."""

    def added(date: np.ndarray, elapsed: np.ndarray) -> np.ndarray:
        if elapsed.dtype.kind != "m":
            elapsed = (elapsed.astype(float) * 3600e3).astype("m8[ms]")
        return date.astype("M8[D]") + elapsed

    return each(added, day, hours, dtype="M8[ns]", like=hours)
