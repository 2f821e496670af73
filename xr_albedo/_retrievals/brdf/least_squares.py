"""Fits kernel weights to many looks, from sums that can be gathered chunk by chunk.

A missed cloud cannot be told until there is a fit, and a second pass would keep the whole series
in memory. So the few brightest looks are held back from the sums, and tried against the fit at
the end. Which they are does not depend on the order in which the looks come.
"""

from typing import Any, NamedTuple

import numpy as np

from xr_albedo._engine import memory
from xr_albedo._engine.loops import compiled, formula
from xr_albedo._physics.clouds.time_series import strays
from xr_albedo._physics.surfaces.mixture import SPREADS
from xr_albedo._physics.surfaces.ross_li import Kernels

HELD = 4
# A look is a row: its brightness against the prior, its weight, its solar zenith, the wind, whether
# it is flagged as snow and as water, and each surface's share. Then, for each band: the
# reflectance, the two kernels that are fitted, and the prior's three weights.
BRIGHTNESS, WEIGHT, ZENITH, WIND, SNOW, WATER, SHARES = range(7)
BANDS, PER_BAND = SHARES + len(SPREADS), 6
COUNT = BRIGHTNESS  # in a tally, which is the sum of the rows' entries before `BANDS`
# A band's moments are the upper triangle of (1, vol, geo, y) squared, a count, and the priors.
LOOKS, PRIOR, _MOMENTS = 10, 11, 14
SCATTER = 9  # a fit is the three weights, the upper triangle of their covariance, and this
_NOISE, _RELATIVE_NOISE = 0.002, 0.02  # one sigma of a look at nadir, until the residuals say more
_TRUST = 2.0  # how many looks' worth of belief that is
_TAILS = 2.0  # the prior's degrees of freedom
_LEAST_CLOUD = 0.02  # in reflectance


class Sums(NamedTuple):
    """By pixel: the normal equations of the looks that are in, and the rows that are held back."""

    moments: np.ndarray  # (pixel, band, moment)
    tally: np.ndarray  # (pixel, BANDS)
    held: np.ndarray  # (pixel, HELD, row), brightest first; NaN brightness is an empty place


def empty(pixels: int, bands: int, looks: int) -> Sums:
    """Return sums with room to hold back as many as can be among `looks`."""
    held = memory.empty((pixels, min(HELD, looks), BANDS + PER_BAND * bands), np.float32)
    held[:] = np.nan
    return Sums(np.zeros((pixels, bands, _MOMENTS)), np.zeros((pixels, BANDS), np.float32), held)


@formula
def _count_in(moments: np.ndarray, tally: np.ndarray, look: np.ndarray) -> None:
    """Add a look to one pixel's sums."""
    tally[COUNT] += 1
    for column in range(WEIGHT, BANDS):
        tally[column] += look[column]
    for band in range(len(moments)):
        at, n = BANDS + PER_BAND * band, 0
        v = (1.0, np.float64(look[at + 1]), np.float64(look[at + 2]), np.float64(look[at]))
        if np.isnan(look[at]):
            continue
        for a in range(4):
            for b in range(a, 4):
                moments[band, n] += look[WEIGHT] * v[a] * v[b]
                n += 1
        moments[band, LOOKS] += 1
        for k in range(3):
            moments[band, PRIOR + k] += look[at + 3 + k]


@compiled
def add(sums: Sums, pixels: np.ndarray, rows: np.ndarray) -> None:
    """Take in some pixels' looks, as (pixel, look, row), but for pixel -1 and NaN brightness."""
    moments, tally, held = sums
    room = held.shape[1]
    for n, k in np.ndindex(rows.shape[:2]):
        p, brightness, place = pixels[n], rows[n, k, BRIGHTNESS], room
        if p < 0 or np.isnan(brightness):
            continue
        while place and not held[p, place - 1, BRIGHTNESS] >= brightness:
            place -= 1
        dimmest = rows[n, k] if place == room else held[p, room - 1]
        if not np.isnan(dimmest[BRIGHTNESS]):
            _count_in(moments[p], tally[p], dimmest)
        for column in range(held.shape[2] if place < room else 0):
            for lower in range(room - 1, place, -1):
                held[p, lower, column] = held[p, lower - 1, column]
            held[p, place, column] = rows[n, k, column]


def merge(parts: list[Sums], counting: list[np.ndarray]) -> Sums:
    """Return the sums of all the looks in `parts`, in the pixels where each is `counting`."""
    pixels, bands, _ = parts[0].moments.shape
    sums = empty(pixels, bands, sum(part.held.shape[1] for part in parts))
    for part, own in zip(parts, counting, strict=True):
        np.add(sums.moments, part.moments, out=sums.moments, where=own[:, None, None])
        np.add(sums.tally, part.tally, out=sums.tally, where=own[:, None])
        held = np.require(part.held, requirements=["C", "W"])
        add(sums, np.where(own, np.arange(pixels), -1), held)
    return sums


