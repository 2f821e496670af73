"""The Long Term Data Record's top-of-atmosphere product, AVH02C1."""

import re
from typing import Any

import numpy as np
import xarray as xr

from xr_albedo._definitions import calibrations, flags
from xr_albedo._definitions.flags import Flag
from xr_albedo._engine.chunks.blocks import each
from xr_albedo._io.decoding.times import day_and_hours, moment, times
from xr_albedo._io.decoding.units import rescaled, unpacked
from xr_albedo._io.scenes.reading import Producer, Reading

_NAMES = {
    "red": ("TOA_REFL_CH1",),
    "nir": ("TOA_REFL_CH2",),
    "brightness_temperature_37": ("BT_CH3",),
    "brightness_temperature_11": ("BT_CH4",),
    "brightness_temperature_12": ("BT_CH5",),
    "solar_zenith": ("SZEN",),
    "sensor_zenith": ("VZEN",),
    "relative_azimuth": ("RELAZ",),
}
_SCALES = {
    "TOA_REFL_CH1": 1e-4,
    "TOA_REFL_CH2": 1e-4,
    **dict.fromkeys(("BT_CH3", "BT_CH4", "BT_CH5"), 0.1),
    "SZEN": 0.01,
    "VZEN": 0.01,
    "RELAZ": 0.01,
    "TIME": 0.01,
}
_FILL = -9999
_GRID = (3600, 7200)
_CLOUD, _SHADOW, _WATER, _GLINT, _BAD_CHANNELS = 1 << 1, 1 << 2, 1 << 3, 1 << 4, 0b11 << 8


def _prepare(ds: xr.Dataset, units: Any) -> xr.Dataset:
    """Unpack what xarray has not, and lay out the grid that the file only implies."""
    for name, scale in _SCALES.items():
        if name not in ds or "scale_factor" in {*ds[name].encoding, *ds[name].attrs}:
            continue
        if np.dtype(ds[name].encoding.get("dtype", ds[name].dtype)).kind in "iu":
            ds = ds.assign({name: rescaled(ds.variables[name], scale, fill=_FILL)})
    band = next(ds[name] for name in _SCALES if name in ds)
    if band.shape[-2:] == _GRID and not {"latitude", "lat"} & set(ds.variables):
        rows, columns = ((np.arange(size) + 0.5) * 0.05 for size in _GRID)
        ds = ds.assign_coords(
            latitude=(band.dims[-2], 90 - rows), longitude=(band.dims[-1], columns - 180)
        )
    return ds


def _describe(reading: Reading) -> None:
    ds, found = reading.ds, reading.found
    reading.all_bands("exact", distance_applied=True, units="1")
    reading.calibration = calibrations.TIED
    reading.platform = reading.attribute("platform")
    reading.azimuth_zero = "backscatter"
    reading.doubts["distance_applied"] = (
        "LTDR is corrected for the Earth-Sun distance, as ESA's Idepix reads it"
    )
    if reading.names.get("relative_azimuth") == "RELAZ":
        reading.doubts["azimuth_zero"] = (
            "LTDR's RELAZ is 0 in backscatter, as BRDF studies of it take it"
        )
    day = times(found["time"]) if "time" in found else None
    file_name = f"{ds.encoding.get('source')} {ds.attrs.get('LocalGranuleID')}"
    if not reading.stacked and (
        named := re.search(r"(?:([NM]\d\d?)_)?AVH02C1\.A(\d{4})(\d{3})\.([NM]\d\d?)?", file_name)
    ):
        reading.platform = reading.platform or named[1] or named[4]
        day = (
            moment(np.datetime64(named[2]) + np.timedelta64(int(named[3]) - 1, "D"))
            if day is None
            else day
        )
    if day is not None:
        found["time"] = day
        if "TIME" in ds:
            found["acq_time"] = day_and_hours(day, unpacked(ds.variables["TIME"]))
    if "QA" in ds:

        def marked(bits: int) -> xr.Variable:
            return each(lambda qa: flags.has(qa, bits), ds.variables["QA"], dtype=bool)

        found.setdefault("cloud_mask", marked(_CLOUD))
        found.setdefault("land_mask", ~marked(_WATER))
        reading.flag(marked(_BAD_CHANNELS), Flag.INVALID_INPUT)
        reading.flag(marked(_SHADOW | _GLINT), Flag.SUSPECT_INPUT)


PRODUCER = Producer(
    "LTDR", lambda ds: "TOA_REFL_CH1" in ds or "TOA_REFL_CH2" in ds, _NAMES, _describe, _prepare
)
