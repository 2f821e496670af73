"""``overhead_sun()``: albedo as it would be with the sun at the zenith."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xr_albedo._definitions import flags
from xr_albedo._definitions.flags import Flag
from xr_albedo._definitions.variables import SURFACE, VIEW
from xr_albedo._engine.chunks.blocks import Arrays, each, pixelwise
from xr_albedo._io.decoding import units
from xr_albedo._io.decoding.names import check_angles
from xr_albedo._io.metadata import labels, layout, results
from xr_albedo._io.spatial.geometry import cosine_of
from xr_albedo._physics.maths import F, known
from xr_albedo._physics.surfaces import broadband, mixture, ross_li
from xr_albedo._physics.surfaces.model import visible
from xr_albedo._physics.surfaces.ross_li import Kernels
from xr_albedo._retrievals.correction.choice import method_of
from xr_albedo._retrievals.correction.skylight import diffuse_fraction, known_type, sky_of
from xr_albedo._retrievals.surface import user_brdf
from xr_albedo._tables.sensor import TYPICAL, Roles, Sensor


def _diffuse_share(at: Arrays) -> np.ndarray:
    """Return the sky's share of daylight, or 0 if the result does not know its air."""
    found, light = np.zeros((), F), broadband.daylight()[2][None]
    for words, here in labels.alike(at) if "aod550" in at else ():
        air = at["solar_zenith"], at["aod550"], at["surface_pressure"]
        own = diffuse_fraction(light, known_type(words["aerosol_type"]), *air)[0]
        found = np.where(here, own, found)
    return found


def _to_overhead(roles: Roles | None, at: Arrays) -> Arrays:
    """Return the prior's black-sky albedo under an overhead sun, over its albedo in this light.

    With no `roles`, the result was made without the surface models, and only land has a shape.
    """
    sun, view = at["solar_zenith"], [at.get(name, np.zeros(())) for name in VIEW]
    sight = mixture.sight_of(at, roles or Roles(*[None] * 4), Kernels(*ross_li.kernels(sun, *view)))
    shares, diffuse = mixture.shares_in(sight, plainly=roles is None), _diffuse_share(at)
    shaped = shares if roles else np.einsum("k...,k->k...", shares, mixture.FLAGS == 0)
    bands = (TYPICAL.red, visible(sight)), (TYPICAL.nir, known(sight.nir, visible(sight)))
    red, nir = mixture.shapes_of(shaped, sight, bands)
    shape = Kernels(*((a + b) / 2 for a, b in zip(red, nir, strict=True)))
    black, white, overhead = (
        ross_li.relative(shape, integrals)
        for integrals in (ross_li.black_sky(sun), ross_li.WHITE, ross_li.black_sky(np.zeros(())))
    )
    factor = overhead / (black + diffuse * (white - black))
    if roles is None:
        return {"factor": factor}
    # What was modelled is taken out, and modelled again for the new sun.
    wind, albedo = at.get("wind_speed", F("nan")), at["albedo"]
    black, white = mixture.modelled_of(shares, cosine_of(sun), wind)
    measured = np.tensordot(~mixture.MODELLED, shares, 1) > 0
    rest = measured * (albedo - black - diffuse * (white - black))
    moved = rest * factor + mixture.modelled_of(shares, F(1), wind)[0]
    return {"factor": np.where(albedo == 0, factor, moved / albedo)}


def overhead_sun(ds: xr.Dataset, factor: Any = None) -> xr.Dataset:
    """Normalise surface albedo to a solar zenith of zero (Saunders's equation 14)."""
    ds = results.opened(ds)
    like = ds.variables[results.main_variable(ds, "surface_albedo", "overhead_sun")]
    if "overhead_sun" in ds.attrs:
        raise ValueError(
            f"The albedo is already normalised ({ds.attrs['overhead_sun']}). Do it once."
        )
    if factor is None:
        check_angles(ds, ["solar_zenith"], "Normalising to an overhead sun")
        sun = units.to_ours("solar_zenith", ds.variables["solar_zenith"], "solar_zenith")
        at = {"solar_zenith": sun, "quality_flag": results.flags_of(ds)}
        if (method := method_of(ds)) and method.skylight:
            at |= {**sky_of(ds), "aerosol_type": labels.of(ds, "aerosol_type")}
        roles = Sensor.of(ds).roles if "snow_fraction" in ds else None
        if roles:
            more = (*VIEW, "snow_fraction", "wind_speed", *(f"{SURFACE}{band}" for band in roles))
            at |= {"albedo": units.to_ours("albedo", like, "surface_albedo")}
            at |= {name: ds.variables[name] for name in more if name in ds}
        g = pixelwise(partial(_to_overhead, roles), at, {"factor": np.float32}, like=like)["factor"]
    else:
        g = user_brdf.factor(factor, ds, "The factor g")
    found = {
        str(name): x
        for name, x in ds.data_vars.variables.items()
        if name != layout.grid_mapping(ds)
    }
    for name, x in found.items():
        if name.startswith("surface_albedo") and x.dtype.kind == "f":
            found[name] = each(np.multiply, x, g, dtype=x.dtype)
    if "quality_flag" in found:
        lost = each(
            lambda a, b: flags.where(np.isnan(a) & ~np.isnan(b), Flag.MISSING),
            g,
            like,
            dtype=np.int32,
        )
        found["quality_flag"] = each(flags.bits, found["quality_flag"], dtype=np.int32) | lost
    said = "by the prior shape" if factor is None else "by the user's factors"
    attrs = results.carried(
        ds, "overhead_sun()", "Surface albedo under an overhead sun", overhead_sun=said
    )
    return layout.labelled(found, ds, attrs | results.uniform_atmosphere(ds), inherit=ds)
