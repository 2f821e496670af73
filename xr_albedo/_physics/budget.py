"""The error budget: each source of error, what it is independent over, and how it is carried.

`SOURCES` is the one table, and `carried` the one function, for every mean, difference and trend.
All the numbers here are ours.
"""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from xr_albedo._definitions import platforms
from xr_albedo._definitions.groups import Gathering, Groups
from xr_albedo._engine.arrays import Field


class Errors(NamedTuple):
    """One sigma of an albedo, in parts. Each is named after what it is independent over."""

    pixel: Field = 0.0  # it lasts while the pixel's ground does
    day: Field = 0.0  # the place's solar day
    period: Field = 0.0
    platform: Field = 0.0
    ground: Field = 0.0  # the kind of ground
    common: Field = 0.0  # independent over nothing
    drift: Field = 0.0  # the same, but with its sign: what an unknown trend in the aerosol does

    @property
    def total(self) -> Field:
        """The root of the sum of the parts' squares."""
        return np.sqrt(sum(np.square(part) for part in self))

    def each(self, function: Callable[[Any], Any]) -> "Errors":
        """Return what a function makes of each part. A part that is a plain 0 stays so."""
        return Errors(*(part if is_absent(part) else function(part) for part in self))

    def plus(self, other: "Errors") -> "Errors":
        """Return the errors with those of another source, which has no sign."""
        return Errors(
            *(a if is_absent(b) else np.hypot(a, b) for a, b in zip(self, other, strict=True))
        )

    def of_a_period(self) -> "Errors":
        """Return a period's errors as they are stored, with its days' in its own."""
        return self._replace(day=0.0, period=np.hypot(self.day, self.period))


def is_absent(part: Field) -> bool:
    """Say whether a part is the plain 0 that stands for none."""
    return type(part) is float and part == 0


class Size(NamedTuple):
    """One sigma, as a floor and a share of the value."""

    floor: float = 0.0
    share: float = 0.0

    def at(self, value: Field) -> Field:
        """Return one sigma of a value."""
        return self.floor + self.share * value


class Source(NamedTuple):
    """A source of error."""

    independent_over: Mapping[str, float]  # the share of its variance in each part of `Errors`
    size: Size = Size()  # in its own unit
    from_the_maps: Size = Size()  # for an input that was not given, but is in the built-in maps
    as_a_constant: Size = Size()  # and for one that is not: the spread of the climate


_WEATHER = {"day": 0.5, "common": 0.5}  # the rest is a bias of the place
SOURCES = {
    # Its size is `calibrations.error`. Platforms are tied to one reference, so only 0.4 of its
    # sigma differs between them.
    "calibration": Source({"platform": 0.16, "common": 0.84}),
    # With gains=, their own sigma takes the place of that part. They make the platforms agree, but
    # not right, so the rest stays.
    "gains": Source({"platform": 1}),
    "level": Source({"common": 1}),
    "aod550": Source(_WEATHER, Size(0.03, 0.2), Size(0.03, 0.6), Size(0.15)),
    "ozone": Source(_WEATHER, Size(0, 0.05), Size(0, 0.1), Size(50)),
    "water_vapour": Source(_WEATHER, Size(0.5, 0.1), Size(0.5, 0.35), Size(15)),
    "surface_pressure": Source({"common": 1}, Size(5), Size(20), Size(60)),
    # Each surface model has its own size. This one is for a view that is not known.
    "anisotropy": Source({"pixel": 0.5, "ground": 0.5}, Size(0, 0.1)),
    # Its size is its error on the library of spectra. A twentieth of it differs between platforms.
    "conversion": Source({"pixel": 0.5, "ground": 0.4975, "platform": 0.0025}),
    "method": Source({"common": 1}),  # its size is the method's error against 6S
    # The fringe of a cloud: what trusted pixels beside one read too high by, in a real MVIRI image.
    "cloud": Source({"common": 1}, Size(0.025)),
    # Of the albedo under cloud: the spread over kinds of ground, and over depths from 5 to 20.
    "typical_cloud": Source({"period": 0.5, "common": 0.5}, Size(0, 0.04)),
    # See `haze_history.unremoved`. Its size is a share of the change that the history has added.
    # The other two are shares of the aerosol in each decade.
    "aerosol_trend": Source({"drift": 1}, Size(0, 0.3), Size(0, 0.05), Size(0, 0.4)),
    # Its size is the observations' own scatter: see `with_sampling`. This is the least for one.
    "sampling": Source({"period": 1}, Size(0, 0.025)),
    # The albedo of a piece of a cell that was never seen clear, against that of the rest.
    "unseen": Source({"period": 1}, Size(0.15)),
}
# As logarithms of albedo: ground within the first of its usual one is the same, and ground that has
# changed by the second is of another kind.
SAME_GROUND, OTHER_GROUND = 0.06, 0.36


