"""``surface()``: albedo from each single observation."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xr_albedo._definitions import calibrations
from xr_albedo._definitions import variables as v
from xr_albedo._definitions.errors import check_choice
from xr_albedo._engine.chunks.blocks import each, float_type, pixelwise, with_flag
from xr_albedo._io.ancillaries import climatology, precedence
from xr_albedo._io.decoding import units
from xr_albedo._io.metadata import results
from xr_albedo._io.scenes.standardize import standardize
from xr_albedo._io.spatial import fields
from xr_albedo._physics.surfaces import broadband, sea_surface
from xr_albedo._retrievals.aerosol import from_day, from_sea
from xr_albedo._retrievals.cloud_screening import in_time, neighbours, screening
from xr_albedo._retrievals.correction.choice import Correction
from xr_albedo._retrievals.surface import terrain as lighting
from xr_albedo._retrievals.surface import uncertainty, user_brdf
from xr_albedo._retrievals.surface.preparation import Choices, Scene, for_each_table, prepare


@dataclass(frozen=True)
class Options:
    """The arguments of ``surface()`` that concern the ground and the result."""

    cloud_mask: Any = None
    anisotropy: Any = None
    broadband: Any = "auto"
    black_and_white_sky: bool = False
    visible_and_infrared: bool = False
    uncertainty: bool | str = False
    errors: Mapping[str, Any] | None = None
    wind_speed: Any = None
    terrain: Any = False
    verdicts_in_time: xr.Variable | None = None  # if `Details.along_time` has been computed

    @classmethod
    def split(cls, arguments: Mapping[str, Any]) -> tuple[Choices, "Options"]:
        """Sort the keyword arguments of ``surface()``."""
        own = {k: x for k, x in arguments.items() if k in cls.__dataclass_fields__}
        rest = {"method": "auto"} | {k: x for k, x in arguments.items() if k not in own}
        return Choices.of(**rest), cls(**own)


class Details(NamedTuple):
    """What lies behind a result, by which the uncertainty of only some pixels can be found."""

    inputs: dict[str, xr.Variable]  # the kernel's
    uncertainty_of: uncertainty.WithUncertainty  # which takes any selection of those
    mapped_land: xr.Variable | None  # if it was asked for, and the maps are in use
    along_time: in_time.Verdicts | None


def _errors(s: Scene, errors: Mapping[str, Any]) -> dict[str, xr.Variable]:
    """Read the user's one-sigma errors. Those of calibration and anisotropy are relative."""
    found = {}
    for name, value in errors.items():
        check_choice("errors: the key", name, uncertainty.PARTS)
        found[f"error_{name}"] = units.error(name, fields.beside(value, s.ds, f"errors[{name!r}]"))
    return found


def _year_of_the_haze(s: Scene) -> dict[str, xr.Variable]:
    """Return each pixel's year, if its aerosol was not measured in it."""
    time = s.ds.variables.get("time", s.ds.variables.get("acq_time"))
    if time is None or time.dtype.kind != "M" or "aod550" not in (*s.air.defaulted, *s.air.mapped):
        return {}
    return {uncertainty.YEAR: each(climatology.years, time, dtype=np.float32) + np.float32(1970)}


def _conversion_choice(correction: Correction, choice: Any) -> Any:
    if isinstance(choice, str) and choice == "auto":
        own = correction.method.band_weights(correction.own_tables.value)
        choice = own if set(own) == set(correction.bands) else choice
    return broadband.checked(choice, correction.bands)


def _slopes(s: Scene, choices: Choices, terrain: Any) -> tuple[dict[str, xr.Variable], str]:
    method = s.correction.method
    if not method.skylight:
        raise ValueError(
            f"terrain= needs the skylight, which method={method.name!r} does not know. Use "
            "method='directional'."
        )
    heights = choices.atmosphere.get("surface_altitude") if terrain is True else terrain
    return lighting.of(s.ds, s.like, heights)


