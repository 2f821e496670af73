"""One aerosol optical depth for a pixel and a day, fitted together with the surface's BRDF.

Haze brightens a low sun far more than a high one. At each of some trial depths, the day's
observations are corrected, and a BRDF from `brdf_family` is fitted to them. The misfit at the top
of the atmosphere and a prior then give each depth its probability. The method and all its constants
are ours.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from xr_albedo._engine.caching import cached
from xr_albedo._engine.loops import compiled, formula
from xr_albedo._physics.surfaces import albedo

TRIAL_DEPTHS = np.array([0, 0.1, 0.22, 0.38, 0.58, 0.82, 1.12, 1.5, 2.0])
DEPTHS = np.arange(0.005, 2, 0.01)  # at which the probability is summed
# One sigma of a reflectance at the top of the atmosphere: a floor, and a share of it. It is mostly
# the BRDF's misfit and no noise, so observations beyond this number add nothing.
NOISE_FLOOR, RELATIVE_MISFIT, INDEPENDENT_OBSERVATIONS = 0.001, 0.004, 10
SHARED_VARIANCE = 0.7  # the part of the variance of a band's BRDF that all bands have in common
DARKEST_ALBEDO = 0.015  # the BRDF of a darker band varies no less than at this albedo
NEGATIVE_ALBEDO_SIGMA = 0.004  # how far below 0 a band's albedo may read
WILDEST_REFLECTANCE = (-2.0, 3.0)  # what too much haze makes of a reflectance is held within these
PRIOR_OFFSET = 0.03  # the prior is Student's t, of three degrees, in log(depth + this)
RARE_DEPTH = 1.1  # anywhere, deeper haze grows rare with the fourth power of its depth
LEAST_SIGMA = (0.06, 0.08)  # a floor and a share of the depth, left however well the day fits
# A day has measured the depth if it narrows the prior to less than this share of its scale, or
# moves it by more than this share. Otherwise the result is only the prior again.
INFORMATIVE_SHARE = 0.75
_DIFFERENCES = 5  # the ways in which a BRDF may differ from the family's mean
_OF_A_BAND = 1 + _DIFFERENCES  # a band's unknowns: its albedo, and those

_under_skylight = formula(albedo.under_skylight)


class TrialBand(NamedTuple):
    """One band's observations, corrected at a trial depth. Each is (observation, pixel)."""

    reflectance: np.ndarray
    transmittance: np.ndarray  # which takes a misfit back to the top of the atmosphere
    diffuse_down: np.ndarray
    diffuse_up: np.ndarray
    weight: np.ndarray  # as `weight_of` gives it


def weight_of(toa_reflectance: np.ndarray, used: np.ndarray) -> np.ndarray:
    """Return 1 / sigma for each (observation, pixel) that is used, and 0 for the others."""
    worth = used * np.sqrt(np.minimum(1, INDEPENDENT_OBSERVATIONS / used.sum(0)), dtype=np.float32)
    return (worth / (NOISE_FLOOR + RELATIVE_MISFIT * np.abs(toa_reflectance))).astype(np.float32)


@compiled
def _add_observations(band: TrialBand, departures: np.ndarray, normal: np.ndarray) -> None:
    """Sum a band's normal equations. The last row and column are for the reflectance itself."""
    pixels, (low, high) = normal.shape[2], WILDEST_REFLECTANCE
    row = np.empty((_OF_A_BAND + 1, pixels), np.float32)
    for t in range(len(band.weight)):
        down, up = band.diffuse_down[t], band.diffuse_up[t]
        transmittance, weight = band.transmittance[t], band.weight[t]
        for k in range(_OF_A_BAND):
            direct, from_sun, to_sensor = (
                departures[0, k, t],
                departures[1, k, t],
                departures[2, k, t],
            )
            for p in range(pixels):
                seen = _under_skylight(direct[p], from_sun[p], to_sensor[p], 0.0, down[p], up[p])
                term = (seen + (k == 0)) * transmittance[p] * weight[p]
                row[k, p] = 0 if np.isnan(term) else term
        for p in range(pixels):
            value = band.reflectance[t, p]
            value = low if np.isnan(value) else min(max(value, low), high)
            term = value * transmittance[p] * weight[p]
            row[_OF_A_BAND, p] = 0 if np.isnan(term) else term
        for i in range(_OF_A_BAND + 1):
            for j in range(i, _OF_A_BAND + 1):
                total = normal[i if i < _OF_A_BAND else -1, j if j < _OF_A_BAND else -1]
                for p in range(pixels):
                    total[p] += np.float64(row[i, p]) * row[j, p]


@compiled
def _eliminate(normal: np.ndarray, count: int, determinant: np.ndarray) -> None:
    """Integrate the first unknowns out of an upper triangle, by Gauss's elimination, in place."""
    for k in range(count):
        pivot = normal[k, k]
        for p in range(len(determinant)):
            determinant[p], pivot[p] = determinant[p] * pivot[p], 1 / pivot[p]
        for i in range(k + 1, len(normal)):
            for j in range(i, len(normal)):
                entry, left, right = normal[i, j], normal[k, i], normal[k, j]
                for p in range(len(determinant)):
                    entry[p] -= left[p] * pivot[p] * right[p]


