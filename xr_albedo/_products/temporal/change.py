"""``change()``: one result less another."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xr_albedo._definitions import flags
from xr_albedo._definitions import variables as v
from xr_albedo._definitions.flags import Flag
from xr_albedo._definitions.groups import LAST_AXIS
from xr_albedo._definitions.variables import AEROSOL_TREND_ERROR
from xr_albedo._engine.chunks.blocks import Arrays, float_type, pixelwise, with_flag
from xr_albedo._io.decoding import units
from xr_albedo._io.metadata import calendars, entrance, labels, layout, results, stated_errors
from xr_albedo._io.spatial import fields
from xr_albedo._physics import budget
from xr_albedo._physics.budget import EACH, Errors
from xr_albedo._products.climate.calendar import LEAST_COVERAGE

_SIDES = ("after", "before")
_NEEDED_TO_CANCEL = ("period", "platform")  # a single observation states no error for its period


def _sigma(made_alike: bool, at: Arrays) -> np.ndarray:
    """Return one sigma of ``after - before``, by `budget.carried` with the weights 1 and -1.

    For a part of the error with the correlation ρ, that is ``σa² + σb² - 2 ρ σa σb``. ρ is 0 for
    the days' and the periods' parts, and 1 for the common part and the aerosol's trend. For the
    others, it says how alike the platforms or the grounds are. Of results that do not state those
    parts, or that were not `made_alike`, nothing cancels.
    """
    independent = np.hypot(at["after_uncertainty"], at["before_uncertainty"])
    if "correlation" not in at or not made_alike:
        return independent
    shape = np.broadcast_shapes(*(x.shape for x in at.values()))

    def pair(*both: Any) -> np.ndarray:
        return np.stack([np.broadcast_to(x, shape) for x in both], -1)

    sides = [{**at, AEROSOL_TREND_ERROR: at.get(f"{k} drift", 0)} for k in _SIDES]
    errors = Errors(*map(pair, *map(stated_errors.read, sides, _SIDES)))

    def shares(correlation: np.ndarray) -> list[np.ndarray]:
        alike = np.minimum(correlation, 1)
        return [pair(1, alike), pair(0, np.sqrt(1 - alike**2))]

    usual = np.sqrt(np.abs(at["after"] * at["before"]))
    albedos, instruments = pair(at["after"], at["before"]), shares(at["instruments' correlation"])
    grounds = partial(budget.ground_shares, albedos, pair(usual, usual), instruments)
    found = budget.carried(
        errors, np.array([1, -1]), LAST_AXIS, day=EACH, period=EACH, pixel=grounds, ground=grounds,
        platform=partial(shares, at["correlation"]),
    )  # fmt: skip
    needed = (stated_errors.names_of(k)[part] for k in _SIDES for part in _NEEDED_TO_CANCEL)
    return np.where(
        np.isnan(sum((at[name] for name in needed), independent)), independent, found.total
    )


def _correlations(after: xr.Dataset, before: xr.Dataset) -> dict[str, xr.Variable]:
    """Return how alike the platforms are, and their instruments. A list does not say which."""
    names = [labels.platform(ds) for ds in (after, before)]
    vague = labels.is_lost(after) or labels.is_lost(before)

    def of_platforms(first: str, second: str) -> float:
        _, shares = budget.platform_shares([first, second])
        return 0.0 if vague or not first else shares[0] @ shares[1]

    def of_instruments(first: str, second: str) -> float:
        shares = budget.instrument_shares([first, second])
        return shares[0] @ shares[1]

    return {
        name: xr.apply_ufunc(
            np.vectorize(function, [np.float32]), *names, dask="parallelized", output_dtypes=["f4"]
        )
        for name, function in (
            ("correlation", of_platforms),
            ("instruments' correlation", of_instruments),
        )
    }


def _difference(made_alike: bool, at: Arrays) -> Arrays:
    absolute = at["after"] - at["before"]
    marks = reasons = np.zeros((), np.int32)
    for key in ("after", "before"):
        own = flags.bits(at[f"{key}_flag"])
        marks, reasons = marks | own, reasons | np.where(np.isnan(at[key]), own, 0)
    marks = marks | flags.where(at["before"] <= 0, Flag.OUT_OF_RANGE)
    if "after coverage" in at:  # a year that lacks its winter is no match for a whole one
        both = at["after coverage"], at["before coverage"]
        unlike = np.minimum(*both) < LEAST_COVERAGE * np.maximum(*both)
        marks = marks | flags.where(unlike, Flag.SUSPECT_INPUT)
    has_sigma = all(f"{side}_uncertainty" in at for side in _SIDES)
    return {
        "absolute_change": absolute,
        "relative_change": np.where(at["before"] > 0, 100 * absolute / at["before"], np.nan),
        "absolute_change_uncertainty": _sigma(made_alike, at) if has_sigma else absolute,
        "quality_flag": np.where(np.isnan(absolute), flags.why_empty(reasons), marks),
    }


def _in_order_of(after: xr.Dataset, before: xr.Dataset) -> xr.Dataset:
    """Return `before` in the other's order, along each axis on which they have the same labels."""
    for dim, theirs in before.indexes.items():
        ours = after.indexes.get(dim)
        if (
            ours is not None
            and ours.size == theirs.size
            and not ours.equals(theirs)
            and ours.is_unique
            and ours.isin(theirs).all()
        ):
            before = before.isel({dim: theirs.get_indexer(ours)})
    return before


