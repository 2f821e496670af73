"""Reading facts off a Dataset in the standard layout, and labelling results like it."""

import datetime as dt
from collections.abc import Hashable, Iterable, Mapping
from importlib.metadata import version
from typing import Any

import numpy as np
import xarray as xr

from xr_albedo._definitions import variables
from xr_albedo._engine.chunks.blocks import each
from xr_albedo._io.metadata import labels

VERSION = version("xr_albedo")
# These describe how values were once stored, or name variables that may be gone.
_STALE = {"scale_factor", "add_offset", "missing_value", "valid_range", "valid_min", "valid_max",
          "actual_range", "vmin", "vmax", "bounds", "coordinates", "grid_mapping", "name",
          "ancillary_variables", "cell_measures"}  # fmt: skip


def plain_attributes(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    """Keep the attributes that are still true of a copy, and that any file format can hold."""
    kept: dict[str, Any] = {}
    for key, value in attrs.items():
        if not isinstance(key, str) or key in _STALE or key.startswith("_"):
            continue
        if isinstance(value, str | int | float | np.number) and not isinstance(value, bool):
            kept[key] = value
        elif isinstance(value, np.ndarray) and value.dtype.kind in "iuf" and value.size:
            kept[key] = value.copy()
    return kept


def relabelled(variable: xr.Variable, attrs: Mapping[str, Any]) -> xr.Variable:
    """Return the same data under new attributes, with no memory of how it was stored."""
    copy = variable.copy(deep=False)
    copy.attrs, copy.encoding = dict(attrs), {}
    return copy


def grid_mapping(ds: xr.Dataset) -> Hashable | None:
    """Return the name of the CF grid mapping, if there is one."""
    found = [
        name
        for name, variable in ds.variables.items()
        if "grid_mapping_name" in variable.attrs or "crs_wkt" in variable.attrs
    ]
    used = {str({**v.encoding, **v.attrs}.get("grid_mapping")) for v in ds.variables.values()}
    return next((name for name in found if name in used), found[0] if found else None)


def pixel_dims(variable: xr.Variable, place: Iterable[xr.Variable]) -> list[Hashable]:
    """Return the last dimensions, at most two, along which a variable's place changes."""
    placed = {dim for x in place for dim in x.dims}
    return [dim for dim in variable.dims if dim != "time" and dim in placed][-2:]


def image_dims(ds: xr.Dataset, variable: xr.Variable) -> tuple[Hashable, ...]:
    """Return the two dimensions along which pixels are neighbours, or none."""
    placed = {d for name in ("latitude", "longitude") if name in ds for d in ds[name].dims}
    dims = [dim for dim in variable.dims if dim != "time" and (dim in placed or not placed)]
    return tuple(dims[-2:]) if len(dims) > 1 else ()


def _finest(line: np.ndarray, scene: np.ndarray) -> np.ndarray:
    return np.where(np.isnat(line), scene, line)


def pixel_time(found: Mapping[Any, xr.Variable]) -> xr.Variable | None:
    """Return the best time that is known: the line's, else the scene's."""
    line, scene = (found.get(name) for name in ("acq_time", "time"))
    if scene is None or scene.dtype.kind != "M":
        return line
    return scene if line is None else each(_finest, line, scene, dtype="M8[ns]")


def _meaning(name: str, source: xr.Dataset | None) -> dict[str, Any]:
    known = {} if source is None else source.variables
    if name in known and name != "quality_flag":
        return variables.attributes(name, missing_ok=True) | plain_attributes(known[name].attrs)
    stem, _, statistic = name.rpartition("_")
    if stem in known and statistic in variables.STATISTICS:
        of = _meaning(stem, source)
        units = (
            {"units": "1"} if statistic == "count" else {k: of[k] for k in ("units",) if k in of}
        )
        return {
            "long_name": f"{variables.STATISTICS[statistic]} of {of.get('long_name', stem)}",
            **units,
        }
    return variables.attributes(name)


def bounds_of(ds: xr.Dataset, name: Hashable) -> Hashable | None:
    """Return the name of a coordinate's CF bounds, if the Dataset holds them."""
    own = ds.variables.get(name)
    bounds = None if own is None else {**own.encoding, **own.attrs}.get("bounds")
    return bounds if isinstance(bounds, str) and bounds in ds.variables else None


def bounded(name: Hashable, centres: xr.Variable, bounds: Any) -> dict[Hashable, xr.Variable]:
    """Return a coordinate and its CF bounds, which are an array with one more axis, or None."""
    if bounds is None:
        return {name: centres}
    dims = (*centres.dims, "bounds" if bounds.shape[-1] == 2 else "vertices")
    return {
        name: relabelled(centres, centres.attrs | {"bounds": f"{name}_bounds"}),
        f"{name}_bounds": xr.Variable(dims, bounds),
    }


def time_encoding(time: xr.Variable) -> dict[str, Any]:
    """Return units that also hold any later time. xarray's own choice suits only these.

    They are never finer than the array's, which xarray would write as NaT.
    """
    known = time.values[~np.isnat(time.values)] if time.chunks is None else None
    for unit, prefix in (("s", ""), ("ms", "milli"), ("us", "micro")):
        whole = known is not None and (known == known.astype(f"M8[{unit}]")).all()
        if whole or time.dtype == f"M8[{unit}]":
            return {"units": f"{prefix}seconds since 1970-01-01", "dtype": np.dtype("f8")}
    return {"units": "nanoseconds since 1970-01-01", "dtype": np.dtype("i8")}


def _storable(variable: xr.Variable) -> xr.Variable:
    """Widen half precision, which NetCDF cannot hold."""
    return variable.astype(np.float32) if variable.dtype == np.float16 else variable


def labelled(
    values: Mapping[str, xr.Variable],
    like: xr.Dataset,
    attrs: Mapping[str, Any],
    *,
    inherit: xr.Dataset | None = None,
    others: Mapping[Any, xr.Variable] | None = None,
) -> xr.Dataset:
    """Build a Dataset from the table of attributes, and those coordinates of `like` that fit.

    A variable that `inherit` has too, as it may be the user's own, keeps its meaning from there.
    `others` are taken as they are.
    """
    data = {name: relabelled(_storable(x), _meaning(name, inherit)) for name, x in values.items()}
    dims = {dim for x in (*data.values(), *(others or {}).values()) for dim in x.dims}
    kept = [
        name
        for name, coordinate in like.coords.variables.items()
        if name not in data and (set(coordinate.dims) <= dims or name in labels.NAMES)
    ]
    bounds = {name: found for name in kept if (found := bounds_of(like, name))}
    source = like.set_coords(list(bounds.values())).coords.to_dataset()
    result = source.drop_vars(set(source.coords) - {*kept, *bounds.values()}).copy().assign(data)
    mapping = grid_mapping(like)
    if mapping in like.data_vars:  # as a coordinate was, until it was read back from a file
        result.coords[mapping] = like.variables[mapping].copy()
    for name in list(result.coords):
        if result.variables[name].dtype == np.float16:
            result.coords[name] = _storable(result.variables[name])
        coordinate = result.variables[name]
        coordinate.attrs = plain_attributes(coordinate.attrs)
        coordinate.attrs |= {"bounds": bounds[name]} if name in bounds else {}
        whole = coordinate.dims == (name,) or name in bounds.values()
        coordinate.encoding = {"_FillValue": None} if whole else {}
        coordinate.encoding |= time_encoding(coordinate) if coordinate.dtype.kind == "M" else {}
        coordinate.encoding |= labels.AS_CHARACTERS if labels.is_text(coordinate) else {}
    labels.make_appendable(result)
    if mapping in result.coords:
        result.variables[mapping].attrs.setdefault("long_name", "map projection")
    for name in data:
        if mapping in result.coords and result.variables[name].ndim > 1:
            result.variables[name].attrs["grid_mapping"] = mapping
        if (
            "cell_area" in result.coords
            and result.variables[name].ndim >= result.cell_area.ndim > 1
        ):
            result.variables[name].attrs["cell_measures"] = "area: cell_area"
    result.attrs, result.encoding = dict(attrs), {}
    labels.mirror(result)
    return result.assign(others) if others else result


def provenance(
    source: xr.Dataset, call: str, title: str, assumed: Iterable[str] = (), **more: Any
) -> dict[str, Any]:
    """Return a result's global attributes: what made it, from what, on which assumptions."""
    now = dt.datetime.now(dt.UTC).strftime("%Y-%m-%d")
    history = [str(source.attrs.get("history", "")), f"{now} xr_albedo {VERSION}: {call}"]
    attrs = {
        "Conventions": "CF-1.11",
        "title": title,
        "source": f"xr_albedo {VERSION}",
        "xr_albedo_version": VERSION,
        "history": "\n".join(filter(None, history)),
        "producer": source.attrs.get("producer"),
        "calibration": source.attrs.get("calibration"),
        "gains": source.attrs.get("gains"),
        "assumptions": assumptions(source, assumed),
        **more,
    }
    return {key: value for key, value in attrs.items() if value is not None}


def assumptions(source: xr.Dataset, more: Iterable[str] = ()) -> str:
    """Return a Dataset's assumptions and some more, one to a line."""
    lines = [*str(source.attrs.get("assumptions", "")).splitlines(), *more]
    return "\n".join(dict.fromkeys(lines))
