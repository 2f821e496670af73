"""The Dataset of pygac's ``get_calibrated_dataset()``, and its look-alike of counts."""

from typing import Any

import numpy as np
import xarray as xr

from xr_albedo._io.scenes import calibration
from xr_albedo._io.scenes.reading import Producer, Reading

_CHANNELS = {
    "red": ("1",),
    "nir": ("2",),
    "swir": ("3a",),
    "brightness_temperature_37": ("3", "3b"),
    "brightness_temperature_11": ("4",),
    "brightness_temperature_12": ("5",),
}
_NAMES = {
    **{role: tuple(f"channel_{n}" for n in numbers) for role, numbers in _CHANNELS.items()},
    "acq_time": ("times",),
    "relative_azimuth": ("sun_sensor_azimuth_difference_angle",),
}
_FRESH = np.timedelta64(7, "D")  # pygac's own limit on the age of orbital elements


def _prepare(ds: xr.Dataset, units: Any) -> xr.Dataset:
    calibrated = "calib_coeffs_version" in ds.attrs or "tle" in ds.attrs
    held = [str(name) for name in ds.channel_name.values]
    split = {}
    for k, number in enumerate(held):
        if calibrated or number in ("1", "2"):
            channel = ds.variables["channels"].isel(channel_name=k)
            unit = "%" if number in ("1", "2", "3a") else "K"
            attrs = {"units": unit if calibrated else calibration.COUNTS}
            split[f"channel_{number}"] = xr.Variable(channel.dims, channel.data, attrs)
    ds = ds.drop_dims("channel_name").assign(split)
    if "scan_line_index" in ds.indexes:  # big-endian, which pandas cannot index
        ds = ds.assign_coords(scan_line_index=ds.scan_line_index.values.astype(np.int32))
    return ds


def _orbit(reading: Reading) -> dict[str, xr.Variable]:
    """Return the satellite's position at each line, if the orbital elements are of that week."""
    from pyorbital.orbital import Orbital, OrbitalError
    from pyorbital.tlefile import ChecksumError

    elements, time = reading.ds.attrs.get("tle", ()), reading.found.get("acq_time")
    if len(elements) != 2 or time is None or time.chunks is not None or time.dtype.kind != "M":
        return {}
    try:
        orbit = Orbital(str(reading.platform), line1=elements[0], line2=elements[1])
    except (ChecksumError, OrbitalError, ValueError, IndexError):
        return {}
    if not (np.abs(time.values - orbit.tle.epoch) < _FRESH).all():
        return {}
    longitude, latitude, km = orbit.get_lonlatalt(time.values.ravel())
    position = {"longitude": longitude, "latitude": latitude, "height": km * 1e3}
    return {
        f"satellite_{k}": xr.Variable(time.dims, x.reshape(time.shape)) for k, x in position.items()
    }


def _describe(reading: Reading) -> None:
    reading.all_bands("none", distance_applied=True)
    reading.platform = reading.attribute("spacecraft_name")
    reading.azimuth_zero = "backscatter"
    reading.note_pygac()
    reading.satellite = _orbit(reading)


PRODUCER = Producer(
    "pygac",
    lambda ds: "channels" in ds and "channel_name" in ds.coords,
    _NAMES,
    _describe,
    _prepare,
)
