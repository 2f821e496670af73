"""Where a map's pixels go: its projection, its graticule and its coasts."""

from collections.abc import Hashable
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from pyproj import CRS

from xr_albedo._definitions.errors import require
from xr_albedo._engine.caching import scipy
from xr_albedo._io.spatial import grids, projection
from xr_albedo._tables import planet

_POLAR = 60  # degrees: a scene all beyond it is seen from its pole
_REGION = np.cos(np.radians(65))  # a scene that reaches no further from its middle is a region
_COAST = 900  # samples of the land along a panel's side


class View(NamedTuple):
    """Pixels' centres in a projection, or in degrees if there is none. Some may be NaN."""

    x: np.ndarray
    y: np.ndarray
    crs: CRS | None

    @property
    def shape(self) -> float:
        """Its height over its width."""
        wide, high = (np.nanmax(k) - np.nanmin(k) for k in (self.x, self.y))
        return float(np.clip(high / wide, 0.15, 1.4)) if wide > 0 and high > 0 else 0.7


def is_cartopys(ax: Any) -> bool:
    """Say whether some axes have a projection."""
    return hasattr(ax, "projection")


def _fitting(north: np.ndarray, east: np.ndarray) -> CRS:
    """Return a projection for some places."""
    points = grids.unit_vectors(north, east)
    points = points[~np.isnan(points).any(-1)]
    middle = points.mean(0) / max(np.linalg.norm(points.mean(0)), 1e-9)
    latitude, longitude = (
        round(float(grids.from_vector(k, *middle)), 1) for k in ("latitude", "longitude")
    )
    one_cap = np.ptp(np.sign(points[:, 2])) == 0
    if (
        one_cap
        and np.nanmin(np.abs(north)) >= 30
        and (abs(latitude) > 80 or np.nanmin(np.abs(north)) >= _POLAR)
    ):
        turn = 0 if abs(latitude) > 80 else longitude
        return CRS(proj="stere", lat_0=np.copysign(90, latitude), lon_0=turn, datum="WGS84")
    if (points @ middle).min() > _REGION:
        return CRS(proj="laea", lat_0=latitude, lon_0=longitude, datum="WGS84")
    return CRS(proj="eqearth", datum="WGS84")


def of(ds: xr.Dataset, dims: tuple[Hashable, ...], ax: Any) -> View | None:
    """Return the view of an image or of points, or None if their places are not known."""
    own, plane = projection.crs_of(ds), projection.plane_axes(ds)
    free = ax is None and find_spec("cartopy") is not None
    if free and dims and own is not None and own.is_projected and plane:
        x, y = (
            projection.in_metres(plane[k], ds.variables[plane[k]], own.to_cf())
            .set_dims({d: ds.sizes[d] for d in dims})
            .values
            for k in "xy"
        )
        if own.axis_info[0].unit_conversion_factor == 1:
            return View(x, y, own)
    if "latitude" not in ds.coords or "longitude" not in ds.coords:
        return None
    north, east = (
        c.transpose(*dims, ...).values.astype(float)
        for c in xr.broadcast(ds.latitude, ds.longitude)
    )
    if np.isnan(north + east).all():
        return None
    if free or is_cartopys(ax):
        crs = _fitting(north, east) if free else CRS(ax.projection.to_wkt())
        x, y = projection.project(crs, east, north) if crs.is_projected else (east, north)
        return View(*np.where(np.isfinite(x + y), [x, y], np.nan), crs)  # type: ignore[call-arg]
    if ds.longitude.ndim > 1:
        first = east[~np.isnan(east)][0]
        around = (east - first + 180) % 360 + first - 180
        east = around if np.nanmax(around) - np.nanmin(around) < 180 else east
    return View(east, north, None)


def cartopy_projection(view: View) -> Any:
    """Return a view's projection as cartopy wants it, with room for all its pixels."""
    assert view.crs is not None
    crs = require("cartopy.crs", "plot")
    name = view.crs.to_cf().get("grid_mapping_name")
    if name is None and "Equal Earth" in view.crs.to_wkt():
        return crs.EqualEarth()
    if name == "geostationary":
        about = view.crs.to_cf()
        globe = crs.Globe(
            ellipse=None,
            semimajor_axis=about["semi_major_axis"],
            semiminor_axis=about["semi_minor_axis"],
        )
        return crs.Geostationary(
            about["longitude_of_projection_origin"], about["perspective_point_height"],
            about["false_easting"], about["false_northing"], globe, about["sweep_angle_axis"],
        )  # fmt: skip
    found = crs.Projection(view.crs.to_wkt())
    found.bounds = _extent(view, 0.2)
    found.threshold = (found.bounds[1] - found.bounds[0]) / 1000  # how finely lines are bent
    return found


