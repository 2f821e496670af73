"""The platforms' gains in one band, from their observations of ground that does not change.

At each site, the surface reflectance ρ of an observation by the platform p is fitted as::

    ln ρ = Σ c x + s g_p

The terms x are smooth in the angles and the time of year, and their coefficients c are the site's
own. g is the logarithm of the gain, and s is ``d ln ρ / d g``. No term follows the years, so
platforms are tied even if they never flew together. All the constants are ours.
"""

from typing import NamedTuple

import numpy as np

from xr_albedo._definitions.groups import Groups
from xr_albedo._physics.geometry import viewing_geometry
from xr_albedo._physics.surfaces import sampling

LOWEST_SUN, LOWEST_VIEW = 72.0, 65.0  # degrees from the zenith
FEWEST_DAYS = 20  # on which a platform has seen a site, summed over the sites
NOISE = 0.01  # the least that ln ρ scatters by, for each unit of air mass
VOLCANIC_NOISE = 0.3  # more, for each unit of a volcanic layer's depth
OUTLIER = 3.5  # sigmas, at which an observation is dust or cloud
# One sigma, before any observation: of the coefficients of the angles and of the seasons; of g; and
# of a drift in g, for each year.
ANGLES_SPREAD, SEASONS_SPREAD, GAIN_SPREAD, DRIFT_SPREAD = 0.3, 0.03, 0.3, 0.1
SITE_ERROR = 0.006  # what one site's g is taken to be off by, until several sites show more
SHARED_ERROR = 0.003  # what all sites share: the errors of the sand's spectrum and of the air


class Looks(NamedTuple):
    """One entry for each observation of a site."""

    site: np.ndarray  # as numbers from 0
    platform: np.ndarray
    log_reflectance: np.ndarray  # less what the platform's band makes of such ground
    response: np.ndarray  # s
    solar_zenith: np.ndarray
    sensor_zenith: np.ndarray
    relative_azimuth: np.ndarray
    years: np.ndarray
    volcanic: np.ndarray

    @property
    def days(self) -> Groups:
        """The observations by site, platform and day, which share their air."""
        return Groups(self.site, self.platform, np.floor(self.years * 365.2425).astype(int))

    def chosen(self, which: np.ndarray) -> "Looks":
        """Return some of them."""
        return Looks(*(column[which] for column in self))


class Gains(NamedTuple):
    """By platform, as logarithms; and by observation, ``ln ρ - Σ c x`` before and after."""

    gain: np.ndarray
    sigma: np.ndarray
    drift: np.ndarray  # in a year
    drift_sigma: np.ndarray
    before: np.ndarray
    after: np.ndarray


def _terms(looks: Looks) -> tuple[np.ndarray, np.ndarray]:
    """Return the terms x as (observation, term), and one sigma of each one's coefficient."""
    angles = viewing_geometry(looks.solar_zenith, looks.sensor_zenith, looks.relative_azimuth)
    sun, view, phase = angles.cos_sun, angles.cos_view, angles.cos_phase
    smooth = [*sampling.terms_of(angles), sun, view, sun**2, view**2, phase**2, sun * phase]
    smooth += [view * phase, sun * view]
    seasons = [f(2 * np.pi * k * looks.years) for k in (1, 2) for f in (np.cos, np.sin)]
    spreads = [np.inf, *[ANGLES_SPREAD] * len(smooth), *[SEASONS_SPREAD] * len(seasons)]
    return np.stack([np.ones_like(sun), *smooth, *seasons], -1), np.array(spreads)