def _comparable(main: str, sides: dict[str, xr.Dataset]) -> tuple[dict[str, xr.Variable], str]:
    """Return both sides' values and uncertainties in one unit, and that unit."""
    stated = {key: units.stated(ds.variables[main])[1] for key, ds in sides.items()}
    unit = stated["after"] or stated["before"] or "1"
    quantity = main if main in units.QUANTITIES else None
    if units.spelling(unit) in map(units.spelling, units.QUANTITIES["albedo"].factors):
        quantity = quantity or ("albedo" if "albedo" in main or "reflectance" in main else None)
    at = {}
    for key, ds in sides.items():
        ours = stated_errors.names_of(key) | {"drift": f"{key} drift"}
        names = {key: main, f"{key}_uncertainty": f"{main}_uncertainty"}
        names |= {ours[part]: name for part, name in stated_errors.names_in(ds, main).items()}
        for role, name in names.items():
            if name not in ds:
                continue
            values, own = units.stated(ds.variables[name])
            own = own or stated[key]
            if quantity:
                values = layout.relabelled(values, {"units": own} if own else {})
                values = units.to_ours(quantity, values, f"{name} of the Dataset {key}")
            elif units.spelling(own or unit) != units.spelling(unit):
                raise ValueError(
                    f"{name} is in {own!r} in the Dataset {key}, and {main} in {unit!r}. Convert "
                    "them to one unit."
                )
            at[role] = values
    return at, units.QUANTITIES[quantity].units if quantity else unit


def _dates_of(before: xr.Dataset) -> dict[Any, xr.Variable]:
    """Return the earlier time and its bounds, as coordinates of the change."""
    if "time" not in before.coords:
        return {}
    time = before.variables["time"].to_base_variable()
    bounds = layout.bounds_of(before, "time")
    time = layout.relabelled(time, {"long_name": "time that the change is from"})
    return layout.bounded("time_before", time, before.variables[bounds].data if bounds else None)


@entrance.takes_a_result
def change(after: xr.Dataset, before: xr.Dataset, variable: str | None) -> xr.Dataset:
    """Return `after` less `before`, and that in percent of `before`."""
    if not isinstance(before, xr.Dataset):
        raise TypeError(
            f"change() compares two results, and was given a {type(before).__name__}. Pass the "
            "earlier Dataset."
        )
    before = entrance.opened(before, "change")
    choose = (
        results.climate_variable
        if results.in_all_periods(before, v.DAILY)
        else results.main_variable
    )
    main = choose(after, variable, "change")
    results.main_variable(before, main, "change")
    after, before = (
        ds.squeeze("time") if ds.sizes.get("time") == 1 else ds
        for ds in (calendars.dated(after), calendars.dated(before))
    )
    before = _in_order_of(after, before)
    own = before[main]
    if not set(own.dims) <= set(after[main].dims) or fields.on_scene(own, after, False) is not own:
        raise ValueError(
            f"The two results differ in their grid or times: sizes {dict(after[main].sizes)} and "
            f"{dict(before[main].sizes)}. Put both on one grid with to_grid(), and select or "
            "composite the times to compare."
        )
    sides = {"after": after, "before": before}
    at, unit = _comparable(main, sides)
    at |= {f"{key}_flag": results.flags_of(ds) for key, ds in sides.items()}
    if all(stated_errors.names_of(k)[part] in at for k in _SIDES for part in _NEEDED_TO_CANCEL):
        at |= _correlations(after, before)
    if all(v.TIME_COVERAGE in ds for ds in sides.values()):
        at |= {f"{key} coverage": ds.variables[v.TIME_COVERAGE] for key, ds in sides.items()}
    made_alike = all(
        after.attrs.get(k) == before.attrs.get(k) for k in ("method", "calibration", "gains")
    )
    names = ["absolute_change", "relative_change"]
    names += ["absolute_change_uncertainty"] * all(f"{side}_uncertainty" in at for side in _SIDES)
    outputs = with_flag(names, float_type(at["after"], at["before"]))
    attrs = results.carried(after, "change()", f"Change in {main}")
    attrs["assumptions"] = layout.assumptions(before, attrs["assumptions"].splitlines())
    found = pixelwise(partial(_difference, made_alike), at, outputs)
    found |= {name: after.variables[name] for name in (v.SUNLIGHT,) if name in after}
    result = layout.labelled(found, after, attrs).assign_coords(_dates_of(before))
    for name in names[::2]:
        result[name].attrs["units"] = unit
    return result
