"""``composite()``, ``overhead_sun()`` and ``change()``: results compared through time."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

import numpy as np
import xarray as xr

from xr_albedo._atmosphere.correction import check_angles
from xr_albedo._atmosphere.skylight import aerosol_type_of, diffuse_fraction
from xr_albedo._atmosphere.terms import DEFAULTS
from xr_albedo._core import flags, layout, results
from xr_albedo._core import variables as v
from xr_albedo._core.blocks import Arrays, each, float_type, pixelwise, with_flag
from xr_albedo._core.flags import Flag
from xr_albedo._core.fold import Fold, fold
from xr_albedo._inputs.regrid import on_same_grid
from xr_albedo._surface import anisotropy, shapes
from xr_albedo._tables import spectra

_STATISTICS = tuple(f"_{name}" for name in v.STATISTICS)
_JOIN = {"min": np.fmin, "max": np.fmax, "any": np.bitwise_or, "all": np.bitwise_and}
_ALL_BITS = np.int32(~Flag(0))


def _to_overhead(aerosol_type: str, at: Arrays) -> Arrays:
    """Return the prior's black-sky albedo under an overhead sun, over its albedo in this light."""
    volume, geometric = np.mean([anisotropy.prior(band, 0) for band in ("red", "nir")], 0)
    black, overhead = (
        anisotropy.black_sky(zenith) for zenith in (at["solar_zenith"], np.zeros(()))
    )
    now = 1 + volume * black[0] + geometric * black[1]
    if "aod550" in at:
        light = spectra.shipped("Meteosat-7", "wide").weight.values[None]
        pressure = at.get("surface_pressure", np.array(DEFAULTS["surface_pressure"], np.float32))
        (diffuse,) = diffuse_fraction(
            light, aerosol_type, at["solar_zenith"], at["aod550"], pressure
        )
        now = now + diffuse * (
            1 + volume * anisotropy.WHITE_VOLUME + geometric * anisotropy.WHITE_GEOMETRIC - now
        )
    factor = (1 + volume * overhead[0] + geometric * overhead[1]) / now
    return {"factor": np.where(flags.has(at["quality_flag"], Flag.SNOW | Flag.WATER), 1, factor)}


def overhead_sun(ds: xr.Dataset, factor: Any = None) -> xr.Dataset:
    """Normalise surface albedo to a solar zenith of zero (Saunders's equation 14)."""
    like = ds.variables[results.main_variable(ds, "surface_albedo", "overhead_sun")]
    if "overhead_sun" in ds.attrs:
        raise ValueError(
            f"The albedo is already normalised ({ds.attrs['overhead_sun']}). Do it once."
        )
    if factor is None:
        check_angles(ds, ["solar_zenith"], "Normalising to an overhead sun")
        at = {"solar_zenith": ds.variables["solar_zenith"], "quality_flag": results.flags_of(ds)}
        if ds.attrs.get("method") == "directional":  # its albedo is under skylight too
            known = {name: results.state(ds, name) for name in ("aod550", "surface_pressure")}
            at |= {name: value for name, value in known.items() if value is not None}
        function = partial(_to_overhead, aerosol_type_of(ds))
        g = pixelwise(function, at, {"factor": np.float32}, like=like)["factor"]
    else:
        g = shapes.factor(factor, ds, "The factor g")
    found = {
        str(name): x
        for name, x in ds.data_vars.variables.items()
        if name != layout.grid_mapping(ds)
    }
    for name, x in found.items():
        if name.startswith("surface_albedo") and x.dtype.kind == "f":
            found[name] = each(np.multiply, x, g, dtype=x.dtype)
    if "quality_flag" in found:
        lost = each(
            lambda a, b: flags.where(np.isnan(a) & ~np.isnan(b), Flag.MISSING),
            g,
            like,
            dtype=np.int32,
        )
        found["quality_flag"] = found["quality_flag"].astype(np.int32) | lost
    said = "by the prior shape" if factor is None else "by the user's factors"
    attrs = results.carried(
        ds, "overhead_sun()", "Surface albedo under an overhead sun", overhead_sun=said
    )
    return layout.labelled(found, ds, attrs, inherit=ds)


