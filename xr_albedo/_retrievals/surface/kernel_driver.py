"""Feeds bare arrays to the kernel: any shapes that broadcast, and any mix of platforms."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xr_albedo._definitions import platforms
from xr_albedo._definitions.flags import Flag
from xr_albedo._definitions.variables import MIX, SURFACE, TOA, VIEW, VOLCANIC
from xr_albedo._engine import compiler as lanes
from xr_albedo._engine.chunks.blocks import Arrays, Keyed
from xr_albedo._io.ancillaries import climatology
from xr_albedo._io.decoding.units import QUANTITIES
from xr_albedo._physics.clouds import channel_3b
from xr_albedo._physics.maths import F
from xr_albedo._physics.surfaces import broadband, mixture
from xr_albedo._physics.surfaces.ross_li import Kernels
from xr_albedo._retrievals.correction import skylight
from xr_albedo._retrievals.correction.choice import Correction
from xr_albedo._retrievals.surface import ground, kernel
from xr_albedo._retrievals.surface import terrain as lighting

_POSSIBLE = {"cloud_mask": (0, 1), "anisotropic_factor": (0, 100), "relative_azimuth": (-720, 720)}
_ANY = (-np.inf, np.inf)
_OF_MAPS = "for the maps: "
_SMALL = 1 << 18  # pixels, which take less time than to build tables that they may not need


@dataclass(frozen=True)
class Retrieval:
    """Everything about a call of ``surface()`` or ``simulate()`` but its arrays."""

    correction: Correction
    gaps: tuple[tuple[str, int], ...] = ()  # as `Atmosphere.gaps`
    forward: bool = False
    shape: str = "lambertian"  # or "prior", or "weights" for the user's own
    isotropic_beyond: float = 90.0
    to_broadband: Any = "auto"
    skies: int = 1
    testing: bool = False  # for cloud
    more: tuple[str, ...] = ()  # of what `kernel.run` finds, to return too
    with_shares: bool = False  # return `ground.SHARES` too. Given as inputs, they are taken
    only: tuple[str, ...] = ()  # to return, in place of all those
    maps: climatology.Maps | None = None  # to be read in the same pass
    mapped: tuple[tuple[str, str], ...] = ()  # the inputs that they give, and as what

    def reading_maps(
        self, at: Mapping[str, xr.Variable], reading: climatology.Reading | None
    ) -> tuple["Retrieval", dict[str, xr.Variable]]:
        """Return a retrieval that reads the maps itself, if they are lazy, and its inputs.

        To write a dozen fields to memory and fetch them again takes longer than to find them.
        """
        found = {id(x): name for name, x in reading.found.items()} if reading else {}
        mapped = {name: found[id(x)] for name, x in at.items() if id(x) in found and x.chunks}
        if not (reading and mapped):
            return self, dict(at)
        rest = {name: x for name, x in at.items() if name not in mapped}
        rest |= {_OF_MAPS + name: x for name, x in reading.inputs.items()}
        return replace(self, maps=reading.maps, mapped=tuple(mapped.items())), rest

    def _with_maps(self, at: Mapping[str, Any], read: Callable[..., Any]) -> dict[str, Any]:
        own = {k.removeprefix(_OF_MAPS): x for k, x in at.items() if k.startswith(_OF_MAPS)}
        found = read(own)
        return {**at, **{name: found[source] for name, source in self.mapped}}

    def __call__(self, at: Arrays) -> Arrays:
        """Return the results for inputs named as in the standard layout, and ``platform``."""
        return by_platform(self.for_platform, at)

    def conversion(self, platform: str) -> broadband.Conversion:
        """Return the narrow-to-broadband conversion."""
        return mixture.conversion(
            self.correction.sensor(platform), self.to_broadband, self.shape == "prior"
        )

    @property
    def _inputs(self) -> set[str]:
        """The names that the kernel reads."""
        starts = [SURFACE if self.forward else TOA]
        starts += [f"{name}_" for name in Kernels._fields if self.shape == "weights"]
        return {
            *(*kernel.INPUTS, *lighting.OUTPUTS, *ground.SHARES, *ground.NUDGES),
            *(f"usual_{name}" for name, _ in self.gaps),
            *(start + band for start in starts for band in self.correction.bands),
        }

    @property
    def _outputs(self) -> list[str]:
        bands = [(TOA if self.forward else SURFACE) + band for band in self.correction.bands]
        more = [*ground.SKIES[: self.skies], *self.more, *ground.SHARES * self.with_shares]
        more += ["snow_fraction"] * (self.shape == "prior")
        return [*bands, "quality_flag", *more * (not self.forward)]

    def _checks(self, platform: str, at: Mapping[str, Any]) -> dict[str, kernel.Check]:
        bands, method, gaps = self.correction.bands, self.correction.method, dict(self.gaps)
        ranges = self.correction.packed(platform)[1]
        needs = {*method.needs, *VIEW * (self.shape != "lambertian"), *MIX, VOLCANIC}
        needs |= {"cloud_mask", "anisotropic_factor", "sunlit"}
        # A band that the albedo does not use may be absent, and costs only its own reflectance.
        used = [False] * len(bands) if self.forward else self.conversion(platform).uses
        starts = (TOA, SURFACE, *(f"{name}_" for name in Kernels._fields))
        vital = {
            start + band: bool(u) for band, u in zip(bands, used, strict=True) for start in starts
        }
        checks = {}
        for name in (name for name in at if name in needs or name in ranges or name in vital):
            quantity = QUANTITIES.get("reflectance" if name.startswith((TOA, SURFACE)) else name)
            checks[name] = kernel.Check(
                gaps.get(name, Flag.MISSING * vital.get(name, name in needs)),
                Flag.INVALID_INPUT * vital.get(name, True),
                _POSSIBLE.get(name, quantity[1:3] if quantity else _ANY),
                ranges.get(name, _ANY),
                at.get(f"usual_{name}", F(method.defaults.get(name, 0))) if name in gaps else None,
            )
        return checks

    def _ground(self, platform: str) -> ground.Settings:
        sensor, daylight = self.correction.sensor(platform), None
        if self.shape == "prior":
            kind = skylight.known_type(self.correction.aerosol_type)
            daylight = skylight.table(Keyed(broadband.daylight()[2][None]), kind)
        return ground.Settings(
            shape=self.shape,
            isotropic_beyond=self.isotropic_beyond,
            skies=self.skies,
            roles=sensor.roles,
            wavelengths=sensor.wavelengths,
            conversion=self.conversion(platform).matrices,
            by_vapour=mixture.BY_VAPOUR * F(self.to_broadband in ("auto", "fitted")),
            daylight=daylight,
        )

    def for_platform(self, platform: str, at: Arrays) -> dict[str, np.ndarray]:
        """Do as calling does, for one platform."""
        shape = np.broadcast_shapes(*(x.shape for x in at.values()))
        if self.maps and math.prod(shape) < _SMALL:
            at = {k: x for k, x in self._with_maps(at, self.maps).items() if _OF_MAPS not in k}
            return replace(self, maps=None, mapped=()).for_platform(platform, at)
        present = tuple(
            name in dict(self.mapped) or bool(np.fmax.reduce(at.get(name, 0), None, initial=0))
            for name in (*MIX, VOLCANIC)
        )
        known = self._inputs
        read = {name: x for name, x in at.items() if name in known or _OF_MAPS in name}
        return lanes.run(_work, read, self, platform, present, shape=shape)


def _work(
    at: Mapping[str, Any], r: Retrieval, platform: str, present: tuple[bool, ...]
) -> dict[str, Any]:
    at = r._with_maps(at, partial(climatology.read, maps=r.maps)) if r.maps else at
    method, band_3b = r.correction.method, channel_3b.constants(platform)
    settings = kernel.Settings(
        bands=r.correction.bands,
        terms=partial(method.terms, r.correction.packed(platform, present)[0]),
        checks=r._checks(platform, at),
        geometry=r.shape != "lambertian" or VIEW[0] in method.needs,
        band_3b=(lanes.number(band_3b[0]), lanes.number(band_3b[1])) if r.testing else None,
        ground=None if r.forward else r._ground(platform),
    )
    found = kernel.run(settings, at)
    return {name: found[name] for name in r.only or r._outputs}


def by_platform(function: Callable[[str, Arrays], Arrays], at: Arrays) -> Arrays:
    """Call `function` on each platform's pixels, and put the results together."""
    at = dict(at)
    platform = at.pop("platform")
    shape = np.broadcast_shapes(platform.shape, *(array.shape for array in at.values()))
    names = np.unique(platform)
    if names.size < 2:
        return function(platforms.canonical(names[0] if names.size else platforms.AVHRR[0]), at)
    found: dict[str, np.ndarray] = {}
    for name in names:
        here = np.broadcast_to(platform == name, shape)
        own = {
            k: a.reshape(()) if a.size == 1 else np.broadcast_to(a, shape)[here]
            for k, a in at.items()
        }
        for key, values in function(platforms.canonical(name), own).items():
            found.setdefault(key, np.empty(shape, values.dtype))[here] = values
    return found
