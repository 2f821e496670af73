"""The three steps that reduce observations to a fit, on bare arrays."""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from xr_albedo._definitions import calibrations, flags, platforms, quality
from xr_albedo._definitions import variables as v
from xr_albedo._definitions.flags import Flag
from xr_albedo._engine import trees
from xr_albedo._engine.chunks.blocks import Arrays
from xr_albedo._engine.evaluation import evaluate
from xr_albedo._io.metadata import labels
from xr_albedo._physics.geometry import cosine_of
from xr_albedo._physics.surfaces import broadband, kernel_fit, mixture, ross_li
from xr_albedo._retrievals.brdf import rows
from xr_albedo._tables.sensor import Sensor

SKIES = ("black_sky_albedo", "white_sky_albedo")
WEIGHTS = ("f_iso", "f_vol", "f_geo", "f_snow")
BROADBAND = "broadband"  # the name of the last band, if platforms are mixed
FIT_NOISE = "white_sky_albedo_noise"  # one sigma in the last band, by the fit alone
# Ours.
FEW_OBSERVATIONS = 5  # with fewer, the BRDF is mostly the prior's
POOR_SCATTER = (0.02, 0.15)  # a fit is poor beyond this floor plus this share of the albedo
_BATCH = 1 << 14  # observations turned into rows, or pixels solved, at a time


class State(NamedTuple):
    """What is known of each pixel's best observations so far."""

    shape: tuple[int, ...]
    sums: kernel_fit.Sums
    rank: np.ndarray  # and flags, as `quality.best` gives them
    flags: np.ndarray
    counts: dict[str, np.ndarray]  # of observations, by platform
    calibration_error: np.ndarray | None = None  # if it is not that of `Reduction.calibration`


