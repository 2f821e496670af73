"""Settles each atmospheric input: argument, the Dataset's own, ancillary, maps, the default."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial, reduce
from typing import Any

import numpy as np
import xarray as xr

from xr_albedo._definitions.flags import Flag
from xr_albedo._definitions.variables import ATMOSPHERE, VOLCANIC
from xr_albedo._engine.chunks.blocks import each, scalar
from xr_albedo._io.ancillaries import climatology, elevation, reanalyses
from xr_albedo._io.decoding import units
from xr_albedo._io.metadata import layout
from xr_albedo._io.spatial import fields, regrid
from xr_albedo._physics.atmosphere import haze_history
from xr_albedo._physics.atmosphere.columns import FALLBACKS

MAPS = "the built-in maps"
SPLIT_NOTE = "the reanalysis's aod550 holds any volcanic layer, which is split out by the maps"
HISTORY_NOTE = (
    "the history of man-made haze ends in 2016, and later years have the haze of that one"
)


@dataclass
class Atmosphere:
    """The atmosphere over a scene's pixels, in our units."""

    defaults: Mapping[str, float]
    values: dict[str, xr.Variable] = field(default_factory=dict)
    origins: dict[str, str] = field(default_factory=dict)
    # The quantities whose NaN means "use the default", and the flag that says so.
    gaps: dict[str, Flag] = field(default_factory=dict)
    usual: dict[str, xr.Variable] = field(default_factory=dict)  # the maps', for those gaps
    more: dict[str, xr.Variable] = field(default_factory=dict)  # aerosol's mix, and the ground
    reading: climatology.Reading | None = None
    notes: list[str] = field(default_factory=list)
    holds_volcanoes: bool | None = None  # of a reanalysis's aerosol. None if it is of none

    @property
    def mapped(self) -> tuple[str, ...]:
        """The quantities that come from the built-in maps."""
        return tuple(name for name, origin in self.origins.items() if origin == MAPS)

    def inputs(self) -> dict[str, xr.Variable]:
        """Return all that the kernel takes."""
        return self.values | self.more | {f"usual_{k}": x for k, x in self.usual.items()}

    @property
    def defaulted(self) -> tuple[str, ...]:
        """The quantities that are the default everywhere."""
        return tuple(name for name, origin in self.origins.items() if origin == "default")

    @property
    def assumed(self) -> list[str]:
        """One line for each of `defaulted`, and one for all that is `mapped`."""
        lines = (
            f"{name} is the default, {self.defaults[name]:g} {units.QUANTITIES[name].units}"
            for name in self.defaulted
        )
        mapped = [f"from {MAPS}, for the place and the date: {', '.join(self.mapped)}"]
        return [line.removesuffix(" 1") for line in lines] + mapped * bool(self.mapped) + self.notes

    def filled(self) -> dict[str, xr.Variable]:
        """Return the values with the default in their gaps."""
        return {
            name: each(first_known, value, self.usual.get(name, scalar(self.defaults[name])))
            if name in self.gaps
            else value
            for name, value in self.values.items()
        }


