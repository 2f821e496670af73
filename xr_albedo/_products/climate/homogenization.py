"""``homogenize()``: takes out of a record what the drift of the orbits has put in.

As an orbit drifts, the ground is seen under a lower sun. Where the BRDF that was assumed is not the
ground's own, that looks like a change of albedo. For each cell and calendar month:

1. The shape of the BRDF is fitted to the observations *within* each period, pooled over the years.
   With it, each period's mean reflectance is moved to the same angles.
2. What still follows the angles from year to year is fitted together with the trend, and removed.
3. The result is scaled to the record's own mean albedo.

Periods are pooled with those of a like albedo, so that a forest is kept apart from the field that
replaced it, and a snowy year from a bare one. Those of a thaw are left as they are. All the
constants are ours. In the arrays here, the periods lie along the last axis, or before the terms'
axes.
"""

from typing import NamedTuple

import numpy as np
import xarray as xr

from xr_albedo._definitions import variables as v
from xr_albedo._definitions.errors import listed
from xr_albedo._engine.chunks import whole_series
from xr_albedo._engine.chunks.blocks import Arrays, float_type
from xr_albedo._io.metadata import entrance, layout, results, stated_errors
from xr_albedo._physics import budget
from xr_albedo._physics.geometry import cosine_of
from xr_albedo._physics.surfaces import sampling, water
from xr_albedo._products.climate import calendar

BLUE, BLACK, WHITE = v.SKIES
MOST_LOOKS = 30  # more in one period share their errors, and tell no more
# The classes of albedo, as logarithms of its ratio to the cell's median. A period belongs wholly to
# the nearest one, unless it is within the last number of half way to the next.
CLASSES, CLASS_WIDTH, CLASS_EDGE = range(-4, 5), budget.OTHER_GROUND, 0.04
# One sigma of what the first step leaves: this share of the shape's spread, and these coefficients
# of the sun's cosine and of its square about the middle one.
LEFT_OF_SHAPE, LEFT_OF_SUN, MIDDLE_COSINE = 0.3, (0.2, 0.3), 0.7
FREE_TREND = 30.0  # one sigma of the trend, in the logarithm a decade: too wide to constrain it
LOWEST_COSINE = 0.2  # an observation's noise grows as the sun's cosine falls, down to this
YEAR_TO_YEAR = 0.01  # the least that albedo varies by, relatively
SOME_SNOW, MUCH_SNOW, SOME_WATER, NO_SPREAD = 0.02, 0.3, 0.04, 1e-3
SNOW_BRIGHTENS = 0.25  # the least that a whole cover of it adds to an albedo
SETTLED = 1e-3  # a homogenized series that would move by less than this share is left as it is
# What version 0.3 wrote. It took a period's own BRDF out of its error, and left no sign of that.
_WITHOUT_A_SIGN = "by each cell's own BRDF, and by what then follows the angles"
_NEEDED = (
    *(WHITE, f"{BLUE}_count", *v.FRACTIONS),
    *(v.LOOKS + name for name in (*sampling.STATISTICS, "solar_zenith")),
)
_PRIOR_PRECISION = np.diag(1 / np.square(sampling.SHAPE_SPREAD))


def _classes(level: np.ndarray, known: np.ndarray) -> list[np.ndarray]:
    """Return each period's share in each class that has any."""
    middle = np.maximum(known.sum(-1, keepdims=True) - 1, 0) // 2
    median = np.take_along_axis(np.sort(np.where(known, level, np.inf)), middle, -1)
    level = np.clip(level - median, CLASS_WIDTH * CLASSES[0], CLASS_WIDTH * CLASSES[-1])
    inside = (CLASS_WIDTH / 2 - np.abs(level - CLASS_WIDTH * k) for k in CLASSES)
    shares = (np.clip(0.5 + depth / (2 * CLASS_EDGE), 0, 1) * known for depth in inside)
    return [share for share in shares if share.any()]


