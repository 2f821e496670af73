"""The test along time: ground follows a smooth course, cloud lies above it and shadow below.

``surface()`` puts each pixel's observations to it, and ``ratio()`` its blocks'. ``brdf()``, which
never holds a whole series, applies its rule for an outlier to the brightest observations.

Residuals are in units of a `tolerance`: the largest departure that is surely no cloud. All the
limits are ours.
"""

import numpy as np

from xr_albedo._definitions.flags import UNUSUALLY_BRIGHT, Flag
from xr_albedo._engine.loops import compiled, formula

FEWEST_FOR_A_COURSE = 4  # observations
FEWEST_TO_TEST = FEWEST_FOR_A_COURSE + 1
OUTLIER_SIGMAS = 4.0
WIDEST_LIMIT = 3.0  # tolerances: however noisy the course, what is further off is an outlier
ROUGHEST_COURSE = 1.25  # tolerances, as an RMS: what scatters more is no course of clear ground
SIGMA_PER_MEDIAN_DEVIATION = 1.48  # of a normal distribution
DARK_QUANTILE = 0.3  # of the residuals, about which the fit starts: cloud is commoner than shadow
OBSERVATIONS_PER_TERM = 4
# The tolerance, as a reflectance and a share of the darkest observation: within a day, and from day
# to day, when the haze and the view change too. It widens as the sun's cosine falls through these.
WITHIN_A_DAY, BETWEEN_DAYS, LOW_SUN_COSINES = (0.008, 0.02), (0.02, 0.07), (0.4, 0.1)
# No cloud keeps so steady a course, in tolerances, for so many hours and this share of them.
STEADY_COURSE, STEADY_HOURS, STEADY_SHARE = 0.35, 3, 2 / 3
# A course as smooth as this, in tolerances, is ground even if it bends more than the first terms
# can follow, as in a thaw or near the hot spot; or if it is brighter than the maps expect.
SMOOTH_COURSE = 0.6

_POSSIBLY_CLOUD, _BRIGHT, _DARK = map(
    int, (Flag.POSSIBLY_CLOUD, Flag.CLOUD_IN_TIME, Flag.CLOUD_SHADOW)
)
_UNUSUAL = int(UNUSUALLY_BRIGHT)
_NOT_TESTED = int(Flag.CLOUD | Flag.WATER | Flag.NIGHT | Flag.INVALID_INPUT | Flag.OBLIQUE_VIEW)


@formula
def is_outlier(residual: float, sigma: float, tolerance: float) -> bool:
    """Say whether an observation is too far from its course, given the course's scatter."""
    return abs(residual) > max(OUTLIER_SIGMAS * sigma, tolerance)


@compiled
def _least_squares(
    values: np.ndarray, basis: np.ndarray, terms: int, used: np.ndarray, residual: np.ndarray
) -> None:
    """Fit the first `terms` of a basis to the `used` values, and give every value's residual.

    Each term in turn is made orthogonal to those before it (Gram-Schmidt), and so are the values.
    """
    orthogonal = np.empty((terms, len(values)))
    for k in range(terms + 1):
        row = orthogonal[k] if k < terms else residual
        for t in range(len(values)):
            row[t] = basis[k, t] if k < terms else values[t]
        for before in range(k):
            product, square = 0.0, 1e-6
            for t in range(len(values)):
                if used[t]:
                    product += row[t] * orthogonal[before, t]
                    square += orthogonal[before, t] ** 2
            for t in range(len(values)):
                row[t] -= product / square * orthogonal[before, t]


@compiled
def _quantile(values: np.ndarray, among: np.ndarray, share: float, ordered: np.ndarray) -> float:
    """Return the value below which lies a share of some. They are sorted into `ordered`."""
    count = 0
    for t in range(len(values)):
        if among[t]:
            place = count
            while place and ordered[place - 1] > values[t]:
                ordered[place], place = ordered[place - 1], place - 1
            ordered[place], count = values[t], count + 1
    return ordered[min(int(share * count), count - 1)] if count else np.nan


@formula
def _count(chosen: np.ndarray) -> int:
    total = 0
    for one in chosen:
        total += int(one)
    return total


