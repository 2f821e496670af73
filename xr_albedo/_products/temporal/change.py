"""``change()``: one result less another."""

import numpy as np
import xarray as xr

from xr_albedo._definitions import flags
from xr_albedo._definitions.flags import Flag
from xr_albedo._engine.chunks.blocks import Arrays, float_type, pixelwise, with_flag
from xr_albedo._io.decoding import units
from xr_albedo._io.metadata import labels, layout, results
from xr_albedo._io.spatial import fields
from xr_albedo._products import budget

_BUDGET = {"by_period": budget.BY_PERIOD, "by_platform": budget.BY_PLATFORM}


def _sigma(at: Arrays) -> np.ndarray:
    """Return one sigma of a difference. Of a record's error, the common part cancels."""
    independent = np.hypot(at.get("after_sigma", 0), at.get("before_sigma", 0))
    if not all(f"{side}_{role}" in at for side in ("after", "before") for role in _BUDGET):
        return independent
    after, before = at["after_by_platform"], at["before_by_platform"]
    variance = at["after_by_period"] ** 2 + at["before_by_period"] ** 2
    variance = variance + after**2 + before**2 - 2 * at["correlation"] * after * before
    variance = variance + (at.get("after_haze", 0) - at.get("before_haze", 0)) ** 2
    # An error that is common scales the change as it does the albedo.
    variance = variance + ((at["after"] - at["before"]) * at["after_sigma"] / at["after"]) ** 2
    return np.where(np.isnan(variance), independent, np.sqrt(np.maximum(variance, 0)))


def _platform_correlation(after: xr.Dataset, before: xr.Dataset) -> xr.Variable:
    """Return how alike the platforms' errors are. A list for all periods does not say which."""
    names = [labels.platform(ds) for ds in (after, before)]
    vague = any(
        "platform" not in ds.variables and "," in ds.attrs.get("platform", "")
        for ds in (after, before)
    )

    def correlation(first: str, second: str) -> float:
        shares = budget.platform_shares([first, second])
        return 0.0 if vague or not first else shares[0] @ shares[1]

    of_each = np.vectorize(correlation, [np.float32])
    return xr.apply_ufunc(of_each, *names, dask="parallelized", output_dtypes=[np.float32])


def _difference(at: Arrays) -> Arrays:
    absolute = at["after"] - at["before"]
    marks = reasons = np.zeros((), np.int32)
    for key in ("after", "before"):
        own = flags.bits(at[f"{key}_flag"])
        marks, reasons = marks | own, reasons | np.where(np.isnan(at[key]), own, 0)
    marks = marks | flags.where(at["before"] <= 0, Flag.OUT_OF_RANGE)
    return {
        "absolute_change": absolute,
        "relative_change": np.where(at["before"] > 0, 100 * absolute / at["before"], np.nan),
        "absolute_change_uncertainty": _sigma(at),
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
        names = {key: main, f"{key}_sigma": f"{main}_uncertainty"}
        names |= {f"{key}_{role}": main + end for role, end in _BUDGET.items()}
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


def change(after: xr.Dataset, before: xr.Dataset, variable: str | None) -> xr.Dataset:
    """Return `after` less `before`, and that in percent of `before`."""
    if not isinstance(before, xr.Dataset):
        raise TypeError(
            f"change() compares two results, and was given a {type(before).__name__}. Pass the "
            "earlier Dataset."
        )
    main = results.main_variable(after, variable, "change")
    results.main_variable(before, main, "change")
    after, before = (
        ds.squeeze("time") if ds.sizes.get("time") == 1 else ds
        for ds in (results.opened(after), before)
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
    if "after_by_platform" in at and "before_by_platform" in at:
        at["correlation"] = _platform_correlation(after, before)
        at |= {
            f"{k}_haze": ds.variables[budget.HAZE] for k, ds in sides.items() if budget.HAZE in ds
        }
    names = ["absolute_change", "relative_change"]
    names += ["absolute_change_uncertainty"] * ("after_sigma" in at and "before_sigma" in at)
    outputs = with_flag(names, float_type(at["after"], at["before"]))
    attrs = results.carried(after, "change()", f"Change in {main}")
    attrs["assumptions"] = layout.assumptions(before, attrs["assumptions"].splitlines())
    result = layout.labelled(pixelwise(_difference, at, outputs), after, attrs)
    for name in names[::2]:
        result[name].attrs["units"] = unit
    return result
