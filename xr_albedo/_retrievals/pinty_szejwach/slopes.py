"""The ratio technique on one day's block means: slopes between neighbours, solved together."""

from typing import NamedTuple

import numpy as np

from xr_albedo._definitions import flags
from xr_albedo._definitions.flags import Flag
from xr_albedo._engine.caching import scipy
from xr_albedo._engine.chunks.blocks import Arrays
from xr_albedo._io.spatial.grids import kilometres
from xr_albedo._physics.clouds import time_series

# These limits are ours.
FEWEST_SLOTS = 4
LEAST_SWING = 0.05  # in the sun's cosine over the slots
_LEAST_CLEAR_SHARE = 0.9  # of a block's pixels must be clear, or the mean would be of another place
_CLOUD_TOLERANCE = 0.02  # of a block's signal from the sun: less than this is never taken for cloud
_LEAST_CORRELATION = 0.97
_DARKEST_LAND = 0.1  # albedo: below it the signal is mostly the air's
_SPHERICAL_ALBEDO = 0.12  # of the wide band under an aod550 of 0.3, from our tables


class Known(NamedTuple):
    """What is known of each block, beside its signal."""

    reference: np.ndarray  # albedo, or NaN
    reference_doubts: np.ndarray
    land: np.ndarray  # by the mask: over 0 is land, under 0 is sea, and 0 is unknown
    doubts: np.ndarray  # (slot, block): the flags of the pixels that were averaged
    reasons: np.ndarray  # and of those that were not


class Day(NamedTuple):
    """Block statistics as (slot, block); NaN where a slot is unusable."""

    mean: np.ndarray
    spread: np.ndarray
    cosine: np.ndarray


class Edges(NamedTuple):
    """Pairs of neighbours, and the log of the second's albedo over the first's."""

    first: np.ndarray
    second: np.ndarray
    step: np.ndarray
    weight: np.ndarray
    correlation: np.ndarray


def day_of(count: np.ndarray, total: np.ndarray, square: np.ndarray, cosine: np.ndarray) -> Day:
    """Turn sums over each block's usable pixels into means."""
    count = np.where((count > 0) & (count >= _LEAST_CLEAR_SHARE * count.max(0)), count, np.nan)
    mean = total / count
    return Day(mean, np.sqrt(np.maximum(square / count - mean**2, 0)), cosine / count)


def _centred(values: np.ndarray, used: np.ndarray) -> np.ndarray:
    values = np.where(used, values, 0)
    return np.where(used, values - values.sum(0) / used.sum(0), 0)


def _median(values: np.ndarray, used: np.ndarray) -> np.ndarray:
    middle = np.maximum(used.sum(0) - 1, 0) // 2
    return np.take_along_axis(np.sort(np.where(used, values, np.inf), 0), middle[None], 0)[0]


def _slope(day: Day, used: np.ndarray) -> np.ndarray:
    x, y = _centred(day.cosine, used), _centred(day.mean, used)
    return (x * y).sum(0) / (x * x).sum(0)


def clear_slots(day: Day) -> tuple[np.ndarray, np.ndarray]:
    """Return the slots in which each block follows the sun smoothly, and its signal per cosine.

    What is surely no cloud is a share of the signal from the sun, which a first pass finds.
    """
    cosine, known = np.nan_to_num(day.cosine.T), ~np.isnan(day.mean)
    hour = np.broadcast_to(np.linspace(-0.5, 0.5, len(known)), cosine.shape)
    basis = np.stack([np.ones_like(cosine), cosine, hour, cosine**2], 1)
    signal = np.nan_to_num(np.abs(_median(day.mean, known)))
    for _ in range(2):
        least = np.repeat(_CLOUD_TOLERANCE * signal[:, None], len(known), 1)
        used = time_series.on_course(np.array(day.mean.T, order="C"), basis, least, 2).T
        slope = _slope(day, used | (known & ~used.any(0)))
        signal = np.abs(slope) * _median(day.cosine, known)
    return used & (slope > 0), slope


def edges(day: Day, used: np.ndarray, shape: tuple[int, ...], same_sun: bool) -> Edges:
    """Regress each block on its neighbours to the east and south, and keep the good regressions.

    The slope is the ratio of the two spreads, which is the same from either side; that of least
    squares shrinks with noise, and a chain would compound it.
    """
    index = np.arange(day.mean.shape[1]).reshape(shape)
    first = np.concatenate([index[:, :-1].ravel(), index[:-1].ravel()])
    second = np.concatenate([index[:, 1:].ravel(), index[1:].ravel()])
    both = used[:, first] & used[:, second]
    x, y, sun_x, sun_y = (
        _centred(a[:, side], both) for a in (day.mean, day.cosine) for side in (first, second)
    )
    xx, yy, count = (x * x).sum(0), (y * y).sum(0), both.sum(0)
    correlation, step = (x * y).sum(0) / np.sqrt(xx * yy), np.log(yy / xx) / 2
    if not same_sun:  # neighbours differ a little in latitude and in local time
        step -= np.log((sun_y**2).sum(0) / (sun_x**2).sum(0)) / 2
    good = (
        (count >= FEWEST_SLOTS)
        & (np.ptp(sun_x, axis=0) >= LEAST_SWING)
        & (correlation >= _LEAST_CORRELATION)
    )
    weight = (count - 2) / (1 - correlation**2 + 1e-4)
    return Edges(*(values[good] for values in (first, second, step, weight, correlation)))