def _retrieve(
    s: Scene, choices: Choices, options: Options, with_land: bool = False
) -> tuple[dict[str, xr.Variable], dict[str, Any], Details]:
    """Return what the kernel and the cloud tests find, and the attributes that say how."""
    bands, method = s.correction.bands, s.correction.method
    clouds, plan = screening.given(s.ds, options.cloud_mask), None
    if clouds is None:
        skin = precedence.optional("skin_temperature", s.ds, s.like, s.sources)
        plan = screening.Plan(s.ds.assign(skin), s.like, s.roles, "may_freeze" in s.air.more)
        clouds = plan.screening()
    anisotropy, brdf_inputs, description = user_brdf.read(
        options.anisotropy, s.ds, method, s.sensor
    )
    land = ["mapped_land"] if with_land and "mapped_land" in s.air.more else []
    retrieval = replace(
        s.retrieval,
        anisotropy=anisotropy,
        lambertian_beyond=method.lambertian_beyond,
        to_broadband=_conversion_choice(s.correction, options.broadband),
        skies=3 if options.black_and_white_sky or options.visible_and_infrared else 1,
        halves=bool(options.visible_and_infrared),
        tests_for_cloud=plan is not None,
        more=(*(plan.wants if plan else ()), *land),
    )
    conversions = dict.fromkeys(
        retrieval.conversion(platform).description for platform in s.platforms
    )
    how = {
        "assumed": clouds.assumed,
        "cloud_screening": clouds.how,
        "anisotropy": description,
        "broadband": "; ".join(conversions) or str(options.broadband),
    }
    signals = [v.TOA + band for band in bands]
    at = s.inputs(
        *signals,
        "land_mask",
        "snow_mask",
        "brightness_temperature_11",
        "wind_speed",
        "gain_uncertainty",
    )
    at |= clouds.inputs | brdf_inputs
    if options.terrain is not False:
        slopes, how["terrain"] = _slopes(s, choices, options.terrain)
        at |= slopes
    names = [*v.SKIES[: retrieval.skies], *(v.SURFACE + band for band in bands)]
    names += v.SPLIT * retrieval.halves
    names += v.FRACTIONS * (anisotropy == "prior")
    at |= _errors(s, options.errors or {})
    if not options.uncertainty:
        retrieval, at = retrieval.reading_maps(at, s.air.reading)
    # A fit replaces the BRDF's error, so `brdf()` must be told the user's conversion error apart.
    shown: tuple[str, ...] = uncertainty.PARTS if options.uncertainty == "parts" else ()
    by_images = plan is not None and bool(plan.image) and s.like.size > 0
    shown = tuple(k for k in shown if k != "cloud" or by_images or "error_cloud" in at)
    shown = shown or ("conversion",) * ("error_conversion" in at)
    with_sigma = uncertainty.WithUncertainty(
        retrieval, s.air.defaulted, s.air.mapped, shown, calibrations.of(s.ds.attrs)
    )
    dated = at | ({} if "error_aod550" in at else _year_of_the_haze(s))
    names += with_sigma.names if options.uncertainty else []
    function = with_sigma if options.uncertainty else retrieval
    outputs = with_flag(names, float_type(*(at[name] for name in signals)))
    outputs |= dict.fromkeys(retrieval.more, np.float32)
    found = pixelwise(
        function, dated if options.uncertainty else at, outputs, like=s.like, heavy=True
    )
    verdicts = plan.along_time(found) if plan and with_land else None  # both are for record()
    if plan:
        found["quality_flag"] = plan.finish(found, options.verdicts_in_time)
    if plan and by_images:
        found[v.CLOUD_DISTANCE] = neighbours.cloud_distance(found["quality_flag"], plan.image)
        found |= {} if "error_cloud" in at else uncertainty.with_fringe(found)
    details = Details(dated, with_sigma, found.get("mapped_land"), verdicts)
    return {name: x for name, x in found.items() if name not in retrieval.more}, how, details


def _fit_days(
    s: Scene, choices: Choices, options: Options
) -> tuple[dict[str, xr.Variable], Options]:
    """Put each day's own aerosol in the scene. A first retrieval, under the prior, finds cloud."""
    from_day.check(s)
    plain = Options(cloud_mask=options.cloud_mask, anisotropy="lambertian")
    found = from_day.measure(s, _retrieve(s, choices, plain)[0]["quality_flag"])
    s.ds = s.ds.assign(input_flag=found.pop("input_flag"))
    s.air.values["aod550"] = found.pop("aod550")
    s.air.origins["aod550"] = f"fitted to each day, with a prior from: {s.air.origins['aod550']}"
    errors = {"aod550": found["aod550_uncertainty"], **(options.errors or {})}
    return found, replace(options, errors=errors)


@for_each_table
def surface(ds: xr.Dataset, choices: Choices, options: Options) -> xr.Dataset:
    """Retrieve surface albedo."""
    if options.uncertainty not in (False, True, "parts") or (
        options.errors and not options.uncertainty
    ):
        raise ValueError(
            f"uncertainty={options.uncertainty!r} with errors={options.errors!r:.40} is not "
            "understood. Pass uncertainty=True, or 'parts' for each source's share too; "
            "errors= needs one of them."
        )
    return in_detail(standardize(ds), choices, options, with_land=False)[0]


def in_detail(
    ds: xr.Dataset, choices: Choices, options: Options, with_land: bool = True
) -> tuple[xr.Dataset, Details]:
    """Return the result of `surface` for the standard layout, and what lies behind it."""
    asked = choices.atmosphere.get("aod550")
    if by_day := isinstance(asked, str) and asked == "day":
        choices = replace(choices, atmosphere={**choices.atmosphere, "aod550": None})
    s = prepare(ds, choices, may_measure=True)
    wind, wind_origin = precedence.wind_speed(s.ds, s.like, options.wind_speed, s.sources)
    s.ds = s.ds.assign(wind_speed=wind)
    if s.from_sea:
        from_sea.measure(s, screening.screen(s.ds, options.cloud_mask, s.like, s.roles).inputs)
    fitted, options = _fit_days(s, choices, options) if by_day else ({}, options)
    found, how, details = _retrieve(s, choices, options, with_land)

    kind, needs = found["surface_albedo"].dtype, (*s.correction.method.needs, v.VOLCANIC)
    found |= {name: s.ds.variables[name] for name in v.ANGLES if name in s.ds}
    air = {name: value for name, value in s.air.filled().items() if name in needs}
    plain = {
        k: x.values.item()
        for k, x in air.items()
        if not x.ndim and x.chunks is None and k not in s.from_sea
    }
    found |= {name: x.astype(kind) if name in plain else x for name, x in air.items()} | fitted
    if "snow_fraction" in found:
        found["wind_speed"] = each(sea_surface.usable_wind, wind, dtype=kind)
        how["water_albedo"] = (
            f"modelled by Jin et al. (2011), not measured; wind_speed: {wind_origin}"
        )
    result = s.labelled(found, s.attributes("surface", "Surface albedo", **how, **plain))
    if len(s.platforms) < 2 or choices.curves:  # later steps must know what the bands see
        for band, weight in s.sensor.own.value.items():
            result[v.SURFACE + band].attrs["spectral_weight"] = weight.astype(np.float32)
    results.note_shares_of_daylight(result)
    result["surface_albedo"].attrs["ancillary_variables"] = " ".join(
        n for n in ("quality_flag", uncertainty.TOTAL) if n in result
    )
    return result, details
