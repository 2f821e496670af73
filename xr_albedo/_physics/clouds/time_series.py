"""The test along time: ground follows a smooth course, cloud lies above it and shadow below.

``surface()`` puts each pixel's looks to it, and ``ratio()`` its blocks'. ``brdf()``, which never
holds a whole series, applies its rule to the brightest looks.
"""

from typing import Any

import numpy as np

from xr_albedo._engine.loops import compiled, formula

FEWEST = 4  # looks
_SIGMAS, _WIDEST, _ROUGH = 4.0, 3.0, 1.25  # the last two in units of what is surely no cloud


@formula
def strays(residual: Any, sigma: Any, least: Any) -> Any:
    """Say whether a look is too far from its course. `least` is surely no cloud."""
    return abs(residual) > max(_SIGMAS * sigma, least)


@compiled
def _residuals(y: np.ndarray, basis: np.ndarray, used: np.ndarray, terms: int, work: Any) -> None:
    """Fit the `used` looks, by taking out one term after another. `work` has a row for each."""
    for k in range(terms + 1):
        row = work[k if k < terms else -1]
        for t in range(len(y)):
            row[t] = basis[k, t] if k < terms else y[t]
        for before in range(k):
            product, square = 0.0, 1e-6
            for t in range(len(y)):
                if used[t]:
                    product, square = (
                        product + row[t] * work[before, t],
                        square + work[before, t] ** 2,
                    )
            for t in range(len(y)):
                row[t] -= product / square * work[before, t]


@compiled
def _smallest(values: np.ndarray, among: np.ndarray, share: float, room: np.ndarray) -> float:
    """Return the value below which lies a share of some."""
    count = 0
    for t in range(len(values)):
        if among[t]:
            place = count
            while place and room[place - 1] > values[t]:
                room[place], place = room[place - 1], place - 1
            room[place], count = values[t], count + 1
    return room[min(int(share * count), count - 1)] if count else np.nan


@compiled
def follow(
    y: np.ndarray, basis: np.ndarray, least: np.ndarray, first: int, used: np.ndarray, work: Any
) -> float:
    """Keep in `used` the looks that follow one course. Return their scatter, in units of `least`.

    The course starts with the `first` terms of `basis`, and takes more as there are looks for them.
    It starts among the darker looks, since cloud is commoner than shadow. ``work[-1]`` is left with
    every look's residual, in the same units. With no course, none is kept and the scatter is NaN.
    """
    known, residual, apart, room = used.copy(), work[-1], work[-2], work[-3]
    count, rough = known.sum(), 0.0
    for step in range(6):
        terms = first if step < 4 else min(len(basis), max(first, used.sum() // 4))
        _residuals(y, basis, used, terms, work)
        for t in range(len(y)):
            residual[t] /= least[t]
        middle = _smallest(residual, known, 0.3, room) if step < 3 else 0.0
        for t in range(len(y)):
            apart[t] = abs(residual[t] - middle)
        if step < 3:
            limit = _smallest(apart, known, max(0.5, 3 / count), room)
            for t in range(len(y)):
                used[t] = known[t] and apart[t] <= limit
            continue
        sigma, rough = min(1.48 * _smallest(apart, used, 0.5, room), _WIDEST / _SIGMAS), 0.0
        for t in range(len(y)):
            used[t] = known[t] and not strays(residual[t], sigma, 1.0)
            rough += residual[t] ** 2 if used[t] else 0.0
    rough = np.sqrt(rough / used.sum())
    if not (rough <= _ROUGH and 2 * used.sum() >= count and used.sum() >= FEWEST - 1):
        used[:], rough = False, np.nan
    return rough


@compiled
def follow_each(y: np.ndarray, basis: np.ndarray, least: np.ndarray, first: int) -> np.ndarray:
    """Do as `follow` for each row of `y`, and return which looks are kept. NaN is passed over."""
    used, work = ~np.isnan(y), np.empty((basis.shape[1] + 3, y.shape[1]))
    for p in range(len(y)):
        if used[p].any():
            follow(y[p], basis[p], least[p], first, used[p], work)
    return used
