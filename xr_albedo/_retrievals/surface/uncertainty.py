"""One sigma of albedo, by running the retrieval again with each input moved by its error."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from xr_albedo._definitions.variables import ATMOSPHERE, TOA, VIEW
from xr_albedo._engine.chunks.blocks import Arrays
from xr_albedo._io.decoding.units import QUANTITIES
from xr_albedo._physics.surfaces import mixture
from xr_albedo._physics.surfaces.ross_li import Kernels
from xr_albedo._retrievals.surface.ground import NUDGES, SHARES
from xr_albedo._retrievals.surface.kernel_driver import Retrieval, by_platform

PARTS = ("calibration", *ATMOSPHERE, "anisotropy", "conversion", "method")
TOTAL = "surface_albedo_uncertainty"
# The parts that a mean can shrink, and the share of their variance that is new for each day or
# pixel, by our judgement. The rest is a bias of the place or the sensor.
AVERAGING = {
    "surface_albedo_day_to_day_uncertainty": ("aod550", "ozone", "water_vapour"),
    "surface_albedo_pixel_to_pixel_uncertainty": ("anisotropy", "conversion"),
}
_INDEPENDENT = 0.5
CALIBRATION = 0.03  # relative, and common to the bands
# One sigma, by our judgement: a floor and a share of the value. The first pair is for a value that
# is given, the second for the maps', and the third for the constant: the spread of the climate.
_ATMOSPHERE = {
    "aod550": ((0.03, 0.2), (0.03, 0.6), (0.15, 0)),
    "ozone": ((0, 0.05), (0, 0.1), (50, 0)),
    "water_vapour": ((0.5, 0.1), (0.5, 0.35), (15, 0)),
    "surface_pressure": ((5, 0), (20, 0), (60, 0)),
}
_GIVEN, _MAPPED, _CONSTANT = range(3)
_UNSHAPED = 0.1  # relative, for any surface whose view is unknown
_SLOPE = 0.25  # of the correction for terrain
_BATCH = 1 << 17  # pixels
_NUDGE = 0.01  # of the spread of a kernel's weight


def names(with_parts: bool) -> list[str]:
    """Return the variables that `WithUncertainty` adds."""
    return [TOTAL, *AVERAGING, *(f"{TOTAL}_{part}" for part in PARTS if with_parts)]


@dataclass(frozen=True)
class _Reruns:
    """One retrieval's inputs, with the surfaces' shares fixed: a nudge must not change them."""

    retrieval: Retrieval
    platform: str
    at: Arrays
    albedo: np.ndarray

    def __call__(self, changes: Arrays | None = None) -> np.ndarray:
        using = replace(self.retrieval, skies=1, only=("surface_albedo",))
        given = {**dict.fromkeys(NUDGES, np.zeros(())), **self.at, **(changes or {})}
        return using.for_platform(self.platform, given)["surface_albedo"]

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

    def of_shape(self) -> np.ndarray:
        """Return the error from the spread of shapes, and from any that was left out."""
        at = self.at
        if "error_anisotropy" in at or "anisotropic_factor" in at or not set(VIEW) <= set(at):
            return self.albedo * at.get("error_anisotropy", _UNSHAPED)
        shape = self.retrieval.shape
        shaped = replace(
            self.retrieval,
            shape="weights" if shape == "weights" else "prior",
            isotropic_beyond=90.0,
        )
        # With the shapes left out, the surfaces have other shares than they would have had.
        free = {k: x for k, x in at.items() if shape != "lambertian" or k not in SHARES}
        found = replace(shaped, skies=1, only=(*SHARES, "surface_albedo")).for_platform(
            self.platform, free
        )
        centre = _Reruns(
            shaped, self.platform, {**at, **{k: found[k] for k in SHARES}}, found["surface_albedo"]
        )
        variance = (centre.albedo - self.albedo) ** 2
        variance += (centre.albedo * centre.mean(s.error for s in mixture.SURFACES)) ** 2
        for k, spreads in enumerate(mixture.SPREADS.T):
            step = _NUDGE * spreads.max() * (np.arange(len(Kernels._fields)) == k)
            slope = (centre(dict(zip(NUDGES, step, strict=True))) - centre.albedo) / step[k]
            variance += (slope * centre.mean(spreads) / (2 if shape == "weights" else 1)) ** 2
        if "sunlit" in at:
            level = {k: x for k, x in centre.at.items() if k != "sunlit"}
            variance += (_SLOPE * (replace(centre, at=level)() - centre.albedo)) ** 2
        return np.where(np.isnan(variance), _UNSHAPED * self.albedo, np.sqrt(variance))


@dataclass(frozen=True)
class WithUncertainty:
    """A retrieval that adds `TOTAL` and its parts. ``error_<part>`` inputs override ours."""

    retrieval: Retrieval
    assumed: tuple[str, ...]
    mapped: tuple[str, ...]
    with_parts: bool

    def __call__(self, at: Arrays) -> Arrays:
        """Do as `Retrieval` does."""
        return by_platform(self._for_platform, at)

    def _for_platform(self, platform: str, at: Arrays) -> Arrays:
        found = replace(self.retrieval, with_shares=True).for_platform(platform, at)
        albedo = found["surface_albedo"]
        known = np.flatnonzero(~np.isnan(albedo))
        given = {**at, **{name: found[name] for name in (*SHARES, "surface_albedo")}}
        given = {
            name: x.reshape(()) if x.size == 1 else np.broadcast_to(x, albedo.shape).reshape(-1)
            for name, x in given.items()
        }
        wanted = names(self.with_parts)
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
        albedo, gain = at["surface_albedo"], at.get("error_calibration", CALIBRATION)
        retrieval = replace(self.retrieval, testing=False, more=())  # a nudge must not make a cloud
        rerun = _Reruns(retrieval, platform, at, albedo)
        dimmer = {TOA + band: at[TOA + band] * (1 - gain) for band in retrieval.correction.bands}
        origins = dict.fromkeys(self.assumed, _CONSTANT) | dict.fromkeys(self.mapped, _MAPPED)
        parts = {
            "calibration": rerun(dimmer) - albedo,
            **{name: rerun.of_air(name, origins.get(name, _GIVEN)) for name in _ATMOSPHERE},
            "anisotropy": rerun.of_shape(),
            "conversion": at.get(
                "error_conversion", rerun.mean(retrieval.conversion(platform).errors)
            ),
            "method": at.get("error_method", np.asarray(retrieval.correction.method.error)),
        }
        sigmas = {f"{TOTAL}_{k}": np.abs(x) for k, x in parts.items()}
        shrinking = {
            name: np.sqrt(_INDEPENDENT * sum(sigmas[f"{TOTAL}_{k}"] ** 2 for k in members))
            for name, members in AVERAGING.items()
        }
        return {**shrinking, **sigmas, TOTAL: np.sqrt(sum(sigma**2 for sigma in sigmas.values()))}
