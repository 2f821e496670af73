"""Effective cloud-top height from the 11 µm brightness temperature and a reanalysis profile."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from xr_albedo._definitions import flags
from xr_albedo._definitions.flags import Flag
from xr_albedo._engine.chunks.blocks import Arrays, pixelwise
from xr_albedo._engine.loops import compiled
from xr_albedo._io.ancillaries import reanalyses
from xr_albedo._io.spatial import regrid

_PROFILES = ("air_temperature", "geopotential_height")
_STABLE, _LOWEST_TROPOPAUSE = 0.002, 5000.0  # K/m, the WMO's lapse rate; and m, clear of inversions
_BATCH = 1 << 15  # pixels whose profiles are in memory at once


def cloud_temperature(t11: np.ndarray) -> np.ndarray:
    """Return a cloud top's temperature from that seen at 11 µm, in K, by the paper's equation 1."""
    return -10.85 + 1.053 * t11


@compiled
def _heights(
    wanted: np.ndarray, temperature: np.ndarray, height: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the lowest height in m with each temperature, and where the tropopause is warmer."""
    found, capped = np.full(wanted.size, np.nan, np.float32), np.zeros(wanted.size, np.bool_)
    levels = height.shape[1]
    for p in range(wanted.size):
        known = np.flatnonzero(
            ~np.isnan(temperature[p] + height[p])
        )  # under ground, they may be NaN
        if known.size < min(2, levels) or np.isnan(wanted[p]):
            continue
        order = known[np.argsort(height[p][known])]
        t, z, top = temperature[p][order], height[p][order], known.size - 1
        for k in range(known.size - 1):
            if z[k] >= _LOWEST_TROPOPAUSE and t[k] - t[k + 1] < _STABLE * (z[k + 1] - z[k]):
                top = k
                break
            if min(t[k], t[k + 1]) <= wanted[p] <= max(t[k], t[k + 1]):
                part = (wanted[p] - t[k]) / (t[k + 1] - t[k]) if t[k + 1] != t[k] else 0
                found[p] = z[k] + part * (z[k + 1] - z[k])
                break
        if np.isnan(found[p]):
            capped[p] = wanted[p] < t[top]
            found[p] = z[top] if capped[p] else 0  # else it is warmer than all the air
    return found, capped


def _cloud_top(at: Arrays) -> Arrays:
    slabs = [regrid.slab_in(at, name) for name in _PROFILES]
    shape = np.broadcast_shapes(*(array.shape for array in at.values()))
    mask = at.get("cloud_mask", np.zeros(()))
    cloudy = np.broadcast_to(
        (mask > 0) | flags.has(at.get("input_flag", np.zeros(())), Flag.CLOUD), shape
    )
    own = {
        k: np.broadcast_to(at[k], shape)[cloudy]
        for k in ("time", "latitude", "longitude", "brightness_temperature_11")
    }
    corrected = cloud_temperature(own.pop("brightness_temperature_11").astype(float))
    tops, cold = np.empty(corrected.size), np.empty(corrected.size, bool)
    for first in range(0, corrected.size, _BATCH):
        part = slice(first, first + _BATCH)
        profiles = (slab.at(*(values[part] for values in own.values())) for slab in slabs)
        tops[part], cold[part] = _heights(corrected[part], *profiles)
    km, capped = np.where(np.isnan(mask), np.nan, np.zeros(shape)), np.zeros(shape, bool)
    km[cloudy], capped[cloudy] = np.maximum(tops, 0) / 1e3, cold
    gap = cloudy & np.isnan(km) & ~np.isnan(at["brightness_temperature_11"])
    return {
        "cloud_top_height": km,
        "height_flag": flags.combined({Flag.ABOVE_TROPOPAUSE: capped, Flag.ANCILLARY_GAP: gap}),
    }


def profiles(sources: Sequence[xr.Dataset]) -> dict[str, regrid.Field]:
    """Return the temperature and the height on pressure levels, or nothing if either is absent."""
    found = [reanalyses.find(sources, name)[:1] for name in _PROFILES]
    if not all(found):
        return {}
    arrays = [one[0] for one in found]
    levels = [
        next((a[dim].values for dim in regrid.LEVELS if dim in a.dims), np.empty(0))
        for a, *_ in arrays
    ]
    if levels[0].size < 2 or not np.array_equal(levels[0], levels[1]):
        raise ValueError(
            f"Temperature is on the levels {levels[0]} and height on {levels[1]}. Give both on "
            "the same two or more."
        )
    return {
        name: regrid.field(name, array, f"The ancillary {array[0].name!r}", levels=True)
        for name, array in zip(_PROFILES, arrays, strict=True)
    }


def cloud_top_height(
    ds: xr.Dataset,
    like: xr.Variable,
    fields: dict[str, regrid.Field],
    screened: dict[str, xr.Variable],
) -> dict[str, xr.Variable]:
    """Return ``cloud_top_height`` in km, 0 where it is clear, and ``height_flag``."""
    at = {
        "brightness_temperature_11": ds.variables["brightness_temperature_11"],
        **screened,
        **regrid.inputs(fields, ds, like),
    }
    return pixelwise(
        _cloud_top, at, {"cloud_top_height": np.float32, "height_flag": np.int32}, like=like
    )