@compiled
def fit_course(
    values: np.ndarray,
    basis: np.ndarray,
    tolerance: np.ndarray,
    first_terms: int,
    used: np.ndarray,
    residual: np.ndarray,
) -> float:
    """Find the observations that follow one course, by a robust fit.

    Three fits keep the half of the observations that lie nearest to the darker ones. Three more
    keep all that are no outliers, and the last two take more terms if there are enough for them.

    Parameters
    ----------
    values, tolerance
        One for each observation.
    basis
        The terms of the course, as (term, observation). It starts with `first_terms` of them.
    used
        Which observations may count. It is left with those that do: none, if there is no course.
    residual
        Is filled with every observation's residual, in tolerances.

    Returns
    -------
    The RMS residual of the used observations in tolerances, or NaN if there is no course.
    """
    known, count, size = used.copy(), _count(used), len(values)
    distance, ordered, squares = np.empty(size), np.empty(size), 0.0
    for step in range(6):
        affordable = max(first_terms, _count(used) // OBSERVATIONS_PER_TERM)
        terms = first_terms if step < 4 else min(len(basis), affordable)
        _least_squares(values, basis, terms, used, residual)
        for t in range(size):
            residual[t] /= tolerance[t]
        centre = _quantile(residual, known, DARK_QUANTILE, ordered) if step < 3 else 0.0
        for t in range(size):
            distance[t] = abs(residual[t] - centre)
        if step < 3:
            limit = _quantile(distance, known, max(0.5, 3 / count), ordered)
            for t in range(size):
                used[t] = known[t] and distance[t] <= limit
            continue
        sigma = SIGMA_PER_MEDIAN_DEVIATION * _quantile(distance, used, 0.5, ordered)
        sigma, squares = min(sigma, WIDEST_LIMIT / OUTLIER_SIGMAS), 0.0
        for t in range(size):
            used[t] = known[t] and not is_outlier(residual[t], sigma, 1.0)
            squares += residual[t] ** 2 if used[t] else 0.0
    kept = _count(used)
    scatter = np.sqrt(squares / kept) if kept else np.nan
    if scatter <= ROUGHEST_COURSE and 2 * kept >= count and kept >= FEWEST_FOR_A_COURSE - 1:
        return scatter
    for t in range(size):
        used[t] = False
    return np.nan


def on_course(
    values: np.ndarray, basis: np.ndarray, tolerance: np.ndarray, first_terms: int
) -> np.ndarray:
    """Do as `fit_course` for each row of `values`, and say which are kept. NaN is passed over."""
    used = ~np.isnan(values)
    _fit_rows(values, basis, tolerance, first_terms, used, np.empty(values.shape[1]))
    return used


@compiled
def _fit_rows(
    values: np.ndarray,
    basis: np.ndarray,
    tolerance: np.ndarray,
    first_terms: int,
    used: np.ndarray,
    residual: np.ndarray,
) -> None:
    for row in range(len(values)):
        if _count(used[row]):
            fit_course(values[row], basis[row], tolerance[row], first_terms, used[row], residual)


@compiled
def _best_course(
    values: np.ndarray,
    basis: np.ndarray,
    tolerance: np.ndarray,
    used: np.ndarray,
    residual: np.ndarray,
) -> float:
    """Do as `fit_course` from a level start; or with all terms at once, if that is the better."""
    bent, count = used.copy(), _count(used)
    scatter = fit_course(values, basis, tolerance, 1, used, residual)
    if _count(used) == count or count < OBSERVATIONS_PER_TERM * len(basis):
        return scatter
    from_bent = np.empty(len(values))
    smoothness = fit_course(values, basis, tolerance, len(basis), bent, from_bent)
    if not (smoothness < SMOOTH_COURSE and _count(bent) > _count(used)):
        return scatter
    for t in range(len(values)):
        used[t], residual[t] = bent[t], from_bent[t]
    return smoothness


@formula
def _lasts(days: np.ndarray, used: np.ndarray, tested: np.ndarray) -> bool:
    """Say whether a course holds for some hours, and for most of the observations within them."""
    first, last, within = np.inf, -np.inf, 0
    for t in range(len(days)):
        if used[t]:
            first, last = min(first, days[t]), max(last, days[t])
    for t in range(len(days)):
        within += int(tested[t] and first <= days[t] <= last)
    return 24 * (last - first) >= STEADY_HOURS and _count(used) > STEADY_SHARE * within


@compiled
def _flag_pixels(
    brightness: np.ndarray,
    flags: np.ndarray,
    cos_sun: np.ndarray,
    days: np.ndarray,
    basis: np.ndarray,
    within_a_day: bool,
) -> None:
    size, (floor, share) = len(days), WITHIN_A_DAY if within_a_day else BETWEEN_DAYS
    values, tolerance, residual = np.empty(size), np.empty(size), np.empty(size)
    tested, used = np.empty(size, np.bool_), np.empty(size, np.bool_)
    changed, from_changed = np.empty(size, np.bool_), np.empty(size)
    for p in range(len(brightness)):
        darkest = np.inf
        for t in range(size):
            values[t] = brightness[p, t]
            tested[t] = not np.isnan(values[t]) and not flags[p, t] & _NOT_TESTED
            used[t] = tested[t] and not flags[p, t] & _POSSIBLY_CLOUD
            darkest = min(darkest, values[t]) if tested[t] else darkest
        if _count(tested) < FEWEST_TO_TEST:
            continue
        for t in range(size):
            widening = max(1, LOW_SUN_COSINES[0] / max(cos_sun[p, t], LOW_SUN_COSINES[1]))
            tolerance[t] = (floor + share * max(darkest, 0)) * widening
            if within_a_day:
                basis[1, t], basis[3, t] = cos_sun[p, t], cos_sun[p, t] ** 2
                basis[4, t] = cos_sun[p, t] * basis[2, t]

        # The trusted observations make the course. With too few, the doubtful of one day may vouch
        # for each other.
        all_doubtful = _count(used) < FEWEST_TO_TEST
        judging, is_ground, kept = within_a_day or not all_doubtful, False, 0
        if judging:
            for t in range(size):
                used[t] = tested[t] if all_doubtful else used[t]
            scatter = _best_course(values, basis, tolerance, used, residual)
            kept = _count(used)
            steady = scatter < STEADY_COURSE and kept > STEADY_SHARE * _count(tested)
            is_ground = kept > 0 and (not all_doubtful or (steady and _lasts(days, used, tested)))

        # Those that are left, and that at most a map has doubted, may be ground that has changed.
        for t in range(size):
            left = not is_ground or not (within_a_day or used[t])
            changed[t] = tested[t] and left and flags[p, t] & _UNUSUAL != _POSSIBLY_CLOUD
        has_changed = (
            _count(changed) >= FEWEST_TO_TEST
            and _best_course(values, basis, tolerance, changed, from_changed) < SMOOTH_COURSE
            and _count(changed) >= FEWEST_TO_TEST
            and _lasts(days, changed, tested)
        )
        for t in range(size):
            if (has_changed and changed[t]) or (is_ground and tested[t] and abs(residual[t]) <= 1):
                flags[p, t] &= ~_UNUSUAL
            elif judging and tested[t] and not used[t]:
                flags[p, t] |= _POSSIBLY_CLOUD | (_DARK if kept and residual[t] < 0 else _BRIGHT)


def flags_along_time(
    brightness: np.ndarray,
    flags: np.ndarray,
    cos_sun: np.ndarray,
    days: np.ndarray,
    within_a_day: bool,
) -> np.ndarray:
    """Return the flags with ``possibly_cloud`` set off each pixel's course, and cleared on it.

    Parameters
    ----------
    brightness, flags, cos_sun
        As (pixel, observation): the normalised visible reflectance, what the tests on each pixel
        found, and the cosine of the sun's zenith.
    days
        The time of each observation, in rising days.
    within_a_day
        If so, the course is ``a + b cos θs + c t + d cos²θs + e t cos θs``. Over some days, it is
        ``a + c t``.
    """
    basis = np.ones((5 if within_a_day else 2, len(days)))
    basis[2 if within_a_day else 1] = (days - days.mean()) / (days[-1] - days[0] + 1e-6)
    brightness, cos_sun = (np.array(x, np.float32, order="C") for x in (brightness, cos_sun))
    found = np.array(flags, np.int32, order="C")
    _flag_pixels(brightness, found, cos_sun, np.array(days, float), basis, within_a_day)
    return found
