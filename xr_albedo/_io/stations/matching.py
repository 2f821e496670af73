"""Finds the pixels that match stations."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from xr_albedo._definitions import flags
from xr_albedo._definitions.flags import Flag
from xr_albedo._engine.chunks.blocks import Arrays
from xr_albedo._engine.chunks.fold import Fold, fold
from xr_albedo._io.metadata import layout
from xr_albedo._io.spatial import grids
from xr_albedo._io.stations.towers import Tower

FURTHEST_KM = 50.0  # the size of Pinty and Tanré's sites
_ROUND_THE_EARTH = 40e3  # km


@dataclass(frozen=True)
class _AtStations:
    """Gathers each station's nearest pixel, or the mean of the clear ones within a radius."""

    points: np.ndarray  # unit vectors
    radius: float
    pixel_dims: int
    averaged: tuple[str, ...]

    def _one(self, at: Arrays, place: np.ndarray, point: np.ndarray) -> dict[str, np.ndarray]:
        """Gather from pixels along a last axis. Those that cannot count are dropped first."""
        km, untied = (
            np.nan_to_num(grids.kilometres(place, p), nan=np.inf)
            for p in (point, point + grids.NUDGE)
        )
        able = km <= self.radius
        for distance in (km, untied):
            np.put_along_axis(able, distance.argmin(-1)[..., None], True, -1)
        kept = able.reshape(-1, able.shape[-1]).any(0)
        at = {
            k: x[..., kept] if x.shape[-1] > 1 else x
            for k, x in {**at, "km": km, "rank": untied}.items()
        }
        at = dict(zip(at, np.broadcast_arrays(*at.values()), strict=True))
        near = (at["km"] <= self.radius) & (at.get("cloud_mask", 0) == 0)
        near &= ~flags.has(at.get("input_flag", np.zeros(())), ~Flag(0))
        # The angles and the air are those of the nearest whole pixel that is averaged.
        absent = sum(np.isnan(x) for x in at.values() if x.dtype.kind == "f")
        at["rank"] = at["rank"] + np.where(near, absent, len(at) + 1) * _ROUND_THE_EARTH
        nearest = at["rank"].argmin(-1)[..., None]
        own = {k: np.take_along_axis(x, nearest, -1)[..., 0] for k, x in at.items()}
        for name in self.averaged:
            used = near & np.isfinite(at[name])
            own[f"sum {name}"] = np.where(used, at[name], 0).sum(-1, float)
            own[f"sum count {name}"] = used.sum(-1)
        return own | {"km": at["km"].min(-1)}

    def start(self, at: Arrays) -> dict[str, np.ndarray]:
        image = np.broadcast_shapes(*(x.shape[-self.pixel_dims :] for x in at.values()))
        flat = {}
        for name, x in at.items():
            lead, own = x.shape[: -self.pixel_dims], x.shape[-self.pixel_dims :]
            varies = name in ("latitude", "longitude") or np.prod(own) > 1
            flat[name] = np.broadcast_to(x, lead + (image if varies else own)).reshape(*lead, -1)
        place = grids.unit_vectors(flat.pop("latitude"), flat.pop("longitude"))
        found = [self._one(flat, place, point) for point in self.points]
        return {name: np.stack([own[name] for own in found], -1) for name in found[0]}

    def merge(self, states: list[dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
        stacks = {name: np.stack([state[name] for state in states]) for name in states[0]}
        best = stacks["rank"].argmin(0)[None]
        return {
            k: x.sum(0) if k.startswith("sum ") else np.take_along_axis(x, best, 0)[0]
            for k, x in stacks.items()
        } | {"km": stacks["km"].min(0)}

    def finish(self, state: dict[str, np.ndarray]) -> Arrays:
        counts = {name: state[f"sum count {name}"] for name in self.averaged}
        return state | {
            k: np.where(n > 0, state[f"sum {k}"] / n, state[k]) for k, n in counts.items()
        }


def nearest(
    at: dict[str, xr.Variable],
    place: dict[str, xr.Variable],
    over: Sequence[Hashable],
    points: xr.Variable,
    radius: float,
    averaged: Sequence[str],
) -> dict[str, xr.Variable]:
    """Return the inputs, and ``km``, with the pixels replaced by the first dimension of `points`.

    Pixels with a ``cloud_mask`` or an ``input_flag`` are not averaged.
    """
    if not over:
        over, place = ["_pixel"], {k: p.set_dims((*p.dims, "_pixel")) for k, p in place.items()}
    count = {points.dims[0]: len(points)}
    steps = _AtStations(points.values, radius, len(over), tuple(averaged))
    outputs = {"km": (np.float32, count), **{name: (x.dtype, count) for name, x in at.items()}}
    return fold(Fold(steps.start, steps.merge, steps.finish, outputs), at | place, over)


def gather(
    at: dict[str, xr.Variable],
    ds: xr.Dataset,
    sites: list[Tower],
    radius: float,
    signals: list[str],
) -> dict[str, xr.Variable]:
    """Return the inputs with their pixels replaced by a dimension of stations."""
    if "latitude" not in ds or "longitude" not in ds:
        if set(at[signals[0]].dims) - {"time"} or len(sites) > 1:
            raise ValueError(
                "The scene has no latitude and longitude to find the stations by. Add them, or "
                "select the one station's pixel."
            )
        return {"km": xr.Variable("station", [0.0]), **at}
    place = {role: ds.variables[role] for role in ("latitude", "longitude")}
    over = layout.pixel_dims(at[signals[0]], place.values())
    north, east = np.array([(site.latitude, site.longitude) for site in sites]).T
    points = xr.Variable(("station", "_"), grids.unit_vectors(north, east))
    found = nearest(at, place, over, points, radius, signals)
    if found["km"].chunks is None and (least := float(found["km"].min())) > FURTHEST_KM:
        raise ValueError(
            f"No station is in the scene: the nearest is {least:.0f} km from a pixel, and "
            f"{FURTHEST_KM:g} km is the limit. Check the positions; a western longitude is "
            "negative."
        )
    return found
