"""Datasets from satpy: ``to_xarray_dataset()``, ``to_xarray()`` and its CF writer."""

import json
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from xr_albedo._definitions import calibrations, platforms, variables
from xr_albedo._definitions.flags import Flag
from xr_albedo._engine.caching import scipy
from xr_albedo._engine.chunks.blocks import Arrays
from xr_albedo._engine.chunks.images import around
from xr_albedo._io.decoding.names import labels
from xr_albedo._io.producers import fdr, mviri
from xr_albedo._io.scenes import calibration
from xr_albedo._io.scenes.gains import HRV_NOTE
from xr_albedo._io.scenes.reading import Band, Cosine, Producer, Reading, truth

SUN_MODIFIERS: dict[str, Cosine] = {
    "sunz_corrected": "exact",
    "effective_solar_pathlength_corrected": "li-shibata",
}
NAMES = {
    "red": ("1", "CHANNEL_1", "VIS006"),
    "nir": ("2", "CHANNEL_2", "VIS008"),
    "swir": ("IR_016", "3a", "3A", "CHANNEL_3a", "CHANNEL_3A"),
    "wide": ("HRV", "VIS"),
    "brightness_temperature_37": ("3b", "3B", "CHANNEL_3b", "CHANNEL_3B", "3", "CHANNEL_3"),
    "brightness_temperature_11": ("4", "CHANNEL_4", "IR_108", "IR"),
    "brightness_temperature_12": ("5", "CHANNEL_5", "IR_120"),
    "relative_azimuth": ("sun_sensor_azimuth_difference_angle",),
}
_SOLAR = {name for band in variables.BANDS for name in NAMES[band]}
_TIES = 80  # pixels: two of AAPP's tie points, as far as a spline rings
_MARKS = {"platform_name", "sensor", "calibration", "modifiers"}
# Whether a reader corrects for the Earth-Sun distance, where no attribute says.
_DISTANCE = {"gaclac": True, "aapp": False, "eps": False, "seviri": True, "mviri": True}


def modifiers(attrs: Mapping[Any, Any]) -> list[str]:
    """Read satpy's modifiers, which a file turns into a bare string or an empty array."""
    return re.findall(r"[A-Za-z]\w+", " ".join(map(str, np.ravel(attrs.get("modifiers", ())))))


def note_modifiers(reading: Reading) -> None:
    """Allow for satpy's division by the sun's cosine, whichever producer's file it has read."""
    for band in reading.bands.values():
        applied = modifiers(band.variable.attrs)
        ours = str(band.name).startswith(variables.TOA)
        if len(applied) + (band.cosine not in ("none", None) and not ours) > 1:
            raise ValueError(
                f"{band.name!r} was divided by the sun's cosine twice: its modifiers are "
                f"{applied}, and its producer's reflectance may come divided. Load it with no "
                "modifier."
            )
        band.cosine = SUN_MODIFIERS[applied[0]] if applied else band.cosine


def _swept(at: Arrays) -> Arrays:
    steep = np.abs(np.diff(at["azimuth"], axis=-1, prepend=at["azimuth"][..., :1])) > 3
    return {
        "swept": scipy("ndimage").maximum_filter1d(steep & (at["view"] > 5), 2 * _TIES + 1)
        & (at["view"] > 5)
    }


def _flag_difference_seam(reading: Reading) -> None:
    """satpy's spline takes AAPP's azimuth difference from 180 to -180 degrees through 0."""
    azimuth, view = reading.found["relative_azimuth"], reading.found.get("sensor_zenith")
    if view is not None and "x" in azimuth.dims:
        at = {"azimuth": azimuth, "view": view}
        swept = around(_swept, at, ["swept"], {"x": _TIES + 1}, bool)["swept"]
        reading.flag(swept, Flag.SUSPECT_INPUT)


def _recognises(ds: xr.Dataset) -> bool:
    return any(
        labels(name, variable) & _SOLAR and _MARKS & {*variable.attrs, *ds.attrs}
        for name, variable in ds.variables.items()
    )


def _reader(reading: Reading, band: Band) -> str | None:
    stated = f"{reading.attribute('reader', band=band)} {reading.attribute('sensor', band=band)}"
    if reader := next((reader for reader in _DISTANCE if reader in stated.lower()), None):
        return reader
    platform, called = platforms.canonical(reading.platform), labels(band.name, band.variable)
    if platform in platforms.SEVIRI or called & {"VIS006", "VIS008", "IR_016", "HRV"}:
        return "seviri"
    if platform in platforms.MVIRI:
        return "mviri"
    if reading.attribute("calib_coeffs_version", "gac_header", band=band) is not None:
        return "gaclac"
    if re.fullmatch(r"noaa\d+|metop[abc]|tirosn", str(reading.platform)):  # pygac's spelling
        return "gaclac"
    if "satellite_zenith_angle" in reading.ds:
        return "eps"
    return (
        "aapp"
        if "relative_azimuth" in reading.found and "solar_azimuth" not in reading.found
        else None
    )


