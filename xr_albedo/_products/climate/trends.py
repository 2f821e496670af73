"""``trend()``: the change in a decade, from the anomalies to each time of year.

The slope is that of weighted least squares, with a mean for each time of year. So it is a sum
``Σ c y`` over the periods, and the error budget is carried through that same sum. In the arrays
here, time is the last axis, and is in order.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr

from xr_albedo._definitions import flags, quality
from xr_albedo._definitions import variables as v
from xr_albedo._definitions.flags import Flag
from xr_albedo._definitions.groups import LAST_AXIS
from xr_albedo._engine.chunks import whole_series
from xr_albedo._engine.chunks.blocks import Arrays, boxed, float_type
from xr_albedo._io.decoding import units
from xr_albedo._io.metadata import entrance, labels, results, stated_errors
from xr_albedo._physics import budget
from xr_albedo._physics.budget import Errors
from xr_albedo._products.climate import calendar

# These are ours. With fewer years, the scatter about a line says next to nothing of its error.
FEWEST_YEARS = 5
MOST_AUTOCORRELATION = 0.95
# If a record does not state it, the relative sigma of a platform's calibration against the others'.
USUAL_PLATFORM_ERROR = 0.015


def _inflation(residual: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Return ``(1 + r) / (1 - r)``, for the correlation r of each residual with the one before.

    A sample's r is too low, by about ``(2 + 4 r) / n`` when a line was fitted to it.
    """
    before = np.maximum.accumulate(np.where(known, np.arange(known.shape[-1]), 0), -1)[..., :-1]
    products = residual[..., 1:] * np.take_along_axis(residual, before, -1)
    r = products.sum(-1) / ((residual**2).sum(-1) + 1e-30)
    r = np.clip(r + (2 + 4 * r) / known.sum(-1), 0, MOST_AUTOCORRELATION)
    return (1 + r) / (1 - r)


class _Seasons(NamedTuple):
    """The weights of a cell's periods, and their times of year."""

    weight: np.ndarray  # 0 for a period that does not count
    season: np.ndarray  # from 0

    def total(self, values: np.ndarray) -> np.ndarray:
        """Return the weighted sum at each time of year."""
        return (self.weight * values) @ np.eye(self.season.max() + 1)[self.season]

    def usual(self, values: np.ndarray) -> np.ndarray:
        """Return for each period the weighted mean at its time of year."""
        return (self.total(values) / (self.total(np.ones(())) + 1e-30))[..., self.season]


def _weights(known: np.ndarray, period_error: np.ndarray) -> np.ndarray:
    """Return ``1 / (1 + σ² / mean σ²)``, so that no few periods decide the trend."""
    stated = np.where(known & (period_error > 0), period_error, np.nan).astype(float) ** 2
    usual = np.nansum(stated, -1, keepdims=True) / (~np.isnan(stated)).sum(-1, keepdims=True)
    return known / (1 + np.nan_to_num(stated / usual, nan=1))


def _sigma_by_scatter(
    residual: np.ndarray, known: np.ndarray, spread: np.ndarray, freedom: np.ndarray
) -> np.ndarray:
    """Return the slope's standard error: ``σ² = Σ w e² / (freedom Σ w t²) (1 + r) / (1 - r)``.

    Parameters
    ----------
    residual
        ``√w e``, for the weights w and the residuals e about the line.
    spread
        ``Σ w t²``, for the times t in decades from each season's mean.
    """
    inflation = _inflation(residual, known)
    variance = (residual**2).sum(-1) / freedom / spread * inflation
    # Student's t is wider than the normal distribution: at two sigma, by about this factor.
    return np.sqrt(variance) * (1 + 1.5 / np.maximum(freedom / inflation, 1))


def _lasting_errors(at: Arrays, albedo: np.ndarray, seasons: _Seasons) -> Errors:
    """Return the parts of each period's error that the scatter about the line does not show.

    Those of the ground and the common one are taken as their time of year's share of the albedo.
    """
    stated = stated_errors.names_in(at, "value")
    errors = stated_errors.read(at, "value") if stated else Errors()
    platform = at.get(stated_errors.names_of("value")["platform"], np.nan)
    relative = np.nan_to_num(albedo / seasons.usual(albedo), posinf=1, neginf=1)
    return Errors(
        platform=np.where(platform >= 0, platform, USUAL_PLATFORM_ERROR * albedo),
        ground=seasons.usual(np.hypot(errors.ground, errors.pixel)),
        common=seasons.usual(errors.common) * relative,
        drift=np.nan_to_num(at.get(v.AEROSOL_TREND_ERROR, 0.0)),
    )