@dataclass(frozen=True)
class Reduction:
    """The steps of a `Fold`."""

    sensor: Sensor
    skip: quality.Skip
    solar_zenith: float | None
    to_broadband: Any
    # Platforms may share a window, and their bands differ. So each observation is also made
    # broadband by its own conversion, and that is fitted as one more band.
    mixed: bool
    calibration: str = calibrations.UNKNOWN
    halves: bool = False  # whether to give the visible and the near-infrared too

    @classmethod
    def of(cls, sensor: Sensor, *settings: Any, halves: bool = False) -> "Reduction":
        """Return one with the red or the wide band first, in which missed cloud is sought."""
        lead = sensor.roles.red or sensor.roles.wide
        bands = tuple(sorted(sensor.bands, key=lambda band: band != lead))
        return replace(cls(replace(sensor, bands=bands), *settings), halves=halves)

    @property
    def state_bytes(self) -> int:
        """The size of one pixel's state."""
        sums = kernel_fit.empty(1, len(self.sensor.bands) + self.mixed, kernel_fit.HELD_BACK)
        return sum(x.nbytes for x in sums)

    def conversion(self, platform: str, part: str = "shortwave") -> broadband.Conversion:
        """Return a platform's conversion to broadband."""
        sensor = replace(self.sensor, platform=platform)
        return mixture.conversion(sensor, self.to_broadband, modelling=True, of_fit=True, part=part)

    def _usable(self, platform: str, at: Arrays) -> np.ndarray:
        """Say which observations have their angles, and the bands that the conversion uses."""
        used = self.conversion(platform).uses
        needed = [at[v.SURFACE + band] for band in np.array(self.sensor.bands)[used]]
        return (
            np.isfinite(sum(needed, at["relative_azimuth"]))
            & (at["solar_zenith"] <= v.MAX_SOLAR_ZENITH)
            & (at["sensor_zenith"] <= v.MAX_SENSOR_ZENITH)
        )

    def _rows(self, platform: str, aerosol_type: str, at: Arrays) -> np.ndarray:
        """Return observations as the fit takes them, with the columns along the first axis."""
        sensor, inputs = replace(self.sensor, platform=platform), dict(at)
        settings = sensor, aerosol_type, self.to_broadband if self.mixed else None
        reflectances = [inputs.pop(v.SURFACE + band) for band in sensor.bands]
        row = evaluate(rows.row, *settings, reflectances=reflectances, **inputs)
        return np.array(trees.leaves(row))

    def _add(
        self, sums: kernel_fit.Sums, platform: str, aerosol_type: str, at: Arrays, used: np.ndarray
    ) -> None:
        """Add the `used` observations to the sums. The arrays are (observation, pixel), or 0-d."""
        step = max(1, _BATCH // len(used))
        for first in range(0, used.shape[1], step):
            batch = slice(first, first + step)
            if not used[:, batch].any():
                continue
            inputs = {name: x[:, batch] if x.ndim else x for name, x in at.items()}
            columns = self._rows(platform, aerosol_type, inputs)
            pixels = np.where(used[:, batch], np.arange(used.shape[1])[batch], -1)
            table = np.broadcast_to(columns.T, (*pixels.T.shape, len(columns)))
            kernel_fit.add(
                sums, pixels.T.flatten(), np.array(table, order="C").reshape(pixels.size, -1)
            )

    def start(self, at: Arrays) -> State:
        """Sum the observations of a chunk, which lie along the last axis."""
        *shape, length = whole = np.broadcast_shapes(*(array.shape for array in at.values()))
        at, pixels = {**at, "quality_flag": flags.bits(at["quality_flag"])}, math.prod(shape)
        groups = [
            (platforms.canonical(words["platform"]), words["aerosol_type"], here)
            for words, here in labels.alike(at)
        ]
        usable = np.zeros((), bool)
        for platform, _, here in groups:
            usable = usable | here & self._usable(platform, at)
        rank = self.skip.rank(np.broadcast_to(usable, whole), at["quality_flag"])
        best_rank, best_flags = quality.best(rank, at["quality_flag"])
        used = rank == np.maximum(best_rank, quality.LAST_RESORT)[..., None]

        def by_observation(values: np.ndarray) -> np.ndarray:
            return np.broadcast_to(values, whole).reshape(pixels, length).T

        sums = kernel_fit.empty(pixels, len(self.sensor.bands) + self.mixed, length)
        inputs = {
            name: x.reshape(()) if x.size == 1 and name != "quality_flag" else by_observation(x)
            for name, x in at.items()
            if name not in labels.NAMES
        }
        counts: dict[str, np.ndarray] = {}
        for platform, aerosol_type, here in groups:
            own = by_observation(used & here)
            counts[platform] = counts.get(platform, 0) + own.sum(0, np.int32)
            if own.size:
                self._add(sums, platform, aerosol_type, inputs, own)
        return State(tuple(shape), sums, best_rank.ravel(), best_flags.ravel(), counts)

    def of_scattered(
        self, at: Arrays, pixel: np.ndarray, calibration_error: np.ndarray
    ) -> tuple[Arrays, kernel_fit.BandRow, np.ndarray]:
        """Fit a list of observations, each of some `pixel`, whatever their flags.

        The calibration's error is given by pixel. The results are the variables of ``brdf()``, and
        each observation's last band and weight in the fit.
        """
        pixels = calibration_error.size
        sums = kernel_fit.empty(pixels, len(self.sensor.bands) + self.mixed, kernel_fit.HELD_BACK)
        counts: dict[str, np.ndarray] = {}
        columns = [kernel_fit.WEIGHT, *range(-kernel_fit.PER_BAND, 0)]
        kept = np.full((len(columns), pixel.size), np.nan, np.float32)
        for words, here in labels.alike(at):
            platform = words["platform"]
            chosen = np.flatnonzero(here & self._usable(platform, at))
            counts[platform] = counts.get(platform, 0) + np.bincount(pixel[chosen], None, pixels)
            for own in np.split(chosen, range(_BATCH, chosen.size, _BATCH)) if chosen.size else ():
                inputs = {name: x[own] for name, x in at.items() if name not in labels.NAMES}
                table = self._rows(platform, words["aerosol_type"], inputs)
                kernel_fit.add(sums, pixel[own].astype(np.intp), np.ascontiguousarray(table.T))
                kept[:, own] = table[columns]
        rank, marks = np.full(pixels, quality.TRUSTED), np.zeros(pixels, np.int32)
        found = self.finish(State((pixels,), sums, rank, marks, counts, calibration_error))
        weight, reflectance, volume, geometric, *prior = kept
        return (
            found,
            kernel_fit.BandRow(reflectance, volume, geometric, ross_li.BRDF(*prior)),
            weight,
        )

    def merge(self, states: list[State]) -> State:
        """Join the states of one tile. In each pixel, only those of the best rank count."""
        ranks, found = (
            np.stack(x, -1) for x in zip(*((s.rank, s.flags) for s in states), strict=True)
        )
        best_rank, best_flags = quality.best(ranks, found)
        counting = [state.rank == best_rank for state in states]
        sums = kernel_fit.merge([state.sums for state in states], counting)
        counts: dict[str, np.ndarray] = {}
        for state, own in zip(states, counting, strict=True):
            for platform, count in state.counts.items():
                counts[platform] = counts.get(platform, 0) + count * own
        return State(states[0].shape, sums, best_rank, best_flags, counts)

    def finish(self, state: State) -> Arrays:
        """Return the variables of ``brdf()``."""
        found: dict[str, np.ndarray] = {}
        for first in range(0, max(state.rank.size, 1), _BATCH):
            batch = slice(first, first + _BATCH)
            sums = kernel_fit.Sums(*(np.array(x[batch]) for x in state.sums))
            counts = {platform: count[batch] for platform, count in state.counts.items()}
            gain = None if state.calibration_error is None else state.calibration_error[batch]
            own = State((), sums, state.rank[batch], state.flags[batch], counts, gain)
            for name, values in self._solved(own).items():
                found.setdefault(name, np.empty(state.rank.size, values.dtype))[batch] = values
        return {name: values.reshape(state.shape) for name, values in found.items()}

    def _broadband(
        self, state: State, albedo: np.ndarray, sigma: np.ndarray, shares: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the measured surfaces' part of the albedo and its variance, from the bands' fits.

        Where one platform saw a pixel, its bands are converted. Where several did, the fit to the
        broadband reflectances is taken, which is the last band.
        """
        measured = shares[~mixture.IS_MODELLED].sum(0)
        value, noise, error = measured * albedo[:, -1], measured * sigma[:, -1], np.zeros(())
        bands, total = len(self.sensor.bands), sum(state.counts.values())
        by_sky = [list(albedo.T[:bands]), list((albedo + sigma).T[:bands])]
        for platform, count in sorted(state.counts.items()):
            own, moved = evaluate(
                Reduction._converted,
                self,
                platform,
                "shortwave",
                shares=list(shares),
                by_sky=by_sky,
            )
            value = np.where(count == total, own, value)
            noise = np.where(count == total, moved - own, noise)
            error = error + count / total * (self.conversion(platform).errors @ shares)
        return value, noise**2 + (self._gain_error(state) * value) ** 2 + error**2

    def _gain_error(self, state: State) -> np.ndarray:
        """Return one relative sigma of the calibration."""
        if state.calibration_error is not None:
            return state.calibration_error
        each = (n * calibrations.error(self.calibration, name) for name, n in state.counts.items())
        return np.divide(sum(each), sum(state.counts.values()))

    def _in_part(
        self, part: str, state: State, albedo: np.ndarray, sigma: np.ndarray, shares: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Do as `_broadband` does in a part of the spectrum, by the platforms' mean conversion."""
        bands, total = len(self.sensor.bands), sum(state.counts.values())
        by_sky = [list(albedo.T[:bands]), list((albedo + sigma).T[:bands])]
        value, moved, error = found = np.zeros((3, len(albedo)))
        for platform, count in sorted(state.counts.items()):
            own = evaluate(
                Reduction._converted, self, platform, part, shares=list(shares), by_sky=by_sky
            )
            of_conversion = self.conversion(platform, part).errors @ shares
            found += np.multiply(np.broadcast_arrays(*own, of_conversion), count / total)
        return value, (moved - value) ** 2 + (self._gain_error(state) * value) ** 2 + error**2

    def _halves(self, sky: str, found: Arrays, modelled_variance: np.ndarray, *fits: Any) -> Arrays:
        """Return one sky's visible and near-infrared albedo, given the arguments of `_in_part`."""
        by_part = {part: self._in_part(part, *fits) for part in ("shortwave", *v.HALVES)}
        excess = by_part["visible"][0] - by_part["shortwave"][0]
        excess += mixture.modelled_visible_excess(mixture.share_flagged(fits[-1], Flag.WATER))
        albedos = broadband.halves(found[sky], found[sky] + excess)
        return {
            f"{sky}_{half}{end}": values
            for half, albedo in zip(v.HALVES, albedos, strict=True)
            for end, values in (
                ("", albedo),
                ("_uncertainty", np.sqrt(by_part[half][1] + modelled_variance)),
            )
        }

    def _converted(
        self, platform: str, part: str, shares: mixture.Shares, by_sky: Any
    ) -> list[Any]:
        return mixture.measured_albedos(shares, self.conversion(platform, part), by_sky)

    def _solved(self, state: State) -> Arrays:
        sums, bands = state.sums, (*self.sensor.bands, *[BROADBAND] * self.mixed)
        fits = kernel_fit.solve(sums)
        count = sums.totals[:, kernel_fit.COUNT]
        means = np.ascontiguousarray(sums.totals.T) / count
        sun, shares = means[kernel_fit.SOLAR_ZENITH], means[kernel_fit.SHARES :]
        sun = sun if self.solar_zenith is None else np.full_like(sun, self.solar_zenith)
        prior_snow = (
            sums.moments[..., kernel_fit.PRIOR + 2] / sums.moments[..., kernel_fit.OBSERVATIONS]
        )
        f_snow = fits[0] * prior_snow
        found = {"look_count": count, "solar_zenith": sun}
        for name, weights in zip(WEIGHTS, (*fits[:3], f_snow), strict=True):
            found |= {f"{name}_{band}": weights[:, n] for n, band in enumerate(bands)}

        cos_sun, wind = cosine_of(sun), means[kernel_fit.WIND_SPEED]
        modelled = evaluate(
            mixture.modelled_albedos, shares=list(shares), cos_sun=cos_sun, wind_speed=wind
        )
        # The other surfaces' errors are those of one observation, which a fit overcomes.
        model_error = max(s.relative_error for s in mixture.SURFACES if s.modelled_albedo)
        integrals = ross_li.black_sky(cos_sun[:, None]), ross_li.WHITE_SKY
        for sky, kernels, model in zip(SKIES, integrals, modelled, strict=True):
            albedo, variance = kernel_fit.predicted(fits, kernels.volume, kernels.geometric)
            albedo += f_snow * kernels.snow
            found |= {f"{sky}_{band}": albedo[:, n] for n, band in enumerate(bands)}
            found[f"{sky}_noise"] = np.sqrt(variance[:, -1])
            of_bands = state, albedo, np.sqrt(variance), shares
            value, variance = self._broadband(*of_bands)
            found[sky] = value + model
            found[f"{sky}_uncertainty"] = np.sqrt(variance + (model_error * model) ** 2)
            if self.halves:
                found |= self._halves(sky, found, (model_error * model) ** 2, *of_bands)

        water = means[kernel_fit.IS_WATER] > 0.5
        scattered = fits[kernel_fit.SCATTER] > POOR_SCATTER[0] + POOR_SCATTER[1] * np.abs(albedo)
        found["quality_flag"] = quality.verdict(state.rank, state.flags) | flags.combined(
            {
                Flag.SNOW: means[kernel_fit.IS_SNOW] > 0.5,
                Flag.WATER: water,
                Flag.FEW_LOOKS: count < FEW_OBSERVATIONS,
                Flag.POOR_FIT: scattered.any(1) & ~water,
                Flag.OUT_OF_RANGE: np.any([(found[k] < 0) | (found[k] > 1) for k in SKIES], 0),
            }
        )
        return found