def of_sources(sigmas: Mapping[str, Field]) -> Errors:
    """Return the parts of an error, given one sigma of albedo from each of some `SOURCES`.

    ``part² = Σ share σ²``, over the sources. The aerosol's trend keeps its sign.
    """
    variances: dict[str, Field] = {}
    for name, sigma in sigmas.items():
        for part, share in SOURCES[name].independent_over.items():
            variances[part] = variances.get(part, 0) + share * np.square(sigma)
    errors = Errors(**{part: np.sqrt(variance) for part, variance in variances.items()})
    return errors._replace(drift=sigmas.get("aerosol_trend", 0.0))


EACH = "each value has its own"
# Who shares a part of the error: `EACH`; `Groups` of values; a matrix (value, draw) of the shares
# S; or a function that yields the shares in one draw after another.
Sharing = str | Groups | np.ndarray | Callable[[], Iterable[Field]]


def carried(errors: Errors, weights: Field, over: Gathering, **sharing: Sharing) -> Errors:
    """Return the errors of a weighted sum ``Σ_i w_i y_i``: a mean, a difference or a slope.

    Each part of the error of ``y_i`` is ``σ_i Σ_k S_ik ε_k``, where the ``ε_k`` are independent
    draws with a sigma of 1, and ``Σ_k S_ik² = 1``. So that part of the sum has::

        σ² = Σ_k (Σ_i w_i σ_i S_ik)²

    If all values share one draw, that is ``(Σ w σ)²``. If each has its own, it is ``Σ (w σ)²``.

    Parameters
    ----------
    errors, weights
        Of each value, with no NaN.
    over
        The values that each sum takes.
    sharing
        For each part that the values do not all share, which of them do.
    """
    found = {}
    for part, sigma in errors._asdict().items():
        if is_absent(sigma):
            continue
        terms, who = np.multiply(weights, sigma), sharing.get(part)
        if who is None:
            found[part] = over.sum(terms) if part == "drift" else np.abs(over.sum(terms))
        elif isinstance(who, str):
            found[part] = np.sqrt(over.sum(terms**2))
        elif isinstance(who, Groups):
            assert isinstance(over, Groups)
            found[part] = np.sqrt(who.within(over).sum(who.sum(terms) ** 2))
        elif isinstance(who, np.ndarray):
            found[part] = np.linalg.norm(terms @ who, axis=-1)
        else:
            found[part] = np.sqrt(sum(over.sum(terms * share) ** 2 for share in who()))
    return Errors(**found)