def _extent(view: View, margin: float) -> tuple[float, ...]:
    ends = np.array([[np.nanmin(k), np.nanmax(k)] for k in (view.x, view.y)])
    span = np.ptp(ends, axis=1)
    pixel = span / np.maximum(np.min(view.x.shape) - 1, 1) if view.x.ndim == 2 else span / 8
    least = (5e4 if view.crs is not None and view.crs.is_projected else 0.5) * (
        view.x.ndim < 2 or not span.all()
    )
    room = np.maximum(margin * span.max() + np.minimum(pixel, pixel.min()) / 2, least)
    return tuple((ends + room[:, None] * [-1, 1]).ravel().tolist())


def mesh(view: View) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return an image's corners, and the pixels that are unplaced or lie across a seam."""
    padded = [np.pad(k, 1, "reflect", reflect_type="odd") for k in (view.x, view.y)]
    x, y = ((k[1:, 1:] + k[1:, :-1] + k[:-1, 1:] + k[:-1, :-1]) / 4 for k in padded)
    wide = np.ptp([x[1:, 1:], x[1:, :-1], x[:-1, 1:], x[:-1, :-1]], axis=0)
    seam = np.nanmax(view.x) - np.nanmin(view.x) if min(view.x.shape) > 8 else np.inf
    torn = ~(wide <= max(seam / 8, 5 * np.nanmedian(wide)))
    return np.nan_to_num(x, nan=np.nanmean(x)), np.nan_to_num(y, nan=np.nanmean(y)), torn


def furnish(ax: Any, view: View, outer: tuple[bool, bool]) -> None:
    """Frame a panel, and draw its coasts and graticule. `outer` is for left and bottom labels."""
    west, east, south, north = _extent(view, 0)
    if is_cartopys(ax):
        (left, right), (bottom, top) = ax.projection.x_limits, ax.projection.y_limits
        west, east, south, north = (
            max(west, left),
            min(east, right),
            max(south, bottom),
            min(north, top),
        )
    x, y = np.meshgrid(np.linspace(west, east, _COAST), np.linspace(south, north, _COAST))
    place = {"latitude": np.where(np.abs(y) <= 90, y, np.nan), "longitude": x}
    if view.crs is not None and view.crs.is_projected:
        place = dict(projection.unproject(view.crs.to_wkt(), {"x": x, "y": y}))
        back = projection.project(view.crs, place["longitude"], place["latitude"])
        place["latitude"] = np.where(np.abs(back[0] - x) < 1e3, place["latitude"], np.nan)
    land = planet.land(*(np.nan_to_num(place[k]) for k in ("latitude", "longitude")))
    # The mask has cells of 5 km, whose steps would show in a small region.
    km = 111 * (np.nanmax(place["latitude"]) - np.nanmin(place["latitude"])) / _COAST
    smooth = scipy("ndimage").gaussian_filter(
        land.astype(np.float32), np.clip(2.5 / max(km, 1e-3), 0.7, 25)
    )
    if land.any() and not land.all():
        lines = (
            require("contourpy", "plot")
            .contour_generator(x, y, np.ma.array(smooth, mask=np.isnan(place["latitude"])))
            .lines(0.5)
        )
        collections = require("matplotlib.collections", "plot")
        ax.add_collection(
            collections.LineCollection(lines, colors="0.1", linewidths=0.5, label="_coasts"),
            autolim=False,
        )
    ax.set(xlim=(west, east), ylim=(south, north))
    if not is_cartopys(ax):
        stretch = 1 / max(np.cos(np.radians((south + north) / 2)), 0.3)
        ax.set(xlabel="longitude (degrees east)", ylabel="latitude (degrees north)", aspect=stretch)
        return
    sides = [side for side, shown in zip(("left", "bottom"), outer, strict=True) if shown]
    small = {"fontsize": "x-small"}
    ax.gridlines(
        draw_labels=sides, x_inline=False, y_inline=False, rotate_labels=False, xlabel_style=small,
        ylabel_style=small, linewidth=0.3, color="0.3", alpha=0.6,
    )  # fmt: skip
