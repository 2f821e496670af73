"""EUMETSAT's AVHRR GAC Fundamental Data Record, as pygac-fdr writes it."""

from xr_albedo._definitions.flags import Flag
from xr_albedo._io.scenes.reading import Producer, Reading

_NAMES = {
    "red": ("reflectance_channel_1",),
    "nir": ("reflectance_channel_2",),
    "swir": ("reflectance_channel_3a",),
    "brightness_temperature_37": (
        "brightness_temperature_channel_3",
        "brightness_temperature_channel_3b",
    ),
    "brightness_temperature_11": ("brightness_temperature_channel_4",),
    "brightness_temperature_12": ("brightness_temperature_channel_5",),
    "relative_azimuth": ("sun_sensor_azimuth_difference_angle",),
}


def flag_lines(reading: Reading) -> None:
    """Reject pygac's fatal, uncalibrated and unlocated lines.

    Column 0 is the line's number, and columns 4 to 6 concern the thermal channels.
    """
    table = reading.ds.variables.get("qual_flags")
    if table is not None and "num_flags" in table.dims:
        reading.flag((table.isel(num_flags=slice(1, 4)) > 0).any("num_flags"), Flag.INVALID_INPUT)


def _describe(reading: Reading) -> None:
    reading.all_bands("none", distance_applied=True, units="%")
    reading.platform = reading.attribute("platform")
    reading.start_time = reading.attribute("start_time")  # time_coverage_start is the mission's
    reading.azimuth_zero = "backscatter"
    reading.note_pygac()
    flag_lines(reading)
    if "global_quality_flag" in reading.ds:
        reading.flag(reading.ds.variables["global_quality_flag"] > 0, Flag.SUSPECT_INPUT)


PRODUCER = Producer(
    "AVHRR GAC FDR",
    lambda ds: "reflectance_channel_1" in ds or "reflectance_channel_2" in ds,
    _NAMES,
    _describe,
)
