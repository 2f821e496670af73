"""The MVIRI Fundamental Climate Data Record, easy or full, opened directly."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xr_albedo._definitions import calibrations, flags
from xr_albedo._definitions.errors import listed
from xr_albedo._definitions.flags import Flag
from xr_albedo._engine.chunks.blocks import chunked_like, each
from xr_albedo._io.decoding.times import times
from xr_albedo._io.decoding.units import unpacked
from xr_albedo._io.scenes.reading import Producer, Reading

_EASY, _FULL = "toa_bidirectional_reflectance_vis", "count_vis"
_NAMES = {
    "wide": (_EASY, "scaled_radiance_vis"),
    "latitude": ("latitude_vis",),
    "longitude": ("longitude_vis",),
}
_CALIBRATION = ("mean_count_space_vis", "a0_vis", "a1_vis", "a2_vis", "years_since_launch",
                "solar_irradiance_vis", "distance_sun_earth")  # fmt: skip
_INFRARED = ("count_ir", "a_ir", "b_ir", "bt_a_ir", "bt_b_ir")
_TIES, _SIZE = ("y_tie", "x_tie"), 5000
_BITS = (
    ("quality_pixel_bitmask", 1, Flag.INVALID_INPUT),
    ("quality_pixel_bitmask", 2, Flag.SUSPECT_INPUT),
    ("data_quality_bitmask", 8, Flag.SPACE),
)


def _from_counts(counts: np.ndarray, *numbers: np.ndarray) -> np.ndarray:
    space, a0, a1, a2, years, irradiance, distance = numbers
    return (counts - space) * (a0 + a1 * years + a2 * years**2) * np.pi * distance**2 / irradiance


def _places(ds: xr.Dataset, dim: str, coarse: str, count: int) -> xr.Variable:
    """Return where the pixels along `dim` lie on a coarser grid of `count` to a full disc."""
    size, held = ds.sizes[dim], ds.sizes[coarse]
    if held == count and dim in ds.coords:
        return xr.Variable(dim, ds[dim].values * count / _SIZE)
    if size % held or (held == count and size != _SIZE):
        raise ValueError(
            f"{size} pixels along {dim!r} cannot be laid on {held} along {coarse!r}. Crop the "
            "image after ds.albedo.standardize(), not before."
        )
    return xr.Variable(dim, np.arange(size) * held / size)


def _between_ties(
    zenith: np.ndarray, azimuth: np.ndarray, rows: np.ndarray, columns: np.ndarray
) -> tuple[np.ndarray, ...]:
    """Interpolate a direction as a vector, which has no seam at north and no kink overhead."""
    zenith, azimuth = (
        np.radians(a.reshape(*a.shape[:-4], *a.shape[-2:]), dtype=np.float32)
        for a in (zenith, azimuth)
    )
    vector = np.array(
        [np.sin(zenith) * np.sin(azimuth), np.sin(zenith) * np.cos(azimuth), np.cos(zenith)]
    )
    for axis, place in ((-2, rows.ravel()), (-1, columns.ravel())):
        low = np.clip(place.astype(int), 0, max(vector.shape[axis] - 2, 0))
        part = (place - low).astype(np.float32).reshape(-1, *[1] * (-1 - axis))
        vector = (
            vector.take(low, axis) * (1 - part) + vector.take(low + 1, axis, mode="clip") * part
        )
    east, north, up = vector
    return np.degrees(np.arctan2(np.hypot(east, north), up)), np.degrees(np.arctan2(east, north))


def _line_times(ds: xr.Dataset) -> dict[str, xr.Variable]:
    for name in ("time_ir_wv", "time"):
        if name in ds.variables and ds[name].ndim > 1:
            time = ds.variables[name]
            if time.dtype.kind != "M":  # seconds need float64, so the offset is added apart
                fill = {k: x for k, x in time.attrs.items() if k == "_FillValue"}
                time = unpacked(xr.Variable(time.dims, time.astype(float).data, fill))
                offset = ds[name].attrs.get("add_offset", 0)
                time = xr.Variable(
                    time.dims, (time + offset).data, {"units": "seconds since 1970-01-01"}
                )
            lines, columns = time.dims[-2:]
            dates = times(time)
            assert dates is not None
            middle = dates.isel({columns: dates.sizes[columns] // 2})  # on the disc if any pixel is
            rows = _places(ds, "y", str(lines), _SIZE // 2).astype(int)
            return {"acq_time": middle.isel({lines: rows})}
    return {}


def _kelvin(counts: np.ndarray, *numbers: np.ndarray) -> np.ndarray:
    offset, gain, a, b = numbers
    return b / (np.log(offset + gain * counts) - a)


def _infrared(ds: xr.Dataset) -> dict[str, xr.Variable]:
    """Return the infrared channel on the visible one's grid, which is twice as fine."""
    if not all(name in ds for name in _INFRARED):
        return {}
    counts, *numbers = (unpacked(ds.variables[name]) for name in _INFRARED)
    nearest = {
        coarse: _places(ds, dim, str(coarse), _SIZE // 2).values.astype(int)
        for dim, coarse in zip("yx", counts.dims[-2:], strict=True)
    }
    fine = counts.isel(nearest)
    fine = xr.Variable((*fine.dims[:-2], "y", "x"), fine.data)
    return {"brightness_temperature_11": each(_kelvin, fine, *numbers)}


def _prepare(ds: xr.Dataset, units: Any) -> xr.Dataset:
    # Covariance matrices repeat a dimension, which xarray cannot work on.
    ds = ds.drop_vars([name for name, v in ds.variables.items() if len({*v.dims}) < v.ndim])
    new = _line_times(ds) | _infrared(ds)
    band = ds.variables[_EASY if _EASY in ds else _FULL]
    if _EASY not in ds:
        if absent := [name for name in _CALIBRATION if name not in ds]:
            raise ValueError(
                f"{_FULL!r} cannot be calibrated without {listed(absent)}. Keep them in the "
                "Dataset."
            )
        new["scaled_radiance_vis"] = each(
            _from_counts, unpacked(band), *(ds.variables[n] for n in _CALIBRATION)
        )
    for body, role in (("solar", "solar"), ("satellite", "sensor")):
        names = [f"{body}_{angle}_angle" for angle in ("zenith", "azimuth")]
        if all(name in ds and _TIES[0] in ds[name].dims for name in names):
            places = [
                chunked_like(_places(ds, d, t, _SIZE // 10), band)
                for d, t in zip("yx", _TIES, strict=True)
            ]
            new[f"{role}_zenith"], new[f"{role}_azimuth"] = xr.apply_ufunc(
                _between_ties,
                *(unpacked(ds.variables[name]) for name in names),
                *places,
                input_core_dims=[_TIES, _TIES, (), ()],
                output_core_dims=[(), ()],
                dask="parallelized",
                output_dtypes=[np.float32] * 2,
                dask_gufunc_kwargs={"allow_rechunk": True},
                keep_attrs=False,
            )
    return ds.drop_dims([dim for dim in ds.dims if dim not in band.dims]).assign(new)


def describe_record(reading: Reading) -> None:
    """Pass on the record's own quality bits, and that it knows how the response aged."""
    reading.dated, reading.calibration = True, calibrations.MVIRI_FCDR
    for name, bit, flag in _BITS:
        if name in reading.ds:
            reading.flag(
                each(partial(flags.has, flag=bit), reading.ds.variables[name], dtype=bool), flag
            )


def _describe(reading: Reading) -> None:
    reading.all_bands("exact" if _EASY in reading.ds else "none", distance_applied=True, units="1")
    reading.platform = reading.attribute("satellite", "platform")
    describe_record(reading)


PRODUCER = Producer(
    "MVIRI FCDR", lambda ds: _EASY in ds or _FULL in ds, _NAMES, _describe, _prepare
)
