"""``aod550="day"``: chooses each pixel's usable observations of a day, and fits their aerosol."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import xarray as xr

from xr_albedo._definitions import flags, platforms
from xr_albedo._definitions import variables as v
from xr_albedo._definitions.errors import listed
from xr_albedo._definitions.flags import Flag
from xr_albedo._engine.chunks import series
from xr_albedo._engine.chunks.blocks import Arrays, each, pixelwise
from xr_albedo._engine.evaluation import evaluate
from xr_albedo._io.ancillaries.climatology import GROUND
from xr_albedo._io.metadata import periods
from xr_albedo._physics.atmosphere import aerosol_from_day as fit
from xr_albedo._physics.geometry import cosine_of
from xr_albedo._physics.maths import UNKNOWN
from xr_albedo._physics.surfaces import brdf_family, mixture, ross_li
from xr_albedo._physics.surfaces.sand import SAND
from xr_albedo._retrievals.surface.kernel_driver import SHARES, Retrieval
from xr_albedo._retrievals.surface.preparation import Scene

# All these limits are ours.
FEWEST_OBSERVATIONS = 5
LEAST_SWING = 0.15  # the change in the sun's cosine among them
LOWEST_SUN = 77  # degrees: beyond it the BRDFs stray, and that passes for haze
# The prior's scale in the logarithm of the depth, by where the prior comes from.
SCALE_OF_A_CONSTANT, SCALE_OF_THE_MAPS, SCALE_OF_A_REANALYSIS = 1.2, 0.8, 0.4
PRIOR_SIGMA = (0.03, 2 / 3)  # where the prior stays: a floor, and a share of its scale times itself
VAGUE_SIGMA = (0.2, 0.25)  # a floor and a share of the depth: a fit this vague is flagged
_UNUSABLE = flags.EXPLAINS | Flag.MISSING | Flag.SUSPECT_INPUT | Flag.TERRAIN_SHADOW
_UNUSABLE |= Flag.CLOUD_IN_TIME | Flag.CLOUD_SHADOW | Flag.CLOUD_SPATIAL_COHERENCE
_UNUSABLE |= Flag.SNOW | Flag.GLINT  # whose BRDFs are not in the family
_TERMS = ("transmittance", "diffuse_down", "diffuse_up")
_TILE = 1 << 16  # observations


@dataclass(frozen=True)
class _Day:
    """Fits one day's observations, which lie along the last axis."""

    retrieval: Retrieval
    prior_scale: float

    def _tile(self, at: Arrays, used: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the depth and its sigma, from arrays that are (observation, pixel)."""
        angles = {name: np.broadcast_to(at[name], used.shape) for name in v.ANGLES}
        at = {**at, **angles, "cloud_mask": (~used).astype("f4")}  # which spares them the tables
        count, bands = used.sum(0), self.retrieval.correction.bands

        sand = SHARES[mixture.SURFACES.index(SAND)]
        shares = replace(self.retrieval, anisotropy="prior", only=(sand,))(at)[sand]
        sand_share = np.nan_to_num(np.where(used, shares, 0).sum(0) / count)
        kernels = evaluate(ross_li.kernels_at, **angles)
        departures = brdf_family.departures(kernels, **angles, sand_share=sand_share)

        weights = [fit.weight_of(at[v.TOA + band], used) for band in bands]
        misfits = []
        for depth in fit.TRIAL_DEPTHS:
            found = self.retrieval({**at, "aod550": np.array(depth)})
            corrected = [
                fit.TrialBand(
                    reflectance=found[v.SURFACE + band],
                    weight=weight,
                    **{term: found[f"{term}_{band}"] for term in _TERMS},
                )
                for band, weight in zip(bands, weights, strict=True)
            ]
            misfits.append(fit.misfit(corrected, departures))
        prior = np.where(used, at["aod550"], 0).sum(0, float) / count
        return fit.posterior_depth(np.array(misfits), count, len(bands), prior, self.prior_scale)

    def __call__(self, at: Arrays) -> Arrays:
        shape = np.broadcast_shapes(*(x.shape for x in at.values()))

        def by_pixel(values: np.ndarray) -> np.ndarray:
            return np.broadcast_to(values, shape).reshape(-1, shape[-1])

        flat = {name: x.reshape(()) if x.size == 1 else by_pixel(x) for name, x in at.items()}
        sun = by_pixel(at["solar_zenith"])
        used = ~flags.has(by_pixel(at["first_flag"]), _UNUSABLE) & (sun <= LOWEST_SUN)
        cosine = np.where(used, cosine_of(sun), np.nan)
        swing = np.fmax.reduce(cosine, 1) - np.fmin.reduce(cosine, 1)
        able = np.flatnonzero((used.sum(1) >= FEWEST_OBSERVATIONS) & (swing >= LEAST_SWING))
        found, step = np.full((2, len(used)), np.nan), max(1, _TILE // shape[-1])
        for pixels in np.split(able, range(step, len(able), step)) if able.size else ():
            own = {name: x[pixels].T.copy() if x.ndim else x for name, x in flat.items()}
            found[:, pixels] = self._tile(own, used[pixels].T.copy())
        depth, sigma = found.reshape(2, *shape[:-1], 1)
        return {"depth": depth, "sigma": sigma}


def _with_prior(scale: float, at: Arrays) -> Arrays:
    """Keep the prior where a day has not measured the depth, and flag that."""
    depth, sigma, prior = at["depth"], at["sigma"], at["prior"]
    unmeasured = np.isnan(depth)
    vague = unmeasured | (sigma > VAGUE_SIGMA[0] + VAGUE_SIGMA[1] * depth)
    prior_sigma = PRIOR_SIGMA[0] + PRIOR_SIGMA[1] * scale * prior
    return {
        "aod550": np.where(unmeasured, prior, depth),
        "aod550_uncertainty": np.where(unmeasured, prior_sigma, sigma),
        "input_flag": at.get("input_flag", 0) | flags.where(vague, Flag.AEROSOL_UNMEASURED),
    }


def check(s: Scene) -> None:
    """Raise unless the observations may be a geostationary satellite's."""
    polar = [name for name in s.platforms if name in platforms.AVHRR]
    moving = [
        d
        for d in s.like.dims
        if periods.dates_along(s.ds, d) is not None and not periods.is_fixed_grid(s.ds, d)
    ]
    if polar or moving or not s.correction.method.skylight:
        why = (
            f"{listed(polar)} is a polar orbiter"
            if polar
            else "these observations are not of one place"
        )
        raise ValueError(
            "aod550='day' needs method='directional', and a geostationary satellite's many slots "
            f"of one place under a moving sun; {why}. Use the default, a reanalysis or 'scene'."
        )


def measure(s: Scene, first_flag: xr.Variable) -> dict[str, xr.Variable]:
    """Return `aod550`, its uncertainty and the input's flags, given those of a first retrieval."""
    bands, prior = s.correction.bands, s.air.filled()["aod550"]
    scale = SCALE_OF_THE_MAPS if "aod550" in s.air.mapped else SCALE_OF_A_REANALYSIS
    scale = SCALE_OF_A_CONSTANT if "aod550" in s.air.defaulted else scale
    dim = next((d for d in s.like.dims if periods.dates_along(s.ds, d) is not None), None)
    found = dict.fromkeys(("depth", "sigma"), each(partial(np.multiply, UNKNOWN), prior))
    if dim is not None and s.like.size:
        terms = tuple(f"{term}_{band}" for term in _TERMS for band in bands)
        day = _Day(replace(s.retrieval, more=terms, skies=0), scale)
        at = {"first_flag": first_flag, **s.inputs(*(v.TOA + b for b in bands)), "aod550": prior}
        at = {name: x for name, x in at.items() if name not in GROUND}
        days = periods.solar_days(s.ds, dim)[1]
        found = series.by_group(day, at, dict.fromkeys(found, "f4"), dim, days, most=8 * _TILE)
    given = {"prior": prior, **{k: s.ds.variables[k] for k in ("input_flag",) if k in s.ds}}
    outputs = {"aod550": np.float32, "aod550_uncertainty": np.float32, "input_flag": np.int32}
    return pixelwise(partial(_with_prior, scale), found | given, outputs, like=s.like)
