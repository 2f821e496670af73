"""The fused kernel: from top-of-atmosphere reflectance to albedo, in one pass of `_lanes`."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np

from xr_albedo._definitions import variables as v
from xr_albedo._definitions.flags import DOUBTFUL, Flag
from xr_albedo._engine import compiler as lanes
from xr_albedo._physics.clouds import pixel_tests
from xr_albedo._physics.maths import NAN, ONE, ZERO, F, known
from xr_albedo._physics.surfaces import mixture
from xr_albedo._physics.terrain import correction as slopes
from xr_albedo._retrievals.correction import method as terms
from xr_albedo._retrievals.correction.method import Look, Terms
from xr_albedo._retrievals.surface import ground

I = np.int32  # noqa: E741
# What stands for each input if it is absent.
INPUTS = {
    **dict.fromkeys((*terms.STATE, *pixel_tests.INPUTS, "wind_speed"), NAN),
    **dict.fromkeys(("cloud_mask", *v.MIX, v.VOLCANIC), ZERO),
    "anisotropic_factor": ONE,
    "input_flag": I(0),
}
_MISSING, _NIGHT, _OBLIQUE = I(Flag.MISSING), I(Flag.NIGHT), I(Flag.OBLIQUE_VIEW)
_INVALID, _BEYOND, _RANGE = I(Flag.INVALID_INPUT), I(Flag.BEYOND_TABLES), I(Flag.OUT_OF_RANGE)
_CLOUD, _NONE = I(Flag.CLOUD), I(0)
_EXPLAINED = _NIGHT | I(Flag.SPACE) | _INVALID
_NO_VALUE = _EXPLAINED | _MISSING | _OBLIQUE | _CLOUD
_OF_A_VALUE = I(
    DOUBTFUL
    | Flag.NO_USABLE_SEA
    | Flag.AEROSOL_UNMEASURED
    | Flag.GLINT
    | int(np.bitwise_or.reduce(mixture.FLAGS))
)
_WHITEST = F(1.2)  # a band's albedo that no error of snow's shape explains


class Check(NamedTuple):
    """An input's flags if it is NaN or impossible, and what stands in for NaN."""

    if_nan: int
    if_impossible: int
    possible: tuple[float, float]
    covered: tuple[float, float]  # by the tables
    stand_in: Any


class Settings(NamedTuple):
    """What is the same for every pixel."""

    bands: tuple[str, ...]
    terms: Callable[[Look], list[Terms]]
    checks: Mapping[str, Check]
    geometry: bool  # the view is known
    band_3b: tuple[Any, Any] | None  # None for no cloud tests
    ground: ground.Settings | None  # None to simulate the top of the atmosphere, and stop there


def _outside(value: Any, ends: Sequence[Any]) -> Any:
    return (value < ends[0]) | (value > ends[1])


def _faults(at: Mapping[str, Any], checks: Mapping[str, Check]) -> dict[str, Any]:
    flags: Any = _NONE
    for name, c in checks.items():
        own = np.where(_outside(at[name], c.covered), _BEYOND, _NONE)
        own = np.where(_outside(at[name], c.possible), c.if_impossible, own)
        flags |= np.where(np.isnan(at[name]), c.if_nan, own)
    return {"flags": flags}


def _screened(at: Mapping[str, Any], checks: Mapping[str, Check]) -> Look:
    """Flag what the inputs alone can tell, and put the defaults in the gaps."""
    look, sound = Look(**{**INPUTS, **at}), np.True_
    for name, c in checks.items():
        value, (low, high) = at[name], zip(c.possible, c.covered, strict=True)
        sound = sound & (value >= max(low)) & (value <= min(high))
        value = value if c.if_impossible else np.where(_outside(value, c.possible), NAN, value)
        setattr(look, name, value if c.stand_in is None else known(value, c.stand_in))
    flags = look.input_flag | lanes.sometimes(~sound, partial(_faults, at, checks), _NONE)["flags"]
    flags |= np.where(look.cloud_mask > ZERO, _CLOUD, _NONE)
    flags |= np.where(look.solar_zenith > v.MAX_SOLAR_ZENITH, _NIGHT, _NONE)
    look.quality_flag = flags | np.where(look.sensor_zenith > v.MAX_SENSOR_ZENITH, _OBLIQUE, _NONE)
    return look


def _at_top(surface: Any, air: Terms) -> Any:
    """Return the reflectance at the top of the atmosphere, over a Lambertian surface."""
    bounced = surface / (ONE - air.spherical_albedo * surface)
    return air.atmospheric_reflectance + air.total_transmittance * bounced


def _at_ground(toa: Any, air: Terms) -> Any:
    """Return the inverse of `_at_top`."""
    signal = toa - air.atmospheric_reflectance
    return signal / (air.total_transmittance + air.spherical_albedo * signal)


