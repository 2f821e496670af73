"""Maps of swaths, grids, discs and scattered points, with flagged pixels set apart."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xr_albedo._definitions import flags
from xr_albedo._definitions.errors import require
from xr_albedo._definitions.flags import Flag
from xr_albedo._definitions.variables import FORCINGS
from xr_albedo._io.metadata import layout, results
from xr_albedo._products.plotting import views

_MOST_PANELS, _MOST_PIXELS = 12, 1600
_SIGNED = ("absolute_change", "relative_change", "trend", *FORCINGS)
_MOST_DOTS = 100  # along each side
_FLAT = 0.34  # height over width, below which the colour bar goes underneath
# Where a pixel has several, the later wins.
_COLOURS = {
    Flag.WATER: "#4477aa",
    Flag.GLINT: "#88bbdd",
    Flag.AEROSOL_UNMEASURED: "#bbcc88",
    Flag.SNOW: "#aaeeff",
    Flag.TERRAIN_SHADOW: "#664488",
    Flag.FEW_LOOKS: "#ddcc77",
    Flag.NO_USABLE_SEA: "#99ddaa",
    Flag.ABOVE_TROPOPAUSE: "#7788ff",
    Flag.ANCILLARY_GAP: "#44aa99",
    Flag.LOW_SUN: "#ffaa44",
    Flag.BEYOND_TABLES: "#ee7733",
    Flag.POSSIBLY_CLOUD: "#ccaadd",
    Flag.SUSPECT_INPUT: "#aa3377",
    Flag.OUT_OF_RANGE: "#ee3377",
    Flag.DISCONNECTED: "#997755",
    Flag.POOR_FIT: "#cc6677",
    Flag.MISSING: "#ffffff",
    Flag.UNKNOWN_SURFACE: "#886600",
    Flag.CLOUD: "#c4c4c4",
    Flag.INVALID_INPUT: "#cc0000",
    Flag.OBLIQUE_VIEW: "#8c8c8c",
    Flag.NIGHT: "#4a4038",
    Flag.SPACE: "#ffffff",
}
_GOOD, _DOUBT, _HATCH = "#55aa55", "#ff338899", "////"
_DARK_WATER = "#c3ddf2"
_STRETCHED = 2.5  # ours: a scale that ends at so many times the median is of snow among dark ground
_GAP_COLOURS = {Flag.WATER: "#c9dfc4"}  # beside a colour scale, no blue is free


def label(array: xr.DataArray) -> str:
    """Return a variable's name for an axis."""
    units = array.attrs.get("units", "1")
    name = str(array.attrs.get("long_name", array.name))
    return (
        f"{name} in a decade" if units == "(10 year)-1" else name + f" ({units})" * (units != "1")
    )


def _check_room(count: int, ax: Any) -> None:
    if count > (_MOST_PANELS if ax is None else 1):
        raise ValueError(
            f"This would take {count} panels, and there is room for "
            f"{_MOST_PANELS if ax is None else 1}. Select with isel(), reduce with composite(), "
            "or draw one pixel's series with at=."
        )


