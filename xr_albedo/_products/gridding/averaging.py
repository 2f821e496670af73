"""Averages a result's variables over cells, or round sites, one chunk of pixels after another."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xr_albedo._definitions import flags, quality
from xr_albedo._definitions.flags import Flag
from xr_albedo._definitions.groups import Groups
from xr_albedo._definitions.variables import CLOUD_DISTANCE
from xr_albedo._engine.chunks.blocks import Arrays
from xr_albedo._engine.chunks.fold import Fold, fold
from xr_albedo._io.metadata import stated_errors
from xr_albedo._io.spatial import geometry
from xr_albedo._physics import area_means
from xr_albedo._physics.area_means import Pixels, Pool

# Given a chunk's arrays and their whole shape, returns the flat index of each pixel that lies in a
# place, and the number of that place. A pixel may lie in several.
Members = Callable[[Arrays, tuple[int, ...]], tuple[np.ndarray, np.ndarray]]
_BEARINGS = ("solar_azimuth", "sensor_azimuth")  # which go round the compass


class _State(NamedTuple):
    layers: tuple[int, ...]  # the sizes of the dimensions that stay
    pool: Pool


@dataclass(frozen=True)
class _Averages:
    names: tuple[str, ...]  # the first decides which pixels count
    members: Members
    pixel_dims: int
    places: tuple[int, ...]
    skip: quality.Skip
    types: Mapping[str, Any]  # of the results

    def _terms(self, values: Mapping[str, np.ndarray]) -> area_means.Columns:
        """Return what is to be averaged."""
        terms: area_means.Columns = {**values, "square": values[self.names[0]].astype(float) ** 2}
        if "relative_azimuth" in values:
            terms["relative_azimuth"] = geometry.folded(values["relative_azimuth"])
        for name in values.keys() & _BEARINGS:
            angle = np.radians(values[name])
            terms |= {name: np.cos(angle), ("east", name): np.sin(angle)}
        return terms

    def start(self, at: Arrays) -> _State:
        full = np.broadcast_shapes(*(array.shape for array in at.values()))
        pixels, place = self.members(at, full)
        layer = pixels // max(int(np.prod(full[-self.pixel_dims :])), 1)

        def picked(values: Any) -> np.ndarray:
            return np.broadcast_to(values, full).ravel().take(pixels)

        values, marks = (
            {k: picked(at[k]) for k in self.names},
            picked(flags.bits(at["quality_flag"])),
        )
        area = picked(at.get("area", np.float32("nan")))
        # Pixels of unknown area are summed apart, and later given the mean of their place's others.
        keys = {"place": place + layer * int(np.prod(self.places)), "unsized": ~(area > 0)}
        albedos = stated_errors.albedos_with_parts(self.names)
        errors = {albedo: stated_errors.read(values, albedo) for albedo in albedos}
        rank = self.skip.rank(np.isfinite(values[self.names[0]]), marks)
        found = Pixels(keys, rank, marks, np.where(area > 0, area, 1), self._terms(values), errors)
        if CLOUD_DISTANCE in at:
            found = area_means.away_from_cloud(found, picked(at[CLOUD_DISTANCE]))
        return _State(full[: -self.pixel_dims], area_means.pooled(found)[0])

    def merge(self, states: list[_State]) -> _State:
        return _State(states[0].layers, area_means.merged([state.pool for state in states]))

    def _variables(self, pool: Pool) -> Arrays:
        main = self.names[0]
        found = {name: pool.mean(name) for name in self.names}
        for name in found.keys() & _BEARINGS:
            found[name] = np.degrees(np.arctan2(pool.mean(("east", name)), found[name])) % 360
        for albedo, errors in pool.errors.items():
            area = pool.weight_of(f"{albedo}_uncertainty")
            mean = errors.each(lambda part, area=area: part / area)  # type: ignore[misc]
            found |= stated_errors.written(
                mean, albedo, {"pixel"} & {*stated_errors.names_in(found, albedo)}
            )
        found[f"{main}_std"] = np.sqrt(np.maximum(pool.mean("square") - found[main] ** 2, 0))
        return found | {f"{main}_count": pool.pixels, "quality_flag": pool.quality_flag}

    def finish(self, state: _State) -> Arrays:
        pool = area_means.in_proportion(state.pool)
        if (unsized := pool.keys["unsized"]).any():
            places = Groups(pool.keys["place"])
            usual = places.sum(pool.area * ~unsized) / places.sum(pool.pixels * ~unsized)
            factor = np.where(unsized & places.spread(usual > 0), places.spread(usual), 1)
            pool = area_means.merged([pool.scaled(factor)], by=["place"])
        empty, found = {f"{self.names[0]}_count": 0, "quality_flag": int(Flag.MISSING)}, {}
        for name, values in self._variables(pool).items():
            fill, kind = empty.get(name, np.nan), self.types[name]
            found[name] = np.full((*state.layers, *self.places), fill, kind)
            found[name].reshape(-1)[pool.keys["place"]] = values
        return found


def averaged(
    variables: Mapping[str, xr.Variable],
    others: Mapping[str, xr.Variable],
    over: Sequence[Hashable],
    members: Members,
    sizes: Mapping[Any, int],
    skip: quality.Skip,
) -> dict[str, xr.Variable]:
    """Return each variable's mean in each place; and the first's ``_std``, ``_count`` and flag.

    `others` are the ``quality_flag``, each pixel's ``area`` and ``cloud_distance`` if known, and
    whatever `members` needs. `sizes` are those of the places' dimensions.
    """
    main = next(iter(variables))
    types: dict[str, Any] = {k: np.promote_types(x.dtype, np.float32) for k, x in variables.items()}
    types |= {f"{main}_std": types[main], f"{main}_count": np.int32, "quality_flag": np.int32}
    steps = _Averages(tuple(variables), members, len(over), tuple(sizes.values()), skip, types)
    outputs = {name: (kind, sizes) for name, kind in types.items()}
    return fold(
        Fold(steps.start, steps.merge, steps.finish, outputs), {**variables, **others}, over
    )
