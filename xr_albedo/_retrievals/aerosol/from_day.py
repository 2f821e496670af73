"""``aod550="day"``: one depth for each pixel and day, fitted together with the surface's shape.

Haze brightens a low sun far more than a high one. For each of some depths, the day's looks are
corrected and a shape is fitted. The misfit at the top of the atmosphere and a prior then
give each depth its probability.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xr_albedo._definitions import flags, platforms
from xr_albedo._definitions import variables as v
from xr_albedo._definitions.errors import listed
from xr_albedo._definitions.flags import Flag
from xr_albedo._engine.caching import cached
from xr_albedo._engine.chunks import series
from xr_albedo._engine.chunks.blocks import Arrays, each, pixelwise
from xr_albedo._engine.loops import compiled, formula
from xr_albedo._io.ancillaries.climatology import GROUND
from xr_albedo._io.metadata import periods
from xr_albedo._io.spatial.geometry import cosine_of
from xr_albedo._physics.maths import ZERO, F, exp
from xr_albedo._physics.surfaces import family, mixture, ross_li
from xr_albedo._physics.surfaces.sand import SAND
from xr_albedo._retrievals.surface.ground import SHARES
from xr_albedo._retrievals.surface.kernel_driver import Retrieval
from xr_albedo._retrievals.surface.preparation import Scene

_TRIALS = np.array([0, 0.1, 0.22, 0.38, 0.58, 0.82, 1.12, 1.5, 2.0])
_DEPTHS = np.arange(0.005, 2, 0.01)
_FEWEST, _LEAST_SWING = 5, 0.15  # looks, and the change in the sun's cosine among them
_LOWEST_SUN = 77  # degrees: beyond it the shapes stray, and that passes for haze
_UNUSABLE = flags.EXPLAINS | Flag.MISSING | Flag.SUSPECT_INPUT | Flag.TERRAIN_SHADOW
_UNUSABLE |= Flag.CLOUD_IN_TIME | Flag.CLOUD_SHADOW | Flag.CLOUD_SPATIAL_COHERENCE
_UNUSABLE |= Flag.SNOW | Flag.GLINT  # whose shapes these kernels do not have
_ROWS = ("total_transmittance", "diffuse_fraction", "diffuse_fraction_up")
# One sigma, by our judgement. A look's is a floor and a share of it, and is mostly the kernels'
# misfit, so that looks beyond some number add nothing.
_NOISE, _MISFIT, _INDEPENDENT = 0.001, 0.004, 10
_SHARED = 0.7  # of the variance of a band's shape, with the other bands
_OWN = 6  # a band's unknowns: its albedo, and how its shape differs from the mean
_DARK, _BELOW = 0.015, 0.004  # a darker albedo's shape varies no less; how far below 0 it may read
_OFFSET = 0.03  # the logarithm of the depth plus this is what the prior is of
_OF_ANYWHERE, _OF_A_MONTH, _OF_THE_DAY = 1.2, 0.8, 0.4  # its scale: constant, maps, reanalysis
_RARE = 1.1  # deeper haze is rare anywhere
_LEAST = 0.06, 0.08  # one sigma that is left however well the day fits: a floor and a share
_TOLD = 0.75  # of the prior's sigma: a day that leaves more, and moves it less, told nothing
_VAGUE = 0.2  # with a quarter of the depth: a sigma that gets the same flag
_TILE = 1 << 16  # looks


_under_sky, _exp = formula(ross_li.under_sky), formula(exp)


@formula
def _known(first: F, second: F) -> F:
    return first if first == first else second


@compiled
def _eliminate(m: np.ndarray, count: int, volume: np.ndarray) -> None:
    """Integrate the first unknowns out of an upper triangle. Pixels lie along the last axis."""
    for k in range(count):
        pivot = m[k, k]
        for p in range(len(volume)):
            volume[p], pivot[p] = volume[p] * pivot[p], 1 / pivot[p]
        for i in range(k + 1, len(m)):
            for j in range(i, len(m)):
                row, left, right = m[i, j], m[k, i], m[k, j]
                for p in range(len(volume)):
                    row[p] -= left[p] * pivot[p] * right[p]


@compiled
def _add_band(band: Any, shapes: np.ndarray, m: np.ndarray) -> None:
    """Sum a band's looks into `m`: the albedo, the shape's five numbers, and the reflectance."""
    reflectance, passing, down, up, weight = band
    x = np.empty((_OWN + 1, m.shape[2]), F)
    for t in range(len(weight)):
        for k in range(_OWN):
            direct, to_sun, to_view = shapes[0, k, t], shapes[1, k, t], shapes[2, k, t]
            for p in range(m.shape[2]):
                seen = _under_sky(direct[p], to_sun[p], to_view[p], ZERO, down[t, p], up[t, p])
                x[k, p] = _known((seen + F(k == 0)) * passing[t, p] * weight[t, p], ZERO)
        for p in range(m.shape[2]):
            y = np.minimum(np.maximum(_known(reflectance[t, p], F(-2)), F(-2)), F(3))
            x[_OWN, p] = _known(y * passing[t, p] * weight[t, p], ZERO)
        for i in range(_OWN + 1):
            for j in range(i, _OWN + 1):
                total = m[i, j if j < _OWN else -1] if i < _OWN else m[-1, -1]
                for p in range(m.shape[2]):
                    total[p] += np.float64(x[i, p]) * x[j, p]


def _misfit(bands: list[tuple[np.ndarray, ...]], shapes: np.ndarray) -> np.ndarray:
    """Return the chi squared of one depth, and the logarithm of the room that its fit has.

    A band's shape is the mean, a difference that all bands share, and one of its own. The second
    number counts because a darker ground can vary less: without it, haze is underrated.
    """
    count, own, shared = shapes.shape[-1], np.arange(1, _OWN), np.arange(_OWN - 1)
    whole, volume = np.zeros((_OWN, _OWN, count)), np.ones(count)
    whole[shared, shared] = 1 / _SHARED
    for band in bands:
        m = np.zeros((2 * _OWN, 2 * _OWN, count))
        _add_band(band, shapes, m)
        m[0, 0] += 1e-6  # for a band that has no look
        albedo = m[0, -1] / m[0, 0]
        m[1:_OWN] *= np.maximum(albedo, _DARK)
        m[:_OWN, 1:_OWN] *= np.maximum(albedo, _DARK)
        m[-1, -1] += (np.minimum(albedo, 0) / _BELOW) ** 2
        m[own, own] += 1 / (1 - _SHARED)
        m[own, _OWN + shared] = -1 / (1 - _SHARED)
        m[_OWN + shared, _OWN + shared] = 1 / (1 - _SHARED)
        _eliminate(m, _OWN, volume)
        whole += m[_OWN:, _OWN:]
    _eliminate(whole, _OWN - 1, volume)
    return np.array([whole[-1, -1], np.log(volume)])


@cached()
def _between_trials() -> np.ndarray:
    """Return the matrix from `_TRIALS` to `_DEPTHS`: the mean of the two nearest parabolas."""
    matrix, cell = np.zeros((len(_DEPTHS), len(_TRIALS))), np.searchsorted(_TRIALS, _DEPTHS) - 1
    part = (_DEPTHS - _TRIALS[cell]) / np.diff(_TRIALS)[cell]
    for shift, share in ((-1, 1 - part), (0, part)):
        nodes = np.clip(cell + shift, 0, len(_TRIALS) - 3)[:, None] + np.arange(3)
        for k in range(3):
            others = _TRIALS[np.delete(nodes, k, 1)]
            weight = ((_DEPTHS[:, None] - others) / (_TRIALS[nodes[:, [k]]] - others)).prod(1)
            matrix[np.arange(len(_DEPTHS)), nodes[:, k]] += share * weight
    return matrix.T.copy()


@compiled
def _believe(
    misfits: np.ndarray, between: np.ndarray, freedom: np.ndarray, prior: np.ndarray, sigma: float
) -> np.ndarray:
    """Return each pixel's mean depth and its sigma; NaN if they are much as the prior's."""
    found, curves = np.empty((2, len(prior))), np.empty((2, len(_DEPTHS)))
    logs, chance = np.log(_DEPTHS + _OFFSET), np.empty(len(_DEPTHS))
    usual = 1 / ((_DEPTHS + _OFFSET) * (1 + (_DEPTHS / _RARE) ** 4))
    for p in range(len(prior)):
        for c in range(2):
            for n in range(len(_DEPTHS)):
                curves[c, n] = 0
            for k in range(len(_TRIALS)):
                for n in range(len(_DEPTHS)):
                    curves[c, n] += between[k, n] * misfits[k, c, p]
        # A day that fits no depth well is noisier than was thought.
        least, centre = curves[0].min(), np.log(max(prior[p], 0) + _OFFSET)
        scale = 1 / max(1, least / freedom[p])
        for n in range(len(_DEPTHS)):
            chance[n] = scale * curves[0, n] + curves[1, n]
        least = chance.min()
        for n in range(len(_DEPTHS)):
            tail = 1 + ((logs[n] - centre) / sigma) ** 2 / 3  # Student's t, of three degrees
            chance[n] = _exp(F(0.5 * (least - chance[n]))) / (tail * tail) * usual[n]
        total = mean = square = mean_log = square_log = 0.0
        for n, depth in enumerate(_DEPTHS):
            off = (logs[n] - centre) / sigma
            total, mean = total + chance[n], mean + chance[n] * depth
            square, mean_log = square + chance[n] * depth * depth, mean_log + chance[n] * off
            square_log += chance[n] * off * off
        mean, moved = mean / total, mean_log / total
        told = square_log / total - moved**2 < _TOLD**2 or abs(moved) > _TOLD
        found[0, p] = mean if told else np.nan
        found[1, p] = np.sqrt(max(square / total - mean**2, 0))
    return found


@dataclass(frozen=True)
class _Day:
    """Fits one day's looks, which lie along the last axis."""

    retrieval: Retrieval
    sigma: float

    def _tile(self, at: Arrays, used: np.ndarray) -> np.ndarray:
        """Return the depth and its sigma for pixels along the last axis; NaN if untold."""
        angles = {name: np.broadcast_to(at[name], used.shape) for name in v.ANGLES}
        sun, view, azimuth = angles.values()
        count, sand = used.sum(0), SHARES[mixture.SURFACES.index(SAND)]
        at = {**at, **angles, "cloud_mask": (~used).astype(F)}  # which spares them the tables
        usual = replace(self.retrieval, shape="prior", more=(), with_shares=True)(at)
        dunes = np.where(used, usual[sand], 0).sum(0) / count
        shapes = family.seen(sun, view, azimuth, np.nan_to_num(dunes))
        worth = used * np.sqrt(np.minimum(1, _INDEPENDENT / count), dtype=F)
        weights = {
            band: (worth / (_NOISE + _MISFIT * np.abs(at[v.TOA + band]))).astype(F)
            for band in self.retrieval.correction.bands
        }
        misfits = np.empty((len(_TRIALS), 2, len(count)))
        for k, depth in enumerate(_TRIALS):
            found = self.retrieval({**at, "aod550": np.array(depth)})
            bands = [
                (found[v.SURFACE + band], *(found[f"{row} {band}"] for row in _ROWS), weight)
                for band, weight in weights.items()
            ]
            misfits[k] = _misfit(bands, shapes)
        prior = np.where(used, at["aod550"], 0).sum(0, float) / count
        freedom = (np.minimum(count, _INDEPENDENT) - 1.0) * len(weights)
        depth, sigma = _believe(misfits, _between_trials(), freedom, prior, self.sigma)
        return np.array([depth, np.hypot(sigma, _LEAST[0] + _LEAST[1] * depth)])

    def __call__(self, at: Arrays) -> Arrays:
        shape = np.broadcast_shapes(*(x.shape for x in at.values()))
        flat = {
            name: x.reshape(()) if x.size == 1 else np.broadcast_to(x, shape).reshape(-1, shape[-1])
            for name, x in at.items()
        }
        sun, marks = (
            np.broadcast_to(at[k], shape).reshape(-1, shape[-1]) for k in ("solar_zenith", "marks")
        )
        used = ~flags.has(marks, _UNUSABLE) & (sun <= _LOWEST_SUN)
        cosine = np.where(used, cosine_of(sun), np.nan)
        swing = np.fmax.reduce(cosine, 1) - np.fmin.reduce(cosine, 1)
        able = np.flatnonzero((used.sum(1) >= _FEWEST) & (swing >= _LEAST_SWING))
        found, step = np.full((2, len(used)), np.nan), max(1, _TILE // shape[-1])
        for pixels in np.split(able, range(step, len(able), step)) if able.size else ():
            own = {name: x[pixels].T.copy() if x.ndim else x for name, x in flat.items()}
            found[:, pixels] = self._tile(own, used[pixels].T.copy())
        depth, sigma = found.reshape(2, *shape[:-1], 1)
        return {"depth": depth, "sigma": sigma}


def _with_prior(sigma: float, at: Arrays) -> Arrays:
    untold = np.isnan(at["depth"])
    unsure = untold | (at["sigma"] > _VAGUE + at["depth"] / 4)
    return {
        "aod550": np.where(untold, at["prior"], at["depth"]),
        "aod550_uncertainty": np.where(untold, 0.03 + 2 / 3 * sigma * at["prior"], at["sigma"]),
        "input_flag": at.get("input_flag", 0) | flags.where(unsure, Flag.AEROSOL_UNMEASURED),
    }


def check(s: Scene) -> None:
    """Raise unless the looks may be a geostationary satellite's."""
    polar = [name for name in s.platforms if name in platforms.AVHRR]
    moving = [
        d
        for d in s.like.dims
        if periods.dates_along(s.ds, d) is not None and not periods.is_fixed_grid(s.ds, d)
    ]
    if polar or moving or not s.correction.method.skylight:
        why = f"{listed(polar)} is a polar orbiter" if polar else "these looks are not of one place"
        raise ValueError(
            "aod550='day' needs method='directional', and a geostationary satellite's many slots "
            f"of one place under a moving sun; {why}. Use the default, a reanalysis or 'scene'."
        )


def measure(s: Scene, marks: xr.Variable) -> dict[str, xr.Variable]:
    """Return `aod550`, its uncertainty and the input's flags, given those of a first retrieval."""
    bands, prior = s.correction.bands, s.air.filled()["aod550"]
    sigma = _OF_A_MONTH if "aod550" in s.air.mapped else _OF_THE_DAY
    sigma = _OF_ANYWHERE if "aod550" in s.air.defaulted else sigma
    dim = next((d for d in s.like.dims if periods.dates_along(s.ds, d) is not None), None)
    found = dict.fromkeys(("depth", "sigma"), each(lambda x: x * F("nan"), prior))
    if dim is not None and s.like.size:
        rows = tuple(f"{row} {band}" for row in _ROWS for band in bands)
        day = _Day(replace(s.retrieval, more=rows, skies=0), sigma)
        at = {"marks": marks, **s.inputs(*(v.TOA + band for band in bands)), "aod550": prior}
        at = {name: x for name, x in at.items() if name not in GROUND}
        days = periods.solar_days(s.ds, dim)[1]
        found = series.by_group(day, at, dict.fromkeys(found, F), dim, days, most=8 * _TILE)
    given = {"prior": prior, **{k: s.ds.variables[k] for k in ("input_flag",) if k in s.ds}}
    outputs = {"aod550": F, "aod550_uncertainty": F, "input_flag": np.int32}
    return pixelwise(partial(_with_prior, sigma), found | given, outputs, like=s.like)