@dataclass(frozen=True)
class _Statistics:
    names: tuple[str, ...]  # the first decides which looks count
    skip: int

    def start(self, at: Arrays) -> dict[Any, np.ndarray]:
        main, marks = at[self.names[0]], flags.bits(at["quality_flag"])
        used = np.isfinite(main) & ~flags.has(marks, self.skip)
        state: dict[Any, np.ndarray] = {}
        for name in self.names:
            known = used & ~np.isnan(at[name])
            state["sum", name] = np.where(known, at[name], 0).sum(-1, float)
            state["count", name] = known.sum(-1, np.int32)
        for key in ("min", "max"):
            state[key] = _JOIN[key].reduce(np.where(used, main, np.nan), -1, initial=np.nan)
        state["all"] = np.bitwise_and.reduce(
            np.where(used, marks, _ALL_BITS), -1, initial=_ALL_BITS
        )
        state["any"] = np.bitwise_or.reduce(np.broadcast_to(marks, used.shape), -1, initial=0)
        return state

    def merge(self, states: list[dict[Any, np.ndarray]]) -> dict[Any, np.ndarray]:
        return {k: reduce(_JOIN.get(k, np.add), (state[k] for state in states)) for k in states[0]}

    def finish(self, state: dict[Any, np.ndarray]) -> Arrays:
        main = self.names[0]
        count = state["count", main]
        return {
            **{name: state["sum", name] / state["count", name] for name in self.names},
            f"{main}_min": state["min"],
            f"{main}_max": state["max"],
            f"{main}_range": state["max"] - state["min"],
            f"{main}_count": count,
            # What is true of every look that was used; or with none, of any that was not.
            "quality_flag": np.where(count > 0, state["all"], state["any"] | int(Flag.MISSING)),
        }


def composite(
    ds: xr.Dataset,
    period: Any,
    dim: Hashable,
    variable: str | None,
    skip: str | Iterable[str],
    overhead: Any,
) -> xr.Dataset:
    """Return each pixel's statistics over its looks."""
    main = results.main_variable(ds, variable, "composite")
    results.check_series(ds, main, dim, "composite")
    if overhead is not False:
        ds = overhead_sun(ds, None if overhead is True else overhead)
    like = ds.variables[main]
    averaged = {main: like} | {
        name: x
        for name, x in zip(map(str, ds.data_vars), ds.data_vars.variables.values(), strict=True)
        if x.dtype.kind == "f" and set(x.dims) == set(like.dims) and not name.endswith(_STATISTICS)
        and name not in (*v.ANGLES, *v.ATMOSPHERE, "quality_flag")
    }  # fmt: skip
    types: dict[str, Any] = {name: float_type(x) for name, x in averaged.items()}
    types |= {main + end: types[main] for end in ("_min", "_max", "_range")}
    types |= {f"{main}_count": np.int32, "quality_flag": np.int32}
    steps = _Statistics(tuple(averaged), flags.named(skip))
    groups, starts = (None, None) if period is None else results.windows(ds, dim, period)
    how = Fold(
        steps.start, steps.merge, steps.finish, {name: (kind, {}) for name, kind in types.items()}
    )
    found = fold(how, {**averaged, "quality_flag": results.flags_of(ds)}, [dim], groups)
    attrs = results.carried(ds, f"composite({period!r}, dim={dim!r})", "Composite of albedo")
    result = layout.labelled(found, ds, attrs, without=[dim], inherit=ds)
    return result if starts is None else results.relabel_windows(result, dim, starts)


def _difference(at: Arrays) -> Arrays:
    absolute = at["after"] - at["before"]
    relative = np.where(at["before"] > 0, 100 * absolute / at["before"], np.nan)
    marks = flags.bits(at["after_flag"]) | flags.bits(at["before_flag"])
    marks = marks | flags.combined(
        {Flag.MISSING: np.isnan(absolute) & (marks == 0), Flag.OUT_OF_RANGE: at["before"] <= 0}
    )
    sigma = np.hypot(at.get("after_sigma", np.nan), at.get("before_sigma", np.nan))
    return {
        "absolute_change": absolute,
        "relative_change": relative,
        "absolute_change_uncertainty": sigma,
        "quality_flag": marks,
    }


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
        ds.squeeze("time") if ds.sizes.get("time") == 1 else ds for ds in (after, before)
    )
    if not set(before[main].dims) <= set(after[main].dims) or not on_same_grid(before[main], after):
        raise ValueError(
            f"The two results differ in their grid or times: sizes {dict(after[main].sizes)} and "
            f"{dict(before[main].sizes)}. Put both on one grid with to_grid(), and select or "
            "composite the times to compare."
        )
    at: dict[str, xr.Variable] = {}
    for key, ds in (("after", after), ("before", before)):
        at |= {key: ds.variables[main], f"{key}_flag": results.flags_of(ds)}
        if f"{main}_uncertainty" in ds:
            at[f"{key}_sigma"] = ds.variables[f"{main}_uncertainty"]
    names = ["absolute_change", "relative_change"]
    names += ["absolute_change_uncertainty"] * ("after_sigma" in at and "before_sigma" in at)
    outputs = with_flag(names, float_type(at["after"], at["before"]))
    attrs = results.carried(after, "change()", f"Change in {main}")
    attrs["assumptions"] = layout.assumptions(before, attrs["assumptions"].splitlines())
    return layout.labelled(pixelwise(_difference, at, outputs), after, attrs)