def misfit(bands: Sequence[TrialBand], departures: np.ndarray) -> np.ndarray:
    """Return each pixel's chi squared at one trial depth, and the log determinant of its fit.

    Their sum is -2 log of the depth's likelihood, with the surface integrated out. The determinant
    counts because a darker ground can vary less: without it, haze is underrated.

    A band is ``albedo (1 + mean + Σ x_k difference_k)``, where each x has a sigma of 1 and is
    partly shared among the bands. In the normal equations the unknowns are, in order: the band's
    albedo, its five x, and the five shared parts. Pixels lie along the last axis.

    Parameters
    ----------
    bands
        The observations at that depth.
    departures
        The mean and the differences at their angles, from `brdf_family.departures`.
    """
    pixels = departures.shape[-1]
    own, shared = 1 + np.arange(_DIFFERENCES), _OF_A_BAND + np.arange(_DIFFERENCES)
    common, determinant = np.zeros((_DIFFERENCES + 1, _DIFFERENCES + 1, pixels)), np.ones(pixels)
    common[own - 1, own - 1] = 1 / SHARED_VARIANCE
    for band in bands:
        normal = np.zeros((_OF_A_BAND + _DIFFERENCES + 1,) * 2 + (pixels,))
        _add_observations(band, departures, normal)
        normal[0, 0] += 1e-6  # for a band that has no observation
        # The differences are in proportion to the albedo, which the mean BRDF alone gives nearly.
        rough_albedo = normal[0, -1] / normal[0, 0]
        normal[1:_OF_A_BAND] *= np.maximum(rough_albedo, DARKEST_ALBEDO)
        normal[:_OF_A_BAND, 1:_OF_A_BAND] *= np.maximum(rough_albedo, DARKEST_ALBEDO)
        normal[-1, -1] += (np.minimum(rough_albedo, 0) / NEGATIVE_ALBEDO_SIGMA) ** 2
        # The prior: (x - shared)² / (1 - SHARED_VARIANCE).
        normal[own, own] += 1 / (1 - SHARED_VARIANCE)
        normal[own, shared] = -1 / (1 - SHARED_VARIANCE)
        normal[shared, shared] = 1 / (1 - SHARED_VARIANCE)
        _eliminate(normal, _OF_A_BAND, determinant)
        common += normal[_OF_A_BAND:, _OF_A_BAND:]
    _eliminate(common, _DIFFERENCES, determinant)
    return np.array([common[-1, -1], np.log(determinant)])


@cached()
def _interpolation() -> np.ndarray:
    """Return the matrix from `TRIAL_DEPTHS` to `DEPTHS`: a blend of the two nearest parabolas."""
    matrix = np.zeros((len(DEPTHS), len(TRIAL_DEPTHS)))
    cell = np.searchsorted(TRIAL_DEPTHS, DEPTHS) - 1
    fraction = (DEPTHS - TRIAL_DEPTHS[cell]) / np.diff(TRIAL_DEPTHS)[cell]
    for shift, share in ((-1, 1 - fraction), (0, fraction)):
        nodes = np.clip(cell + shift, 0, len(TRIAL_DEPTHS) - 3)[:, None] + np.arange(3)
        for k in range(3):  # Lagrange's polynomials
            own, others = TRIAL_DEPTHS[nodes[:, [k]]], TRIAL_DEPTHS[np.delete(nodes, k, 1)]
            weight = ((DEPTHS[:, None] - others) / (own - others)).prod(1)
            matrix[np.arange(len(DEPTHS)), nodes[:, k]] += share * weight
    return matrix


def posterior_depth(
    misfits: np.ndarray, observations: np.ndarray, bands: int, prior: np.ndarray, scale: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return each pixel's mean depth by Bayes's rule, and its sigma; NaN if the day told nothing.

    Parameters
    ----------
    misfits
        What `misfit` gives at each of `TRIAL_DEPTHS`, along a first axis.
    observations, bands
        How many were fitted.
    prior, scale
        The depth that was expected, and the prior's scale in the logarithm.
    """
    chi_squared, log_determinant = (_interpolation() @ x for x in misfits.swapaxes(0, 1))
    # A day that fits no depth well is noisier than was thought.
    freedom = (np.minimum(observations, INDEPENDENT_OBSERVATIONS) - 1.0) * bands
    cost = chi_squared / np.maximum(1, chi_squared.min(0) / freedom) + log_determinant
    likelihood = np.exp(np.maximum(0.5 * (cost.min(0) - cost), -40), dtype=np.float32)

    logs = np.log(DEPTHS + PRIOR_OFFSET, dtype=np.float32)[:, None]
    t = (logs - np.log(np.maximum(prior, 0) + PRIOR_OFFSET, dtype=np.float32)) / scale
    density = 1 / ((DEPTHS + PRIOR_OFFSET) * (1 + (DEPTHS / RARE_DEPTH) ** 4))
    chance = likelihood / (1 + t**2 / 3) ** 2

    # The mean and the mean square of the depth, and of its logarithm.
    powers = np.array([DEPTHS**0, DEPTHS, DEPTHS**2, logs[:, 0], logs[:, 0] ** 2])
    total, *sums = (powers * density) @ chance
    depth, square, log_depth, log_square = np.array(sums) / total
    narrowed = log_square - log_depth**2 < (INFORMATIVE_SHARE * scale) ** 2
    shift = log_depth - np.log(np.maximum(prior, 0) + PRIOR_OFFSET)
    depth_found = np.where(narrowed | (np.abs(shift) > INFORMATIVE_SHARE * scale), depth, np.nan)
    sigma = np.sqrt(np.maximum(square - depth**2, 0))
    return depth_found, np.hypot(sigma, LEAST_SIGMA[0] + LEAST_SIGMA[1] * depth_found)