def chain(links: Edges, anchors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each block's log albedo by weighted least squares, and the label of its island.

    `anchors` is the log albedo of the reference blocks, which is held, and NaN elsewhere.
    """
    size, rows = anchors.size, np.tile(np.arange(links.step.size), 2)
    signs = np.repeat([-1.0, 1.0], links.step.size)
    difference = scipy("sparse").csr_array(
        (signs, (rows, np.append(links.first, links.second))), (links.step.size, size)
    )
    laplacian = (difference.T @ (difference * links.weight[:, None])).tocsr()
    island = scipy("sparse.csgraph").connected_components(laplacian, directed=False)[1]
    held = ~np.isnan(anchors)
    free = np.isin(island, island[held]) & ~held
    found = anchors.copy()
    if free.any():
        pull = difference.T @ (links.weight * links.step) - laplacian @ np.nan_to_num(anchors)
        factors = scipy("sparse.linalg").splu(
            laplacian[free][:, free].tocsc(), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True}
        )
        found[free] = factors.solve(pull[free])
    return found, island


def _by_block(links: Edges, values: np.ndarray, size: int) -> np.ndarray:
    ends = np.append(links.first, links.second)
    return np.bincount(ends, np.tile(values, 2), size) / np.bincount(ends, minlength=size)


def _distances(place: np.ndarray, island: np.ndarray, anchored: np.ndarray) -> np.ndarray:
    """Return how far each block is from the nearest reference that it is tied to, in km."""
    nearest = np.full(island.size, np.nan)
    for k in np.flatnonzero(anchored):
        nearest = np.fmin(
            nearest, np.where(island == island[k], kilometres(place, place[k]), np.nan)
        )
    return nearest


def solve(
    day: Day,
    shape: tuple[int, ...],
    place: np.ndarray,
    known: Known,
    same_sun: bool,
) -> Arrays:
    """Return one day's map, given each block's unit vector."""
    reference, sea = known.reference, known.land < 0
    used, slope = clear_slots(day)
    used &= ~sea
    size, seen = reference.size, (~np.isnan(day.mean)).sum(0)
    anchors = np.log(np.where(used.sum(0) >= FEWEST_SLOTS, reference, np.nan))
    if (anchored := ~np.isnan(anchors)).any():  # water is dark, and answers little to the sun
        rough = slope * np.median(np.exp(anchors[anchored]) / slope[anchored])
        level = _median(day.mean, ~np.isnan(day.mean))
        dark = (rough < _DARKEST_LAND) & (level < level[anchored].min()) & (seen >= FEWEST_SLOTS)
        sea = sea | (dark & (known.land == 0))
        used &= ~sea
    links = edges(day, used, shape, same_sun)
    quality = _by_block(links, links.correlation, size)
    if size > 1:  # a reference that agrees with no neighbour is likely under cloud
        anchored &= ~np.isnan(quality)
    logs, island = chain(links, np.where(anchored, anchors, np.nan))
    albedo = np.exp(logs)
    lost = np.isnan(albedo)
    # Equation 8. The slope against the sun stands for the irradiances, so it needs no calibration.
    gain = slope / (albedo * (1 - _SPHERICAL_ALBEDO * albedo))
    spread = (
        _median(day.spread / day.cosine, used) / gain / np.sqrt(1 - 4 * _SPHERICAL_ALBEDO * albedo)
    )
    marks = {
        Flag.WATER: sea,
        Flag.FEW_LOOKS: ~sea & (seen < FEWEST_SLOTS),
        Flag.CLOUD: ~sea & (seen >= FEWEST_SLOTS) & (used.sum(0) < FEWEST_SLOTS),
        Flag.POOR_FIT: lost & (used.sum(0) >= FEWEST_SLOTS) & np.isnan(quality),
        Flag.DISCONNECTED: lost & ~sea,
        Flag.OUT_OF_RANGE: albedo > 1,
    }
    # A block's own level cancels along a chain, but a reference's doubt passes to its island.
    own = np.bitwise_or.reduce(known.doubts * used, 0)
    doubts = np.zeros(island.max() + 1, np.int32)
    np.bitwise_or.at(doubts, island, known.reference_doubts * anchored)
    reasons = flags.why_empty(np.bitwise_or.reduce(known.reasons, 0))
    inherited = np.where(lost, np.where(~sea & (seen == 0), reasons, 0), own | doubts[island])
    return {
        "surface_albedo": albedo,
        "regression_correlation": quality,
        "loop_misclosure": np.sqrt(
            _by_block(links, (logs[links.second] - logs[links.first] - links.step) ** 2, size)
        ),
        "reference_distance": _distances(place, island, anchored),
        "heterogeneity": spread,
        "look_count": used.sum(0),
        "quality_flag": flags.combined(marks) | inherited,
    }
