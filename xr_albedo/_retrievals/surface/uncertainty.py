"""One sigma of albedo, by running the retrieval again with each input moved by its error."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from xr_albedo._definitions import calibrations
from xr_albedo._definitions.variables import ATMOSPHERE, SPLIT, TOA, VIEW
from xr_albedo._engine.chunks.blocks import Arrays
from xr_albedo._io.decoding.units import QUANTITIES
from xr_albedo._physics.geometry import cosine_of
from xr_albedo._physics.surfaces import mixture
from xr_albedo._retrievals.surface.kernel_driver import BRDF_OFFSETS, SHARES, Retrieval, by_platform

PARTS = ("calibration", *ATMOSPHERE, "anisotropy", "conversion", "method")
TOTAL = "surface_albedo_uncertainty"
# The parts that a mean can shrink, and the share of their variance that is new for each day or
# pixel, by our judgement. The rest is a bias of the place or the sensor.
AVERAGING = {
    "surface_albedo_day_to_day_uncertainty": ("aod550", "ozone", "water_vapour"),
    "surface_albedo_pixel_to_pixel_uncertainty": ("anisotropy", "conversion"),
}
_INDEPENDENT = 0.5
# One sigma, by our judgement: a floor and a share of the value. The first pair is for a value that
# is given, the second for the maps', and the third for the constant: the spread of the climate.
_ATMOSPHERE = {
    "aod550": ((0.03, 0.2), (0.03, 0.6), (0.15, 0)),
    "ozone": ((0, 0.05), (0, 0.1), (50, 0)),
    "water_vapour": ((0.5, 0.1), (0.5, 0.35), (15, 0)),
    "surface_pressure": ((5, 0), (20, 0), (60, 0)),
}
_GIVEN, _MAPPED, _CONSTANT = range(3)
# These too are our judgement.
UNKNOWN_VIEW_ERROR = 0.1  # relative, for any surface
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

    def of_air(self, name: str, origin: int) -> np.ndarray:
        """Return the albedo's answer to one sigma of a part of the atmosphere."""
        method, usual = self.retrieval.correction.method, self.at.get(f"usual_{name}")
        if name not in method.needs:
            return np.zeros_like(self.albedo)
        gap = np.isnan(self.at[name])
        value = np.where(gap, method.defaults[name] if usual is None else usual, self.at[name])
        own, instead = (
            floor + share * value
            for k in (origin, _CONSTANT if usual is None else _MAPPED)
            for floor, share in [_ATMOSPHERE[name][k]]
        )
        sigma = self.at.get(f"error_{name}", np.where(gap, instead, own))
        possible = max(QUANTITIES[name].low, 0), QUANTITIES[name].high
        low, high = (np.clip(value + step, *possible) for step in (-sigma, sigma))
        return (self({name: high}) - self({name: low})) * sigma / np.maximum(high - low, 1e-9)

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
    with_parts: bool
    calibration: str

    def __call__(self, at: Arrays) -> Arrays:
        """Do as `Retrieval` does."""
        return by_platform(self._for_platform, at)

    @property
    def names(self) -> list[str]:
        """The variables that it adds."""
        totals = [f"{name}_uncertainty" for name in _albedo_names(self.retrieval)]
        return [*totals, *AVERAGING, *(f"{TOTAL}_{part}" for part in PARTS if self.with_parts)]

    def per_depth_if_timeless(self, sigmas: Arrays, aod550: np.ndarray) -> np.ndarray:
        """Return the albedo's error for each unit of aerosol, if that is the same in every year."""
        if "aod550" not in (*self.mapped, *self.assumed):
            return np.zeros(())
        floor, share = _ATMOSPHERE["aod550"][_MAPPED if "aod550" in self.mapped else _CONSTANT]
        return sigmas[f"{TOTAL}_aod550"] / (floor + share * aod550)

    def _for_platform(self, platform: str, at: Arrays) -> Arrays:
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
        wanted = self.names
        found |= {name: np.full(albedo.shape, np.nan, np.float32) for name in wanted}
        for first in range(0, known.size, _BATCH):
            own = known[first : first + _BATCH]
            sigmas = self._sigmas(
                platform, {k: x.take(own) if x.ndim else x for k, x in given.items()}
            )
            for name in wanted:
                found[name].reshape(-1)[own] = sigmas[name]
        return found

    def _sigmas(self, platform: str, at: Arrays) -> Arrays:
        """Return all of `names`, for pixels that have an albedo."""
        usual = calibrations.error(self.calibration, platform)
        albedo, gain = _albedos_in(at, self.retrieval), at.get("error_calibration", usual)
        retrieval = replace(
            self.retrieval, tests_for_cloud=False, more=()
        )  # a rerun must find no cloud
        rerun = _Reruns(retrieval, platform, at, albedo)
        dimmer = {TOA + band: at[TOA + band] * (1 - gain) for band in retrieval.correction.bands}
        origins = dict.fromkeys(self.assumed, _CONSTANT) | dict.fromkeys(self.mapped, _MAPPED)
        parts = {
            "calibration": rerun(dimmer) - albedo,
            **{name: rerun.of_air(name, origins.get(name, _GIVEN)) for name in _ATMOSPHERE},
            "anisotropy": rerun.of_brdf(),
            "conversion": rerun.of_conversion(),
            "method": at.get("error_method", np.asarray(retrieval.correction.method.error)),
        }
        sigmas = {
            f"{TOTAL}_{k}": np.abs(np.broadcast_to(x, albedo.shape)[0]) for k, x in parts.items()
        }
        totals = np.sqrt(sum(x**2 for x in parts.values()))
        shrinking = {
            name: np.sqrt(_INDEPENDENT * sum(sigmas[f"{TOTAL}_{k}"] ** 2 for k in members))
            for name, members in AVERAGING.items()
        }
        return {**shrinking, **sigmas, **dict(zip(self.names, totals, strict=False))}
