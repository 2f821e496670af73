"""The three steps that reduce looks to a fit, on bare arrays."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from xr_albedo._definitions import flags, platforms, quality
from xr_albedo._definitions import variables as v
from xr_albedo._definitions.flags import Flag
from xr_albedo._engine.chunks.blocks import Arrays
from xr_albedo._io.metadata import labels
from xr_albedo._io.spatial.geometry import cosine_of
from xr_albedo._physics.surfaces import broadband, mixture, ross_li, sea_surface
from xr_albedo._physics.surfaces.ross_li import Kernels
from xr_albedo._retrievals.brdf import least_squares
from xr_albedo._retrievals.correction.skylight import diffuse_fraction, known_type
from xr_albedo._retrievals.surface.uncertainty import CALIBRATION
from xr_albedo._tables.sensor import Sensor

SKIES = ("black_sky_albedo", "white_sky_albedo")
WEIGHTS = ("f_iso", "f_vol", "f_geo", "f_snow")
_GROUNDS = {Flag.SNOW: least_squares.SNOW, Flag.WATER: least_squares.WATER}
_FEW = 5  # looks: with fewer, the shape is mostly the prior's
_POOR = (0.02, 0.15)  # a scatter beyond this floor plus this share of the albedo
_BATCH = 1 << 14  # looks turned into rows, or pixels solved, at a time


class State(NamedTuple):
    """What is known of each pixel's best looks so far."""

    shape: tuple[int, ...]
    sums: least_squares.Sums
    rank: np.ndarray
    marks: np.ndarray
    counts: dict[str, np.ndarray]  # of looks, by platform


