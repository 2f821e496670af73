"""When each of a tower's samples began and ended."""

import datetime as dt
import re
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from xr_albedo._io.stations import cells, networks
from xr_albedo._io.stations.networks import Network

STAMPS = {"start": 0.0, "middle": 0.5, "end": 1.0, "instant": None}  # and the period before each
_DAY = pd.Timedelta("1D")
_MONTH = pd.Timedelta("28D")  # at the least
_MOST_HOURS = 14  # from UTC


class Spans(NamedTuple):
    """The two ends of each sample: in UTC, or as the station's own dates if they are whole days."""

    start: pd.DatetimeIndex
    end: pd.DatetimeIndex
    whole_days: bool
    stated: bool  # whether anything says that they are instants, or what they are the means of


def zone_of(timezone: Any) -> dt.tzinfo | None:
    """Read ``timezone=``. A number is the hours ahead of UTC, and so is a text such as "UTC-7"."""
    if timezone is None or isinstance(timezone, dt.tzinfo):
        return timezone
    hours: Any = timezone if isinstance(timezone, Real) and not isinstance(timezone, bool) else None
    spelt = re.fullmatch(r"(?:UTC)?\s*([+-]?)(\d{1,2}(?:\.\d+)?):?(\d\d)?", str(timezone).strip())
    if isinstance(timezone, str) and spelt:
        hours = float(f"{spelt[1]}1") * (float(spelt[2]) + int(spelt[3] or 0) / 60)
    try:
        if hours is not None and abs(float(hours)) <= _MOST_HOURS:
            return dt.timezone(dt.timedelta(hours=float(hours)))
        if isinstance(timezone, str) and hours is None and not re.match("GMT[+-]", timezone):
            return pd.Timestamp("2000").tz_localize(timezone).tzinfo
    except (KeyError, ValueError, OSError):
        pass
    raise ValueError(
        f"timezone={timezone!r} is not understood. Pass the hours ahead of UTC, such as -7, or a "
        "name such as 'UTC' or 'Europe/Paris'."
    )


def _first(table: pd.DataFrame, names: tuple[str, ...]) -> pd.Series | None:
    return next((table[name] for name in names if name in table), None)


