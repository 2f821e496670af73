"""The kernel's steps for sloping ground: the reflectance that it would show if it were level."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from xr_albedo._definitions.flags import Flag
from xr_albedo._physics.maths import HALF, ONE, ZERO, F, cos_degrees
from xr_albedo._physics.surfaces import ross_li
from xr_albedo._physics.surfaces.ross_li import EVEN_SKY, Kernels
from xr_albedo._retrievals.correction.method import Look
from xr_albedo._retrievals.surface.ground import Band, paths_of, seen

_GRAZED = F(1 / 3)  # of level ground's sunlight: with less, an error in the slope counts for much


def _lights(look: Look, band: Band) -> tuple[Any, Any]:
    """Return the light from the sun and its aureole, and from all round, against level ground's."""
    even, sky = EVEN_SKY * band.air.diffuse_fraction, look.sky_view
    return (ONE - even) * look.sunlit, even * sky + (ONE - sky) * look.surroundings[band.name]


def evenly_lit(look: Look, bands: Sequence[Band]) -> tuple[list[Band], Any]:
    """Return the bands divided by the light that falls on the slope, and the flags.

    The surroundings are taken to be as bright as the pixel. What the air scatters widely on the
    way up comes from them, and they are level on the whole.
    """
    look.surroundings = {band.name: np.clip(band.reflectance, ZERO, ONE) for band in bands}
    found = []
    for band in bands:
        (sun, around), stray = _lights(look, band), EVEN_SKY * band.air.diffuse_fraction_up
        light = (ONE - stray) * (sun + around) + stray
        found.append(band._replace(reflectance=band.reflectance / light))
    dark = (look.shaded > HALF) | (look.sunlit < _GRAZED)
    flags = np.where(look.unmapped > HALF, int(Flag.ANCILLARY_GAP), 0)
    return found, flags | np.where(dark, int(Flag.TERRAIN_SHADOW), 0)


def turned_level(look: Look, bands: Sequence[Band], shapes: Sequence[Kernels]) -> list[Band]:
    """Take each band from the slope's own angles to those of level ground, by its shape."""
    local = (
        ross_li.at_angles(look.local_sun, look.local_view, look.local_azimuth),
        ross_li.integrals(cos_degrees(look.local_sun)),
        ross_li.integrals(cos_degrees(look.local_view)),
    )
    found = []
    for band, shape in zip(bands, shapes, strict=True):
        (sun, around), up = _lights(look, band), band.air.diffuse_fraction_up
        sloping = seen(shape, local, around / (sun + around) / EVEN_SKY, up)
        level = seen(shape, paths_of(look), band.air.diffuse_fraction, up)
        found.append(band._replace(reflectance=band.reflectance * (level / sloping)))
    return found
