"""The surface models together: each takes a share of a pixel, and their shapes add up."""

from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np

from xr_albedo._definitions import flags
from xr_albedo._definitions.flags import Flag
from xr_albedo._definitions.variables import SURFACE
from xr_albedo._engine import compiler as lanes
from xr_albedo._engine.caching import cached
from xr_albedo._engine.chunks.blocks import Arrays
from xr_albedo._engine.disk_cache import on_disk
from xr_albedo._physics.maths import HALF, ONE, ZERO, F
from xr_albedo._physics.surfaces import broadband
from xr_albedo._physics.surfaces.land import LAND
from xr_albedo._physics.surfaces.model import Sight, Surface
from xr_albedo._physics.surfaces.ross_li import Kernels
from xr_albedo._physics.surfaces.sand import SAND
from xr_albedo._physics.surfaces.snow import ICE, SNOW
from xr_albedo._physics.surfaces.water import WATER
from xr_albedo._tables.sensor import Roles, Sensor

SURFACES = (SNOW, ICE, WATER, SAND, LAND)  # in the order in which they take their shares
FLAGS = np.array([surface.flag for surface in SURFACES], np.int32)
SPREADS, VALID, BY_VAPOUR = (
    np.array([getattr(s, name) for s in SURFACES], F) for name in ("spread", "valid", "by_vapour")
)
MODELLED = np.array([surface.modelled is not None for surface in SURFACES])


def shares_of(sight: Sight, plainly: bool = False) -> list[Any]:
    """Return each surface's share. `plainly`, one of them has the whole pixel."""
    shares, left = [], ONE
    for surface in SURFACES:
        shares.append(left * (surface.found(sight) if plainly else surface.cover(sight)))
        left = left - shares[-1]
    return shares


def flag_of(shares: Sequence[Any], sight: Sight) -> Any:
    """Return the flag of the surface that has most of a pixel. Several models may have one flag."""
    flag = FLAGS[-1]
    for surface, own in zip(SURFACES[::-1], FLAGS[::-1], strict=True):
        share = sum(x for x, other in zip(shares, FLAGS, strict=True) if other == own)
        flag = np.where((share > HALF) | surface.said(sight), own, flag) if own else flag
    return flag


def shapes_of(
    shares: Iterable[Any], sight: Sight, bands: Sequence[tuple[Any, Any]]
) -> list[Kernels]:
    """Return the shapes of some bands, given the wavelength and the reflectance of each."""

    def own(surface: Surface) -> list[Any]:
        return [weight for band in bands for weight in surface.shape(sight, *band)]

    weights, size = lanes.blend(shares, (partial(own, s) for s in SURFACES)), len(Kernels._fields)
    return [Kernels(*weights[k : k + size]) for k in range(0, len(weights), size)]


def modelled_of(shares: Iterable[Any], cosine: Any, wind: Any) -> list[Any]:
    """Return the part of the black-sky and the white-sky albedo that no look can measure."""
    return lanes.blend(shares, (s.modelled and partial(s.modelled, cosine, wind) for s in SURFACES))


def sight_of(result: Arrays, roles: Roles, kernels: Kernels) -> Sight:
    """Return what is left to be seen in a result. Its flags stand for the masks."""
    red, nir, swir, wide = (result.get(f"{SURFACE}{band}", F("nan")) for band in roles)
    snow, water = (flags.has(result["quality_flag"], flag) for flag in (Flag.SNOW, Flag.WATER))
    frozen, nan = result.get("snow_fraction", ONE * snow), F("nan")
    return Sight(red, nir, swir, wide, nan, ONE - water, frozen, nan, nan, ZERO, kernels)


def shares_in(sight: Sight, plainly: bool = False) -> np.ndarray:
    """Return each surface's share of some pixels, along a first axis."""
    return np.array(np.broadcast_arrays(*shares_of(sight, plainly)), F)


@cached(64)
@on_disk
def conversion(sensor: Sensor, choice: Any, modelling: bool) -> broadband.Conversion:
    """Return the conversion for a `broadband.checked` choice, less what is being modelled."""
    found = broadband.conversion(sensor, choice, [surface.conversion for surface in SURFACES])
    measured = ~(MODELLED & modelling)
    return found._replace(
        matrices=found.matrices * measured[:, None, None], errors=found.errors * measured
    )