def _group_mean(values: np.ndarray, weight: np.ndarray, groups: list[np.ndarray]) -> np.ndarray:
    """Return for each period the weighted mean of the groups that it has a share in."""
    found = np.zeros(weight.shape)
    for share in groups:
        own = share * weight
        found += (
            share * (own * values).sum(-1, keepdims=True) / (own.sum(-1, keepdims=True) + 1e-30)
        )
    return found


def _pooled_shape(
    a: np.ndarray, b: np.ndarray, snow: np.ndarray, classes: list[np.ndarray]
) -> np.ndarray:
    """Return each period's shape, from the normal equations of all the periods in its classes."""
    found = np.zeros(b.shape)
    for share in classes:
        # Snow's own shape is already out of its reflectance.
        bare = 1 - (share * snow).sum(-1, keepdims=True) / (share.sum(-1, keepdims=True) + 1e-30)
        left = np.einsum("...t,...tij->...ij", share, a) + _PRIOR_PRECISION
        right = np.einsum("...t,...ti->...i", share, b) + bare * (
            _PRIOR_PRECISION @ sampling.USUAL_SHAPE
        )
        found += share[..., None] * np.linalg.solve(left, right[..., None]).swapaxes(-1, -2)
    return found


def _left_by_the_angles(
    level: np.ndarray, terms: np.ndarray, precision: np.ndarray, weight: np.ndarray
) -> np.ndarray:
    """Return ``Σ c z``, of the fit ``level = Σ c z + b t`` to anomalies. Time is the last term.

    The trend b is free, so it keeps whatever the angles and the time explain equally well. Each c
    is held toward 0 by its `precision`.
    """
    weighted = (terms * weight[..., None]).swapaxes(-1, -2)
    normal, right = weighted @ terms, weighted @ level[..., None]
    # Ground that varies by more than its stated error has that much less to say.
    residual = level - (terms @ np.linalg.solve(normal + precision, right))[..., 0]
    misfit = (weight * residual**2).sum(-1) / np.maximum((weight > 0).sum(-1) - 4, 1)
    noise = np.maximum(misfit, 1)[..., None, None]
    fitted = np.linalg.solve(normal / noise + precision, right / noise)
    return (terms[..., :-1] @ fitted[..., :-1, :])[..., 0]


def _precision_of_the_rest(a: np.ndarray) -> np.ndarray:
    """Return the precision of the second step's terms. It may mend what the first could not fix."""
    covariance = np.zeros((*a.shape[:-3], 6, 6))
    covariance[..., :3, :3] = np.linalg.inv(a.sum(-3) + _PRIOR_PRECISION)
    spreads = [*(LEFT_OF_SHAPE * x for x in sampling.SHAPE_SPREAD), *LEFT_OF_SUN, FREE_TREND]
    return np.linalg.inv(covariance + np.diag(np.square(spreads)))


class _Periods(NamedTuple):
    """A cell's periods in one calendar month. All their numbers are 0 where not `known`."""

    known: np.ndarray
    afloat: np.ndarray  # the part of the white-sky albedo that is open water's
    log_albedo: np.ndarray  # of the rest of it
    log_reflectance: np.ndarray  # the mean over the observations
    terms: np.ndarray  # (period, term): the means of `sampling.Terms`
    equations: tuple[np.ndarray, np.ndarray]  # see `sampling.normal_equations`
    cos_sun: np.ndarray
    snow_fraction: np.ndarray
    weight: np.ndarray  # 1 / variance, of `log_reflectance`


