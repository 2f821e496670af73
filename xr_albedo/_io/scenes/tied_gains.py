"""Reads ``gains=``, by which each platform's bands are divided."""

import json
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xr_albedo._definitions import calibrations, platforms
from xr_albedo._definitions.errors import listed, warn
from xr_albedo._engine.chunks.blocks import each
from xr_albedo._io.files import addresses, opening
from xr_albedo._io.metadata import labels
from xr_albedo._io.scenes.reading import Reading

# By platform and band: the gain, and one sigma of it if that is known.
Table = dict[str, dict[str, list[float]]]
ATTRIBUTE, UNCERTAINTY = "gains", "gain_uncertainty"
POSSIBLE = (0.5, 2.0)  # ours


def _of_dataset(ds: xr.Dataset) -> Table:
    if "gain" not in ds or set(ds["gain"].dims) != {"platform", "band"}:
        raise ValueError(
            f"gains= holds {listed(ds.data_vars)} along {listed(ds.dims)}. Expected gain along "
            "platform and band, as intercalibrate() gives it. To keep one of either, select it "
            "with a list."
        )
    rows = ds[[k for k in ("gain", UNCERTAINTY) if k in ds]].reset_coords(drop=True)
    found: Table = {}
    for (platform, band), row in rows.to_dataframe(["platform", "band"]).iterrows():
        found.setdefault(platform, {})[band] = [row.gain, *row[1:].dropna()]
    return found


def table(given: Any, storage_options: Mapping[str, Any] | None = None) -> Table:
    """Return a result of ``intercalibrate()``, its file, or a dictionary, as JSON can hold it."""
    if addresses.is_address(given):
        with opening.read(addresses.of(given, storage_options), None) as ds:
            given = ds.load()
    given = given.to_dataset(name="gain") if isinstance(given, xr.DataArray) else given
    given = _of_dataset(given) if isinstance(given, xr.Dataset) else given
    try:
        found = {
            platforms.canonical(platform): {
                str(band): np.round(np.ravel(x).astype(float), 5).tolist()
                for band, x in own.items()
            }
            for platform, own in given.items()
        }
    except (AttributeError, TypeError, ValueError):
        raise TypeError(
            f"gains={given!r:.60} is not understood. Pass the result of intercalibrate(), its "
            f"file, "
            "or a dictionary such as {'NOAA-14': {'red': 1.02, 'nir': 0.99}}."
        ) from None
    for platform, own in found.items():
        for band, (gain, *sigma) in own.items():
            if (
                not (POSSIBLE[0] < gain < POSSIBLE[1] and all(0 <= x < 1 for x in sigma))
                or sigma[1:]
            ):
                raise ValueError(
                    f"gains= has {own[band]} for {platform}'s {band}. Expected measured over true, "
                    "which is near 1, and perhaps one sigma of that, both as fractions."
                )
    return found


def _by_platform(values: Mapping[str, float], usual: float, platform: np.ndarray) -> np.ndarray:
    words, index = np.unique(platform, return_inverse=True)
    own = np.array([values.get(platforms.canonical(word), usual) for word in words])
    return own[index].reshape(platform.shape)


def applied(gains: Table, reading: Reading, platform: xr.Variable) -> dict[str, xr.Variable]:
    """Return each band's factor, and put the gains' uncertainty in the reading."""
    if ATTRIBUTE in reading.ds.attrs:
        raise ValueError(
            "The Dataset's attribute gains says that its bands were divided by gains already. Give "
            "gains= only once: to standardize(), or to record()."
        )
    named = labels.platform_names(platform)
    if lacking := [
        f"{k or 'an unnamed platform'} in {band}"
        for k in named
        for band in reading.bands
        if band not in gains.get(k, ())
    ]:
        reading.notes.append(note := f"gains= has none for {', '.join(lacking)}, so that is 1")
        warn(f"{note}. Give intercalibrate() the scenes of every platform.")
    # The budget takes the error as common to the bands. That of 1.6 µm counts for little.
    main = [band for band in reading.bands if band != "swir"] or list(reading.bands)
    sigmas = {}
    for name, own in gains.items():
        usual = calibrations.error(reading.calibration, name)
        stated = [own.get(band, ())[1:] for band in main]
        sigmas[name] = float(np.mean([sigma[0] if sigma else usual for sigma in stated]))
    untied = partial(_by_platform, sigmas, calibrations.error(reading.calibration, ""))
    reading.found[UNCERTAINTY] = each(untied, platform, dtype=np.float32)
    reading.gains = json.dumps(gains)
    inverses = (
        (band, {name: 1 / own[band][0] for name, own in gains.items() if band in own})
        for band in reading.bands
    )
    return {k: each(partial(_by_platform, x, 1.0), platform, dtype=float) for k, x in inverses}