@dataclass(frozen=True)
class Reduction:
    """The steps of a `Fold`."""

    sensor: Sensor
    skip: quality.Skip
    solar_zenith: float | None
    to_broadband: Any
    # Platforms may share a window, and their bands differ. So each look is also made broadband by
    # its own conversion, and that is fitted as one more band.
    mixed: bool

    @property
    def weight(self) -> int:
        """The bytes of a pixel's state."""
        sums = least_squares.empty(1, len(self.sensor.bands) + self.mixed, least_squares.HELD)
        return sum(x.nbytes for x in sums)

    def conversion(self, platform: str) -> broadband.Conversion:
        """Return a platform's conversion to broadband."""
        return mixture.conversion(replace(self.sensor, platform=platform), self.to_broadband, True)

    def _known(self, platform: str, at: Arrays) -> np.ndarray:
        """Say which looks have their angles, and the bands that the conversion uses."""
        used = self.conversion(platform).uses
        needed = [at[v.SURFACE + band] for band in np.array(self.sensor.bands)[used]]
        known = np.isfinite(sum(needed, at["relative_azimuth"]))
        return (
            known
            & (at["solar_zenith"] <= v.MAX_SOLAR_ZENITH)
            & (at["sensor_zenith"] <= v.MAX_SENSOR_ZENITH)
        )

    def _rows(self, platform: str, aerosol_type: str, at: Arrays) -> np.ndarray:
        """Return looks as `least_squares.add` takes them."""
        sensor, (sun, view, azimuth) = (
            replace(self.sensor, platform=platform),
            (at[k] for k in v.ANGLES),
        )
        seen = [at[v.SURFACE + band] for band in sensor.bands]
        paths = [ross_li.kernels(sun, view, azimuth)] * len(seen)
        sight = mixture.sight_of(at, sensor.roles, Kernels(*paths[0]))
        shares = mixture.shares_in(sight)
        if "aod550" in at:
            sky = partial(diffuse_fraction, sensor.weights, aerosol_type)
            down, up = np.nan_to_num(
                [sky(z, at["aod550"], at["surface_pressure"]) for z in (sun, view)]
            )
            to_sun, to_view = (np.array(ross_li.black_sky(z)) for z in (sun, view))
            integrals = to_sun, to_view, np.reshape(ross_li.WHITE, (-1, 1, 1))
            paths = [
                ross_li.under_sky(paths[0], *integrals, d, u) for d, u in zip(down, up, strict=True)
            ]
        bands = []
        for y, (volume, geometric, snow), wavelength in zip(
            seen, paths, sensor.wavelengths, strict=True
        ):
            (prior,) = mixture.shapes_of(shares, sight, [(wavelength, y)])
            # The snow kernel keeps the prior's weight, so it is divided out of the equation.
            level = 1 + prior.snow * snow
            bands.append(np.broadcast_arrays(y / level, volume / level, geometric / level, *prior))
        if self.mixed:
            conversion = mixture.conversion(sensor, self.to_broadband, False)
            wide = conversion.apply(np.stack([band[0] for band in bands], -1), shares)
            bands.append((wide, *np.mean(np.compress(conversion.uses, bands, 0), 0)[1:]))
        first, volume, geometric, *shape = bands[0]
        brightness = first / (1 + shape[0] * volume + shape[1] * geometric)
        columns = [
            np.nan_to_num(brightness, nan=-1),
            (2 / (1 / cosine_of(sun) + 1 / cosine_of(view))) ** 2,  # error grows with air mass
            at.get("noon_zenith", sun),
            np.broadcast_to(sea_surface.usable(at.get("wind_speed", np.nan)), sun.shape),
            *(flags.has(at["quality_flag"], flag) for flag in _GROUNDS),
            *shares,
            *(column for band in bands for column in band),
        ]
        return np.ascontiguousarray(np.stack(columns, -1, dtype=np.float32, casting="unsafe"))

    def start(self, at: Arrays) -> State:
        *shape, looks = full = np.broadcast_shapes(*(array.shape for array in at.values()))
        pixels = int(np.prod(shape))
        groups = [
            (platforms.canonical(words["platform"]), known_type(words["aerosol_type"]), here)
            for words, here in labels.alike(at)
        ]
        known = np.zeros(full, bool)
        for platform, _, here in groups:
            known |= here & self._known(platform, at)
        rank = self.skip.rank(known, at["quality_flag"])
        top, marks = quality.best(rank, at["quality_flag"])
        used = rank == np.maximum(top, quality.LAST_RESORT)[..., None]
        sums = least_squares.empty(pixels, len(self.sensor.bands) + self.mixed, looks)
        state = State(tuple(shape), sums, top.ravel(), marks.ravel(), {})
        flat = {
            k: np.broadcast_to(a, full).reshape(pixels, looks)
            for k, a in at.items()
            if k not in labels.NAMES
        }
        for platform, aerosol_type, here in groups:
            own = (used & here).reshape(pixels, looks)
            state.counts[platform] = state.counts.get(platform, 0) + own.sum(1, np.int32)
            places = np.array(np.nonzero(own))
            for first in range(0, places.shape[1], _BATCH):
                pixel, look = places[:, first : first + _BATCH]
                picked = {name: x[pixel, look][:, None] for name, x in flat.items()}
                least_squares.add(sums, pixel.copy(), self._rows(platform, aerosol_type, picked))
        return state

    def merge(self, states: list[State]) -> State:
        ranks = np.stack([state.rank for state in states], -1)
        top, marks = quality.best(ranks, np.stack([state.marks for state in states], -1))
        counting = [state.rank == top for state in states]
        sums = least_squares.merge([state.sums for state in states], counting)
        counts: dict[str, np.ndarray] = {}
        for state, own in zip(states, counting, strict=True):
            for platform, count in state.counts.items():
                counts[platform] = counts.get(platform, 0) + count * own
        return State(states[0].shape, sums, top, marks, counts)

    def _broadband(
        self, counts: Arrays, albedo: np.ndarray, sigma: np.ndarray, shares: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the measured surfaces' part of the albedo and its variance, from the fits."""
        measured = ~mixture.MODELLED @ shares
        value, noise, error = measured * albedo[:, -1], measured * sigma[:, -1], np.zeros(())
        bands, total = slice(len(self.sensor.bands)), sum(counts.values())
        for platform, count in sorted(counts.items()):
            conversion = self.conversion(platform)
            own, moved = (conversion.apply(a[:, bands], shares) for a in (albedo, albedo + sigma))
            value, noise = np.where(count == total, [own, moved - own], [value, noise])
            error = error + count / total * (conversion.errors @ shares)
        return value, noise**2 + (CALIBRATION * value) ** 2 + error**2

    def finish(self, state: State) -> Arrays:
        found: dict[str, np.ndarray] = {}
        for first in range(0, max(state.rank.size, 1), _BATCH):
            part = slice(first, first + _BATCH)
            sums = least_squares.Sums(*(np.array(x[part]) for x in state.sums))
            counts = {platform: count[part] for platform, count in state.counts.items()}
            own = State((), sums, state.rank[part], state.marks[part], counts)
            for name, values in self._solved(own).items():
                found.setdefault(name, np.empty(state.rank.size, values.dtype))[part] = values
        return {name: values.reshape(state.shape) for name, values in found.items()}

    def _solved(self, state: State) -> Arrays:
        sums, bands = state.sums, self.sensor.bands
        fits = np.empty((*sums.moments.shape[:2], least_squares.SCATTER + 1))
        least_squares.solve(sums, fits)
        fits, count = fits.transpose(2, 0, 1), sums.tally[:, least_squares.COUNT]
        means = sums.tally.T / count
        sun, wind, shares = (
            means[least_squares.ZENITH],
            means[least_squares.WIND],
            means[least_squares.SHARES :],
        )
        sun = sun if self.solar_zenith is None else np.full_like(sun, self.solar_zenith)
        snow = (
            fits[0]
            * sums.moments[..., least_squares.PRIOR + 2]
            / sums.moments[..., least_squares.LOOKS]
        )
        found = {"look_count": count, "solar_zenith": sun}
        for name, weights in zip(WEIGHTS, (*fits[:3], snow), strict=True):
            found |= {f"{name}_{band}": weights[:, n] for n, band in enumerate(bands)}
        modelled = mixture.modelled_of(shares, cosine_of(sun), wind)
        # The other surfaces' errors are those of one look, which a fit overcomes.
        of_model = max(s.error for s in mixture.SURFACES if s.modelled)
        for sky, k, model in zip(
            SKIES, (ross_li.black_sky(sun[:, None]), ross_li.WHITE), modelled, strict=True
        ):
            albedo, variance = least_squares.predicted(fits, k.volume, k.geometric)
            albedo += snow * k.snow
            found |= {f"{sky}_{band}": albedo[:, n] for n, band in enumerate(bands)}
            value, variance = self._broadband(state.counts, albedo, np.sqrt(variance), shares)
            found[sky], found[f"{sky}_uncertainty"] = (
                value + model,
                np.sqrt(variance + (of_model * model) ** 2),
            )
        scatter = fits[least_squares.SCATTER]
        most = {flag: means[column] > 0.5 for flag, column in _GROUNDS.items()}
        marks = most | {
            Flag.FEW_LOOKS: count < _FEW,
            Flag.POOR_FIT: (scatter > _POOR[0] + _POOR[1] * np.abs(albedo)).any(1)
            & ~most[Flag.WATER],
            Flag.OUT_OF_RANGE: np.any([np.abs(found[sky] - 0.5) > 0.5 for sky in SKIES], 0),
        }
        found["quality_flag"] = flags.combined(marks) | quality.verdict(state.rank, state.marks)
        return found
