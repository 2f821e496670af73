"""level1c4pps. Its channels are known by ``id_tag``: ``image1`` is red or near-infrared."""

import xarray as xr

from xr_albedo._definitions import calibrations
from xr_albedo._io.producers import fdr
from xr_albedo._io.scenes.reading import Producer, Reading, truth

_NAMES = {
    "red": ("ch_r06",),
    "nir": ("ch_r09",),
    "brightness_temperature_37": ("ch_tb37",),
    "brightness_temperature_11": ("ch_tb11",),
    "brightness_temperature_12": ("ch_tb12",),
    "swir": ("ch_r16",),
    "solar_zenith": ("sunzenith",),
    "sensor_zenith": ("satzenith",),
    "solar_azimuth": ("sunazimuth",),
    "sensor_azimuth": ("satazimuth",),
    "relative_azimuth": ("azimuthdiff",),
    "acq_time": ("scanline_timestamps",),
}
# By the script in the "source" attribute: whether the cosine and the distance were applied.
_SCRIPTS = {
    "gac2pps.py": (False, True),
    "eumgacfdr2pps.py": (False, True),
    "seviri2pps.py": (False, True),
    "avhrr2pps.py": (True, False),
}


def _recognises(ds: xr.Dataset) -> bool:
    return any(str(v.attrs.get("id_tag")).startswith("ch_r") for v in ds.variables.values())


def _describe(reading: Reading) -> None:
    script = reading.ds.attrs.get("source")
    reading.platform = reading.attribute("platform", "platform_name")
    reading.start_time = reading.attribute("start_time")
    reading.azimuth_zero = "backscatter"
    for band in reading.bands.values():
        stated = (
            truth(reading.attribute(f"sun_{name}_correction_applied", band=band))
            for name in ("zenith_angle", "earth_distance")
        )
        usual = _SCRIPTS.get(str(script), (None, None))
        cosine, band.distance_applied = (
            b if a is None else a for a, b in zip(stated, usual, strict=True)
        )
        band.cosine = None if cosine is None else "li-shibata" if cosine else "none"
    if script in ("gac2pps.py", "eumgacfdr2pps.py"):
        reading.note_pygac()
    elif script == "seviri2pps.py":  # which has no other gains
        reading.calibration = calibrations.MEIRINK
    fdr.flag_lines(reading)


PRODUCER = Producer("level1c4pps", _recognises, _NAMES, _describe)
