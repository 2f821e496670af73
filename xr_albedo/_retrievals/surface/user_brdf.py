"""Reads ``anisotropy=``: a name, kernel weights, or a table of anisotropic factors."""

from collections.abc import Mapping
from functools import partial, reduce
from typing import Any

import numpy as np
import xarray as xr

from xr_albedo._definitions.bands import Roles
from xr_albedo._definitions.errors import check_choice, listed
from xr_albedo._definitions.variables import ANGLES
from xr_albedo._engine.chunks.blocks import Arrays, each, pixelwise
from xr_albedo._io.decoding.names import check_angles
from xr_albedo._io.spatial.fields import beside
from xr_albedo._physics.surfaces.ross_li import BRDF
from xr_albedo._retrievals.correction.method import Method, at_pixels
from xr_albedo._tables.sensor import Sensor

WEIGHTS = ("f_iso", "f_vol", "f_geo")
_MODIS_BANDS = Roles("Band1", "Band2", "Band6", "shortwave")


def _looked_up(table: xr.DataArray, at: Arrays) -> Arrays:
    outside = sum(
        (at[str(dim)] < table[dim].item(0)) | (at[str(dim)] > table[dim].item(-1))
        for dim in table.dims
    )
    return {"factor": np.where(outside, np.nan, at_pixels(table, at))}


def factor(given: Any, ds: xr.Dataset, name: str) -> xr.Variable:
    """Return each pixel's factor, from a number, a map, or a table by angles (NaN beyond it)."""
    if not isinstance(given, xr.DataArray):
        if (
            isinstance(given, bool)
            or not isinstance(given, int | float | np.number)
            or not given > 0
        ):
            raise ValueError(
                f"{name}={given!r:.60} is no factor. Pass a positive number or a DataArray."
            )
        return xr.Variable((), np.float32(given))
    if not (given.dims and set(given.dims) <= set(ANGLES)):
        return beside(given, ds, name)
    if given.chunks is not None or not all(
        dim in given.indexes and given.sizes[dim] > 1 for dim in given.dims
    ):
        raise ValueError(
            f"{name} is a table by {listed(given.dims)}. It must be in memory, with two or more "
            "labelled nodes on each."
        )
    check_angles(ds, [str(dim) for dim in given.dims], name)
    table = given.sortby(list(given.dims)).astype(float)
    at = {str(dim): ds.variables[dim] for dim in given.dims}
    return pixelwise(partial(_looked_up, table), at, {"factor": np.float32}, heavy=True)["factor"]


def _weights(given: Mapping[Any, Any], band: str, modis: str | None) -> list[Any]:
    """Return f_iso, f_vol and f_geo, from a brdf() result, from MCD43A1, or from a triple."""
    for names in ([f"{weight}_{band}" for weight in WEIGHTS], WEIGHTS):
        if all(name in given for name in names):
            return [given[name] for name in names]
    triple = given.get(band, given.get(f"BRDF_Albedo_Parameters_{modis}"))
    if isinstance(triple, xr.DataArray):
        dims = [dim for dim in triple.dims if triple.sizes[dim] == 3]
        dims = [dim for dim in dims if "param" in str(dim).lower()] or dims
        if len(dims) == 1:
            return [triple.isel({dims[0]: k}, drop=True) for k in range(3)]
    elif triple is not None and len(triple) == 3:
        return list(triple)
    raise ValueError(
        f"anisotropy= holds {listed(list(given))}, with no kernel weights for {band!r}. Give "
        f"f_iso_{band}, f_vol_{band} and f_geo_{band}, or {{{band!r}: (f_iso, f_vol, f_geo)}}, or "
        "MCD43A1's variables."
    )


def _relative(weight: np.ndarray, isotropic: np.ndarray) -> np.ndarray:
    """Return a weight over the isotropic one. MCD43A1's fill may be there, scaled or not."""
    filled = [np.isclose(x, fill) for x in (weight, isotropic) for fill in (32767, 32.767)]
    return np.where((isotropic > 0) & ~reduce(np.logical_or, filled), weight / isotropic, np.nan)


def _inverse(last: float, f: np.ndarray, sun: np.ndarray) -> np.ndarray:
    return np.where(sun > last, 1, 1 / f)


def read(
    anisotropy: Any, ds: xr.Dataset, method: Method, sensor: Sensor
) -> tuple[str, dict[str, xr.Variable], str]:
    """Return the `Retrieval.anisotropy`, the kernel's inputs for it, and a description."""
    if anisotropy is None:
        anisotropy = "prior" if method.skylight else "lambertian"
    if isinstance(anisotropy, str):
        if check_choice("anisotropy", anisotropy, ("prior", "lambertian")) == "prior":
            check_angles(ds, ANGLES, "anisotropy='prior'")
        return anisotropy, {}, anisotropy
    if not isinstance(anisotropy, Mapping):
        factors, sun = factor(anisotropy, ds, "anisotropy"), ds.variables["solar_zenith"]
        inverse = each(partial(_inverse, method.lambertian_beyond), factors, sun)
        return "lambertian", {"anisotropic_factor": inverse}, "the user's factors"
    check_angles(ds, ANGLES, "A shape of kernel weights")
    found = {}
    modis = dict(zip(sensor.roles, _MODIS_BANDS, strict=True))
    for band in sensor.bands:
        snow = anisotropy.get(f"f_snow_{band}", 0)
        weights = (*_weights(anisotropy, band, modis.get(band)), snow)
        placed = (beside(weight, ds, "anisotropy") for weight in weights)
        isotropic, *others = (
            w if isinstance(w, xr.Variable) else xr.Variable((), float(w)) for w in placed
        )
        for name, weight in zip(BRDF._fields, others, strict=True):
            found[f"{name}_{band}"] = each(_relative, weight, isotropic)
    return "weights", found, "the user's kernel weights"
