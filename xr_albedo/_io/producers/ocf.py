"""Open Climate Fix's SEVIRI stores: Satip's, which are rescaled, and satellite-consumer's."""

import re
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from pyproj import CRS

from xr_albedo._definitions import calibrations
from xr_albedo._definitions.flags import Flag
from xr_albedo._engine.chunks.blocks import each
from xr_albedo._io.decoding.times import times
from xr_albedo._io.decoding.units import rescaled
from xr_albedo._io.producers import satpy
from xr_albedo._io.scenes.gains import NOMINAL_NOTE
from xr_albedo._io.scenes.reading import Producer, Reading
from xr_albedo._io.spatial import projection
from xr_albedo._tables import seviri_gains

RANGES = {"0-1": 1, "0-1023": 1023}
# What Satip maps to the two ends of its range, in percent or kelvin.
_ENDS = {
    "VIS006": (-1.1009827, 93.786545),
    "VIS008": (-2.4184198, 101.34922),
    "IR_016": (-2.5118103, 69.60857),
    "HRV": (-1.2278595, 103.90016),
    "IR_108": (199.10002, 313.2767),
    "IR_120": (-17.254883, 315.99194),
}
# SEVIRI scans a line in 0.2 s. Its last is seen 44 s before the end of a rapid scan, which is made
# from 9.5° E, and 148 s before that of a whole disc.
_LINE, _TOP, _RAPID = 3000.403, 1856 * 3000.403, 9.5
_APART = "as in [part for _, part in ds.groupby(ds.projection_longitude.load())]."
_THERMAL = ("IR_108", "IR_120")


def _channel_dim(ds: xr.Dataset) -> str | None:
    if "data" not in ds or "x_geostationary" not in ds.coords:
        return None
    return next((dim for dim in ("variable", "channel") if dim in ds["data"].dims), None)


def _attribute(ds: xr.Dataset, name: str) -> Any:
    """Return an attribute, which Satip may have stored once for each channel."""
    attrs = {**ds.attrs, **ds["data"].attrs}
    return next(
        (attrs[key] for key in (name, *(f"{c}_{name}" for c in _ENDS)) if key in attrs), None
    )


def _own_longitude(ds: xr.Dataset) -> dict[str, float]:
    """Return the longitude that the slots say they are projected for, if it is in memory."""
    stated = ds.variables.get("projection_longitude")
    if stated is None or stated.chunks is not None:
        return {}
    found = np.unique(stated.values[np.isfinite(stated.values)].astype(float).round(3))
    if found.size > 1:
        raise ValueError(
            f"The store's slots are projected for the longitudes {found.tolist()}, so they lie on "
            f"different grids. Take those of each apart, {_APART}"
        )
    return {"lon_0": float(found[0])} if found.size else {}


def _check_longitude(taken: float, stated: np.ndarray) -> np.ndarray:
    """Raise, once a lazy store is computed, for slots that are projected for another longitude."""
    if (other := stated[np.abs(stated - taken) > 0.01]).size:
        raise ValueError(
            f"A slot is projected for {other[0]:g}° E, and the store's grid for {taken:g}° E. Load "
            f"projection_longitude, and take the slots of each apart, {_APART}"
        )
    return np.zeros(stated.shape, bool)


def _projection(area: Any, own: dict[str, float]) -> CRS:
    """Read the area as text: as YAML it holds tags that run code."""
    numbers = dict(re.findall(r"\b(lon_0|h|a|b|rf)['\"]?\s*[:=]\s*['\"]?(-?[\d.]+)", str(area)))
    if not {"lon_0", "h"} <= set(numbers):
        raise ValueError(
            f"The store's area attribute is {area!r:.60}, which states no projection. Keep the "
            "attribute, or add a CF geostationary grid mapping."
        )
    return CRS.from_dict({"proj": "geos", "units": "m", **numbers, **own})