def _is_changing(at: Arrays) -> np.ndarray:
    """Say in which periods snow or water came or went, or in which they lay side by side.

    One mean reflectance does not tell their albedo. The record has given the angles of unsteady
    ground no spread. A little snow counts only if it brightens the years that have more of it,
    since grey soil may have been taken for some.
    """
    known = np.isfinite(at[WHITE] + at["snow_fraction"])
    snow, albedo = (np.where(known, at[name], 0) for name in ("snow_fraction", WHITE))
    usual = snow.sum(-1, keepdims=True) / known.sum(-1, keepdims=True)
    more = (snow - usual) * known
    brightens = (more * (albedo - SNOW_BRIGHTENS * more)).sum(-1, keepdims=True) > 0
    snowy = (snow > MUCH_SNOW) | ((snow > SOME_SNOW) & brightens)
    wet = at["water_fraction"] > SOME_WATER
    spread = sum(at[v.LOOKS + name] for name in sampling.SPREADS)
    unsteady = (at[f"{BLUE}_count"] > 1) & (spread < NO_SPREAD)
    return (unsteady & (snowy | wet)) | (snowy & wet)


def _periods(at: Arrays) -> _Periods:
    _, of_water = water.sea_albedos(1.0, np.float32("nan"))
    afloat = at["water_fraction"] * of_water
    known = np.isfinite(sum(at[name] for name in _NEEDED if name != "snow_fraction"))
    known = known & (at[WHITE] > afloat) & (at["looks_reflectance"] > 0) & ~_is_changing(at)
    looks = {name: np.where(known, at[v.LOOKS + name], 0) for name in sampling.STATISTICS}
    count = np.where(known, np.minimum(at[f"{BLUE}_count"], MOST_LOOKS), 0)
    cos_sun = np.where(known, cosine_of(at["looks_solar_zenith"]), 0)
    variance = (sampling.NOISE / np.maximum(cos_sun, LOWEST_COSINE)) ** 2 / np.maximum(2 * count, 1)
    return _Periods(
        known=known,
        afloat=afloat,
        log_albedo=np.log(np.where(known, at[WHITE] - afloat, 1)),
        log_reflectance=np.log(np.where(known, looks["reflectance"], 1)),
        terms=np.stack([looks[name] for name in sampling.MEANS], -1),
        equations=sampling.normal_equations(looks, count),
        cos_sun=cos_sun,
        snow_fraction=np.nan_to_num(at["snow_fraction"]),
        weight=known / (variance + YEAR_TO_YEAR**2),
    )


def _at_the_same_angles(periods: _Periods) -> tuple[np.ndarray, list[np.ndarray]]:
    """Do steps 1 and 3. Return each period's logarithm of albedo, and its share in each class.

    It is ``ln R - Σ c x``, for the pooled shape c and the terms x, plus a constant for each class.
    """

    def level_within(classes: list[np.ndarray]) -> np.ndarray:
        shape = _pooled_shape(*periods.equations, periods.snow_fraction, classes)
        return periods.log_reflectance - (shape * periods.terms).sum(-1)

    # The drift must not decide the classes, so they are by a first fit that pools all the periods.
    classes = _classes(level_within([periods.known * 1.0]), periods.known)
    level = level_within(classes)
    return level + _group_mean(periods.log_albedo - level, periods.weight, classes), classes


def _still_following_the_angles(
    periods: _Periods, level: np.ndarray, groups: list[np.ndarray], decades: np.ndarray
) -> np.ndarray:
    """Do step 2: return the part of each `level` that the angles explain, beside a trend."""

    def anomaly(values: np.ndarray) -> np.ndarray:
        return (values - _group_mean(values, periods.weight, groups)) * periods.known

    of_sun = periods.cos_sun, (periods.cos_sun - MIDDLE_COSINE) ** 2
    terms = [*np.moveaxis(periods.terms, -1, 0), *of_sun, decades]
    precision = _precision_of_the_rest(periods.equations[0])
    anomalies = np.stack([anomaly(term) for term in terms], -1)
    return _left_by_the_angles(anomaly(level), anomalies, precision, periods.weight)


