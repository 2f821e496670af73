"""What a tower measured: its sunlight at any moment, and its albedo over any span of time."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from xr_albedo._definitions.errors import warn
from xr_albedo._io.decoding import references
from xr_albedo._io.spatial import geometry
from xr_albedo._io.spatial.grids import seconds
from xr_albedo._physics.geometry import SOLAR_CONSTANT, cosine_of

_DAY, _INSTANT = 86400, 0.01  # seconds
# These are ours. Sunlight is beyond belief if it is over this many times that at the top of the
# atmosphere plus this many W m-2, for a sun this many degrees higher, in this share of the samples.
# The degrees allow for an hour's mean that is stamped at either end.
MOST_SUNLIGHT, OFFSET, SLACK, WRONG_SHARE = 1.3, 20, 10, 0.02
LOWEST_COSINE = 0.1  # that sunlight is divided by
# Samples are means, and not instants, if so many W m-2 come with the sun below the horizon, and
# that matters if they are so many seconds apart.
TWILIGHT, LONG_STEP = 15, 1200
# No ground's mean albedo lies outside these. Still water under a high sun has 0.02, by Fresnel's
# law, and a tilted sensor over fresh snow may read a little over 1.
DARKEST, BRIGHTEST = 0.015, 1.1


def _dates(time: np.ndarray) -> np.ndarray:
    """Undo `seconds`."""
    start = np.datetime64(0, "ns")
    return start + (1e3 * (time - seconds(np.array(start)))).astype("m8[ms]")


class Tower(NamedTuple):
    """One station's samples, in order. Times are as `seconds` gives them."""

    name: Any
    latitude: float
    longitude: float
    start: np.ndarray
    end: np.ndarray  # the same, for an instant
    whole_days: bool  # if so the times are the station's own dates, and otherwise UTC
    stated: bool  # whether it is known where in its period a sample's time lies
    sunlight: np.ndarray  # W m-2, coming down
    albedo: np.ndarray
    weight: np.ndarray  # the sunlight that each albedo is of, if that was measured

    @classmethod
    def of(cls, name: Any, latitude: float, longitude: float, rows: pd.DataFrame) -> "Tower":
        """Return the tower of some rows. Those that share a time are averaged."""
        if rows["whole_days"].nunique() > 1:
            raise ValueError(f"Station {name} has both daily and shorter samples. Pass one kind.")
        values = rows.groupby("start")[["down", "albedo", "weight"]].mean()
        start, end = (
            seconds(values.index.values),
            seconds(rows.groupby("start")["end"].max().values),
        )
        end = np.minimum(end, np.append(start[1:], np.inf))
        kind = bool(rows["whole_days"].all()), bool(rows["stated"].all())
        return cls(name, latitude, longitude, start, end, *kind, *values.values.T)

    def zenith(self, time: np.ndarray) -> np.ndarray:
        """Return the solar zenith at some times."""
        place = {"latitude": np.array(self.latitude), "longitude": np.array(self.longitude)}
        return geometry.sun({"time": _dates(time), **place})["solar_zenith"]

    def _mean_cosine(self) -> np.ndarray:
        """Return the mean of the sun's cosine while each sample was taken, with 0 by night."""
        shares = (1 / 6, 1 / 2, 5 / 6) if (self.end > self.start).any() else (0,)
        moments = (self.start + share * (self.end - self.start) for share in shares)
        return np.mean([np.maximum(cosine_of(self.zenith(time)), 0) for time in moments], 0)

    def sunlight_at(self, time: np.ndarray, tolerance: float) -> np.ndarray:
        """Return the sunlight at some dates, or NaN if no sample is within `tolerance` seconds.

        It is in W m-2. What is interpolated is the sunlight over the sun's cosine, which changes
        far more slowly.
        """
        known, now = ~np.isnan(self.sunlight), seconds(time)
        if not known.any():
            return np.full(now.shape, np.nan)
        start, end = self.start[known], self.end[known]
        clearness = (self.sunlight / np.maximum(self._mean_cosine(), LOWEST_COSINE))[known]
        after = np.searchsorted(start, now, "right")
        gap = np.minimum(
            np.append(start, np.inf)[after] - now, now - np.append(-np.inf, end)[after]
        )
        cosine = np.maximum(cosine_of(self.zenith(now)), LOWEST_COSINE)
        return np.where(
            gap <= tolerance, cosine * np.interp(now, (start + end) / 2, clearness), np.nan
        )

    def mean_albedo(self, start: np.ndarray, end: np.ndarray) -> np.ndarray:
        """Return ``Σ E t albedo / Σ E t`` over each of some spans, or NaN if it has no sample.

        Here t is the time for which a sample lies in the span, and E is its sunlight. Where that
        was not measured, the sun's cosine stands for it.

        Parameters
        ----------
        start, end
            In UTC, as `seconds` gives them.
        """
        alike = references.stand_for(self.start, self.end, start, end)
        if self.whole_days:  # an observation takes its local day, and a period its dates
            ahead_of_utc = ((self.longitude + 180) % 360 - 180) / 360 * _DAY
            is_observation = end - start < _DAY - 1
            start, end = np.where(is_observation, (start + end) / 2 + ahead_of_utc, [start, end])
        by_sun = np.ones(self.start.size) if self.whole_days else self._mean_cosine()
        last = np.maximum(self.end, self.start + _INSTANT)
        lengths = np.maximum(self.end - self.start, 1)
        weight = np.where(np.isnan(self.weight), by_sun, self.weight) * lengths * (self.albedo >= 0)
        edges = np.stack([self.start, last], -1).ravel()

        def within(values: np.ndarray) -> np.ndarray:
            """Return each span's sum, from the running sum at the samples' two ends."""
            so_far = np.append(0, np.cumsum(values, dtype=float)).repeat(2)[1:-1]
            return np.interp(end + _INSTANT, edges, so_far) - np.interp(start, edges, so_far)

        total = within(weight)
        return within(weight * np.nan_to_num(self.albedo)) / np.where(
            alike & (total > 0), total, np.nan
        )

    def check_albedo(self) -> None:
        """Catch a wrong unit or a wrong column, by a mean that no ground has."""
        known = self.albedo[self.albedo >= 0]
        if known.size and not DARKEST <= known.mean() <= BRIGHTEST:
            raise ValueError(
                f"Station {self.name} has a mean albedo of {known.mean():.4f}, and any ground's is "
                f"between {DARKEST} and 1. Check which column is up and which is down, and their "
                "units. For an albedo, pass units='1' or units='%'."
            )

    def check_daylight(self, for_instants: bool) -> None:
        """Catch a wrong time zone or longitude, by sunlight where the sun is not."""
        if self.whole_days and for_instants:
            raise ValueError(
                f"Station {self.name} has one value for each day, and pyranometer() needs the "
                "sunlight at the moment of each observation. Pass hourly or finer samples, or "
                "stamp='instant' if these are readings at midnight."
            )
        if self.whole_days or np.isnan(self.sunlight).all():
            return
        zenith = np.min([self.zenith(time) for time in (self.start, self.end)], 0)
        cosine = np.maximum(cosine_of(np.maximum(zenith - SLACK, 0)), self._mean_cosine())
        excess = self.sunlight - (MOST_SUNLIGHT * SOLAR_CONSTANT * cosine + OFFSET)
        if (excess > 0).sum() > WRONG_SHARE * (self.sunlight > OFFSET).sum():
            worst = np.nanargmax(excess)
            raise ValueError(
                f"Station {self.name} reads {self.sunlight[worst]:.0f} W m-2 at "
                f"{_dates(self.start[worst]).astype('M8[m]')} UTC, more than the sun "
                f"gives at latitude {self.latitude:g}, longitude {self.longitude:g}. Check the "
                "time zone, the units, and that a western longitude is negative (SURFRAD's files "
                "give it as positive)."
            )
        far_apart = self.start.size > 1 and np.median(np.diff(self.start)) >= LONG_STEP
        in_the_dark = (self.sunlight[zenith > 90] > TWILIGHT).any()
        if for_instants and far_apart and in_the_dark and not self.stated:
            warn(
                f"Station {self.name} has sunlight before sunrise or after sunset, so its values "
                "seem to be means. They were read as instants, which can cost a tenth of the "
                "albedo. Say where their times lie, with stamp='start' or stamp='end'."
            )


def mean_albedo(
    towers: list[Tower], site: np.ndarray, start: np.ndarray, end: np.ndarray
) -> np.ndarray:
    """Return `Tower.mean_albedo` for spans that are each at the tower of some number."""
    site, start, end = np.broadcast_arrays(site, start, end)
    found = np.full(site.shape, np.nan)
    for k in np.unique(site):
        found[site == k] = towers[k].mean_albedo(start[site == k], end[site == k])
    return found