def _top_of_range(ds: xr.Dataset, units: Any) -> int | None:
    if isinstance(units, str):
        return RANGES.get(units)
    if _channel_dim(ds) == "channel":
        return None
    if np.dtype(ds["data"].encoding.get("dtype", ds["data"].dtype)).kind in "iu":
        return RANGES["0-1023"]
    raise ValueError(
        "A Satip store of floats may be rescaled to 0-1, to 0-1023 or not at all, and its "
        "attributes say '%' regardless. Look at ds.data.max() and pass "
        "ds.albedo.standardize(units='0-1'), '0-1023' or '%'."
    )


def _prepare(ds: xr.Dataset, units: Any) -> xr.Dataset:
    dim, top = str(_channel_dim(ds)), _top_of_range(ds, units)
    split, saturated = {}, []
    for k, name in enumerate(map(str, ds[dim].values)):
        if name in _ENDS:
            values = ds.variables["data"].isel({dim: k})
            if top:
                low, high = _ENDS[name]
                saturated += [] if name in _THERMAL else [values >= top]
                values = rescaled(values, (high - low) / top, low, fill=-1)
            split[name] = xr.Variable(
                values.dims, values.data, {"units": "K" if name in _THERMAL else "%"}
            )
            if "cal_slope" in ds.variables and dim in ds["cal_slope"].dims:
                split[f"slope_of_{name}"] = ds.variables["cal_slope"].isel({dim: k})
    split |= {f"saturated_{k}": clipped for k, clipped in enumerate(saturated)}
    result = ds.drop_dims(dim).assign(split)
    if not any("grid_mapping_name" in variable.attrs for variable in ds.variables.values()):
        crs = _projection(_attribute(ds, "area"), _own_longitude(ds))
        result = result.assign_coords(crs=((), 0, crs.to_cf()))
    result.attrs = {"platform_name": _attribute(ds, "platform_name")}
    return result


def _line_time(rapid: bool, end: np.ndarray, north: np.ndarray) -> np.ndarray:
    """Return when a line was seen. The stamp is the slot's end, and the scan runs northward."""
    early = (_TOP - north) / _LINE * 0.2 + (44 if rapid else 148)  # seconds
    return end - (1e3 * early).astype("m8[ms]")


def _describe(reading: Reading) -> None:
    ds = reading.ds
    reading.all_bands("none", distance_applied=True)
    reading.calibration = calibrations.NOMINAL
    reading.notes.append(NOMINAL_NOTE)
    reading.platform = ds.variables.get("instrument", ds.attrs["platform_name"])
    for band, channel in seviri_gains.BANDS.items():
        if f"slope_of_{channel}" in ds:
            reading.nominal_gains[band] = ds.variables[f"slope_of_{channel}"]
    crs = projection.crs_of(ds)
    below = None if crs is None else crs.to_cf().get("longitude_of_projection_origin")
    if below is not None and "projection_longitude" in ds.variables:
        stated = ds.variables["projection_longitude"]
        reading.flag(each(partial(_check_longitude, below), stated, dtype=bool), Flag.SUSPECT_INPUT)
    if "time" in reading.found and (end := times(reading.found["time"])) is not None:
        rapid = below == _RAPID
        north = ds.variables["y_geostationary"].to_base_variable()
        reading.found["acq_time"] = each(partial(_line_time, rapid), end, north, dtype="M8[ns]")
    for theirs, ours in (("longitude",) * 2, ("latitude",) * 2, ("altitude", "height")):
        if f"satellite_actual_{theirs}" in ds.variables:
            reading.satellite[f"satellite_{ours}"] = ds.variables[f"satellite_actual_{theirs}"]
    for name in map(str, ds.data_vars):
        if name.startswith("saturated_"):
            reading.flag(ds.variables[name], Flag.SUSPECT_INPUT)


PRODUCER = Producer(
    "Open Climate Fix", lambda ds: _channel_dim(ds) is not None, satpy.NAMES, _describe, _prepare
)