def _orbit(reading: Reading) -> dict[str, Any]:
    """Return a geostationary satellite's place: exact for one scene, nominal for a stack."""
    orbit = reading.attribute("orbital_parameters") or {}
    if isinstance(orbit, str):
        orbit = json.loads(orbit) if orbit.startswith('{"') else {}
    for state in ["satellite_actual"] * (not reading.stacked) + ["satellite_nominal", "projection"]:
        found = {}
        for theirs, ours in (("longitude",) * 2, ("latitude",) * 2, ("altitude", "height")):
            value = orbit.get(
                f"{state}_{theirs}", reading.attribute(f"orbital_parameters_{state}_{theirs}")
            )
            if value is not None and np.isfinite(float(value)):
                found[f"satellite_{ours}"] = float(value)
        if "satellite_longitude" in found:
            return found
    return {}


def _flag_azimuth_seam(reading: Reading) -> None:
    """satpy interpolates MVIRI's azimuths the long way round between 358 and 2 degrees."""
    for role in ("solar_azimuth", "sensor_azimuth"):
        if role in reading.found and "x" in reading.found[role].dims:
            azimuth = reading.found[role]
            for dim in {"y", "x"} & set(azimuth.dims):
                step = abs(azimuth - azimuth.shift({dim: 1}))
                reading.flag((step > 30) & (step < 37), Flag.SUSPECT_INPUT)  # a tenth of a turn


def _add_swath(reading: Reading) -> None:
    """satpy leaves the place out of a Dataset if its arrays' swaths are not one object."""
    for band in reading.bands.values():
        area = band.variable.attrs.get("area")
        if "latitude" not in reading.found and type(area).__name__ == "SwathDefinition":
            for role, values in (("latitude", area.lats), ("longitude", area.lons)):  # type: ignore[union-attr]
                if values.shape == band.variable.shape:
                    bare = values.data if isinstance(values, xr.DataArray) else values
                    reading.found[role] = xr.Variable(band.variable.dims, bare)


def _name_calibration(reading: Reading, readers: set[str | None]) -> None:
    """satpy does not say which of SEVIRI's gains it took. Our own reading of the files does."""
    reading.calibration = calibrations.of(reading.ds.attrs)
    if "gaclac" in readers:
        reading.note_pygac()
    elif readers & {"aapp", "eps"}:
        reading.calibration = calibrations.NOMINAL
    elif reading.calibration == calibrations.NOMINAL and set(reading.bands) == {"wide"}:
        reading.notes.append(HRV_NOTE)


def _refuse_interleaved(ds: xr.Dataset, units: Any) -> xr.Dataset:
    """satpy joins channels by their coordinates, which a lost segment shifts by rounding."""
    for dim in {"y", "x"} & {name for name, x in ds.indexes.items() if x.dtype.kind == "f"}:
        steps = np.abs(np.diff(ds[dim].values))
        if steps.size and steps.min() < 1e-6 * steps.max():
            raise ValueError(
                f"Some of the values of {dim!r} differ by only {steps.min():.0e}, so the channels "
                "lie on alternate lines. satpy joins them so if one has lost a segment. Read the "
                "files with reader=, or give each channel the first one's coordinates."
            )
    return ds


def _describe(reading: Reading) -> None:
    reading.platform = reading.attribute("platform_name", "platform")
    reading.start_time = reading.attribute("start_time")
    reading.azimuth_zero = "backscatter"
    _add_swath(reading)
    readers = set()
    for band in reading.bands.values():
        readers.add(reader := _reader(reading, band))
        if reading.attribute("calibration", band=band) == "counts":
            band.units = calibration.COUNTS
        band.cosine = "exact" if reader == "mviri" else "none"
        reading.cosine_at_start |= bool(modifiers(band.variable.attrs)) and reader == "seviri"
        stated = truth(reading.attribute("sun_earth_distance_correction_applied", band=band))
        band.distance_applied = _DISTANCE.get(str(reader)) if stated is None else stated
        if f"{band.name}_acq_time" in reading.ds.variables:
            reading.found.setdefault("acq_time", reading.ds.variables[f"{band.name}_acq_time"])
    _name_calibration(reading, readers)
    if readers & {"seviri", "mviri"}:
        reading.satellite = _orbit(reading)
    if "mviri" in readers:
        mviri.describe_record(reading)
        _flag_azimuth_seam(reading)
    if "aapp" in readers and reading.names.get("relative_azimuth") in NAMES["relative_azimuth"]:
        _flag_difference_seam(reading)
        reading.doubts["azimuth_zero"] = (
            "AAPP's azimuth difference is 0 in backscatter, as level1c4pps reads it"
        )
    for role in (name for name in NAMES if name.startswith("brightness")):
        if role in reading.found and reading.found[role].attrs.get("calibration") in (
            "counts",
            "radiance",
        ):
            del reading.found[role]
    fdr.flag_lines(reading)


PRODUCER = Producer("satpy", _recognises, NAMES, _describe, _refuse_interleaved)
