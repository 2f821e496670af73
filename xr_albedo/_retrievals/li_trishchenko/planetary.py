"""``planetary()``: broadband top-of-atmosphere albedo and reflected flux, cloudy or clear."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xr_albedo._definitions import flags
from xr_albedo._definitions import variables as v
from xr_albedo._definitions.errors import check_choice, listed
from xr_albedo._definitions.flags import Flag
from xr_albedo._engine.chunks.blocks import Arrays, each, float_type, pixelwise, with_flag
from xr_albedo._io.ancillaries import precedence, reanalyses
from xr_albedo._io.decoding.names import check_angles
from xr_albedo._io.decoding.units import QUANTITIES
from xr_albedo._io.metadata import layout
from xr_albedo._io.scenes.standardize import standardize
from xr_albedo._io.spatial import geometry
from xr_albedo._physics.geometry import toa_sunlight
from xr_albedo._retrievals.cloud_screening import screening
from xr_albedo._retrievals.li_trishchenko import cloud_top, regressions, surface_types
from xr_albedo._retrievals.surface import user_brdf

_FULL = regressions.PREDICTORS[1:]
_PASSED_ON = Flag.SPACE | Flag.INVALID_INPUT | Flag.SUSPECT_INPUT
_NO_VALUE = Flag.SPACE | Flag.INVALID_INPUT | Flag.NIGHT | Flag.OBLIQUE_VIEW | Flag.UNKNOWN_SURFACE


@dataclass(frozen=True)
class Request:
    """The arguments that ``planetary()`` and ``fit_planetary()`` share."""

    surface_type: Any
    model: str
    cloud_top_height: Any = None
    water_vapour: Any = None
    ozone: Any = None
    ancillary: Any = None
    cloud_mask: Any = None
    anisotropy: Any = None
    band_adjustment: Any = None


class Inputs(NamedTuple):
    """A scene, and what the chosen model takes from it."""

    ds: xr.Dataset
    model: str
    at: dict[str, xr.Variable]
    assumed: list[str]


def _visible(ds: xr.Dataset, request: Request, adjusted: bool) -> tuple[xr.Variable, list[str]]:
    bands = v.bands(ds.data_vars)
    band = "red" if "red" in bands else "wide" if "wide" in bands else bands[0]
    adjustment, assumed = request.band_adjustment, []
    if adjustment is None and band != "red" and not adjusted:
        raise ValueError(
            f"The regressions are for ScaRaB's 0.55 to 0.65 µm, and the {band!r} band is far from "
            "it. Pass band_adjustment=(slope, intercept), which turns its albedo into ScaRaB's, "
            "or fit your own table with fit_planetary()."
        )
    if adjustment is None:
        adjustment, assumed = (
            (1, 0),
            [] if adjusted else ["the red band stands for ScaRaB's visible one"],
        )
    if np.shape(adjustment) != (2,) or not (adjustment[0] > 0 and abs(adjustment[1]) < 0.5):
        raise ValueError(
            f"band_adjustment={adjustment!r} is not (slope, intercept), with a positive slope and "
            "the intercept a fraction."
        )
    if request.anisotropy is None:
        assumed.append("the scene is isotropic: its reflectance is taken as its visible albedo")
    factor = user_brdf.factor(
        1 if request.anisotropy is None else request.anisotropy, ds, "anisotropy"
    )
    slope, intercept = map(float, adjustment)
    signal = ds.variables[v.TOA + band]
    return each(
        lambda toa, f: slope * toa / f + intercept, signal, factor, dtype=float_type(signal)
    ), assumed


def _no_top_if_clear(at: Arrays) -> Arrays:
    """Cloud products leave the height of a clear pixel as NaN, and the regressions want 0."""
    cloudy = (at.get("cloud_mask", 0) != 0) | flags.has(
        at.get("input_flag", np.array(0)), Flag.CLOUD
    )
    return {"km": np.where(np.isnan(at["km"]) & ~cloudy, 0, at["km"])}


def gather(ds: xr.Dataset, request: Request, offered: Collection[str], adjusted: bool) -> Inputs:
    """Choose among the `offered` models. With `adjusted`, the table is for this very band."""
    own_height = ds.get("cloud_top_height")
    ds = standardize(ds)
    visible, assumed = _visible(ds, request, adjusted)
    at = {"visible": visible}
    at["surface"], notes = surface_types.read(request.surface_type, ds, visible)
    at |= {
        name: ds.variables[name]
        for name in ("solar_zenith", "sensor_zenith", "input_flag")
        if name in ds
    }

    sources = reanalyses.opened(request.ancillary)
    arguments = {name: getattr(request, name) for name in _FULL[1:]}
    air = precedence.resolve(
        ds, visible, _FULL[1:], dict.fromkeys(_FULL, np.nan), arguments, sources
    )
    height = own_height if request.cloud_top_height is None else request.cloud_top_height
    fields = (
        cloud_top.profiles(sources) if height is None and "brightness_temperature_11" in ds else {}
    )
    absent = [*air.defaulted, *["cloud_top_height"] * (height is None and not fields)]
    possible = {
        "full": not absent and "solar_zenith" in ds,
        "zenith": "solar_zenith" in ds,
        "basic": True,
    }
    model = check_choice("model", request.model, ("auto", *offered))
    if model == "auto":
        model = next((m for m in possible if m in offered and possible[m]), next(iter(offered)))
    if model != "basic":
        check_angles(ds, ["solar_zenith"], f"model={model!r}")
    if model == "full":
        if absent:
            raise ValueError(
                f"model='full' lacks {listed(absent)}. Pass each as an argument or in ancillary=; "
                "the height also follows from brightness_temperature_11 and ancillary "
                "temperature and height on pressure levels. Or use model='zenith'."
            )
        at |= air.values
    if height is not None and model == "full":
        tops = precedence.on_pixels("cloud_top_height", height, ds, visible, "cloud_top_height")[0]
        screened, how, _ = screening.screen(ds, request.cloud_mask, visible)
        if how != "none" and (tops.ndim or tops.chunks is not None or np.isnan(tops.values)):
            tops = pixelwise(_no_top_if_clear, {"km": tops, **screened}, {"km": np.float32})["km"]
        at["cloud_top_height"] = tops
    elif fields:
        at |= cloud_top.cloud_top_height(
            ds, visible, fields, screening.screen(ds, request.cloud_mask, visible)[0]
        )
    if "solar_zenith" in ds:
        time = layout.pixel_time(ds.variables)
        notes += ["the sun is 1 AU away: the scene has no time"] * (time is None)
        distance = (
            xr.Variable((), np.float32(1))
            if time is None
            else each(geometry.sun_distance_squared, time)
        )
        at["sunlight"] = each(
            toa_sunlight, at["solar_zenith"], distance, dtype=visible.dtype, like=visible
        )
    return Inputs(ds, model, at, assumed + notes)


def screen(model: str, at: Arrays) -> np.ndarray:
    """Return the flags that the inputs alone decide."""
    zero = np.zeros(())
    sun = at.get("solar_zenith", zero)
    used = {name: at[name] for name in _FULL if model == "full"}
    impossible = (
        (at["visible"] < -1) | ((at["visible"] > 10) & (sun <= v.MAX_SOLAR_ZENITH)) | (sun < 0)
    )
    for name, values in used.items():
        impossible = impossible | (values < QUANTITIES[name].low) | (values > QUANTITIES[name].high)
    marks = {
        Flag.NIGHT: sun >= 90,
        Flag.LOW_SUN: (sun > v.MAX_SOLAR_ZENITH) & (sun < 90),
        Flag.OBLIQUE_VIEW: at.get("sensor_zenith", zero) > v.MAX_SENSOR_ZENITH,
        Flag.UNKNOWN_SURFACE: np.isnan(at["surface"]),
        Flag.INVALID_INPUT: impossible,
    }
    found = (
        flags.combined(marks)
        | (at.get("input_flag", 0) & int(_PASSED_ON))
        | at.get("height_flag", 0)
    )
    return found | flags.where(
        np.isnan(sum(used.values(), at["visible"] + sun)) & ~flags.has(found, _NO_VALUE),
        Flag.MISSING,
    )


def usable(marks: np.ndarray) -> np.ndarray:
    """Say where the flags allow a value."""
    return ~flags.has(marks, _NO_VALUE | Flag.MISSING)


def terms(model: str, at: Arrays) -> list[np.ndarray]:
    """Return the regression's terms, from what `gather` finds."""
    return regressions.terms(model, at["visible"], *map(at.get, ("solar_zenith", *_FULL)))


