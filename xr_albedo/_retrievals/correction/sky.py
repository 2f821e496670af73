"""The air that a result was made under, as far as the diffuse fraction of its light needs it."""

import numpy as np
import xarray as xr

from xr_albedo._definitions.variables import VOLCANIC
from xr_albedo._engine.chunks.blocks import each, scalar
from xr_albedo._io.decoding import units
from xr_albedo._retrievals.correction.method import DEFAULTS


def _with_layer(aod550: np.ndarray, layer: np.ndarray) -> np.ndarray:
    return aod550 + np.nan_to_num(layer)


def sky_of(result: xr.Dataset) -> dict[str, xr.Variable]:
    """Return the whole ``aod550`` and the ``surface_pressure``, if a result has its aerosol."""
    if "aod550" not in result:
        return {}
    given = [name for name in ("aod550", "surface_pressure") if name in result]
    found = {name: units.to_ours(name, result.variables[name], name) for name in given}
    if VOLCANIC in result:
        found["aod550"] = each(_with_layer, found["aod550"], result.variables[VOLCANIC])
    return {"surface_pressure": scalar(DEFAULTS["surface_pressure"])} | found