@formula
def _symmetric_inverse(
    a: float, b: float, c: float, d: float, e: float, f: float
) -> tuple[float, ...]:
    """Invert a symmetric 3 x 3 matrix, from and to its upper triangle."""
    i, j, k = d * f - e * e, c * e - b * f, b * e - c * d
    s = 1 / (a * i + b * j + c * k)
    return s * i, s * j, s * k, s * (a * f - c * c), s * (b * c - a * e), s * (a * d - b * b)


@compiled
def _fit(m: np.ndarray, spread: Kernels, out: np.ndarray) -> None:
    """Put a band's fit in `out`, from its moments.

    The prior pulls the shape toward its own, and leaves the brightness free. Its tails are
    Student's: it lets go of a surface, such as a forest, that is plainly unlike it.
    """
    ii, iv, ig, iy, vv = m[0], m[1], m[2], m[3], m[4]
    vg, vy, gg, gy, yy = m[5], m[6], m[7], m[8], m[9]
    volume, geometric = m[PRIOR] / m[LOOKS], m[PRIOR + 1] / m[LOOKS]
    along = ii + 2 * (volume * iv + geometric * ig + volume * geometric * vg)
    size = max(
        (iy + volume * vy + geometric * gy) / (along + volume**2 * vv + geometric**2 * gg), 0.01
    )
    variance = expected = (_NOISE + _RELATIVE_NOISE * size) ** 2
    sigma_v, sigma_g, widening = spread.volume * size, spread.geometric * size, 1.0
    for _ in range(5):
        pull_v, pull_g = variance / (widening * sigma_v**2), variance / (widening * sigma_g**2)
        a = ii + pull_v * volume**2 + pull_g * geometric**2
        b, c = iv - pull_v * volume, ig - pull_g * geometric
        inverse = _symmetric_inverse(a, b, c, vv + pull_v, vg, gg + pull_g)
        iso = inverse[0] * iy + inverse[1] * vy + inverse[2] * gy
        vol = inverse[1] * iy + inverse[3] * vy + inverse[4] * gy
        geo = inverse[2] * iy + inverse[4] * vy + inverse[5] * gy
        out[0], out[1], out[2], out[SCATTER] = iso, vol, geo, np.sqrt(variance)
        for k in range(6):
            out[3 + k] = inverse[k] * variance
        misfit = yy - 2 * (iso * iy + vol * vy + geo * gy) + iso**2 * ii + vol**2 * vv + geo**2 * gg
        misfit += 2 * (iso * vol * iv + iso * geo * ig + vol * geo * vg)
        variance = (_TRUST * expected + max(misfit, 0)) / (_TRUST + max(m[LOOKS] - 3, 0))
        away = ((vol - volume * iso) / sigma_v) ** 2 + ((geo - geometric * iso) / sigma_g) ** 2
        widening = max((_TAILS + away) / (_TAILS + 2), 1.0)


@formula
def predicted(fit: np.ndarray, volume: Any, geometric: Any) -> tuple[Any, Any]:
    """Return a fit's value for two kernels, and its variance. The fit lies along the first axis."""
    variance = fit[3] + volume**2 * fit[6] + geometric**2 * fit[8]
    variance += 2 * (volume * fit[4] + geometric * fit[5] + volume * geometric * fit[7])
    return fit[0] + volume * fit[1] + geometric * fit[2], variance


@formula
def _spread(tally: np.ndarray) -> Kernels:
    volume = geometric = 0.0
    for k in range(len(SPREADS)):
        share = tally[SHARES + k] / tally[COUNT]
        volume, geometric = volume + share * SPREADS[k, 0], geometric + share * SPREADS[k, 1]
    return Kernels(volume, geometric, 0.0)


@compiled
def solve(sums: Sums, fits: np.ndarray) -> None:
    """Fill in each pixel's fit by band. The held looks that agree with it join the sums."""
    for p in range(len(fits)):
        moments, tally, held, waiting = sums.moments[p], sums.tally[p], sums.held[p], 0
        while waiting < len(held) and not np.isnan(held[waiting, BRIGHTNESS]):
            waiting += 1
        doubted = (int(tally[COUNT]) + waiting - 1) // 2  # most looks are taken to be clear
        for k in range(waiting - 1, -1, -1):  # the dimmest first
            if k < doubted and tally[COUNT]:
                _fit(moments[0], _spread(tally), fits[p, 0])
                value, variance = predicted(fits[p, 0], held[k, BANDS + 1], held[k, BANDS + 2])
                sigma = np.sqrt(variance + fits[p, 0, SCATTER] ** 2 / held[k, WEIGHT])
                if held[k, BANDS] > value and strays(held[k, BANDS] - value, sigma, _LEAST_CLOUD):
                    continue
            _count_in(moments, tally, held[k])
        fits[p] = np.nan
        for band in range(len(moments) if tally[COUNT] else 0):
            _fit(moments[band], _spread(tally), fits[p, band])