def _fitted(when: calendar.Calendar, at: Arrays, names: np.ndarray) -> Arrays:
    """Return the trend and its sigma in a decade, the number of years, and the flags."""
    order = np.argsort(when.years)
    when = calendar.Calendar(*(x[order] for x in when))
    names = np.asarray(names).item().value[order]
    (_, platforms), instruments = budget.platform_shares(names), budget.instrument_shares(names)
    at = {name: x[..., order] for name, x in at.items()}
    whole = np.isfinite(at["value"])
    for season in when.members(when.season) if v.TIME_COVERAGE in at else ():
        coverage = {v.TIME_COVERAGE: at[v.TIME_COVERAGE][..., season]}
        whole[..., season] = calendar.are_whole(coverage, whole[..., season])
    best = quality.best(quality.Skip().rank(whole, at["flag"]), at["flag"])
    known, values = best.used, np.where(best.used, at["value"], 0)
    albedo = np.where(known, np.nan_to_num(at.get(v.ABSOLUTE, values)), 0)
    period_error = at.get(stated_errors.names_of("value")["period"], np.full((), np.nan))
    seasons = _Seasons(_weights(known, period_error), when.season)

    decades = (when.years - when.years.mean()) / 10
    time, anomaly = ((x - seasons.usual(x)) * known for x in (decades, values))
    spread = (seasons.weight * time**2).sum(-1)
    coefficients = seasons.weight * time / spread[..., None]
    slope = (coefficients * anomaly).sum(-1)

    residual = np.sqrt(seasons.weight) * (anomaly - slope[..., None] * time)
    freedom = known.sum(-1) - (seasons.total(known) > 0).sum(-1) - 1
    errors = budget.carried(
        _lasting_errors(at, albedo, seasons),
        coefficients,
        LAST_AXIS,
        platform=platforms,
        ground=partial(
            budget.ground_shares,
            np.where(known, albedo, np.nan),
            seasons.usual(albedo),
            instruments.T,
        ),
    )
    sigma = errors._replace(period=_sigma_by_scatter(residual, known, spread, freedom)).total

    year = np.unique(when.calendar_year, return_inverse=True)[1]
    count = (known @ np.eye(year.max() + 1)[year] > 0).sum(-1)
    enough = (count >= FEWEST_YEARS) & (freedom > 0)
    typical = np.bitwise_and.reduce(np.where(known, flags.bits(at["flag"]), -1), -1)
    flag = quality.verdict(best.rank, best.flags, typical)
    flag = np.where(enough | (count == 0), flag, flag | int(Flag.MISSING | Flag.FEW_LOOKS))
    return {
        "trend": np.where(enough, slope, np.nan),
        "trend_uncertainty": np.where(enough, sigma, np.nan),
        "year_count": count,
        "quality_flag": flag,
    }


def _of_one_series(main: str, ds: xr.Dataset) -> xr.Dataset:
    when = calendar.of(ds, main, "trend")
    if (years := np.unique(when.calendar_year)).size < FEWEST_YEARS:
        raise ValueError(
            f"The record is too short for a trend: it has periods in {years.size} years, from "
            f"{years[0]:.0f} to {years[-1]:.0f}. The scatter from year to year can be told only "
            f"from {FEWEST_YEARS} or more. Add years, or compare two periods with change()."
        )
    measured = results.measured(ds, main, "trend")
    value, unit = units.stated(measured)
    if "albedo" in main:
        value, unit = units.to_ours("albedo", measured, main), "1"
    like = value.to_base_variable()
    ours = stated_errors.names_of("value")
    # Anomalies have the slope of the albedo itself, and so its errors.
    erring = v.ABSOLUTE if "albedo" in main and stated_errors.names_in(ds, v.ABSOLUTE) else main
    at = {
        ours[k]: ds.variables[name]
        for k, name in stated_errors.names_of(erring).items()
        if name in ds
    }
    if main in v.FORCINGS:  # its error follows the sunlight, and summer must not count for less
        at.pop(ours["period"], None)
    at |= {name: ds.variables[name] for name in (v.ABSOLUTE, v.TIME_COVERAGE) if name in ds}
    at = {"value": like, "flag": results.flags_of(ds), **at}
    outputs = dict.fromkeys(("trend", "trend_uncertainty"), float_type(like))
    found = whole_series.by_cell(
        partial(_fitted, when),
        at,
        outputs | dict.fromkeys(("year_count", "quality_flag"), np.dtype(np.int32)),
        "time",
        keeps_time=False,
        beside=boxed(calendar.platforms(ds, when, "trend")),
    )
    attrs = results.carried(ds, "trend()", f"Trend in {main}", trend_of=main)
    result = results.along(found, ds, "time", None, attrs)
    for name in outputs:
        result[name].attrs["units"] = (
            "(10 year)-1" if unit in (None, "1") else f"{unit} (10 year)-1"
        )
    result["trend"].attrs["long_name"] = f"change in {main.replace('_', ' ')}"
    return result


@entrance.takes_a_result
def trend(ds: xr.Dataset, variable: str | None) -> xr.Dataset:
    """Return each cell's trend."""
    main = results.climate_variable(ds, variable, "trend")
    further = [dim for dim in labels.platform(ds).dims if dim != "time"]
    return entrance.one_by_one(partial(_of_one_series, main), results.as_fractions(ds), further)