def _homogenized(at: Arrays) -> Arrays:
    """Return the three albedos that do not follow the observations' hour, and which are new."""
    periods = _periods(at)
    level, classes = _at_the_same_angles(periods)
    groups = [share * (at["season"] == k) for share in classes for k in np.unique(at["season"])]
    level = level - _still_following_the_angles(periods, level, groups, at["decades"])

    # The other skies take the ratio to the white one that they have over the years.
    white, found = np.exp(level) + periods.afloat, {}
    for name in (WHITE, BLACK, v.DAILY):
        ratio = _group_mean(
            np.where(periods.known, at[name] / at[WHITE], 0), periods.weight, groups
        )
        found[name] = np.where(periods.known, white * ratio, at[name])
    moved = (np.abs(np.log(found[WHITE] / at[WHITE])) > SETTLED).any(-1, keepdims=True)
    found = {name: np.where(moved | at["raw"], values, at[name]) for name, values in found.items()}
    return found | {"pooled": periods.known}


def _less_noisy(ds: xr.Dataset, pooled: xr.Variable) -> dict[str, xr.Variable]:
    """Return the errors of each period that was `pooled`, less what its own BRDF had put in."""
    if v.SHAPE_ERROR not in ds:
        return {}
    found = {v.SHAPE_ERROR: 0 * ds.variables[v.SHAPE_ERROR]}
    if ds.attrs.get("homogenization") == _WITHOUT_A_SIGN:
        return found
    of_shape = (1 - LEFT_OF_SHAPE**2) * ds.variables[v.SHAPE_ERROR].where(pooled > 0, 0) ** 2
    for sky in v.RECORD_SKIES:
        if "period" in (names := stated_errors.names_in(ds, sky)):
            variance = ds.variables[names["period"]] ** 2
            removed = of_shape.where(of_shape < variance, variance).fillna(0)
            for name in (names["period"], names[stated_errors.TOTAL]):
                sigma = ds.variables[name]
                found[name] = ((sigma**2 - removed).clip(0) ** 0.5).where(removed > 0, sigma)
    return found


@entrance.takes_a_result
def homogenize(ds: xr.Dataset) -> xr.Dataset:
    """Return a record with the drift taken out.

    It starts from the statistics of the observations, which it leaves as they are. So it may be
    applied again, as when periods have been added.
    """
    needed = (*_NEEDED, BLACK, v.DAILY)
    if absent := [name for name in needed if name not in ds.variables]:
        raise ValueError(
            "homogenize() needs what record() keeps of each period's observations, and the Dataset "
            f"lacks {listed(absent)}. Call it on a whole record, before any other step. If the "
            "record was made before xr_albedo 0.3, make it anew."
        )
    when = calendar.of(ds, WHITE, "homogenize")
    at = {name: ds.variables[name] for name in needed}
    at["decades"] = xr.Variable("time", (when.years - when.years.mean()) / 10)
    at["raw"] = xr.Variable((), "homogenization" not in ds.attrs)
    at["season"] = xr.Variable("time", when.season)
    outputs = dict.fromkeys((WHITE, BLACK, v.DAILY, "pooled"), float_type(at[WHITE]))
    new = whole_series.by_cell(_homogenized, at, outputs, "time", groups=when.members(when.month))

    # The other albedos, and those of parts of the spectrum, keep their ratio to their own sky.
    parts = (*v.HALVES, *v.bands(ds, v.SURFACE))
    following = {f"{sky}_{k}": sky for sky in (BLACK, WHITE) for k in parts}
    following |= {BLUE: WHITE, v.ALL_SKY: v.DAILY}
    for name, sky in following.items():
        if name in ds:
            new[name] = ds.variables[name] * (new[sky] / at[sky]).fillna(1)
    new |= _less_noisy(ds, new.pop("pooled"))
    history = str(ds.attrs.get("history", ""))
    if not history.endswith("homogenize()"):
        history = layout.provenance(ds, "homogenize()", "")["history"]
    return results.updated(ds, new).assign_attrs(
        {results.HOMOGENIZED: " to ".join(results.span_of(ds))},
        homogenization="by each cell's pooled BRDF, and by what then follows the angles",
        history=history,
    )
