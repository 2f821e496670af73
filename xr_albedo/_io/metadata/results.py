"""What the methods that start from a result share."""

from collections.abc import Collection, Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xr_albedo._definitions import variables as v
from xr_albedo._definitions.errors import listed, warn
from xr_albedo._definitions.variables import ATMOSPHERE, FILLED, FORCINGS, SPLIT, SURFACE, bands
from xr_albedo._io.decoding import units
from xr_albedo._io.metadata import labels, layout, stated_errors
from xr_albedo._io.metadata.periods import Windows, dates_along
from xr_albedo._physics.surfaces import broadband

_MAIN = (
    "surface_albedo",
    "white_sky_albedo",
    "planetary_albedo",
    "absolute_change",
    "trend",
    *FORCINGS[::-1],
)
# The calls that have each argument, so that advice names no other.
_TAKE_VARIABLE = ("change", "compare", "composite", "plot", "to_grid", "trend")
_TAKE_DIM = ("brdf", "composite")
HOMOGENIZED = "homogenized_periods"  # the attribute that holds the first and the last
_OF_THE_MAKING = (
    "method",
    "references",
    "model",
    "anisotropy",
    "broadband",
    "overhead_sun",
    "terrain",
    "water_albedo",
    "homogenization",
    "gap_filling",
    "reference_years",
    "sunlight",
    "kernel",
)
_MADE_WITHOUT = {v.DAILY: ("0.2.",), v.ALL_SKY: ("0.2.", "0.3.")}  # by these versions


def main_variable(ds: xr.Dataset, variable: str | None, caller: str) -> str:
    """Return the variable that a result is about, or the one that the user names."""
    usual = [*_MAIN, v.DAILY, *(SURFACE + band for band in bands(ds, SURFACE))]
    wanted = [variable] if variable else usual
    for name in wanted:
        if name in ds.data_vars:
            check_filled(ds.variables[name], name, caller)
            return name
    raise ValueError(
        f"{caller}() works on {listed(wanted)}, and the Dataset holds {listed(ds.data_vars)}. "
        "Call it on a result, such as that of ds.albedo.surface()."
        + " Or name a variable with variable=." * (caller in _TAKE_VARIABLE)
        + ' For the variable called albedo, write ds["albedo"].' * ("albedo" in ds)
    )


def cloud_verdicts(ds: xr.Dataset) -> dict[str, xr.Variable]:
    """Return what decides how much a pixel counts in an area: its flags, and how near cloud is."""
    near = {name: ds.variables[name] for name in (v.CLOUD_DISTANCE,) if name in ds}
    return {"quality_flag": flags_of(ds), **near}


def in_all_periods(ds: xr.Dataset, name: str) -> bool:
    """Say whether a record has an albedo in all its periods. Older versions made them without."""
    made_by = ds.variables.get("period_version")
    if made_by is None or made_by.chunks is not None:
        return name in ds and not ds.attrs.get(v.OLDER_PERIODS)
    return name in ds and not any(
        str(x).startswith(_MADE_WITHOUT[name]) for x in made_by.values.flat
    )


def climate_variable(ds: xr.Dataset, variable: str | None, caller: str) -> str:
    """Do as `main_variable` does, but prefer the daily mean, which does not follow the hour."""
    return main_variable(ds, variable or (v.DAILY if in_all_periods(ds, v.DAILY) else None), caller)


def is_statistic(name: Hashable, but: Collection[str] = ()) -> bool:
    """Say whether a variable is another's minimum, count or the like."""
    return str(name).endswith(tuple(f"_{end}" for end in v.STATISTICS if end not in but))


def albedos_in(ds: xr.Dataset, main: str, *more: str) -> list[str]:
    """Return the main variable, and then each other albedo, reflectance or forcing beside it."""
    alike = [
        name
        for name in map(str, ds.data_vars)
        if ("_albedo" in name or name.startswith(SURFACE) or name in FORCINGS)
        and "uncertainty" not in name and not is_statistic(name)
        and (name != v.ABSOLUTE or name in more)
        and ds[name].dtype.kind == "f" and set(ds[name].dims) == set(ds[main].dims)
    ]  # fmt: skip
    return list(dict.fromkeys([main, *alike]))