def _strays(albedos: Iterable[Any], bands: Sequence[ground.Band], flags: Any, prior: bool) -> Any:
    """Say where an albedo, or a reflectance of the surface that is flagged, is out of range."""
    ends: Sequence[Any] = (ZERO, ONE)
    for flag, valid in zip(mixture.FLAGS, mixture.VALID, strict=True) if prior else ():
        ends = [np.where(flags & flag != 0, *pair) for pair in zip(valid, ends, strict=True)]
    wrong = [~((x >= ZERO) & (x <= ONE)) for x in albedos]
    return reduce(np.bitwise_or, wrong + [_outside(band.reflectance, ends) for band in bands])


def _on_the_ground(s: Settings, look: Look, bands: list[ground.Band], flags: Any) -> dict[str, Any]:
    assert s.ground is not None
    level = "sunlit" not in vars(look)
    if not level:
        bands, marks = slopes.evenly_lit(look, bands)
        flags |= marks
    sight = ground.sight_of(look, bands, s.ground.roles)
    shares, marks = ground.classify(s.ground, look, sight)
    snow, flags = ground.snow_in(shares), flags | marks
    by_band = [(band.reflectance,) * len(ground.SKIES) for band in bands]
    if shapes := ground.shapes(s.ground, look, sight, shares, bands):
        bands = bands if level else slopes.turned_level(look, bands, shapes)
        by_band = [*map(partial(ground.hemispheres, s.ground, look), bands, shapes)]
    found = ground.broadband(s.ground, look, shares, by_band)
    found = {sky: albedo * look.anisotropic_factor for sky, albedo in found.items()}
    wrong = _strays(found.values(), bands, flags, s.ground.prior)
    for _, _, white in by_band if s.ground.prior else ():  # snow's conversion would hide it
        wrong |= snow * white > _WHITEST
    return {
        **found,
        **{v.SURFACE + band.name: band.reflectance for band in bands},
        **dict(zip(ground.SHARES, shares, strict=True)),
        "snow_fraction": snow,
        "quality_flag": flags | np.where(wrong, _RANGE, _NONE),
    }


def _airs(s: Settings, look: Look) -> dict[str, Terms]:
    """Return each band's terms. Rough ones serve to say what else cold cloud is."""

    def exact() -> dict[tuple[str, int], Any]:
        found = zip(s.bands, s.terms(look), strict=True)
        return {(band, k): x for band, air in found for k, x in enumerate(air)}

    rough, wanted = dict[tuple[str, int], Any](), np.True_
    if s.ground is not None and s.band_3b is not None and s.geometry:
        wanted = ~pixel_tests.surely_cold(look)
        for role, band in s.ground.roles._asdict().items():
            air = Terms(*pixel_tests.rough_air(role, look.cos_sun, look.cos_view, look.cos_phase))
            rough |= {(band, k): x for k, x in enumerate(air)}
    found = lanes.sometimes(wanted, exact, rough)
    return {b: Terms(*(found[b, k] for k in range(len(Terms._fields)))) for b in s.bands}


def _through_air(s: Settings, look: Look) -> dict[str, Any]:
    given, flags = vars(look), look.quality_flag
    terms.add_geometry(look, s.geometry)
    airs = _airs(s, look)
    if s.ground is None:
        return {v.TOA + b: _at_top(given[v.SURFACE + b], air) for b, air in airs.items()}
    bands = [ground.Band(b, _at_ground(given[v.TOA + b], air), air) for b, air in airs.items()]
    found = {f"{k} {b}": x for b, air in airs.items() for k, x in air._asdict().items()}
    ground.add_kernels(look, s.geometry)
    if s.band_3b is not None:
        sight = ground.sight_of(look, bands, s.ground.roles)
        level = ground.level(sight) if s.geometry else ground.visible(sight)
        marks, found["cloud_top"] = pixel_tests.run(look, sight[:4], level, s.band_3b)
        flags |= marks
        found["level"] = np.where(flags & _CLOUD == 0, level, NAN)
    work = partial(_on_the_ground, s, look, bands, flags)
    clear = flags & _CLOUD == 0 if s.band_3b is not None else True
    return found | lanes.sometimes(clear, work, {"quality_flag": flags})


def run(s: Settings, at: Mapping[str, Any]) -> dict[str, Any]:
    """Return all that is found. A band's `Terms` are named as "<term> <band>"."""
    look = _screened(at, s.checks)
    instead = {"quality_flag": look.quality_flag, "cloud_top": ZERO}
    hopeful = look.quality_flag & _NO_VALUE == 0
    found = lanes.sometimes(hopeful, partial(_through_air, s, look), instead)
    flag = found.get("quality_flag", look.quality_flag)
    flag = np.where(flag & _NO_VALUE != 0, flag & ~_OF_A_VALUE, flag)
    if s.band_3b is not None:
        untested = flag & (_NO_VALUE & ~_CLOUD) != 0
        flag = np.where(untested, flag & ~(pixel_tests.FLAGS | _CLOUD), flag)
    flag = np.where(flag & _NIGHT != 0, flag & ~_INVALID, flag)  # the terminator runs wild
    return found | {"quality_flag": np.where(flag & _EXPLAINED != 0, flag & ~_MISSING, flag)}