def _from_parts(table: pd.DataFrame) -> pd.Series:
    """Return the dates that are in columns such as the year, the day of the year and the hour."""
    parts = table[[name for name in networks.DATE_PARTS if name in table]].astype(float)
    whole = parts.filter(["year", "month"]) % 1 > 0
    if whole.any(axis=None) or (parts.filter(["hour"]) > 24).any(axis=None):
        raise ValueError(
            "The tower's table has a year or a month with a fraction, or an hour over 24. Give it "
            "a column 'time', as YYYY-MM-DD hh:mm."
        )
    if "hour" not in parts:  # a day's fraction is then its time
        parts["hour"] = (parts.filter(["day", "doy"]) % 1).max(axis=1).fillna(0).mul(24).round(6)
    by_month = {"month": parts.get("month", 1), "day": parts.get("day", 1) // 1}
    if "day" not in parts and "doy" in parts:
        by_month, parts = {"month": 1, "day": 1}, parts.assign(days=parts.doy // 1 - 1)
    found = pd.to_datetime(pd.DataFrame({"year": parts.year, **by_month}))
    for name in {"days", "hour", "minute", "second"} & set(parts):
        found += pd.to_timedelta(parts[name], name)
    return found.dt.round("s")


def _stamps(table: pd.DataFrame) -> pd.Series | None:
    """Return the times of a table that does not give both ends of its samples."""
    if isinstance(table.index, pd.DatetimeIndex):
        return table.index.to_series()
    if "date" in table and "time" in table and table["time"].dtype.kind != "M":
        clock = cells.text(table["time"]).str.replace(r"^(\d\d)(\d\d)$", r"\1:\2", regex=True)
        if clock.str.match(r"\d{1,2}:|$").all():
            return cells.dates((cells.text(table["date"]) + " " + clock).rename("date"))
    named = _first(table, networks.TIME)
    if "year" in table and (named is None or named.name == "month"):
        return _from_parts(table)
    if named is not None and named.name == "date" and "hour" in table:
        hours = table["hour"].astype(float) + pd.to_numeric(table.get("minute", 0)) / 60
        return cells.dates(named).dt.normalize() + pd.to_timedelta(hours, "h")
    return None if named is None else cells.dates(named)


def _step(times: pd.DatetimeIndex) -> pd.Timedelta:
    """Return the commonest time between samples, or NaT."""
    apart = times.dropna().unique().sort_values().to_series().diff().dropna()
    return apart.mode().min()


def _at_midnight(times: pd.DatetimeIndex) -> bool:
    return bool((times.dropna() == times.dropna().normalize()).all())


def _of_dates(dates: pd.DatetimeIndex, stamp: str | None, months: int) -> Spans:
    """Return the days, months or years that some dates stand for. `months` is 0 if not stated."""
    known, length = dates.dropna(), _DAY
    if not months and _step(dates) >= _MONTH and known.is_month_start.all():
        months = 12 if known.is_year_start.all() else 1
    if months:
        length = pd.DateOffset(months=months)
    elif _step(dates) >= _MONTH and known.is_month_end.all():
        return Spans(dates + _DAY - pd.DateOffset(months=1), dates + _DAY, True, True)
    return Spans(
        *((dates - length, dates) if stamp == "end" else (dates, dates + length)), True, True
    )


def _in_utc(times: pd.DatetimeIndex, zone: dt.tzinfo | None, network: Network) -> pd.DatetimeIndex:
    if times.tz is not None:
        return times.tz_convert(None)
    if zone is None:
        standard = " FLUXNET's is the site's UTC_OFFSET." * (network is networks.FLUXNET)
        raise ValueError(
            f"The tower's times, such as {times.min()}, have no time zone. Pass timezone='UTC', or "
            f"the hours that the station's clock is ahead of that, as in timezone=-7.{standard}"
        )
    if network is networks.FLUXNET:  # its clocks keep no summer time
        year = times.min().year
        return times - min(pd.Timestamp(year, month, 15, tz=zone).utcoffset() for month in (1, 7))
    local = times.tz_localize(zone, ambiguous="NaT", nonexistent="NaT")
    skipped = times.tz_localize(zone, ambiguous=np.ones(times.size, bool), nonexistent="NaT")
    if (absent := times[skipped.isna() & times.notna()]).size:
        raise ValueError(
            f"The tower has the time {absent[0]}, which {zone} skips as its summer time starts. If "
            "its clock keeps standard time, pass the hours ahead of UTC, as in timezone=-7."
        )
    return local.tz_convert(None)  # the hour of night that comes twice is left out


def spans(
    table: pd.DataFrame, network: Network, zone: dt.tzinfo | None, stamp: str | None
) -> Spans:
    """Return when the samples in a table's rows were taken."""
    zone = getattr(table.index, "tz", None) or zone or zone_of(network.timezone)
    first, last = (_first(table, names) for names in (networks.START, networks.END))
    if first is not None and last is not None:
        start, end = (pd.DatetimeIndex(cells.dates(column)) for column in (first, last))
        if not (_at_midnight(start) and _at_midnight(end)):
            return Spans(_in_utc(start, zone, network), _in_utc(end, zone, network), False, True)
        # FLUXNET's weeks end on their last day, and not after it.
        inclusive = (end + _DAY).isin(start).sum() > end.isin(start).sum() or (end == start).all()
        return Spans(
            start.tz_localize(None), end.tz_localize(None) + _DAY * int(inclusive), True, True
        )

    if first is None and last is None:
        column = _stamps(table)
    else:
        column = cells.dates(last if first is None else first)
        stamp = stamp or ("end" if first is None else "start")
    if column is None or column.isna().all():
        raise ValueError(
            f"The tower's table has no dates: its columns are {list(table)[:12]}. Index it by "
            "dates, or give it a column 'time'."
        )
    times = pd.DatetimeIndex(column)
    for dates in (times.tz_localize(None), *([times.tz_convert(None)] if times.tz else [])):
        if stamp != "instant" and _at_midnight(dates):
            named = _first(table, networks.TIME)
            return _of_dates(dates, stamp, 0 if named is None else cells.months_in(named))
    times = _in_utc(times, zone, network)
    before = STAMPS[stamp or network.stamp or "instant"]
    if before is None or pd.isna(step := _step(times)):
        return Spans(times, times, False, stamp is not None)
    step = step if stamp else min(step, pd.Timedelta(network.longest))
    return Spans(times - before * step, times + (1 - before) * step, False, True)
