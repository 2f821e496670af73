"""How reflectance follows the angles among a period's observations, in a form that can be pooled.

The model is that of Rahman et al. (1993), made linear in the logarithm:
``ln R = level + Σ c x``, with three terms x of the angles. Under a low sun it stays much nearer to
real ground than the Ross-Li kernels do. How R varies *within* a period gives the shape c, whatever
the level was then.
"""

from typing import NamedTuple

import numpy as np

from xr_albedo._engine.arrays import Field
from xr_albedo._physics.geometry import ViewingGeometry


class Terms(NamedTuple):
    """One number for each term of the model."""

    bowl: (
        Field  # -ln(μs μv (μs + μv)), for the zeniths' cosines: Minnaert's rise toward the horizon
    )
    phase: Field  # the cosine of the phase angle
    hot_spot: Field  # 1 / (1 + G), where G is the distance between the two zeniths' tangents


# Ours: one sigma of ln R about the model; a middling shape of snow-free land; and its spread.
NOISE = 0.025
USUAL_SHAPE, SHAPE_SPREAD = Terms(0.15, 0.2, 0.4), Terms(0.2, 0.3, 0.4)
PAIRS = ((0, 1), (0, 2), (1, 2))
# The statistics of a period's observations: the terms' means, standard deviations and correlations,
# and the covariance of ln R with each term, over that term's deviation.
MEANS, SPREADS, RESPONSES = (
    tuple(f"{term}_{statistic}" for term in Terms._fields)
    for statistic in ("mean", "spread", "response")
)
CORRELATIONS = tuple(f"{Terms._fields[i]}_{Terms._fields[j]}_correlation" for i, j in PAIRS)
STATISTICS = ("reflectance", *MEANS, *SPREADS, *CORRELATIONS, *RESPONSES)  # first: exp(mean ln R)


def terms_of(geometry: ViewingGeometry) -> Terms:
    """Return the terms of an observation."""
    cosines = geometry.cos_sun * geometry.cos_view
    tan_sun, tan_view = geometry.sin_sun / geometry.cos_sun, geometry.sin_view / geometry.cos_view
    # cos ξ = μs μv (1 + tan θs tan θv cos φ), which gives the last term of G².
    apart = tan_sun**2 + tan_view**2 - 2 * (geometry.cos_phase / cosines - 1)
    return Terms(
        -np.log(cosines * (geometry.cos_sun + geometry.cos_view)),
        geometry.cos_phase,
        1 / (1 + np.sqrt(np.maximum(apart, 0))),
    )


def normal_equations(
    statistics: dict[str, np.ndarray], count: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return ``A = n cov(x, x) / NOISE²`` and ``b = n cov(x, ln R) / NOISE²``, along last axes.

    The shape is the solution of ``A c = b``. The equations of different periods add up.
    """
    spread, response = (
        np.stack([statistics[k] for k in names], -1) for names in (SPREADS, RESPONSES)
    )
    correlation = np.ones((*spread.shape, len(SPREADS)), spread.dtype)
    for (i, j), name in zip(PAIRS, CORRELATIONS, strict=True):
        correlation[..., i, j] = correlation[..., j, i] = statistics[name]
    weighted = spread * count[..., None] / NOISE**2
    return weighted[..., None] * correlation * spread[..., None, :], weighted * response
