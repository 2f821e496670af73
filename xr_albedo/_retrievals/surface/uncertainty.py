"""One sigma of albedo, by running the retrieval again with each input moved by its error."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xr_albedo._definitions import calibrations
from xr_albedo._definitions.variables import ATMOSPHERE, CLOUD_DISTANCE, SPLIT, TOA, VIEW
from xr_albedo._engine.chunks.blocks import Arrays, each
from xr_albedo._io.ancillaries import climatology
from xr_albedo._io.decoding.units import QUANTITIES
from xr_albedo._io.metadata import stated_errors
from xr_albedo._physics import budget
from xr_albedo._physics.atmosphere import haze_history
from xr_albedo._physics.clouds import fringe
from xr_albedo._physics.geometry import cosine_of
from xr_albedo._physics.surfaces import mixture
from xr_albedo._retrievals.surface.kernel_driver import BRDF_OFFSETS, SHARES, Retrieval, by_platform

PARTS = ("calibration", *ATMOSPHERE, "anisotropy", "conversion", "method", "cloud")
TOTAL = "surface_albedo_uncertainty"
_STATED = ("pixel", "day", "platform", "ground", "drift")  # the parts of one observation's error
SOURCES = (*PARTS, "aerosol_trend", "gains", "level")  # the others are shown within those
YEAR = "year of the haze"  # an input, if the aerosol is not given
UNKNOWN_VIEW_ERROR = budget.SOURCES["anisotropy"].size.share
# These are our judgement.
TERRAIN_ERROR = 0.25  # of the correction for terrain
USER_BRDF_SPREAD = 0.5  # of the spread of the prior's weights
_DIFFERENCE_STEP = 0.01  # of the spread of a kernel's weight, for the albedo's derivative by it
_BATCH = 1 << 17  # pixels


def _albedo_names(retrieval: Retrieval) -> tuple[str, ...]:
    return ("surface_albedo", *SPLIT * retrieval.halves)


def _giving_only(retrieval: Retrieval, *more: str) -> Retrieval:
    skies = 3 if retrieval.halves else 1
    return replace(retrieval, skies=skies, only=(*_albedo_names(retrieval), *more))


def _albedos_in(found: Arrays, retrieval: Retrieval) -> np.ndarray:
    return np.stack([np.atleast_1d(found[name]) for name in _albedo_names(retrieval)])


@dataclass(frozen=True)
class _Reruns:
    """One retrieval's inputs, with the surfaces' shares fixed: a rerun must not change them.

    The albedos that it gives are those of `_albedo_names`, along a first axis.
    """

    retrieval: Retrieval
    platform: str
    at: Arrays
    albedo: np.ndarray

    def __call__(self, changes: Arrays | None = None) -> np.ndarray:
        using = _giving_only(self.retrieval)
        given = {**dict.fromkeys(BRDF_OFFSETS, np.zeros(())), **self.at, **(changes or {})}
        return _albedos_in(using.for_platform(self.platform, given), using)

    def mean(self, by_surface: Iterable[Any]) -> np.ndarray:
        """Return the mean of a number that each surface has."""
        return np.asarray(sum(self.at[k] * x for k, x in zip(SHARES, by_surface, strict=True)))

    def air(self, name: str) -> np.ndarray:
        """Return a part of the atmosphere as the retrieval has taken it."""
        usual = self.at.get(f"usual_{name}", self.retrieval.correction.method.defaults[name])
        return np.where(np.isnan(self.at[name]), usual, self.at[name])

    def of_air(self, name: str, size: budget.Size) -> tuple[np.ndarray, np.ndarray]:
        """Return the albedo's derivative by a part of the atmosphere, and one sigma of that part.

        The derivative is taken over one sigma either way. In a gap, `size` does not hold.
        """
        source, value = budget.SOURCES[name], self.air(name)
        instead = source.from_the_maps if f"usual_{name}" in self.at else source.as_a_constant
        sigma: Any = np.where(np.isnan(self.at[name]), instead.at(value), size.at(value))
        sigma = self.at.get(f"error_{name}", sigma)
        possible = max(QUANTITIES[name].low, 0), QUANTITIES[name].high
        low, high = (np.clip(value + step, *possible) for step in (-sigma, sigma))
        return (self({name: high}) - self({name: low})) / np.maximum(high - low, 1e-9), sigma

    def of_conversion(self) -> np.ndarray:
        """Return the conversions' errors on the library of spectra, or the user's for shortwave."""
        parts = [
            "shortwave",
            *(name.partition("albedo_")[2] for name in SPLIT * self.retrieval.halves),
        ]
        errors = [self.mean(self.retrieval.conversion(self.platform, x).errors) for x in parts]
        errors[0] = self.at.get("error_conversion", errors[0])
        return np.stack([np.broadcast_to(x, self.albedo.shape[1:]) for x in errors])

    def of_brdf(self) -> np.ndarray:
        """Return the error from the spread of BRDFs, and from any BRDF that was left out."""
        at, anisotropy = self.at, self.retrieval.anisotropy
        if "error_anisotropy" in at or "anisotropic_factor" in at or not set(VIEW) <= set(at):
            return self.albedo * at.get("error_anisotropy", UNKNOWN_VIEW_ERROR)
        with_brdf = replace(
            self.retrieval,
            anisotropy="weights" if anisotropy == "weights" else "prior",
            lambertian_beyond=90.0,
        )
        # With the BRDFs left out, the surfaces have other shares than they would have had.
        free = {k: x for k, x in at.items() if anisotropy != "lambertian" or k not in SHARES}
        found = _giving_only(with_brdf, *SHARES).for_platform(self.platform, free)
        albedo, shares = _albedos_in(found, with_brdf), {name: found[name] for name in SHARES}
        centre = _Reruns(with_brdf, self.platform, {**at, **shares}, albedo)
        variance = (albedo - self.albedo) ** 2
        variance += (albedo * centre.mean(s.relative_error for s in mixture.SURFACES)) ** 2
        trust = USER_BRDF_SPREAD if anisotropy == "weights" else 1
        air_mass = 1 / cosine_of(at["solar_zenith"]) + 1 / cosine_of(at["sensor_zenith"])
        slant_error = centre.mean(s.slant_error for s in mixture.SURFACES) * air_mass
        variance += (albedo * slant_error * trust) ** 2
        for offset, spreads in zip(BRDF_OFFSETS, mixture.BRDF_SPREADS.T, strict=True):
            step = _DIFFERENCE_STEP * spreads.max()
            slope = (centre({offset: step}) - albedo) / step
            variance += (slope * centre.mean(spreads) * trust) ** 2
        if "sunlit" in at:
            level = {k: x for k, x in centre.at.items() if k != "sunlit"}
            variance += (TERRAIN_ERROR * (replace(centre, at=level)() - albedo)) ** 2
        return np.where(np.isnan(variance), UNKNOWN_VIEW_ERROR * self.albedo, np.sqrt(variance))


@dataclass(frozen=True)
class WithUncertainty:
    """A retrieval that adds `TOTAL` and its parts. ``error_<part>`` inputs override ours."""

    retrieval: Retrieval
    assumed: tuple[str, ...]
    mapped: tuple[str, ...]
    shown: tuple[str, ...]  # the `PARTS` that are wanted as variables
    calibration: str

    def __call__(self, at: Arrays) -> Arrays:
        """Do as `Retrieval` does."""
        return by_platform(partial(self._for_platform, self.names), at)

    @property
    def names(self) -> list[str]:
        """The variables that it adds."""
        totals = [f"{name}_uncertainty" for name in _albedo_names(self.retrieval)]
        parts = map(stated_errors.names_of("surface_albedo").__getitem__, _STATED)
        return [*totals, *parts, *(f"{TOTAL}_{part}" for part in self.shown)]

    def by_source(self, at: Arrays) -> Arrays:
        """Return one sigma of the albedo from each source, and the totals of `names`."""
        names = [*SOURCES, *self.names[: len(_albedo_names(self.retrieval))]]
        return by_platform(partial(self._for_platform, names), at)

    def _for_platform(self, wanted: list[str], platform: str, at: Arrays) -> Arrays:
        found = replace(self.retrieval, more=(*self.retrieval.more, *SHARES)).for_platform(
            platform, at
        )
        albedo = found["surface_albedo"]
        known = np.flatnonzero(~np.isnan(albedo))
        given = {**at, **{name: found[name] for name in (*SHARES, *_albedo_names(self.retrieval))}}
        given = {
            name: x.reshape(()) if x.size == 1 else np.broadcast_to(x, albedo.shape).reshape(-1)
            for name, x in given.items()
        }
        found |= {name: np.full(albedo.shape, np.nan, np.float32) for name in wanted}
        for first in range(0, known.size, _BATCH):
            own = known[first : first + _BATCH]
            sigmas = self._sigmas(
                platform, {k: x.take(own) if x.ndim else x for k, x in given.items()}
            )
            for name in wanted:
                found[name].reshape(-1)[own] = sigmas[name]
        return found

    def _of_calibration(self, rerun: _Reruns) -> Arrays:
        """Return what the calibration's error does; or with gains, theirs and the level's."""
        at, bands = rerun.at, self.retrieval.correction.bands
        error = at.get("error_calibration", calibrations.error(self.calibration, rerun.platform))
        none = np.zeros_like(rerun.albedo)

        def move(error: Any) -> np.ndarray:
            return rerun({TOA + k: at[TOA + k] * (1 - error) for k in bands}) - rerun.albedo

        if "gain_uncertainty" not in at:
            return {"calibration": move(error), "gains": none, "level": none}
        common = np.sqrt(budget.SOURCES["calibration"].independent_over["common"])
        return {
            "calibration": none,
            "gains": move(at["gain_uncertainty"]),
            "level": common * move(error),
        }

    def _of_the_air(self, rerun: _Reruns) -> Arrays:
        """Return what the error of each part of the atmosphere, and the aerosol's trend, do."""
        found = dict.fromkeys((*ATMOSPHERE, "aerosol_trend"), np.zeros_like(rerun.albedo))
        for name in set(ATMOSPHERE) & set(self.retrieval.correction.method.needs):
            source = budget.SOURCES[name]
            size = source.as_a_constant if name in self.assumed else source.size
            slope, sigma = rerun.of_air(name, source.from_the_maps if name in self.mapped else size)
            found[name] = slope * sigma
            if name == "aod550" and YEAR in rerun.at:
                history = rerun.at[YEAR], rerun.at.get(climatology.HAZE_CHANGE)
                found["aerosol_trend"] = -slope * haze_history.unremoved(rerun.air(name), *history)
        return found

    def _sigmas(self, platform: str, at: Arrays) -> Arrays:
        """Return all of `names`, and each source's sigma, for pixels that have an albedo."""
        albedo = _albedos_in(at, self.retrieval)
        without_clouds = replace(self.retrieval, tests_for_cloud=False, more=())
        rerun = _Reruns(without_clouds, platform, at, albedo)
        moves = {
            **self._of_calibration(rerun),
            **self._of_the_air(rerun),
            "anisotropy": rerun.of_brdf(),
            "conversion": rerun.of_conversion(),
            "method": at.get("error_method", np.asarray(self.retrieval.correction.method.error)),
            "cloud": at.get("error_cloud", np.zeros(())),  # see `with_fringe`
        }
        totals = np.sqrt(sum(x**2 for x in moves.values()))
        sources = {name: np.broadcast_to(x, albedo.shape)[0] for name, x in moves.items()}
        sources |= {k: np.abs(x) for k, x in sources.items() if k != "aerosol_trend"}
        found = stated_errors.written(budget.of_sources(sources), "surface_albedo", _STATED)
        found |= dict(zip(self.names, totals, strict=False))
        return {**sources, **as_shown(sources), **found}


def _widened(sigma: np.ndarray, distance: np.ndarray, marks: np.ndarray) -> np.ndarray:
    return np.hypot(sigma, fringe.error(distance, marks))


def with_fringe(found: Mapping[str, xr.Variable]) -> dict[str, xr.Variable]:
    """Return the errors that grow near cloud, which is known only once all pixels are retrieved."""
    widened = (TOTAL, f"{TOTAL}_cloud", *(f"{name}_uncertainty" for name in SPLIT))
    near = found[CLOUD_DISTANCE], found["quality_flag"]
    return {k: each(_widened, found[k], *near, dtype=found[k].dtype) for k in widened if k in found}


def as_shown(sources: Arrays) -> Arrays:
    """Return the variables of ``uncertainty="parts"``, into which the other sources go."""
    joined = {
        **sources,
        "aod550": np.hypot(sources["aod550"], sources["aerosol_trend"]),
        "calibration": np.hypot(
            sources["calibration"], np.hypot(sources["gains"], sources["level"])
        ),
    }
    return {f"{TOTAL}_{name}": joined[name] for name in PARTS}
