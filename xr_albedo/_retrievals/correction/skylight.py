"""The diffuse fraction of daylight, for the steps that follow a correction."""

from typing import Any

import numpy as np
import xarray as xr

from xr_albedo._definitions.variables import AEROSOLS, VOLCANIC
from xr_albedo._engine import compiler as lanes
from xr_albedo._engine.caching import cached
from xr_albedo._engine.chunks.blocks import Arrays, Keyed, each, scalar
from xr_albedo._engine.disk_cache import on_disk
from xr_albedo._io.decoding import units
from xr_albedo._retrievals.correction.method import DEFAULTS
from xr_albedo._tables import spectra
from xr_albedo._tables.band_tables import DIMS, NODES, Column


@on_disk
def _of_band(weight: np.ndarray, aerosol_type: str) -> np.ndarray:
    band = xr.Dataset({"weight": ("wavelength", weight)}, {"wavelength": spectra.BINS})
    return Column(band, aerosol_type).diffuse_fraction()


@cached(32)
def table(weights: Keyed[np.ndarray], aerosol_type: str) -> lanes.Table:
    """Return the diffuse fraction of some bands, by zenith, aod550 and pressure."""
    tables = [_of_band(weight, aerosol_type) for weight in weights.value]
    return lanes.Table([NODES[dim] for dim in DIMS["diffuse_fraction"]], tables)


def _look_up(at: Arrays, weights: Keyed[np.ndarray], aerosol_type: str) -> dict[str, Any]:
    found = table(weights, aerosol_type).at(at["zenith"], at["aod550"], at["pressure"])
    return {str(band): x for band, x in enumerate(found)}


def known_type(word: str) -> str:
    """Return the aerosol that a result was made with, or the default if it is not one of ours."""
    return word if word in AEROSOLS else AEROSOLS[0]


def _with_layer(aod550: np.ndarray, layer: np.ndarray) -> np.ndarray:
    return aod550 + np.nan_to_num(layer)


def sky_of(result: xr.Dataset) -> dict[str, xr.Variable]:
    """Return what `diffuse_fraction` needs from a result, or nothing if it has no aod550."""
    if "aod550" not in result:
        return {}
    given = [name for name in ("aod550", "surface_pressure") if name in result]
    found = {name: units.to_ours(name, result.variables[name], name) for name in given}
    if VOLCANIC in result:
        found["aod550"] = each(_with_layer, found["aod550"], result.variables[VOLCANIC])
    return {"surface_pressure": scalar(DEFAULTS["surface_pressure"])} | found


def diffuse_fraction(
    weights: np.ndarray,
    aerosol_type: str,
    zenith: np.ndarray,
    aod550: np.ndarray,
    pressure: np.ndarray,
) -> np.ndarray:
    """Return the diffuse share along a path, with a first axis for the bands in `weights`."""
    at = {"zenith": zenith, "aod550": aod550, "pressure": pressure}
    return np.array([*lanes.run(_look_up, at, Keyed(weights), aerosol_type).values()])
