"""Where each period of a record lies in the year, and in time."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xr_albedo._io.ancillaries import climatology
from xr_albedo._io.metadata import periods, results

_DAY = np.timedelta64(1, "D")


class Calendar(NamedTuple):
    """For each period, in the Dataset's own order."""

    years: np.ndarray  # its date, as a year with a fraction
    calendar_year: np.ndarray
    month: np.ndarray  # from 0
    season: np.ndarray  # from 0: the same for the periods that are at one time of year

    def members(self, labels: np.ndarray) -> list[np.ndarray]:
        """Return the periods that have each of some labels, in the order of time."""
        order = np.argsort(self.years, kind="stable")
        return [order[labels[order] == label] for label in np.unique(labels)]


def _season(dates: pd.DatetimeIndex, days: float) -> np.ndarray:
    """Cut each month into as many parts as periods of some days fit in it, and at most six."""
    parts = int(np.clip(round(30.4 / days), 1, 6))
    within = np.minimum((dates.day.values - 1) * parts // 30, parts - 1)
    return (dates.month.values - 1) * parts + within


def of(ds: xr.Dataset, name: str, caller: str) -> Calendar:
    """Return the calendar of a series on a fixed grid. It needs only the periods' dates."""
    results.check_series(ds, name, "time", caller)
    dates = periods.dates_along(ds, "time")
    if dates is None or dates.hasnans or not dates.is_unique:
        raise ValueError(
            f"{caller}() needs one date for each period, and time is {ds.time.values!s:.80}. Give "
            "it datetimes that all differ."
        )
    days = np.median(np.diff(np.sort(dates.values)) / _DAY) if dates.size > 1 else 30
    season = np.unique(_season(dates, days), return_inverse=True)[1]
    years = 1970 + climatology.years(dates.values)
    return Calendar(years, dates.year.values, dates.month.values - 1, season)
