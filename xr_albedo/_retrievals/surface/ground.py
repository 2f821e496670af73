"""The kernel's steps on the ground: from surface reflectance to albedo."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from xr_albedo._definitions.flags import Flag
from xr_albedo._engine import compiler as lanes
from xr_albedo._physics.maths import NAN, ONE, ZERO, F, known, ramp
from xr_albedo._physics.surfaces import mixture, ross_li, sea_surface
from xr_albedo._physics.surfaces.model import Sight, visible
from xr_albedo._physics.surfaces.ross_li import ISOTROPIC, Kernels, relative
from xr_albedo._retrievals.correction.method import Look, Terms
from xr_albedo._tables.sensor import Roles

SKIES = ("surface_albedo", "black_sky_albedo", "white_sky_albedo")
# Optional inputs: the surfaces' shares, and what is added to every shape to find its error.
SHARES = tuple(f"share_{k}" for k in range(len(mixture.SURFACES)))
NUDGES = tuple(f"nudge of {name}" for name in Kernels._fields)
# The kernels' values, and their integrals for the sun and for the view.
Paths = tuple[Kernels, Kernels, Kernels]


class Band(NamedTuple):
    """A band at the ground."""

    name: str
    reflectance: Any
    air: Terms


class Settings(NamedTuple):
    """What is the same for every pixel."""

    shape: str  # as `Retrieval.shape`
    isotropic_beyond: float  # solar zenith
    skies: int  # how many of `SKIES`
    roles: Roles
    wavelengths: np.ndarray
    conversion: np.ndarray
    by_vapour: np.ndarray
    daylight: lanes.Table | None  # its diffuse fraction, for the prior

    @property
    def prior(self) -> bool:
        """Whether the shapes are the surface models'."""
        return self.shape == "prior"


def add_kernels(look: Look, geometry: bool) -> None:
    """Add the kernels, and what glint there would be over water."""
    sun, view = look.cos_sun, look.cos_view
    look.glint, look.kernels = ZERO, ISOTROPIC
    if geometry:
        look.glint = sea_surface.glint(sun, view, look.cos_phase, look.wind_speed)
        look.kernels = ross_li.kernels_of(
            sun, look.sin_sun, view, look.sin_view, look.relative_azimuth
        )


def paths_of(look: Look) -> Paths:
    """Return them for level ground."""
    return look.kernels, ross_li.integrals(look.cos_sun), ross_li.integrals(look.cos_view)


def sight_of(look: Look, bands: Sequence[Band], roles: Roles) -> Sight:
    """Return what the surface models may know."""
    red, nir, swir, wide = ({b.name: b.reflectance for b in bands}.get(k, NAN) for k in roles)
    masks = look.land_mask, look.snow_mask, look.mapped_land, look.may_freeze
    return Sight(
        red, nir, swir, wide, look.brightness_temperature_11, *masks, look.glint, look.kernels
    )


def level(sight: Sight) -> Any:
    """Return the visible reflectance with a middling shape divided out, for the cloud tests."""
    seen = visible(sight)
    shape = Kernels(F(0.34), F(0.12) * (ONE - ramp(seen, F(0.2), F(0.5))), ZERO)
    factor = relative(shape, sight.kernels) / relative(shape, ross_li.WHITE)
    return seen / np.clip(factor, F(0.8), F(1.6))


def classify(s: Settings, look: Look, sight: Sight) -> tuple[list[Any], Any]:
    """Return each surface's share, and the flag of the one that has most."""
    if SHARES[0] in vars(look):
        return [getattr(look, name) for name in SHARES], np.int32(0)
    shares = mixture.shares_of(sight, plainly=not s.prior)
    flag = mixture.flag_of(shares, sight)
    glints = (flag == Flag.WATER) & (look.glint > sea_surface.BRIGHT)
    return shares, flag | np.where(glints, int(Flag.GLINT), 0)


def snow_in(shares: Sequence[Any]) -> Any:
    """Return the share of snow and ice."""
    return sum(x for x, flag in zip(shares, mixture.FLAGS, strict=True) if flag == Flag.SNOW)


def shapes(
    s: Settings, look: Look, sight: Sight, shares: Sequence[Any], bands: Sequence[Band]
) -> list[Kernels]:
    """Return each band's shape, or none for a Lambertian ground."""
    if s.prior:
        pairs = zip(map(lanes.number, s.wavelengths), (b.reflectance for b in bands), strict=True)
        return mixture.shapes_of(shares, sight, list(pairs))
    return [
        Kernels(*(getattr(look, f"{name}_{band.name}", NAN) for name in Kernels._fields))
        for band in bands
        if s.shape == "weights"
    ]


def seen(shape: Kernels, paths: Paths, down: Any, up: Any) -> Any:
    """Return what a Lambertian correction finds of a shape, given the diffuse fractions."""
    direct, to_sun, to_view, white = (relative(shape, k) for k in (*paths, ross_li.WHITE))
    return ross_li.under_sky(direct, to_sun, to_view, white, down, up)


def hemispheres(s: Settings, look: Look, band: Band, shape: Kernels) -> tuple[Any, ...]:
    """Return a band's albedos: its reflectance, by its shape's albedo over its shape's own."""
    weights = [x + getattr(look, name, ZERO) for x, name in zip(shape, NUDGES, strict=True)]
    if s.isotropic_beyond < 90:
        weights = [np.where(look.solar_zenith <= s.isotropic_beyond, x, ZERO) for x in weights]
    shape, paths, air = Kernels(*weights), paths_of(look), band.air
    size = band.reflectance / seen(shape, paths, air.diffuse_fraction, air.diffuse_fraction_up)
    black, white = relative(shape, paths[1]), relative(shape, ross_li.WHITE)
    # The sun's share of the light on the ground, with what the sky sends back to it.
    sun = (ONE - air.diffuse_fraction) * (ONE - air.spherical_albedo * band.reflectance)
    return size * (white + sun * (black - white)), size * black, size * white


def _quadratic(matrix: np.ndarray, skies: Sequence[Sequence[Any]]) -> list[Any]:
    """Leave out the terms that are zero: a band that is not used may be NaN."""
    terms = [(a, b, lanes.number(matrix[a, b])) for a, b in np.argwhere(np.triu(matrix))]
    return [sum(x * sky[a] * sky[b] for a, b, x in terms) for sky in skies]


def broadband(
    s: Settings, look: Look, shares: Sequence[Any], by_band: Sequence[Sequence[Any]]
) -> dict[str, Any]:
    """Return the broadband albedos: each surface's conversion or its model, by its share."""
    if not s.skies:
        return {}
    skies = [(ONE, *(band[k] for band in by_band)) for k in range(s.skies)]
    works = [partial(_quadratic, m, skies) if m.any() else None for m in s.conversion]
    albedos = lanes.blend(shares, works) or [ZERO] * s.skies
    if s.daylight is not None:
        # From the conversion's daylight to that of the moment.
        root = np.sqrt(np.sqrt(known(look.water_vapour, F(20))))
        gains = (x * (a + b * root) for x, (a, b) in zip(shares, s.by_vapour, strict=True) if b)
        albedos[0] = albedos[0] * sum(gains, ONE)
        black, white = mixture.modelled_of(shares, look.cos_sun, look.wind_speed)
        (diffuse,) = s.daylight.at(look.solar_zenith, look.aod550, look.surface_pressure)
        modelled = black + known(diffuse, ZERO) * (white - black), black, white
        albedos = [x + more for x, more in zip(albedos, modelled, strict=False)]
    return dict(zip(SKIES, albedos, strict=False))
