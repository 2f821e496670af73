"""A Dataset that is already in the standard layout."""

import xarray as xr

from xr_albedo._definitions import calibrations
from xr_albedo._definitions.variables import SURFACE, TOA
from xr_albedo._io.scenes.reading import Producer, Reading


def _recognises(ds: xr.Dataset) -> bool:
    names = [str(name) for name in ds.variables]
    if any(name.startswith(TOA) for name in names):
        return True
    # With no band at all, our own names still serve tables(), coefficients() and simulate().
    ours = ("solar_zenith", "sensor_zenith", "relative_azimuth", "aod550", "ozone", "water_vapour")
    rest = [name for name in map(str, ds.data_vars) if name not in ours]
    return any(name.startswith(SURFACE) for name in names) or (
        "solar_zenith" in names
        and all(name.startswith(("surface_", "cloud_", "land_")) for name in rest)
    )


def _describe(reading: Reading) -> None:
    reading.all_bands("exact", distance_applied=True, units="1")
    reading.platform = reading.ds.attrs.get("platform")
    reading.start_time = reading.ds.attrs.get("start_time")
    reading.calibration = calibrations.of(reading.ds.attrs)
    reading.azimuth_zero = "standard"


PRODUCER = Producer("standard layout", _recognises, {}, _describe)