def as_fractions(ds: xr.Dataset) -> xr.Dataset:
    """Return a result whose albedos and their errors are not in percent."""
    found = {}
    for albedo in (name for name in map(str, ds.data_vars) if name.endswith("_albedo")):
        unit = units.stated(ds.variables[albedo])[1]
        for name in (albedo, *stated_errors.names_of(albedo).values()):
            if name in ds and units.is_percent(units.stated(x := ds.variables[name])[1] or unit):
                values = units.rescaled(units.stated(x)[0], 0.01)
                found[name] = layout.relabelled(values, x.attrs | {"units": "1"})
    return ds.assign(found)


def shown_variable(ds: xr.Dataset, variable: str | None, caller: str) -> str:
    """Do as `main_variable` does, but prefer what was last composited or gridded."""
    if v.ABSOLUTE in ds:
        return climate_variable(ds, variable, caller)
    reduced = [str(k).removesuffix("_count") for k in ds if str(k).endswith("_count")]
    return main_variable(ds, variable or next((k for k in reduced[::-1] if k in ds), None), caller)


def check_filled(variable: xr.Variable, name: str, caller: str) -> None:
    """Raise if a selection has left no pixel."""
    if not variable.size:
        raise ValueError(
            f"{caller}() needs at least one value, and {name} is empty: its sizes are "
            f"{dict(variable.sizes)}. Check the selection that made it; a slice must run the way "
            "that its coordinate does."
        )


def with_labels(ds: xr.Dataset) -> xr.Dataset:
    """Return a result with variables for what the first release had only as attributes."""
    words = {name: labels.of(ds, name) for name in labels.NAMES}
    if labels.is_lost(ds):
        del words["platform"]
    ds = ds.drop_vars(words, errors="ignore").assign_coords(
        {
            name: labels.coordinate(name, x)
            for name, x in words.items()
            if x.ndim or x.chunks is not None or x != ""
        }
    )
    if "solar_zenith" in ds:
        stated = [name for name in ATMOSPHERE if name in ds.attrs and name not in ds.variables]
        ds = ds.assign({name: np.float32(ds.attrs[name]) for name in stated})
    return ds.set_coords(list(filter(None, (layout.bounds_of(ds, name) for name in ds.coords))))


def uniform_atmosphere(ds: xr.Dataset) -> dict[str, float]:
    """Return the parts of the atmosphere that can be seen to be one number throughout."""
    found = {}
    for name in ATMOSPHERE:
        value = ds.variables.get(name)
        seen = value is not None and value.chunks is None and value.ndim < 2
        if seen and (numbers := np.unique(ds[name].values)).size == 1:
            found[name] = float(str(numbers[0]))  # 0.1 for a float32's 0.10000000149
    return found


def span_of(ds: xr.Dataset) -> list[str]:
    """Return the first and the last day of a series, as text."""
    dates = dates_along(ds, "time")
    return [] if dates is None else [f"{date:%Y-%m-%d}" for date in (dates.min(), dates.max())]


def is_homogenized(ds: xr.Dataset) -> bool:
    """Say whether ``homogenize()`` has been applied, and no period has been joined on since."""
    done, own = str(ds.attrs.get(HOMOGENIZED, "")).split(" to "), span_of(ds)
    within = len(done) < 2 or not own or (done[0] <= own[0] and own[1] <= done[1])
    return "homogenization" in ds.attrs and within


def carried(ds: xr.Dataset, call: str, title: str, **more: Any) -> dict[str, Any]:
    """Return the attributes of a result that was made from another."""
    kept = {key: ds.attrs[key] for key in _OF_THE_MAKING if key in ds.attrs}
    if labels.is_lost(ds):
        kept["platform"] = ds.attrs.get("platform")
    assumed = []
    if "looks_reflectance" in ds and not is_homogenized(ds):
        assumed = ["the record is not homogenized, so the orbits' drift may be in the trend"]
        if kept.pop("homogenization", None):
            warn(
                f"Only the periods from {ds.attrs[HOMOGENIZED]} were homogenized, so the record "
                "may step where they end. Call homogenize() on the whole of it."
            )
    return layout.provenance(ds, call, title, assumed, **kept | more)