def about_their_mean(errors: Errors, weights: Field, **sharing: Sharing) -> Errors:
    """Return the errors of each ``y_i - Σ_j w_j y_j``, along the last axis.

    This is `carried` for every i at once: ``σ² = Σ_k (σ_i S_ik - Σ_j w_j σ_j S_jk)²``. A part's
    `sharing` is `EACH`, or a function.
    """

    def less_mean(terms: Field) -> np.ndarray:
        return terms - np.sum(weights * terms, -1, keepdims=True)

    found = {}
    for part, sigma in errors._asdict().items():
        if is_absent(sigma):
            continue
        if (who := sharing.get(part)) is None:
            found[part] = less_mean(sigma) if part == "drift" else np.abs(less_mean(sigma))
        elif callable(who):
            found[part] = np.sqrt(sum(less_mean(sigma * share) ** 2 for share in who()))
        else:
            of_mean = np.sum((weights * sigma) ** 2, -1, keepdims=True)
            found[part] = np.sqrt(np.maximum(sigma**2 * (1 - 2 * weights) + of_mean, 0))
    return Errors(**found)


def with_sampling(
    errors: Errors, seen: Field, by_days: Field, least: Field, of_brdf: Field
) -> Errors:
    """Add to a mean's errors that of taking some observations for the whole period.

    ``sampling² = max(seen - by_days, least)``. Observations scatter mostly because the BRDF that
    was assumed is wrong, which the budget has already. So as much as `of_brdf` is moved from the
    ground's part to the period's, and only the rest widens the total.

    Parameters
    ----------
    seen
        The variance of the mean, as the scatter of the observations tells it.
    by_days
        How much of that the errors of their days explain: ``Σ (w σ_day)²``.
    least
        The least variance, for observations that are too few to tell.
    of_brdf
        The variance in ``errors.ground`` that is the BRDF's.
    """
    sampling = np.maximum(seen - by_days, least)
    ground = np.maximum(np.square(errors.ground) - np.minimum(sampling, of_brdf), 0)
    return errors._replace(
        period=np.sqrt(np.square(errors.period) + sampling), ground=np.sqrt(ground)
    )


def platform_shares(labels: Iterable[str]) -> tuple[list[str], np.ndarray]:
    """Return the platforms among some values' labels, and the shares S as (value, platform).

    The product of two rows is the correlation of those values' errors. A value with no name is
    taken to be of one unnamed platform.
    """
    own = [str(label).split(", ") for label in labels]
    names = sorted({name for some in own for name in some})
    shares = np.array([[name in some for name in names] for some in own], float)
    shares = shares.reshape(len(own), len(names))
    return names, shares / np.sqrt(shares.sum(1, keepdims=True))


def instrument_shares(labels: Iterable[str]) -> np.ndarray:
    """Do as `platform_shares` does for the kinds of instrument: AVHRR, MVIRI, SEVIRI or another."""
    kinds = (map(platforms.instrument, str(label).split(", ")) for label in labels)
    return platform_shares(", ".join(set(some)) for some in kinds)[1]


def ground_shares(
    albedo: np.ndarray, usual: np.ndarray, instruments: Iterable[Field] = (1,)
) -> Iterable[np.ndarray]:
    """Yield the shares S of some albedos of one place in each kind of ground.

    The errors of the conversion and of the BRDF last only while the ground stays the same, which
    is told by its albedo. Let x be ``ln(albedo / usual)``, brought `SAME_GROUND` nearer to 0. Two
    errors have the correlation ``exp(-2 (x1 - x2)² / OTHER_GROUND²)``, which these overlapping
    kinds give within 0.01. Other bands and angles err in another way, so the errors are also
    shared only as far as the `instruments` are: each of those holds the albedos' shares in one.
    """
    change = np.nan_to_num(np.log(np.maximum(albedo, 1e-3) / np.maximum(usual, 1e-3)))
    beyond = np.sign(change) * np.clip(np.abs(change) - SAME_GROUND, 0, 1.5 * OTHER_GROUND)
    level, step = beyond / (OTHER_GROUND / 2), 0.8  # and from one kind to the next
    first, last = level.min(initial=0) - 2, level.max(initial=0) + 2
    for kind in np.arange(np.floor(first / step), np.ceil(last / step) + 1) * step:
        share = np.sqrt(step * np.sqrt(2 / np.pi)) * np.exp(-((level - kind) ** 2))
        yield from (share * own for own in instruments)
