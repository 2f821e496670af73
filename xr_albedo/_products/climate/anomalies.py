"""``anomalies()``: each albedo less its mean at that time of year.

In the arrays here, the last axis holds the years of one time of year.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xr_albedo._definitions import flags, quality
from xr_albedo._definitions import variables as v
from xr_albedo._engine.chunks import whole_series
from xr_albedo._engine.chunks.blocks import Arrays, boxed, float_type
from xr_albedo._io.metadata import entrance, labels, layout, results, stated_errors
from xr_albedo._physics import budget
from xr_albedo._physics.budget import EACH, Errors
from xr_albedo._products.climate import calendar

_FLAG, _STEP = "quality_flag", "step"


def _in_reference(ds: xr.Dataset, reference: Any) -> np.ndarray:
    """Say which periods start within two years or two dates, which both count."""
    dates = pd.DatetimeIndex(ds.time.values)
    if reference is None:
        return np.ones(dates.size, bool)
    try:
        first, last = (reference.start, reference.stop) if type(reference) is slice else reference
        start, end = pd.Period(str(first)).start_time, pd.Period(str(last)).end_time
        if isinstance(reference, str) or pd.isna(start) or pd.isna(end):
            raise ValueError(reference)
    except (TypeError, ValueError, AttributeError):
        raise ValueError(
            f"reference={reference!r:.60} is no span. Pass the first and the last year, as in "
            "reference=(1991, 2020)."
        ) from None
    inside = np.asarray((dates >= start) & (dates <= end))
    if not inside.any():
        raise ValueError(
            f"reference={reference!r} holds none of the periods, which run from "
            f"{dates.min():%Y-%m-%d} to {dates.max():%Y-%m-%d}. Pass two years within those, the "
            "earlier first."
        )
    return inside


def _weights(at: Arrays, main: str) -> np.ndarray:
    """Return each period's share in the usual value: equal among the best that were measured."""
    known = np.isfinite(at[main]) & at["in reference"] & (at["route"] != v.FILLED)
    known = calendar.are_whole(at, known)
    used = quality.best(quality.Skip().rank(known, at[_FLAG]), at[_FLAG]).used
    return used / used.sum(-1, keepdims=True)


def _mean(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    weights = weights * ~np.isnan(values)
    total = (weights * np.nan_to_num(values)).sum(-1, keepdims=True)
    return total / weights.sum(-1, keepdims=True)


def _anomalies(albedos: Sequence[str], at: Arrays, platforms: np.ndarray) -> Arrays:
    weights, main = _weights(at, albedos[0]), albedos[0]
    steps = at[_STEP][(0,) * (weights.ndim - 1)]
    names = np.asarray(platforms).item().value[steps]
    (_, shares), instruments = budget.platform_shares(names), budget.instrument_shares(names)
    found = {}
    for albedo in albedos:
        usual = _mean(at[albedo], weights)
        found[albedo] = at[albedo] - usual
        if (total := at.get(f"{albedo}_uncertainty")) is None:
            continue
        stated = stated_errors.names_in(at, albedo)
        errors = stated_errors.read(at, albedo) if stated else Errors(period=np.nan_to_num(total))
        grounds = partial(budget.ground_shares, at[albedo], usual, instruments.T)
        own = budget.about_their_mean(
            errors, weights, day=EACH, period=EACH, pixel=grounds, ground=grounds,
            platform=partial(iter, shares.T),
        )  # fmt: skip
        parts = stated.keys() - {"drift"} | ({"drift"} & stated.keys() if albedo == main else set())
        unknown = 0 * (total + found[albedo])
        found |= {k: x + unknown for k, x in stated_errors.written(own, albedo, parts).items()}
        if albedo == main and stated:
            whole = errors._replace(drift=own.drift)
            found[f"{v.ABSOLUTE}_uncertainty"] = whole.total + unknown
    lost = np.isnan(found[main]) & ~np.isnan(at[main])
    return found | {_FLAG: np.where(lost, flags.why_empty(flags.bits(at[_FLAG])), at[_FLAG])}


def _of_one_series(reference: Any, ds: xr.Dataset) -> xr.Dataset:
    main = results.climate_variable(ds, None, "anomalies")
    when, albedos = calendar.of(ds, main, "anomalies"), results.albedos_in(ds, main)
    inside, like = _in_reference(ds, reference), ds.variables[main]
    if v.ABSOLUTE in ds or main in v.FORCINGS:
        raise ValueError(
            "The Dataset holds anomalies already. For another reference, call anomalies() on the "
            "record itself."
        )
    errors = [name for k in albedos for name in stated_errors.names_of(k).values() if name in ds]
    stated = stated_errors.names_in(ds, main)
    errors = [name for name in errors if name != v.AEROSOL_TREND_ERROR or "drift" in stated]
    at = {name: ds.variables[name] for name in (*albedos, *errors, v.TIME_COVERAGE) if name in ds}
    at |= {
        _FLAG: results.flags_of(ds),
        "route": ds.variables.get("route", xr.Variable((), np.int8(0))),
        "in reference": xr.Variable("time", inside),
        _STEP: xr.Variable("time", np.arange(inside.size, dtype=np.int32)),
    }
    outputs = {name: float_type(at[name]) for name in (*albedos, *errors)} | {_FLAG: np.int32}
    outputs |= {f"{v.ABSOLUTE}_uncertainty": float_type(like)} if stated else {}
    found = whole_series.by_cell(
        partial(_anomalies, albedos),
        at,
        outputs,
        "time",
        groups=when.members(when.season),
        beside=boxed(calendar.platforms(ds, when, "anomalies")),
    )

    # The albedo itself stays, with its own errors: trend() and forcing() need both.
    whole = stated_errors.names_of(v.ABSOLUTE)
    kept = {whole[k]: ds.variables[name] for k, name in stated.items() if k != "drift"}
    others = {
        str(name): x
        for name, x in ds.data_vars.variables.items()
        if not str(name).startswith(v.LOOKS) and not results.is_statistic(name, ("count",))
        and name not in found
    }  # fmt: skip
    dates = pd.DatetimeIndex(ds.time.values[inside])
    span = f"{dates.min():%Y}" + f" to {dates.max():%Y}" * (dates.max().year > dates.min().year)
    attrs = results.carried(ds, "anomalies()", "Anomalies of albedo", reference_years=span)
    values = {**kept, v.ABSOLUTE: like, **found}
    result = layout.labelled(values, ds, attrs, inherit=ds, others=others)
    for name in (*albedos, *errors):
        result[name].attrs.pop("standard_name", None)
    for name in albedos:
        result[name].attrs["long_name"] = f"anomaly of {name.replace('_', ' ')} from {span}"
    return result


@entrance.takes_a_result
def anomalies(ds: xr.Dataset, reference: Any) -> xr.Dataset:
    """Return a record's albedos less their means at each time of year."""
    further = [dim for dim in labels.platform(ds).dims if dim != "time"]
    return entrance.one_by_one(
        partial(_of_one_series, reference), results.as_fractions(ds), further
    )