def panels(
    count: int, ax: Any, columns: int = 3, seen: Sequence[views.View | None] = ()
) -> tuple[Any, list[Any]]:
    """Return a figure and its axes, in the projections of any views."""
    _check_room(count, ax)
    if ax is not None:
        return ax.figure, [ax]
    columns = min(columns, count)
    rows = -(-count // columns)
    size = (7.0, 4.6) if count == 1 else (4 * columns + 1, 3.2 * rows + 0.4)
    if seen and seen[0] is not None:
        wide = min(6.5, 4.6 / seen[0].shape) if count == 1 else 3.4
        size = (
            max(wide * columns + 1.6, 5.5),
            (wide * seen[0].shape + 0.4) * rows + 0.7 + 0.7 * (seen[0].shape < _FLAT),
        )
    figure = require("matplotlib.pyplot", "plot").figure(figsize=size, layout="constrained")
    kinds = [view and view.crs and views.cartopy_projection(view) for view in seen] or [
        None
    ] * count
    return figure, [
        figure.add_subplot(rows, columns, k + 1, projection=kind) for k, kind in enumerate(kinds)
    ]


def _cropped(ds: xr.Dataset, name: str, dims: tuple[Hashable, ...]) -> xr.Dataset:
    """Return, computed, the part that holds something, thinned to what a screen can show."""
    filled = (
        ds.variables[name].notnull() if ds[name].dtype.kind == "f" else ds.variables[name] != -1
    )
    filled = (
        filled
        & (results.flags_of(ds).fillna(0).astype(np.int32) & int(Flag.MISSING | Flag.SPACE) == 0)
    ) | (ds[name].size < 1e4)
    spans = xr.Dataset(
        {f"_{k}": filled.any([d for d in filled.dims if d != dim]) for k, dim in enumerate(dims)}
    ).compute()
    cuts = {}
    for dim, span in zip(dims, spans.values(), strict=True):
        held = np.flatnonzero(span.values) if span.any() else np.arange(span.size)
        first, last = max(held[0] - 1, 0), held[-1] + 2
        cuts[dim] = slice(first, last, -(-(last - first) // _MOST_PIXELS))
    return ds.isel(cuts).compute()


def _paint(ax: Any, view: views.View | None, values: np.ndarray, **style: Any) -> Any:
    if values.ndim < 2:
        assert view is not None
        return ax.scatter(view.x, view.y, c=values, s=18, **style)
    if view is None:
        return ax.pcolormesh(values, rasterized=True, **style)
    if min(values.shape) < 2:
        return ax.scatter(view.x, view.y, c=values, s=18, marker="s", **style)
    x, y, torn = views.mesh(view)
    # These are the axes' own coordinates already, so cartopy need not look for seams.
    plain = require("matplotlib.axes", "plot").Axes
    return plain.pcolormesh(ax, x, y, np.where(torn, np.nan, values), rasterized=True, **style)


def _when(ds: xr.Dataset, name: str) -> str:
    """Return a panel's period or moment, in words."""
    if name in ds.coords and not (time := ds[name]).ndim and time.dtype.kind == "M":
        bounds = layout.bounds_of(ds, name)
        if not bounds:
            return "" if time.isnull() else f"{pd.Timestamp(time.values):%Y-%m-%d %H:%M} UTC"
        start, end = map(pd.Timestamp, ds[bounds].values)
    elif name == "time" and "time_coverage_start" in ds.attrs:
        start, end = (pd.Timestamp(ds.attrs[f"time_coverage_{k}"]) for k in ("start", "end"))
    else:
        return ""
    for months, form in ((1, "%B %Y"), (12, "%Y")):
        whole = start == start.normalize() and start.day == 1 and (months == 1 or start.month == 1)
        if whole and end == start + pd.DateOffset(months=months):
            return f"{start:{form}}"
    last = max(start, end - pd.Timedelta("1s"))
    if last.date() > start.date():
        return f"{start:%Y-%m-%d} to {last:%Y-%m-%d}"
    return f"{start:%Y-%m-%d}" + f" {start:%H:%M} to {end:%H:%M} UTC" * (
        end - start < pd.Timedelta("1D")
    )


def _scale(name: str, signed: bool, values: np.ndarray, style: dict[str, Any]) -> dict[str, Any]:
    known = values[np.isfinite(values)]
    low, high = np.percentile(known, [1, 99]) if known.size else (0, 1)
    if "norm" in style:
        return style
    if signed:
        reach = max(abs(low), abs(high)) or 1
        return {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach} | style
    if name.endswith("_count"):
        low, high = 0, known.max(initial=1)
    elif "albedo" in name or "reflectance" in name:
        low, high = np.floor(max(low, 0) * 50) / 50, np.ceil(min(high, 1) * 50 + 1e-6) / 50
        is_ours = not {"vmin", "vmax"} & style.keys()
        if is_ours and known.size and low < high > _STRETCHED * np.median(known):
            root = require("matplotlib.colors", "plot").PowerNorm(0.5, low, high)
            return {"cmap": "viridis", "norm": root} | style
    return {"cmap": "viridis", "vmin": min(low, high), "vmax": high} | style


def _overflow(values: np.ndarray, low: float, high: float) -> str:
    """Say which ends of a colour scale stand for more than their own value."""
    return ("neither", "min", "max", "both")[(values < low).any() + 2 * (values > high).any()]


def _classes(values: np.ndarray | None, marks: np.ndarray) -> dict[tuple[str, str], np.ndarray]:
    """Return where each (label, colour) goes: every flag, or those that explain a map's gaps."""
    named = {
        (str(flag.name).lower().replace("_", " "), colour): flag
        for flag, colour in _COLOURS.items()
    }
    if values is None:
        return {("no flag", _GOOD): marks == 0} | {
            key: flags.has(marks, flag) for key, flag in named.items()
        }
    explained = np.isnan(values) & ~flags.has(marks, Flag.MISSING | Flag.SPACE)
    gaps = {
        (text, _GAP_COLOURS.get(flag, colour)): flags.has(marks, flag) & explained
        for (text, colour), flag in named.items()
        if flag & (flags.EXPLAINS | Flag.WATER)
    }
    left_out = np.isnan(values) & flags.has(marks, flags.DOUBTFUL)
    cloudy = left_out & flags.has(marks, Flag.POSSIBLY_CLOUD)
    return {
        ("only doubtful observations", _COLOURS[Flag.SUSPECT_INPUT]): left_out & ~cloudy,
        ("possibly cloud", _COLOURS[Flag.POSSIBLY_CLOUD]): cloudy,
    } | gaps


def _overlay(
    panel: Any, view: views.View | None, values: np.ndarray | None, marks: np.ndarray
) -> dict[str, Any]:
    """Paint the flags, and return the style of each class that shows."""
    classes, index = _classes(values, marks), np.full(marks.shape, np.nan)
    for k, here in enumerate(classes.values()):
        index[here] = k
    palette = require("matplotlib.colors", "plot").ListedColormap([colour for _, colour in classes])
    _paint(panel, view, index, cmap=palette, vmin=-0.5, vmax=len(classes) - 0.5)
    shown = {
        text: {"facecolor": colour, "edgecolor": "0.4"}
        for k, (text, colour) in enumerate(classes)
        if (index == k).any()
    }
    if (
        values is not None
        and (doubted := flags.has(marks, flags.DOUBTFUL) & ~np.isnan(values)).any()
    ):
        shown["doubtful"] = _mark(panel, view, doubted)
    return shown


def _dark_water(panel: Any, view: views.View | None, here: np.ndarray) -> dict[str, Any]:
    """Paint the water that lies below the scale, which would look like the darkest land."""
    if not here.any():
        return {}
    palette = require("matplotlib.colors", "plot").ListedColormap([_DARK_WATER])
    _paint(panel, view, np.where(here, 0.0, np.nan), cmap=palette)
    return {"water, below the scale": {"facecolor": _DARK_WATER, "edgecolor": "0.4"}}


def _mark(panel: Any, view: views.View | None, here: np.ndarray) -> dict[str, Any]:
    """Hatch some pixels or ring some points, so that their values still show."""
    x, y = view[:2] if view else np.indices(here.shape)[::-1] + 0.5
    style = {"facecolor": "none", "edgecolor": _DOUBT}
    if here.ndim < 2 or min(here.shape) < 2:
        panel.scatter(x[here], y[here], s=30, linewidths=0.7, **style)
        return style
    known = np.ma.array(here.astype(float), mask=view is not None and views.mesh(view)[2])
    plain = require("matplotlib.axes", "plot").Axes
    area = plain.contourf(
        panel, *np.nan_to_num([x, y]), known, [0.5, 2], colors="none", hatches=[_HATCH]
    )
    area.set(edgecolor=_DOUBT, linewidth=0)
    return style | {"hatch": _HATCH}


def _mark_significant(panel: Any, view: views.View | None, here: np.ndarray) -> dict[str, Any]:
    """Put a dot on the cells whose change is significant, or on as many of them as can be seen."""
    x, y = view[:2] if view else np.indices(here.shape)[::-1] + 0.5
    some = tuple(slice(None, None, -(-size // _MOST_DOTS)) for size in here.shape)
    x, y, here = (values[some] if here.ndim > 1 else values for values in (x, y, here))
    panel.scatter(x[here], y[here], s=4, c="black", linewidths=0)
    return {"beyond two sigma": {"facecolor": "none", "edgecolor": "black", "hatch": ".."}}


def _legend(figure: Any, ax: Any, shown: dict[str, Any]) -> None:
    """Put the legend under the maps, where it hides none."""
    patch = require("matplotlib.patches", "plot").Patch
    handles = [patch(label=text, **style) for text, style in shown.items()]
    style = {
        "handles": handles,
        "ncols": min(len(handles), 4),
        "fontsize": "small",
        "frameon": False,
    }
    if ax is None:
        figure.legend(loc="outside lower center", **style)
    else:
        ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.14), **style)


def draw(ds: xr.Dataset, name: str, ax: Any, style: dict[str, Any]) -> Any:
    """Draw one map for each step of any other dimension, and return the figure."""
    signed = name in _SIGNED or "anomaly" in ds[name].attrs.get("long_name", "")
    sigma = f"{name}_uncertainty"
    ds = ds.set_coords([k for k in [layout.grid_mapping(ds)] if k])
    ds = ds.drop_vars(set(ds.data_vars) - {name, "quality_flag", sigma})
    dims = layout.image_dims(ds, ds.variables[name])
    others = [
        dim for dim in ds[name].dims if dim not in (dims or ds.get("latitude", ds[name]).dims)
    ]
    steps = list(np.ndindex(*(ds.sizes[dim] for dim in others)))
    _check_room(len(steps), ax)
    ds = _cropped(ds, name, dims) if dims else ds.compute()
    images = [ds.isel(dict(zip(others, step, strict=True))).transpose(*dims, ...) for step in steps]
    seen = [views.of(one, dims, ax) for one in images]
    if not dims and seen[0] is None:
        raise ValueError(
            "plot() needs an image, a series in time, or points with latitude and longitude. Add "
            "those coordinates."
        )
    columns = 2 if len(steps) == 4 else 3
    figure, axes = panels(len(steps), ax, columns, seen)
    of_flags = name.endswith("quality_flag")
    unlike_land = int(Flag.WATER | Flag.POSSIBLY_CLOUD)
    land = ds[name].where(results.flags_of(ds).fillna(0).astype(np.int32) & unlike_land == 0)
    scale = _scale(name, signed, (land if land.count() else ds[name]).values.astype(float), style)
    legend: dict[str, Any] = {}
    for k, (one, view, panel) in enumerate(zip(images, seen, axes, strict=True)):
        values = one[name].values
        if not of_flags:
            picture = _paint(panel, view, values, **scale)
        marks = np.broadcast_to(values if of_flags else results.flags_of(one).values, values.shape)
        if not (of_flags or signed):
            is_dark = flags.has(marks, Flag.WATER) & (values < picture.get_clim()[0])
            legend |= _dark_water(panel, view, is_dark)
        legend |= _overlay(panel, view, None if of_flags else values, marks)
        if signed and sigma in one:
            legend |= _mark_significant(panel, view, abs(values) > 2 * one[sigma].values)
        if view is None:
            panel.set(xlabel=dims[1], ylabel=dims[0])
        else:
            views.furnish(panel, view, (k % columns == 0, k >= len(axes) - columns))
        words = [str(one[dim].values) for dim in others if dim != "time" and dim in one.coords]
        when = "\nless ".join(filter(None, (_when(one, k) for k in ("time", "time_before"))))
        panel.set_title(", ".join(filter(None, [*words, when])), fontsize="medium")
    if not of_flags:
        flat = len(axes) == 1 and seen[0] is not None and seen[0].shape < _FLAT
        figure.colorbar(
            picture,
            ax=axes,
            label=label(ds[name]),
            shrink=0.8,
            aspect=30,
            extend=_overflow(ds[name].values, *picture.get_clim()),
            location="bottom" if flat else "right",
        )
    if legend:
        _legend(figure, ax, legend)
    return figure
