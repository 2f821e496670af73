"""``fit_planetary()``: the paper's regressions, fitted to matched narrowband and broadband data."""

from collections.abc import Hashable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xr_albedo._definitions import flags
from xr_albedo._engine.chunks.blocks import Arrays
from xr_albedo._engine.chunks.fold import Fold, fold, summed
from xr_albedo._io.decoding import units
from xr_albedo._io.metadata import results
from xr_albedo._io.spatial import fields
from xr_albedo._retrievals.li_trishchenko import planetary, regressions

_ZONES = np.arange(-85, 90, 10.0)
_SAMPLES_PER_TERM = 3


def _moments(model: str, at: Arrays) -> dict[str, np.ndarray]:
    """Return all that a fit needs: sums of the terms and the observation, plain and in flux."""
    columns = np.broadcast_arrays(*planetary.terms(model, at), 100 * at["observed"])
    good = planetary.usable(marks := planetary.screen(model, at)) & ~np.isnan(at["observed"])
    good = good & ~flags.has(marks, flags.DOUBTFUL)
    shape = np.broadcast_shapes(columns[0].shape, *(array.shape for array in at.values()))

    def picked(values: Any) -> np.ndarray:
        return np.broadcast_to(values, shape)[np.broadcast_to(good, shape)].astype(float)

    rows = np.stack([picked(column) for column in columns], -1)
    flux = rows * picked(at.get("sunlight", np.nan))[:, None] / 100
    surfaces = picked(at["surface"]) == np.arange(len(regressions.SURFACES))[:, None]
    zones = (
        np.minimum((picked(at.get("latitude", np.nan)) + 90) // 10, _ZONES.size - 1)
        == np.arange(_ZONES.size)[:, None]
    )
    return {
        "plain": np.array([rows[own].T @ rows[own] for own in surfaces]),
        "flux": np.array([flux[own].T @ flux[own] for own in surfaces]),
        "flux_sum": np.array([flux[own].sum(0) for own in surfaces]),
        "zonal_sum": np.array([zones[:, own] @ flux[own] for own in surfaces]),
        "zonal_count": np.array([zones[:, own].sum(1) for own in surfaces]),
    }


def _solved(model: str, sums: dict[str, np.ndarray]) -> Arrays:
    plain, count = sums["plain"], sums["plain"][:, 0, 0]
    size = plain.shape[1] - 1
    weights = np.full((len(plain), size), np.nan)
    for k in np.flatnonzero(count >= _SAMPLES_PER_TERM * size):
        scale = np.sqrt(np.diag(plain[k])[:size])
        normal = plain[k, :size, :size] / np.outer(scale, scale)
        if not (scale > 0).all() or np.linalg.cond(normal) > 1e12:
            raise ValueError(
                f"The {regressions.SURFACES[k]} samples cannot fix the {size} coefficients of "
                f"model={model!r}: one of its inputs does not vary. Add varied samples, or fit a "
                "simpler model."
            )
        weights[k] = np.linalg.solve(normal, plain[k, :size, size] / scale) / scale
    if np.isnan(weights).all():
        raise ValueError(
            f"No surface type has more than {count.max():.0f} usable samples, and model={model!r} "
            f"needs {_SAMPLES_PER_TERM * size}. Add samples, or fit a simpler model."
        )
    coefficient = np.zeros((len(plain), *regressions.TERM_SHAPE))
    coefficient[:, regressions.used(model)] = weights
    miss = np.insert(
        weights, size, -1, axis=1
    )  # a row of terms times this is estimated less observed
    fitted = ~np.isnan(weights[:, 0])

    def rms(moments: np.ndarray) -> np.ndarray:
        return np.sqrt(np.maximum(np.einsum("si,sij,sj->s", miss, moments, miss), 0) / count)

    return {
        "coefficient": coefficient,
        "albedo_error": rms(plain),
        "flux_error": rms(sums["flux"]),
        "albedo_bias": (miss * plain[:, 0]).sum(1) / count,
        "flux_bias": (miss * sums["flux_sum"]).sum(1) / count,
        "zonal_flux_bias": np.einsum("szi,si->z", sums["zonal_sum"][fitted], miss[fitted])
        / sums["zonal_count"][fitted].sum(0),
        "sample_count": count,
    }


def fit(ds: xr.Dataset, observed: Any, request: planetary.Request) -> xr.Dataset:
    """Return a table that ``planetary()`` accepts, with the fit's statistics."""
    observed = ds[observed] if isinstance(observed, str) and observed in ds else observed
    if not isinstance(observed, xr.DataArray):
        raise TypeError(
            f"The broadband albedo is {observed!r:.60}. Pass a DataArray, or the name of one of "
            f"{list(ds.data_vars)}."
        )
    scene, model, at, _ = planetary.gather(ds, request, regressions.MODELS, adjusted=True)
    results.check_filled(at["visible"], "the visible band", "fit_planetary")
    at["observed"] = units.to_ours(
        "albedo", fields.beside(observed, scene, "The broadband albedo"), "The broadband albedo"
    )
    if "latitude" in scene:
        at["latitude"] = scene.variables["latitude"]
    by_surface: dict[Hashable, int] = {"surface_type": len(regressions.SURFACES)}
    outputs: dict[str, Any] = {
        "coefficient": (
            float,
            by_surface | dict(zip(regressions.TERM_DIMS, regressions.TERM_SHAPE, strict=True)),
        )
    }
    outputs |= {
        f"{what}_{statistic}": (float, by_surface)
        for what in ("albedo", "flux")
        for statistic in ("error", "bias")
    }
    outputs |= {
        "zonal_flux_bias": (float, {"latitude": _ZONES.size}),
        "sample_count": (np.int64, by_surface),
    }
    dims = list(dict.fromkeys(dim for variable in at.values() for dim in variable.dims))
    if not dims:
        raise ValueError(
            "A fit needs many samples, and the Dataset holds one. Concatenate them along any "
            "dimension."
        )
    found = fold(Fold(partial(_moments, model), summed, partial(_solved, model), outputs), at, dims)
    found = {name: variable.set_dims(("model", *variable.dims)) for name, variable in found.items()}
    table = regressions.labelled(found, [model], "Fitted to the user's data by xr_albedo.")
    return table.assign_coords(latitude=("latitude", _ZONES, {"units": "degrees_north"}))
