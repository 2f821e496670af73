"""``composite()``: each pixel's statistics through time."""

from collections.abc import Collection, Hashable
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import xarray as xr

from xr_albedo._definitions import flags, quality
from xr_albedo._definitions import variables as v
from xr_albedo._definitions.arguments import Skipped
from xr_albedo._definitions.flags import Flag
from xr_albedo._engine.chunks.blocks import Arrays, float_type
from xr_albedo._engine.chunks.fold import Fold, fold
from xr_albedo._io.metadata import calendars, entrance, periods, results, stated_errors
from xr_albedo._physics import budget
from xr_albedo._products.climate import sunlight
from xr_albedo._products.temporal.overhead import overhead_sun
from xr_albedo._retrievals.running_errors import Running

_STATISTICS = tuple(f"_{name}" for name in v.STATISTICS)
_METHODS = {"_min": "minimum", "_max": "maximum", "_range": "range"}
# Ours. So much of the variance that belongs to an observation's ground is taken to be the BRDF's.
# In a mean of too few to show their scatter, that much is taken to be new in each of them.
BRDF_SHARE, FEWEST_FOR_SCATTER = 0.5, 4
_ALL_BITS = np.int32(~Flag(0))
# How each part of the state is merged, and its value for no observations.
_JOIN: dict[Any, tuple[np.ufunc, Any]] = {
    "min": (np.fmin, np.nan),
    "max": (np.fmax, np.nan),
    "all": (np.bitwise_and, _ALL_BITS),
}
_LENGTH, _LIGHT = "days of each period", "sunlight of each period"
_BY_SUNLIGHT = (v.DAILY, v.ALL_SKY, v.ABSOLUTE, v.AEROSOL_TREND_ERROR)  # how their names start
State = dict[Any, Any]


def _weight_of(state: State, name: str) -> Any:
    return state.get(("weight", name), state["count", name])


def _budget_names(names: Collection[str], albedo: str) -> dict[str, str]:
    """Return the variables of a mean's error. A mean of observations gains the period's part."""
    stated = stated_errors.names_in(names, albedo)
    gained = {"period": stated_errors.names_of(albedo)["period"]} if "ground" in stated else {}
    return stated | gained


@dataclass(frozen=True)
class _Statistics:
    names: tuple[str, ...]  # the first decides which observations count
    skip: quality.Skip
    running: Running

    @property
    def _albedos(self) -> list[str]:
        return stated_errors.albedos_with_parts(self.names)

    def _weights(self, at: Arrays, name: str, counting: np.ndarray) -> np.ndarray:
        """Return 1 for an observation, its days for a period, and its sunlight for a daily mean."""
        if _LENGTH not in at:
            return counting
        by_light = _LIGHT in at and v.DAILY in self.names and name.startswith(_BY_SUNLIGHT)
        return counting * at[_LENGTH] * (np.maximum(at[_LIGHT], 1e-9) if by_light else 1)

    def start(self, at: Arrays) -> State:
        main, marks = at[self.names[0]], flags.bits(at["quality_flag"])
        best = quality.best(self.skip.rank(np.isfinite(main), marks), marks)
        state: State = {"rank": best.rank, "any": best.flags}
        for name in self.names:
            known = best.used & ~np.isnan(at[name])
            weights = self._weights(at, name, known)
            terms = np.where(known, at[name], 0)
            state["sum", name] = (terms if weights is known else terms * weights).sum(-1, float)
            state["count", name] = known.sum(-1, np.int32)
            if _LENGTH in at:
                state["weight", name] = weights.sum(-1, float)
        for name in at.keys() & v.COVERAGES:
            state["days", name] = (best.used * at[_LENGTH] * np.nan_to_num(at[name])).sum(-1, float)
        for albedo in self._albedos:
            state["errors", albedo] = self.running.start(
                at, stated_errors.read(at, albedo), self._weights(at, albedo, best.used)
            )
            if albedo in at:
                values = np.where(best.used, np.nan_to_num(at[albedo]), 0).astype(float)
                state["squares", albedo] = (values**2).sum(-1)
        for key, values in (("min", main), ("max", main), ("all", marks)):
            join, none = _JOIN[key]
            state[key] = join.reduce(np.where(best.used, values, none), -1, initial=none)
        return state

    def merge(self, states: list[State]) -> State:
        ranks, marks = (np.stack([state[key] for state in states], -1) for key in ("rank", "any"))
        best = quality.best(ranks, marks)
        counting = list(np.moveaxis(best.used, -1, 0))
        merged: State = {"rank": best.rank, "any": best.flags}
        for key in states[0].keys() - merged.keys():
            parts = [state[key] for state in states]
            if key[0] == "errors":
                merged[key] = self.running.merge(parts, counting)
                continue
            join, none = _JOIN.get(key, (np.add, 0))
            merged[key] = reduce(join, map(np.where, counting, parts, [none] * len(parts)))
        return merged

    def _errors(self, state: State, albedo: str) -> Arrays:
        names = _budget_names(self.names, albedo)
        errors, by_days = self.running.finish(
            state["errors", albedo], _weight_of(state, names[stated_errors.TOTAL])
        )
        if names.get("period", albedo) not in self.names and albedo in self.names:
            count = state["count", albedo]
            scatter = (
                state["squares", albedo] / count
                - (state["sum", albedo] / _weight_of(state, albedo)) ** 2
            )
            of_brdf = BRDF_SHARE * errors.ground**2
            seen = scatter / np.maximum(count - 1, 1)
            least = of_brdf / count * (count < FEWEST_FOR_SCATTER)
            errors = budget.with_sampling(errors, seen, by_days, least, of_brdf)
        return stated_errors.written(errors, albedo, names.keys() - {"drift"})

    def finish(self, state: State) -> Arrays:
        main = self.names[0]
        found = {name: state["sum", name] / _weight_of(state, name) for name in self.names}
        found |= {name: state["days", name] for name in v.COVERAGES if ("days", name) in state}
        for albedo in self._albedos:
            found |= self._errors(state, albedo)
        return {
            **found,
            f"{main}_min": state["min"],
            f"{main}_max": state["max"],
            f"{main}_range": state["max"] - state["min"],
            f"{main}_count": state["count", main],
            "quality_flag": quality.verdict(state["rank"], state["any"], state["all"]),
        }


