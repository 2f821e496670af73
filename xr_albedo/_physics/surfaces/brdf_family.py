"""The BRDFs that snow-free ground may have: a mean, and five independent ways to differ from it.

A fit that knows only Ross-Li's kernels takes any other shape for haze. So the family is half
Ross-Li and half RPV (Rahman et al. 1993), and three terms after RPV's factors join the two kernels.
"""

from typing import NamedTuple

import numpy as np

from xr_albedo._engine.caching import cached
from xr_albedo._physics.maths import polynomial
from xr_albedo._physics.surfaces import ross_li
from xr_albedo._physics.surfaces.sand import DUNES

# Ours. The mean and one sigma of Ross-Li's two weights, over the white-sky albedo.
ROSS_LI_MEAN, ROSS_LI_SPREAD = (0.48, 0.14), (0.27, 0.075)
# Ours. The ranges of RPV's hot spot parameter, its asymmetry and its Minnaert exponent.
RPV_RANGES = (0.02, 0.35), (-0.22, 0.0), (0.55, 1.0)
# The zeniths of the sun and the view under which a geostationary satellite sees most ground.
FITTED_SOLAR_ZENITH, FITTED_SENSOR_ZENITH = 75, 62
_TERMS = 5
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(24)
_COSINES = (_NODES + 1) / 2
_ZENITHS = np.degrees(np.arccos(_COSINES))


class _Family(NamedTuple):
    members: np.ndarray  # (member, term): the mean, one sigma of each difference, and the dunes
    white_sky: np.ndarray  # of each term
    black_sky: np.ndarray  # (member, power): polynomials in the root of a zenith's cosine


def _terms(
    kernels: ross_li.Kernels, sun: np.ndarray, view: np.ndarray, azimuth: np.ndarray
) -> np.ndarray:
    """Return the two kernels, and then RPV's bowl, the phase angle's cosine and its hot spot."""
    sun, view, azimuth = (np.radians(x, dtype=np.float32) for x in (sun, view, azimuth))
    cos_sun, cos_view, tan_sun, tan_view = np.cos(sun), np.cos(view), np.tan(sun), np.tan(view)
    in_plane = tan_sun * tan_view * np.cos(azimuth)
    bowl = -np.log(cos_sun * cos_view * (cos_sun + cos_view))
    cos_phase = cos_sun * cos_view * (1 + in_plane)
    hot_spot = 1 / (1 + np.sqrt(np.abs(tan_sun**2 + tan_view**2 - 2 * in_plane)))
    return np.array(np.broadcast_arrays(*kernels[:2], bowl, cos_phase, hot_spot))


def _over_sky(values: np.ndarray) -> np.ndarray:
    """Integrate over the last two axes, which are the nodes in zenith and azimuth."""
    return values @ (_WEIGHTS / 2) @ (_WEIGHTS * _COSINES)


def _rpv_in_terms(terms: np.ndarray, white_sky: np.ndarray) -> np.ndarray:
    """Return the terms' weights that best give each of some RPV models, over its white-sky albedo.

    RPV is ``exp((1 - k) bowl) (1 + (1 - rho) hot_spot) / (1 + g² + 2 g cos ξ)^1.5``.
    """
    grid = np.meshgrid(*(np.linspace(*ends, 11)[1::2] for ends in RPV_RANGES))
    rho, g, k = (x.reshape(-1, 1, 1, 1) for x in grid)
    _, _, bowl, cos_phase, hot_spot = terms
    rpv = (
        np.exp((1 - k) * bowl) * (1 + (1 - rho) * hot_spot) / (1 + g**2 + 2 * g * cos_phase) ** 1.5
    )
    rpv = rpv / (_over_sky(rpv) @ (_WEIGHTS * _COSINES))[:, None, None, None] - 1
    step = np.gradient(-_ZENITHS)
    suns, views = step * (_ZENITHS < FITTED_SOLAR_ZENITH), step * (_ZENITHS < FITTED_SENSOR_ZENITH)
    root = np.sqrt(np.einsum("s,v,a", suns, views, _WEIGHTS)).ravel()
    design = ((terms.reshape(_TERMS, -1) - white_sky[:, None]) * root).T
    return np.linalg.lstsq(design, (rpv.reshape(len(rpv), -1) * root).T)[0]


@cached()
def _family() -> _Family:
    angles = _ZENITHS[:, None, None], _ZENITHS[:, None], 180 * _COSINES
    terms = _terms(ross_li.kernels_at(*angles), *angles).astype(float)
    black_sky = _over_sky(terms)
    white_sky = black_sky @ (_WEIGHTS * _COSINES)
    rpv = _rpv_in_terms(terms, white_sky)
    # The mean and the covariance of an even mixture of the two kinds.
    mean, spread = np.pad(ROSS_LI_MEAN, (0, 3)), np.pad(ROSS_LI_SPREAD, (0, 3))
    half_gap = (rpv.mean(1) - mean) / 2
    covariance = (np.cov(rpv) + np.diag(spread**2)) / 2 + np.outer(half_gap, half_gap)
    dunes = np.pad(DUNES[:2], (0, 3)) / ross_li.relative_reflectance(DUNES, ross_li.WHITE_SKY)
    members = np.vstack([mean + half_gap, np.linalg.cholesky(covariance).T, dunes])
    high = _ZENITHS < 85
    polynomials = np.polyfit(np.sqrt(_COSINES[high]), (black_sky.T - white_sky)[high], 4)
    return _Family(*(x.astype(np.float32) for x in (members, white_sky, members @ polynomials.T)))


def departures(
    kernels: ross_li.Kernels,
    solar_zenith: np.ndarray,
    sensor_zenith: np.ndarray,
    relative_azimuth: np.ndarray,
    sand_share: np.ndarray,
) -> np.ndarray:
    """Return how far each member of the family lies from its white-sky albedo, as a share of that.

    Parameters
    ----------
    kernels, solar_zenith, sensor_zenith, relative_azimuth
        Of the observations. The angles are in degrees.
    sand_share
        From 0 to 1, how far the mean is moved toward the BRDF of dunes.

    Returns
    -------
    Along the first axis: the reflectance, and the black-sky albedos at the sun's and at the view's
    zenith. Along the second: the mean, and one sigma of each of the five differences.
    """
    family = _family()
    terms = _terms(kernels, solar_zenith, sensor_zenith, relative_azimuth)
    paths = [np.tensordot(family.members, (terms.T - family.white_sky).T, 1)]
    for zenith in (solar_zenith, sensor_zenith):
        root = np.sqrt(np.cos(np.radians(zenith, dtype=np.float32)))
        paths.append(np.array([polynomial(member, root) for member in family.black_sky]))
    found = np.array(paths)
    found[:, 0] += sand_share * (found[:, -1] - found[:, 0])
    return found[:, :-1].copy()
