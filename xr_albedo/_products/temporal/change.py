"""``change()``: one result less another."""

import numpy as np
import xarray as xr

from xr_albedo._definitions import flags
from xr_albedo._definitions.flags import Flag
from xr_albedo._engine.chunks.blocks import Arrays, float_type, pixelwise, with_flag
from xr_albedo._io.decoding import units
from xr_albedo._io.metadata import layout, results
from xr_albedo._io.spatial import fields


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
        "absolute_change_uncertainty": np.hypot(
            at.get("after_sigma", 0), at.get("before_sigma", 0)
        ),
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
        for role, name in ((key, main), (f"{key}_sigma", f"{main}_uncertainty")):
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
    names = ["absolute_change", "relative_change"]
    names += ["absolute_change_uncertainty"] * ("after_sigma" in at and "before_sigma" in at)
    outputs = with_flag(names, float_type(at["after"], at["before"]))
    attrs = results.carried(after, "change()", f"Change in {main}")
    attrs["assumptions"] = layout.assumptions(before, attrs["assumptions"].splitlines())
    result = layout.labelled(pixelwise(_difference, at, outputs), after, attrs)
    for name in names[::2]:
        result[name].attrs["units"] = unit
    return result