def _convert(model: str, table: xr.Dataset, at: Arrays) -> Arrays:
    surface, kind = np.nan_to_num(at["surface"]).astype(int), at["visible"].dtype
    weights = table.coefficient.values[:, regressions.used(model)].T.astype(kind)
    marks = screen(model, at) | flags.where(np.isnan(weights.sum(0))[surface], Flag.UNKNOWN_SURFACE)
    blank = np.where(usable(marks), 1, np.float32("nan"))
    percent = sum(w[surface] * term for w, term in zip(weights, terms(model, at), strict=True))
    albedo = blank * percent / 100
    return {
        "planetary_albedo": albedo,
        "planetary_albedo_uncertainty": blank * table.albedo_error.values[surface] / 100,
        "toa_outgoing_shortwave_flux": albedo * at.get("sunlight", np.nan),
        "toa_outgoing_shortwave_flux_uncertainty": blank * table.flux_error.values[surface],
        "quality_flag": marks | flags.where(np.abs(albedo - 0.5) > 0.5, Flag.OUT_OF_RANGE),
    }


def planetary(ds: xr.Dataset, request: Request, tables: Any) -> xr.Dataset:
    """Convert a visible band to broadband albedo and flux."""
    table = regressions.checked(regressions.published() if tables is None else tables)
    fitted = tables is not None and "sample_count" in tables
    scene, model, at, assumed = gather(ds, request, table.model.values.tolist(), fitted)
    names = ["planetary_albedo", *["toa_outgoing_shortwave_flux"] * ("sunlight" in at)]
    names = [name + end for name in names for end in ("", "_uncertainty")]
    found = pixelwise(
        partial(_convert, model, table.sel(model=model)),
        at,
        with_flag(names, at["visible"].dtype),
        heavy=True,
    )
    found |= {name: scene.variables[name] for name in v.ANGLES if name in scene}
    if "height_flag" in at:
        found["cloud_top_height"] = at["cloud_top_height"]
    attrs = layout.provenance(
        scene,
        f"planetary(model={model!r})",
        "Planetary albedo",
        assumed,
        method="planetary",
        model=model,
        references=regressions.REFERENCE,
        tables="the paper's" if tables is None else "the user's",
        anisotropy="isotropic" if request.anisotropy is None else "the user's factors",
    )
    return layout.labelled(found, scene, attrs)