def _of_periods(ds: xr.Dataset, dim: Hashable, like: xr.Variable) -> dict[str, xr.Variable]:
    """Return the weights and the coverage of a record's periods, or none for observations."""
    if (ends := calendars.spans(ds, dim)) is None:
        return {}
    days = (np.diff(ends)[:, 0] / calendars.DAY).astype(np.float32)
    found = {_LENGTH: xr.Variable([dim], days), "coverage": results.measured_share(ds)}
    in_time = ds.drop_vars("coverage", errors="ignore")
    in_time = in_time.rename({v.TIME_COVERAGE: "coverage"} if v.TIME_COVERAGE in ds else {})
    found[v.TIME_COVERAGE] = results.measured_share(in_time)
    if v.SUNLIGHT in ds:
        found[_LIGHT] = ds.variables[v.SUNLIGHT]
    elif "latitude" in ds.variables and set(ds.latitude.dims) <= set(like.dims):
        found[_LIGHT] = sunlight.weight(
            sunlight.Spans((dim,), ends), ds.variables["latitude"], like
        )
    return found


def _coverages(
    days: dict[str, xr.Variable],
    at: dict[str, xr.Variable],
    windows: periods.Windows | None,
    by_dates: bool,
) -> dict[str, xr.Variable]:
    """Return the days that were measured as shares of each new period, and its mean sunlight."""
    (dim,), length = at[_LENGTH].dims, at[_LENGTH].values
    members = [np.arange(length.size)] if windows is None else windows.members
    whole = np.array([length[steps].sum() for steps in members])
    if by_dates and windows is not None and windows.bounds is not None:
        whole = (np.diff(windows.bounds)[:, 0] / calendars.DAY).astype(np.float32)
    per_window = xr.Variable([dim], whole) if windows else xr.Variable((), whole[0])
    found = {name: (days[name] / per_window).clip(0, 1) for name in v.COVERAGES}
    if _LIGHT in at:
        light = (at[_LIGHT] * at[_LENGTH]).transpose(dim, ...)
        means = [light[steps].sum([dim]) / max(length[steps].sum(), 1) for steps in members]
        found[v.SUNLIGHT] = xr.Variable.concat(means, dim) if windows else means[0]
    return found


@entrance.takes_a_result
def composite(
    ds: xr.Dataset,
    period: Any,
    *,
    dim: Hashable,
    variable: str | None,
    skip: Skipped,
    overhead: Any,
) -> xr.Dataset:
    """Return each pixel's statistics over its observations."""
    main = results.main_variable(ds, variable, "composite")
    results.check_series(ds, main, dim, "composite")
    if overhead is not False:
        ds = overhead_sun(ds, None if overhead is True else overhead)
    like = ds.variables[main]
    averaged = {main: like} | {
        name: x
        for name, x in zip(map(str, ds.data_vars), ds.data_vars.variables.values(), strict=True)
        if x.dtype.kind == "f" and set(x.dims) == set(like.dims)
        and not name.endswith((*_STATISTICS, "_azimuth", "quality_flag"))
        and name not in (*v.ANGLES, *v.ATMOSPHERE, *v.COVERAGES, v.SUNLIGHT, v.CLOUD_DISTANCE)
        and not name.startswith(v.LOOKS)
    }  # fmt: skip
    types: dict[str, Any] = {name: float_type(x) for name, x in averaged.items()}
    types |= {main + end: types[main] for end in _METHODS}
    types |= {f"{main}_count": np.int32, "quality_flag": np.int32}
    at = {**averaged, "quality_flag": results.flags_of(ds), **_of_periods(ds, dim, like)}
    types |= dict.fromkeys(at.keys() & v.COVERAGES, np.float32)
    running, needed = Running.along(ds, dim, like)
    for albedo in stated_errors.albedos_with_parts(averaged):
        at |= needed
        for name in _budget_names(averaged, albedo).values():
            types.setdefault(name, types[f"{albedo}_uncertainty"])
    steps = _Statistics(tuple(averaged), quality.Skip.read(skip), running)
    windows = None if period is None else periods.windows(ds, dim, period, name="period")
    how = Fold(
        steps.start, steps.merge, steps.finish, {name: (kind, {}) for name, kind in types.items()}
    )
    found = fold(how, at, [dim], windows and windows.members)
    if _LENGTH in at:
        by_dates = windows is not None and not isinstance(period, int | np.integer)
        found |= _coverages(found, at, windows, by_dates)
    attrs = results.carried(ds, f"composite({period!r}, dim={dim!r})", "Composite of albedo")
    result = results.along(found, ds, dim, windows, attrs | results.uniform_atmosphere(ds), True)
    if over := results.cell_name(ds, dim, windows):
        for name in (name for name in averaged if "uncertainty" not in name):
            results.note_method(result, name, averaged[name], f"{over}: mean")
        for end, method in _METHODS.items():
            results.note_method(result, main + end, like, f"{over}: {method}")
    return result
