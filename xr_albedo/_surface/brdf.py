"""``brdf()``: kernel weights, and black-sky and white-sky albedo, from many looks."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import xarray as xr

from xr_albedo._atmosphere.correction import STAND_IN, check_angles
from xr_albedo._atmosphere.skylight import aerosol_type_of, diffuse_fraction
from xr_albedo._atmosphere.terms import DEFAULTS
from xr_albedo._core import flags, layout, platforms, results
from xr_albedo._core import variables as v
from xr_albedo._core.blocks import Arrays, Keyed, float_type, scalar, with_flag
from xr_albedo._core.flags import Flag
from xr_albedo._core.fold import Fold, fold
from xr_albedo._inputs import units
from xr_albedo._inputs.calibration import cosine_of
from xr_albedo._surface import anisotropy, broadband, inversion
from xr_albedo._surface.shapes import WEIGHTS
from xr_albedo._surface.uncertainty import CALIBRATION
from xr_albedo._tables import spectra

_SKIES = ("black_sky_albedo", "white_sky_albedo")
_WHITE = np.array([anisotropy.WHITE_VOLUME, anisotropy.WHITE_GEOMETRIC])
_FEW = 5  # looks: with fewer, the shape is mostly the prior's
_POOR = (0.02, 0.15)  # a scatter beyond this floor plus this share of the albedo
_BATCH = 1 << 17  # looks turned into rows at a time

State = tuple[
    tuple[int, ...], str, inversion.Sums
]  # the pixels' shape, and the first look's platform


@dataclass(frozen=True)
class Sensor:
    """What a result's bands see."""

    bands: tuple[str, ...]
    own: Keyed[dict[str, np.ndarray]]  # spectral weights, where they are not the platform's

    @classmethod
    def of(cls, ds: xr.Dataset) -> "Sensor":
        """Read it off a result of ``surface()``."""
        bands = v.bands(ds.data_vars, v.SURFACE)
        stated = {band: ds[v.SURFACE + band].attrs.get("spectral_weight") for band in bands}
        return cls(bands, Keyed({b: np.asarray(w) for b, w in stated.items() if w is not None}))

    def weights(self, platform: str) -> np.ndarray:
        """Return each band's spectral weights."""
        own = self.own.value
        return np.array(
            [own[b] if b in own else spectra.shipped(platform, b).weight.values for b in self.bands]
        )

    def priors(self, platform: str) -> np.ndarray:
        """Return the prior's shape as (band, kernel)."""
        centres = map(spectra.centre, self.weights(platform))
        return np.array([anisotropy.prior(*pair) for pair in zip(self.bands, centres, strict=True)])


@lru_cache(maxsize=64)
def _conversion(sensor: Sensor, choice: Any, platform: str) -> broadband.Conversion:
    return broadband.conversion(
        choice, platform, sensor.bands, sensor.weights(platform), bool(sensor.own.value)
    )