def along(
    found: Mapping[str, xr.Variable],
    ds: xr.Dataset,
    dim: Hashable,
    windows: Windows | None,
    attrs: Mapping[str, Any],
    inherit: bool = False,
) -> xr.Dataset:
    """Label what was reduced along `dim`, whole or by `windows`."""
    words = labels.reduced(ds, [dim], windows and windows.members)
    coords = ds.coords.to_dataset().drop_dims([dim], errors="ignore")
    coords = coords.assign_coords({**words, **(windows.coordinates() if windows else {})})
    if (mapping := layout.grid_mapping(ds)) in ds.data_vars:
        coords.coords[mapping] = ds.variables[mapping]
    if (dates := dates_along(ds, dim)) is not None and dates.notna().any():
        ends = (dates.min(), dates.max())
        if (bounds := layout.bounds_of(ds, dim)) and ds[bounds].chunks is None:
            ends = (pd.Timestamp(ds[bounds].values.min()), pd.Timestamp(ds[bounds].values.max()))
        attrs = {**attrs, "time_coverage_start": f"{ends[0].isoformat()}Z"}
        attrs["time_coverage_end"] = f"{ends[1].isoformat()}Z"
    result = layout.labelled(found, coords, attrs, inherit=ds if inherit else None)
    labels.mirror(result, summarise=True)
    return result


def updated(ds: xr.Dataset, found: Mapping[str, xr.Variable]) -> xr.Dataset:
    """Return a copy of a record with new values in some variables, which keep their attributes."""
    ds = ds.copy()
    for name, values in found.items():
        old = ds.variables[name]
        ds[name] = old.copy(data=values.transpose(*old.dims).data.astype(old.dtype, copy=False))
    labels.make_appendable(ds)
    return ds


def cell_name(ds: xr.Dataset, dim: Hashable, windows: Windows | None) -> str:
    """Return what ``cell_methods`` calls `dim`, or "" if CF has no name for it once it is gone."""
    return str(dim) if windows else "time" * (dim == "time" or dates_along(ds, dim) is not None)


def note_method(result: xr.Dataset, name: str, source: xr.Variable | None, method: str) -> None:
    """Give a variable the ``cell_methods`` of what it was made from, and one more."""
    before = "" if source is None else source.attrs.get("cell_methods", "")
    result.variables[name].attrs["cell_methods"] = f"{before} {method}".strip()


def note_shares_of_daylight(result: xr.Dataset) -> None:
    """Give the visible and near-infrared albedos their weights in the shortwave one."""
    for name in (name for name in SPLIT if name in result):
        visible = broadband.visible_share()
        share = visible if name.endswith("visible") else 1 - visible
        result.variables[name].attrs["share_of_daylight"] = round(share, 4)


def flags_of(ds: xr.Dataset) -> xr.Variable:
    """Return a result's flags, or 0 if it has none."""
    return ds.variables.get("quality_flag", xr.Variable((), np.int32(0)))


def measured(ds: xr.Dataset, name: Hashable, caller: str) -> xr.Variable:
    """Return a variable without the values that ``fill_gaps()`` has put in."""
    values = ds.variables[name]
    if "route" in ds.variables:
        kept = values.where(ds.variables["route"] != FILLED)
        return layout.relabelled(kept, values.attrs)
    if "gap_filling" in ds.attrs:
        warn(
            f"{caller}() cannot leave out what fill_gaps() has put in {name}, since the Dataset "
            "has no route. Start from the record with its gaps."
        )
    return values


def measured_share(ds: xr.Dataset) -> xr.Variable:
    """Return how much of each value was measured: its coverage, and none if it was filled."""
    share = ds.variables.get("coverage", xr.Variable((), np.float32(1)))
    return share * (ds.variables["route"] != FILLED) if "route" in ds.variables else share


def check_series(ds: xr.Dataset, name: str, dim: Hashable, caller: str) -> None:
    """Raise unless each pixel is one place all along `dim`."""
    check_filled(ds.variables[name], name, caller)
    if dim not in ds[name].dims:
        raise ValueError(
            f"{caller}() works along {dim!r}, and {name} has the sizes {dict(ds[name].sizes)}. "
            + (
                "Stack the observations with xarray.concat, or name their dimension with dim=."
                if caller in _TAKE_DIM
                else "Pass a series along time. For yearly means, call composite('YS') first."
            )
        )
    if any(dim in ds[c].dims and ds[c].ndim > 1 for c in ("latitude", "longitude") if c in ds):
        raise ValueError(
            f"The latitudes change along {dim!r}, so a pixel is not one place. Put the passes on "
            f"one grid first: result.albedo.to_grid(0.1).albedo.{caller}()."
        )
