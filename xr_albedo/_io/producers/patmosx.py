"""PATMOS-x and CLAVR-x level 2b."""

from xr_albedo._definitions import calibrations
from xr_albedo._definitions.flags import Flag
from xr_albedo._engine.chunks.blocks import each
from xr_albedo._io.decoding import masks
from xr_albedo._io.decoding.times import day_and_hours, moment, times
from xr_albedo._io.decoding.units import unpacked
from xr_albedo._io.scenes.reading import Producer, Reading

_NAMES = {
    "red": ("refl_0_65um_nom", "refl_0_65um"),
    "nir": ("refl_0_86um_nom", "refl_0_86um"),
    "swir": ("refl_1_60um_nom", "refl_1_60um"),
    "brightness_temperature_37": ("temp_3_75um_nom", "temp_3_75um"),
    "brightness_temperature_11": ("temp_11_0um_nom", "temp_11_0um"),
    "brightness_temperature_12": ("temp_12_0um_nom", "temp_12_0um"),
    "surface_altitude": ("surface_elevation",),
    "relative_azimuth": ("relative_azimuth_angle",),
}


# CLAVR-x's codes. A coast or an ephemeral lake is left to the spectrum.
_CLASSES = {
    "land_mask": ("land_class", [1], [0, 3, 5, 6, 7]),
    "snow_mask": ("snow_class", [2, 3], [1]),
}


def _describe(reading: Reading) -> None:
    ds, found = reading.ds, reading.found
    reading.all_bands("exact", distance_applied=True, units="%")
    reading.calibration = calibrations.PATMOS_X
    if "red" in reading.bands:
        reading.bands["red"].cosine = "li-shibata-60"
        reading.notes.append("beyond 60 degrees channel 1 has Li and Shibata's path, as in CLAVR-x")
    reading.platform = reading.attribute("platform")
    reading.azimuth_zero = "backscatter" if "relative_azimuth" in ds else "forward"
    # Codes 0 and 1 are clear and probably clear, in the mask and in the cloud type.
    if "cloud_mask" in ds:
        found["cloud_mask"] = masks.recoded(found["cloud_mask"], (2, 3), (0, 1))
    elif "cloud_mask" not in found and "cloud_type" in ds:
        found["cloud_mask"] = masks.recoded(ds.variables["cloud_type"], range(2, 128), (0, 1))
    elif "cloud_mask" not in found and "cloud_probability" in ds:
        found["cloud_mask"] = each(lambda p: p.round(), unpacked(ds.variables["cloud_probability"]))
    for role, (name, yes, no) in _CLASSES.items():
        if name in ds:
            found.setdefault(role, masks.recoded(unpacked(ds.variables[name]), yes, no))
    if "bad_pixel_mask" in ds:
        reading.flag(ds.variables["bad_pixel_mask"] > 0, Flag.INVALID_INPUT)
    day = times(found["time"]) if "time" in found else None
    if day is None and "time_coverage_start" in ds.attrs and not reading.stacked:
        day = moment(ds.attrs["time_coverage_start"])
    if day is not None and "scan_line_time" in ds:
        found["acq_time"] = day_and_hours(day, unpacked(ds.variables["scan_line_time"]))


PRODUCER = Producer(
    "PATMOS-x",
    lambda ds: any(name in ds for name in _NAMES["red"] + _NAMES["nir"]),
    _NAMES,
    _describe,
)