def _less_the_sites(looks: Looks, weight: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Return what each site's own ``Σ c x`` leaves of some columns."""
    (terms, spreads), left = _terms(looks), columns.copy()
    for site in np.unique(looks.site):
        own = looks.site == site
        weighted = terms[own].T * weight[own]
        normal = weighted @ terms[own] + np.diag(1 / spreads**2 + 1e-9)
        left[own] -= terms[own] @ np.linalg.solve(normal, weighted @ columns[own])
    return left


class _Fit(NamedTuple):
    values: np.ndarray
    covariance: np.ndarray
    residual: np.ndarray


def _fit(looks: Looks, weight: np.ndarray, design: np.ndarray, spreads: np.ndarray) -> _Fit:
    """Fit some more terms beside the sites' own, by least squares.

    The air errs alike for weeks. So the covariance is that of the sums of the residuals over each
    month, or the usual one, whichever is the wider.
    """
    left = _less_the_sites(looks, weight, np.column_stack([design, looks.log_reflectance]))
    own, level = left[:, :-1], left[:, -1]
    usual = np.linalg.inv((design.T * weight) @ own + np.diag(1 / spreads**2))
    values = usual @ ((design.T * weight) @ level)
    residual = level - own @ values
    months = Groups(np.floor(looks.years * 12).astype(int))
    pulls = usual @ np.array([months.sum(term * weight * residual) for term in own.T])
    by_months = pulls @ pulls.T
    return _Fit(values, max(usual, by_months, key=np.trace), residual)


def _weights(looks: Looks, design: np.ndarray, spreads: np.ndarray) -> np.ndarray:
    """Return 1 / variance, shared among the observations of one day, and 0 for an outlier."""
    air_mass = viewing_geometry(looks.solar_zenith, looks.sensor_zenith, 0 * looks.years).air_mass
    noise = np.hypot(NOISE * air_mass, VOLCANIC_NOISE * looks.volcanic)
    share = 1 / looks.days.spread(looks.days.count)
    weight = share / noise**2
    for _ in range(3):
        misfit = np.abs(_fit(looks, weight, design, spreads).residual) / noise
        scale = max(1.48 * np.median(misfit), 0.3)
        weight = share * (misfit < OUTLIER * scale) / (scale * noise) ** 2
    return weight


def gains(looks: Looks, reference: int | None) -> Gains:
    """Return the gains of two or more platforms, whose logarithms average 0 or are 0 for one.

    Their sigma holds that of the fit, `SHARED_ERROR`, and the standard error of the sites' own
    answers, among which `SITE_ERROR` counts as one more.
    """
    count = looks.platform.max() + 1
    member = np.eye(count)[looks.platform]
    level = np.full(count, 1 / count) if reference is None else np.eye(count)[reference]
    tied = np.eye(count) - level  # takes out what is common to all, which no site can tell
    design, spreads = (member * looks.response[:, None]) @ tied, np.full(count, GAIN_SPREAD)
    weight = _weights(looks, design, spreads)
    whole = _fit(looks, weight, design, spreads)
    gain = tied @ whole.values

    sites, squares = np.zeros(count), np.zeros(count)
    for site in np.unique(looks.site):
        own = looks.site == site
        rest = looks.chosen(own)._replace(log_reflectance=whole.residual[own])
        seen = weight[own] @ member[own] > 0
        step = tied @ _fit(rest, weight[own], design[own], spreads).values
        sites, squares = sites + seen, squares + seen * step**2
    of_sites = (squares + SITE_ERROR**2) / np.maximum(sites, 1) ** 2
    variance = np.diag(tied @ whole.covariance @ tied.T) + of_sites + SHARED_ERROR**2

    age = looks.years - member @ (
        weight @ (member * looks.years[:, None]) / (weight @ member + 1e-9)
    )
    ageing = member * (looks.response * age)[:, None]
    both = np.hstack([design, ageing]), np.append(spreads, np.full(count, DRIFT_SPREAD))
    drifting = _fit(looks, weight, *both)
    return Gains(
        gain=gain,
        sigma=np.sqrt(variance),
        drift=drifting.values[count:],
        drift_sigma=np.sqrt(np.diag(drifting.covariance)[count:]),
        before=np.where(weight > 0, whole.residual + design @ whole.values, np.nan),
        after=np.where(weight > 0, whole.residual, np.nan),
    )
