"""``plot()``: chooses the picture, and draws series and tables."""

from typing import Any

import numpy as np
import xarray as xr

from xr_albedo._definitions import flags
from xr_albedo._definitions.errors import check_number, printable_lines, require
from xr_albedo._definitions.variables import FORCINGS
from xr_albedo._io.metadata import entrance, results
from xr_albedo._io.spatial import grids
from xr_albedo._products.comparison import compare
from xr_albedo._products.plotting import gains, maps, tables

_FURTHEST_KM = 50.0  # from a station or a small pixel
_MOST_DOTS = 5000
_SERIES = {"station", "site", "region"}


def _nearest(ds: xr.Dataset, at: tuple[float, float]) -> xr.Dataset:
    if "latitude" not in ds.coords or "longitude" not in ds.coords:
        raise ValueError(
            "at= needs latitude and longitude, and the Dataset has none. Select a pixel with "
            "isel()."
        )
    latitude, longitude = xr.broadcast(ds.latitude, ds.longitude)
    if np.shape(at) != (2,):
        raise ValueError(f"at={at!r:.60} is no place. Pass (latitude, longitude), in degrees.")
    north = check_number("at: latitude", at[0], -90, 90, "in degrees, before the longitude")
    east = check_number("at: longitude", at[1], -360, 360, "in degrees")
    points = grids.unit_vectors(latitude.values, longitude.values)
    pixel, km, inside = grids.nearest(points, grids.unit_vectors(np.array(north), np.array(east)))
    if not inside and not km <= _FURTHEST_KM:
        raise ValueError(
            f"at={at!r} is outside the scene: {km:.0f} km from the nearest pixel. Pass "
            "(latitude, longitude) within it; a western longitude is negative."
        )
    return ds.isel(dict(zip(latitude.dims, pixel, strict=True)))


def _series(ds: xr.Dataset, name: str, along: str, ax: Any, style: dict[str, Any]) -> None:
    ds = ds[[key for key in (name, f"{name}_uncertainty", "quality_flag") if key in ds]].compute()
    others = [dim for dim in ds[name].dims if dim != along]
    for index in np.ndindex(*(ds.sizes[dim] for dim in others)):
        one = ds.isel(dict(zip(others, index, strict=True)))
        x, y = one[along].values, one[name].values
        label = ", ".join(str(one[dim].values) for dim in others) or None
        if label and label.startswith("_"):  # which matplotlib would keep out of the legend
            label = f" {label}"
        (line,) = ax.plot(x, y, **{"marker": "o", "markersize": 3, "label": label} | style)
        if f"{name}_uncertainty" in one:
            sigma = one[f"{name}_uncertainty"].values
            ax.fill_between(
                x, y - sigma, y + sigma, color=line.get_color(), alpha=0.15, linewidth=0
            )
        doubtful = flags.has(results.flags_of(one).values, flags.DOUBTFUL) & ~np.isnan(y)
        if doubtful.any():
            ax.plot(
                x[doubtful], y[doubtful], "kx", label=None if any(index) else "flagged as doubtful"
            )
    if ds[along].dtype.kind == "M":
        dates = require("matplotlib.dates", "plot")
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(ax.xaxis.get_major_locator()))
    if "anomaly" in ds[name].attrs.get("long_name", "") or name in FORCINGS:
        ax.axhline(0, color="0.5", linewidth=0.6, zorder=0, label="_zero")
    if "area_mean()" in ds.attrs.get("history", ""):
        ax.set_title("Area mean" + ", with one sigma" * (f"{name}_uncertainty" in ds))
    elif "latitude" in ds.coords and not ds.latitude.ndim:
        ax.set_title(f"{float(ds.latitude):.2f}° N, {float(ds.longitude):.2f}° E")
    ax.set(xlabel="UTC" if along == "time" else along, ylabel=maps.label(ds[name]))
    if ax.get_legend_handles_labels()[0]:
        ax.legend(fontsize="small")


def _scatter(ds: xr.Dataset, ax: Any, style: dict[str, Any]) -> None:
    """Draw a comparison's pairs, and its figures."""
    ds = ds.compute()
    x, y = (ds[name].values[ds["albedo"].notnull().values] for name in ("reference", "albedo"))
    low, high = (min(x.min(), y.min()), max(x.max(), y.max())) if x.size else (0, 1)
    ends = (low - (room := 0.05 * (high - low) + 0.005), high + room)
    if x.size > _MOST_DOTS:
        dense = ax.hexbin(
            x, y, **{"gridsize": 70, "bins": "log", "mincnt": 1, "extent": ends * 2} | style
        )
        ax.figure.colorbar(dense, ax=ax, label="pairs", shrink=0.8)
    else:
        ax.scatter(
            x, y, **{"s": 10, "alpha": 0.9 if x.size < 200 else 0.35, "linewidths": 0} | style
        )
    ax.axline((0, 0), slope=1, color="0.3", linewidth=0.8)
    ours = str(ds.attrs["compared"]).replace("_", " ")
    ax.set(xlim=ends, ylim=ends, aspect=1, xlabel="reference albedo", ylabel=ours)
    n = {name: float(ds[name]) for name in (*compare.FIGURES, "count")}
    lines = [
        f"{n['count']:.0f} pairs, bias {n['bias']:+.3f}, RMS {n['rms']:.3f}",
        f"correlation {n['correlation']:.2f}, slope {n['slope']:.2f}"
        + f", {n['within_one_sigma']:.0%} within one sigma" * (n["within_one_sigma"] >= 0),
    ]
    ax.set_title("\n".join(lines), fontsize="medium")


def _draw(
    ds: xr.Dataset,
    variable: str | None,
    at: tuple[float, float] | None,
    ax: Any,
    style: dict[str, Any],
) -> Any:
    if "format_version" in ds.attrs and "xr_albedo_settings" not in ds.attrs:  # a table, no record
        return tables.draw(ds, variable, ax)
    if "site_anomaly_before" in ds:
        return gains.draw(ds, variable, ax)
    if "compared" in ds.attrs and {"albedo", "reference"} <= set(ds) and variable is None:
        figure, axes = maps.panels(1, ax)
        _scatter(ds, axes[0], style)
        return figure
    name = results.shown_variable(ds, variable, "plot")
    ds = ds if at is None else _nearest(ds, at)
    along = next((dim for dim in ("time", "day") if dim in ds[name].dims), None)
    placed = [ds[role].dims for role in ("latitude", "longitude") if role in ds] or [ds[name].dims]
    if along is not None and set().union(*placed) <= {along, *_SERIES}:
        figure, axes = maps.panels(1, ax)
        _series(ds, name, along, axes[0], style)
        return figure
    return maps.draw(ds, name, ax, style)


@entrance.takes_a_result
def plot(
    ds: xr.Dataset,
    variable: str | None,
    at: tuple[float, float] | None,
    ax: Any,
    style: dict[str, Any],
) -> Any:
    """Draw what suits the Dataset, and return the figure.

    Titles, labels and legends hold names from files, so a ``$`` in them starts no formula.
    """
    others = [] if ax is None else [panel for panel in ax.figure.axes if panel is not ax]
    figure = _draw(ds, variable, at, ax, style)
    panels = [panel for panel in figure.axes if panel not in others]
    texts = [k for x in panels for k in (x.title, x.xaxis.label, x.yaxis.label)]
    for legend in filter(None, [*figure.legends, *(panel.get_legend() for panel in panels)]):
        texts += [legend.get_title(), *legend.get_texts()]
    for text in texts:
        if text.get_text() != style.get("label"):
            text.set(parse_math=False, text=printable_lines(text.get_text()))
    return figure
