"""The shapes that snow-free ground may have, as a mean and five independent ways to differ from it.

A fit that knows only Ross-Li's kernels takes any other shape for haze. So the family is half
Ross-Li and half RPV (Rahman et al. 1993), and three terms after RPV's factors join the two kernels.
"""

import numpy as np

from xr_albedo._engine.caching import cached
from xr_albedo._physics.maths import F
from xr_albedo._physics.surfaces import ross_li
from xr_albedo._physics.surfaces.sand import DUNES

# Ours. Ross-Li's weights over the white-sky albedo; RPV's level, asymmetry and bowl.
_MEAN, _SPREAD = (0.48, 0.14), (0.27, 0.075)
_RPV = (0.02, 0.35), (-0.22, 0.0), (0.55, 1.0)
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(24)
_COSINES = (_NODES + 1) / 2
_ZENITHS = np.degrees(np.arccos(_COSINES))


def _terms(sun: np.ndarray, view: np.ndarray, azimuth: np.ndarray) -> np.ndarray:
    """Return the two kernels, then the bowl, the phase's cosine and the hot spot."""
    volume, geometric, _ = ross_li.kernels(sun, view, azimuth)
    s, v, a = (np.radians(x, dtype=F) for x in (sun, view, azimuth))
    cos_s, cos_v, tan_s, tan_v = np.cos(s), np.cos(v), np.tan(s), np.tan(v)
    along = tan_s * tan_v * np.cos(a)
    bowl, phase = -np.log(cos_s * cos_v * (cos_s + cos_v)), cos_s * cos_v * (1 + along)
    hot = 1 / (1 + np.sqrt(np.abs(tan_s * tan_s + tan_v * tan_v - 2 * along)))
    return np.array(np.broadcast_arrays(volume, geometric, bowl, phase, hot))


def _over_sky(values: np.ndarray) -> np.ndarray:
    """Integrate over the last two axes, which are the nodes in zenith and azimuth."""
    return values @ (_WEIGHTS / 2) @ (_WEIGHTS * _COSINES)


@cached()
def _family() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the weights of the terms in each member, their white-sky values, and their series."""
    terms = _terms(_ZENITHS[:, None, None], _ZENITHS[:, None], 180 * _COSINES).astype(float)
    black = _over_sky(terms)
    white, high = black @ (_WEIGHTS * _COSINES), _ZENITHS < 85
    level, g, k = (
        x.reshape(-1, 1, 1, 1)
        for x in np.meshgrid(*(np.linspace(*ends, 11)[1::2] for ends in _RPV))
    )
    rpv = np.exp((1 - k) * terms[2]) * (1 + (1 - level) * terms[4])
    rpv /= (1 + g * g + 2 * g * terms[3]) ** 1.5
    rpv = rpv / (_over_sky(rpv) @ (_WEIGHTS * _COSINES))[:, None, None, None] - 1
    # Fitted over the angles at which a geostationary satellite sees the ground.
    by_zenith = np.gradient(-_ZENITHS)
    weight = np.einsum("s,v,a", by_zenith * (_ZENITHS < 75), by_zenith * (_ZENITHS < 62), _WEIGHTS)
    root = np.sqrt(weight).ravel()
    design = ((terms.reshape(5, -1) - white[:, None]) * root).T
    fitted = np.linalg.lstsq(design, (rpv.reshape(len(rpv), -1) * root).T)[0]
    mean, spread = np.pad(_MEAN, (0, 3)), np.pad(_SPREAD, (0, 3))
    apart = (fitted.mean(1) - mean) / 2
    covariance = (np.cov(fitted) + np.diag(spread**2)) / 2 + np.outer(apart, apart)
    dunes = np.pad(DUNES[:2], (0, 3)) / ross_li.relative(DUNES, ross_li.WHITE)
    members = np.vstack([mean + apart, np.linalg.cholesky(covariance).T, dunes])
    series = members @ np.polyfit(np.sqrt(_COSINES[high]), (black.T - white)[high], 4).T
    return members.astype(F), white.astype(F), series.astype(F)


def seen(sun: np.ndarray, view: np.ndarray, azimuth: np.ndarray, dunes: np.ndarray) -> np.ndarray:
    """Return the mean shape and one sigma of each difference, less their white-sky albedos.

    `dunes` moves the mean, from 0 to 1 of the way to their shape.
    The first axis holds the reflectance, and the black-sky albedos at the sun's and view's zenith.
    """
    members, white, series = _family()
    direct = np.tensordot(members, (_terms(sun, view, azimuth).T - white).T, 1)
    black = (
        [ross_li.integral(c, np.cos(np.radians(x, dtype=F))) for c in series] for x in (sun, view)
    )
    found = np.array([direct, *black])
    found[:, 0] += dunes * (found[:, -1] - found[:, 0])
    return found[:, :-1].copy()