@dataclass(frozen=True)
class _Inversion:
    sensor: Sensor
    aerosol_type: str
    skip: int
    solar_zenith: float | None
    to_broadband: Any

    def _rows(self, platform: str, at: Arrays) -> np.ndarray:
        """Return looks as `inversion.add` takes them."""
        sun, view, azimuth = (at[name] for name in v.ANGLES)
        seen = [at[v.SURFACE + band] for band in self.sensor.bands]
        direct = anisotropy.kernels(sun, view, azimuth)
        if "aod550" in at:
            sky = self.sensor.weights(platform), self.aerosol_type
            down, up = (
                diffuse_fraction(*sky, z, at["aod550"], at["surface_pressure"]) for z in (sun, view)
            )
            to_sun, to_view = anisotropy.black_sky(sun), anisotropy.black_sky(view)
            white = _WHITE[:, None, None]
            kernels = [
                anisotropy.under_sky.py_func(direct, to_sun, to_view, white, *d)
                for d in zip(down, up, strict=True)
            ]
        else:
            kernels = [direct] * len(seen)
        volume, geometric = self.sensor.priors(platform)[0].astype(np.float32)
        usable = np.isfinite(sum(seen)) & ~flags.has(at["quality_flag"], self.skip)
        usable &= (sun <= v.MAX_SOLAR_ZENITH) & (view <= v.MAX_SENSOR_ZENITH)
        columns = [
            np.where(
                usable, seen[0] / (1 + volume * kernels[0][0] + geometric * kernels[0][1]), np.nan
            ),
            (2 / (1 / cosine_of(sun) + 1 / cosine_of(view))) ** 2,  # error grows with air mass
            sun,
            *(flags.has(at["quality_flag"], flag) for flag in (Flag.SNOW, Flag.WATER)),
            *(column for y, pair in zip(seen, kernels, strict=True) for column in (y, *pair)),
        ]
        return np.stack(columns, -1, dtype=np.float32, casting="unsafe")

    def start(self, at: Arrays) -> State:
        at = dict(at)
        named = at.pop("platform")
        *shape, looks = np.broadcast_shapes(*(array.shape for array in at.values()))
        pixels = int(np.prod(shape))
        sums = inversion.empty(pixels, len(self.sensor.bands), looks)
        if not looks:
            return tuple(shape), "", sums
        names = np.broadcast_to(named.reshape(-1, named.shape[-1])[0], looks)
        flat = {
            k: np.broadcast_to(a, (*shape, looks)).reshape(pixels, looks) for k, a in at.items()
        }
        for name in np.unique(names):
            for first in range(0, pixels, step := max(1, _BATCH // looks)):
                part = slice(first, first + step)
                rows = self._rows(
                    platforms.canonical(name),
                    {k: a[part][:, names == name] for k, a in flat.items()},
                )
                inversion.add(
                    inversion.Sums(*(array[part] for array in sums)), np.ascontiguousarray(rows)
                )
        return tuple(shape), platforms.canonical(names[0]), sums

    def merge(self, states: list[State]) -> State:
        return *states[0][:2], inversion.merge([state[2] for state in states])

    def finish(self, state: State) -> Arrays:
        shape, platform, sums = state
        bands, empty = self.sensor.bands, not sums.held.shape[1]
        priors = np.zeros((len(bands), 2)) if empty else self.sensor.priors(platform)
        fits, tally = inversion.solve(inversion.Sums(*map(np.array, sums)), priors)
        fits, count = fits.transpose(2, 0, 1), tally[:, inversion.COUNT]
        snow, water = (2 * tally[:, k] > count for k in (inversion.SNOW, inversion.WATER))
        sun = tally[:, inversion.ZENITH] / count
        sun = sun if self.solar_zenith is None else np.full_like(sun, self.solar_zenith)
        found = {"look_count": count, "solar_zenith": sun}
        found |= {
            f"{name}_{b}": fits[k, :, n]
            for n, b in enumerate(bands)
            for k, name in enumerate(WEIGHTS)
        }
        for sky, integrals in zip(
            _SKIES, (anisotropy.black_sky(sun)[..., None], _WHITE), strict=True
        ):
            albedo, variance = inversion.predicted(fits, *integrals)
            found |= {f"{sky}_{band}": albedo[:, n] for n, band in enumerate(bands)}
            found[sky] = found[f"{sky}_uncertainty"] = albedo[:, 0]
            if not empty:
                conversion = _conversion(self.sensor, self.to_broadband, platform)
                found[sky], moved = (
                    conversion.apply(a, snow) for a in (albedo, albedo + np.sqrt(variance))
                )
                errors = (
                    moved - found[sky],
                    CALIBRATION * found[sky],
                    conversion.errors[snow.astype(int)],
                )
                found[f"{sky}_uncertainty"] = np.sqrt(sum(error**2 for error in errors))
        marks = {
            Flag.MISSING: count == 0,
            Flag.FEW_LOOKS: count < _FEW,
            Flag.POOR_FIT: (fits[9] > _POOR[0] + _POOR[1] * np.abs(albedo)).any(1),
            Flag.OUT_OF_RANGE: np.any([np.abs(found[sky] - 0.5) > 0.5 for sky in _SKIES], 0),
            Flag.SNOW: snow,
            Flag.WATER: water,
        }
        found["quality_flag"] = flags.combined(marks)
        return {name: values.reshape(shape) for name, values in found.items()}


def brdf(
    ds: xr.Dataset,
    dim: Hashable,
    window: Any,
    step: Any,
    solar_zenith: float | None,
    conversion: Any,
    skip: str | Iterable[str],
) -> xr.Dataset:
    """Fit the kernels to each pixel's looks."""
    sensor = Sensor.of(ds)
    if not sensor.bands:
        raise ValueError(
            f"brdf() needs {v.SURFACE}<band>, and the Dataset holds {list(ds.data_vars)}. Call it "
            "on the result of surface()."
        )
    if window is None and step is not None:
        raise ValueError(f"step={step!r} moves a window, and there is none. Pass window= too.")
    if solar_zenith is not None and not 0 <= solar_zenith <= v.MAX_SOLAR_ZENITH:
        raise ValueError(
            f"solar_zenith={solar_zenith} is outside 0 to 80 degrees. Pass an angle within."
        )
    check_angles(ds, v.ANGLES, "brdf()")
    seen = {
        v.SURFACE + b: units.to_ours("reflectance", ds.variables[v.SURFACE + b], v.SURFACE + b)
        for b in sensor.bands
    }
    results.check_series(ds, next(iter(seen)), dim, "brdf")
    at = seen | {name: units.to_ours(name, ds.variables[name], name) for name in v.ANGLES}
    at |= {"quality_flag": results.flags_of(ds), "platform": platforms.variable(ds)}
    if ds.attrs.get("method") in ("koepke", "saunders") and "platform" not in {
        *ds.attrs,
        *ds.variables,
    }:
        at["platform"] = xr.Variable((), STAND_IN)
    if (aod := results.state(ds, "aod550")) is not None:
        pressure = results.state(ds, "surface_pressure")
        at |= {
            "aod550": aod,
            "surface_pressure": scalar(DEFAULTS["surface_pressure"])
            if pressure is None
            else pressure,
        }
    choice = broadband.checked(conversion, sensor.bands)
    said = dict.fromkeys(
        _conversion(sensor, choice, p).description for p in platforms.names(at["platform"])
    )
    steps = _Inversion(
        sensor,
        aerosol_type_of(ds),
        flags.named(skip),
        solar_zenith,
        choice,
    )

    names = [
        sky + end
        for end in ("", "_uncertainty", *(f"_{b}" for b in sensor.bands))
        for sky in _SKIES
    ]
    names += [*(f"{weight}_{band}" for band in sensor.bands for weight in WEIGHTS), "solar_zenith"]
    types = with_flag(names, float_type(*seen.values())) | {"look_count": np.int32}
    groups, starts = (None, None) if window is None else results.windows(ds, dim, window, step)
    found = fold(
        Fold(
            steps.start,
            steps.merge,
            steps.finish,
            {k: (t, {}) for k, t in types.items()},
            batch=8,
            fan_in=2,
        ),
        at,
        [dim],
        groups,
    )
    attrs = results.carried(
        ds,
        f"brdf(dim={dim!r}, window={window!r}, step={step!r})",
        "Black-sky and white-sky albedo",
        anisotropy="RossThick and LiSparse-Reciprocal kernels, fitted",
        skylight="allowed for" if "aod550" in at else "not allowed for: the Dataset has no aod550",
        broadband="; ".join(said) or str(conversion),
    )
    result = layout.labelled(found, ds, attrs, without=[dim])
    return result if starts is None else results.relabel_windows(result, dim, starts)
