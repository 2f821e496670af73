"""Open water. Its albedo is modelled: it is mostly glint, which a look misses or is blinded by."""

from typing import Any

import numpy as np

from xr_albedo._definitions.flags import Flag
from xr_albedo._physics.maths import HALF, ZERO, F, exp, known, ramp
from xr_albedo._physics.surfaces import sea_surface
from xr_albedo._physics.surfaces.land import LAND
from xr_albedo._physics.surfaces.model import Sight, Surface, at_sea
from xr_albedo._physics.surfaces.ross_li import ISOTROPIC
from xr_albedo._physics.surfaces.sea_surface import INDEX

_FACTOR = tuple(map(F, (0.0152, -1.7873, 6.8972, -8.5778, 4.071, -7.6446)))
_EXPONENT = tuple(map(F, (0.1643, -7.8409, -3.5639, -2.3588, 10.0538)))
_FROM_WITHIN, _FOAM = F(0.006), F(0.55)
# In the near-infrared: where a share starts, and where it is whole.
_BLACK, _DARK, _FALLING = (F(0.06), F(0.04)), (F(0.12), F(0.08)), (F(0.01), F(-0.01))
_MOST_GLINT = F(0.1)  # that is allowed for with no mask, as land may be just as bright


def jin_direct(cosine: Any, slope: Any) -> Any:
    """Return the surface's albedo for direct light: Fresnel's, less what waves change."""
    p, q, c = _FACTOR, _EXPONENT, cosine
    factor = p[0] + c * (p[1] + c * (p[2] + c * p[3])) + slope * (p[4] + p[5] * c)
    exponent = q[0] + c * (q[1] + c * q[2]) + slope * (q[3] + q[4] * c)
    return sea_surface.fresnel(c) - factor * exp(exponent)


def jin_diffuse(slope: Any) -> Any:
    """Return the surface's albedo for the light of a clear sky."""
    return F(-0.1482) - F(0.012) * slope + F(0.1608) * INDEX - F(0.0244) * INDEX * slope


def whitecaps(wind: Any) -> Any:
    """Return the share of foam. Jin's 2.95e-6 W^3.52 is this within 2 % from 4 to 30 m/s."""
    return F(3.09e-6) * wind * wind * wind * np.sqrt(wind)


def _albedos(cosine: Any, wind: Any) -> tuple[Any, Any]:
    """Return black-sky and white-sky albedo by Jin et al. (2011), equations 15 to 17."""
    wind = sea_surface.usable(wind)
    slope, foam = np.sqrt(sea_surface.slope_variance(wind)), whitecaps(wind)
    black, white = jin_direct(cosine, slope) + _FROM_WITHIN, jin_diffuse(slope) + _FROM_WITHIN
    return black + foam * (_FOAM - black), white + foam * (_FOAM - white)


def _cover(s: Sight) -> Any:
    """Water is darker than any land in the near-infrared, or dark and darker than in the red."""
    glint = np.minimum(sea_surface.MARGIN * s.glint, _MOST_GLINT)
    dark = ramp(s.nir - glint, *_DARK) * ramp(s.nir - s.red - F(0.15) * glint, *_FALLING)
    seen = np.maximum(ramp(known(s.nir, s.wide), *_BLACK), dark)
    return np.maximum(at_sea(s), np.where(s.land_mask >= HALF, ZERO, seen))


def _found(s: Sight) -> Any:
    seen = (known(s.nir, s.wide) < F(0.04)) | ((s.nir < F(0.1)) & (s.nir < s.red))
    return (at_sea(s) > HALF) | (seen & ~(s.land_mask >= HALF))


WATER = Surface(
    flag=Flag.WATER,
    cover=_cover,
    shape=lambda sight, wavelength, reflectance: ISOTROPIC,
    spread=LAND.spread,
    error=0.2,  # about how far it lies from the fits to aircraft and ship data
    conversion=LAND.conversion,
    modelled=_albedos,
    valid=(-0.03, 10.0),  # from too much aerosol taken away, to the heart of the glint
    found=_found,
)