def first_known(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return `first`, and `second` where that is NaN."""
    return np.where(np.isnan(first), second, first)


def on_pixels(
    quantity: str, value: Any, ds: xr.Dataset, like: xr.Variable, name: str
) -> tuple[xr.Variable, bool]:
    """Return a number, string, quantity or DataArray in our unit, and whether it was regridded."""
    if isinstance(value, xr.Variable):  # the standard layout's own
        return value, False
    series = value if isinstance(value, reanalyses.Series) else [value]
    if not isinstance(series[0], xr.DataArray):
        return units.number(quantity, value, name), False
    # An argument on the scene's own grid is meant for it, whatever its date.
    timed = series is value and quantity != "surface_altitude"
    if len(series) == 1 and (own := fields.on_scene(series[0], ds, timed)) is not None:
        fields.check_related(name, own.variable, dict(like.sizes))
        return units.to_ours(quantity, own.variable, name), False
    series = [regrid.near(array, ds) for array in series]
    source = regrid.field(quantity, series, name, timed=layout.pixel_time(ds.variables) is not None)
    return regrid.onto(source, ds, like), True


def _candidates(
    quantity: str, ds: xr.Dataset, arguments: Mapping[str, Any], sources: Sequence[xr.Dataset]
) -> tuple[str, list[tuple[str, Any]]]:
    """Return the origin that takes precedence, and what it offers as (quantity, value)."""
    names = [quantity, *FALLBACKS.get(quantity, ())[:1]]
    given = [(name, arguments[name]) for name in names if arguments.get(name) is not None]
    if len(given) > 1:
        raise ValueError(
            f"{names[1]}= only stands in for {quantity}=, and both were given. Pass one."
        )
    if given:
        return "argument", given
    if own := [(name, ds.variables[name]) for name in names if name in ds]:
        return "Dataset", own[:1]
    for name in names:
        if found := reanalyses.find(sources, name):
            return "ancillary", [(name, array) for array in found]
    return "default", []


def optional(
    name: str, ds: xr.Dataset, like: xr.Variable, sources: Sequence[xr.Dataset]
) -> dict[str, xr.Variable]:
    """Return a quantity from the Dataset or the ancillaries, if any has it."""
    found = resolve(ds, like, [name], {name: np.nan}, {}, sources)
    return {} if found.defaulted else found.values


def wind_speed(
    ds: xr.Dataset, like: xr.Variable, given: Any, sources: Sequence[xr.Dataset]
) -> tuple[xr.Variable, str]:
    """Return the wind, NaN where it is unknown, and its origin. A reanalysis has two components."""
    resolved = partial(resolve, ds, like, defaults=defaultdict(lambda: np.nan), sources=sources)
    found = resolved(["wind_speed"], arguments={"wind_speed": given})
    if found.defaulted:
        parts = resolved(["eastward_wind", "northward_wind"], arguments={})
        if len(parts.defaulted) == 1:
            raise ValueError(
                f"The wind lacks {parts.defaulted[0]}. Give both u10 and v10, or wind_speed."
            )
        if not parts.defaulted:
            return each(np.hypot, *parts.values.values()), parts.origins["eastward_wind"]
    return found.values["wind_speed"], found.origins["wind_speed"]


def resolve(
    ds: xr.Dataset,
    like: xr.Variable,
    wanted: Sequence[str],
    defaults: Mapping[str, float],
    arguments: Mapping[str, Any],
    sources: Sequence[xr.Dataset] = (),
) -> Atmosphere:
    """Return the `wanted` quantities. Of several ancillaries, later ones fill the first's gaps."""
    found = Atmosphere(defaults)
    for quantity in wanted:
        origin, offers = _candidates(quantity, ds, arguments, sources)
        layers = []
        for name, offer in offers:
            label = f"The ancillary {offer[0].name!r}" if origin == "ancillary" else name
            value, regridded = on_pixels(name, offer, ds, like, label)
            if name == "surface_altitude" != quantity:
                value = elevation.pressure(value, ds.variables)
            elif name != quantity:
                value = each(FALLBACKS[quantity][1], value)
            layers.append(value)
            if regridded or origin == "ancillary":
                found.gaps[quantity] = Flag.ANCILLARY_GAP
        found.values[quantity] = reduce(
            lambda a, b: each(first_known, a, b), layers or [scalar(defaults[quantity], float)]
        )
        if origin == "ancillary" and offers[0][0] == "aod550":
            found.holds_volcanoes = reanalyses.holds_volcanoes(offers[0][1][0])
        via = f", from {offers[0][0]}" if offers and offers[0][0] != quantity else ""
        found.origins[quantity] = origin + via
    return found


def add_maps(
    air: Atmosphere, ds: xr.Dataset, like: xr.Variable, more: Sequence[str], with_air: bool
) -> None:
    """Put the maps in the place of the defaults, and add `more` of what they know.

    They fill the gaps of a field too. One number for a scene stays one number, so it gets none.
    The volcanic layer is taken out of a reanalysis that holds it, and added to one that does not.
    A field that the user gives is taken as it is.
    """
    unknown = [name for name in air.defaulted if name in ATMOSPHERE and with_air]
    place = {*ds.latitude.dims, *ds.longitude.dims}
    whole = [
        name for name in ATMOSPHERE if name in air.values and place <= {*air.values[name].dims}
    ]
    gappy = [name for name in air.gaps if name in whole and with_air]
    below = air.origins.get("aod550", "").endswith(("default", "visibility"))
    volcanic = [VOLCANIC] * (VOLCANIC in air.defaulted and (below or "aod550" in gappy))
    pressure = None if "surface_pressure" in air.defaulted else air.values["surface_pressure"]
    more = [*more, *[climatology.HAZE_CHANGE] * ("aod550" in unknown)]
    air.reading = climatology.of(
        ds, like, [*unknown, *gappy, *volcanic, *more], air.defaults, pressure
    )
    found = dict(air.reading.found)
    air.usual |= {name: found[name] for name in gappy}
    air.more |= {name: found[name] for name in more}
    if volcanic and not below and air.holds_volcanoes is None:
        found[VOLCANIC] = each(_in_gaps, found[VOLCANIC], air.values["aod550"])
    elif volcanic and air.holds_volcanoes:
        found[VOLCANIC] = each(_within, found[VOLCANIC], air.values["aod550"])
        air.values["aod550"] = each(np.subtract, air.values["aod550"], found[VOLCANIC])
        air.notes.append(SPLIT_NOTE)
    if "aod550" in unknown and climatology.may_be_after(ds, haze_history.HISTORY[1] + 0.5):
        air.notes.append(HISTORY_NOTE)
    for name in (*unknown, *volcanic):
        air.values[name], air.origins[name] = found[name], MAPS


def _in_gaps(volcanic: np.ndarray, aod550: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(aod550), volcanic, 0)


def _within(volcanic: np.ndarray, total: np.ndarray) -> np.ndarray:
    return np.fmin(volcanic, np.maximum(total, 0))
