"""The sites of known albedo that fix a map."""

from typing import Any

import numpy as np
import xarray as xr

from xr_albedo._definitions import flags, quality
from xr_albedo._io.decoding import units
from xr_albedo._io.metadata import results


def read(reference: Any) -> list[xr.Variable]:
    """Return the sites' latitude, longitude, albedo and doubts along ``station``."""
    if isinstance(reference, xr.Dataset) and {"surface_albedo", "latitude", "longitude"} <= set(
        reference.variables
    ):
        sites = reference if "station" in reference.dims else reference.expand_dims("station")
        albedo = units.to_ours("albedo", sites.variables["surface_albedo"], "The reference")
        observations = xr.Dataset(
            {"albedo": albedo, "flag": results.flags_of(sites).set_dims(albedo.sizes)}
        )
        found = quality.mean_of_best(
            observations.expand_dims("_observation"),
            ["_observation", *(d for d in albedo.dims if d != "station")],
        )
        places = (
            sites.variables[k].set_dims(found["albedo"].sizes) for k in ("latitude", "longitude")
        )
        return [*places, found["albedo"], found["flag"] & int(flags.DOUBTFUL)]
    try:
        rows = np.atleast_2d(np.array(reference, float))
    except (TypeError, ValueError):
        rows = np.empty((0, 0))
    if (
        rows.ndim != 2
        or rows.shape[1] != 3
        or not (
            (np.abs(rows[:, 0]) <= 90)
            & np.isfinite(rows[:, 1])
            & (rows[:, 2] > 0)
            & (rows[:, 2] <= 1)
        ).all()
    ):
        raise ValueError(
            f"reference={reference!r:.80} is not understood. Pass a list of (latitude, longitude, "
            "albedo) with the albedo as a fraction, or the result of pyranometer()."
        )
    return [xr.Variable("station", column) for column in (*rows.T, np.zeros(len(rows), np.int32))]
