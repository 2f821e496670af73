"""Reads the numbers and the dates in a table's cells, and refuses those with two readings."""

import re
import warnings
from collections.abc import Iterable

import numpy as np
import pandas as pd

_EMPTY = ("", "na", "n/a", "#n/a", "nan", "nat", "none", "null", "<na>", "-", "--", "?", "missing")
_DIGITS = {4: "%Y", 6: "%Y%m", 8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_YEAR_LAST = r"^(\d{1,2})[./-](\d{1,2})[./-](\d{4}|\d{2})(?!\d)(.*)"
_ORDERS = {"day first": (2, 1, 0), "month first": (2, 0, 1), "year first": (0, 1, 2)}
_OFFSET = r":\d\d(?:[.,]\d+)?\s*(?:Z|UTC|GMT|[+-]\d\d(?::?\d\d)?)$"


def tidied(column: pd.Series) -> pd.Series:
    """Return cells without the space around them."""
    found = column.astype(object).where(column.notna(), "").astype(str).astype(object)
    found = found.str.replace(r"[\s\u200b]+", " ", regex=True).str.strip(" '")
    return found.str.replace("[\u2212\u2013]", "-", regex=True)


def text(column: pd.Series) -> pd.Series:
    """Return `tidied` cells in which a word for a gap, or a formula's error, is ""."""
    found = tidied(column)
    return found.mask(found.str.lower().isin(_EMPTY) | found.str.fullmatch(r"#.+[!?]"), "")


def decimal_mark(columns: Iterable[pd.Series]) -> str | None:
    """Return the mark that a table's numbers have, or None if a comma could part thousands."""
    cells = pd.Series([cell for column in columns for cell in column.unique()], dtype=object)
    cells = cells[~cells.str.fullmatch(r"[-+]?[1-9]\d{0,2}[.,]\d{3}") | ~cells.str.match(r"[12]\D")]
    marks = set(cells.str.extract(r"^[-+]?[\d .,']*([.,])\d+(?:[eE][-+]?\d+)? ?%?$")[0].dropna())
    return marks.pop() if len(marks) == 1 else None if not marks else "either"


def numbers(cells: pd.Series, mark: str | None) -> pd.Series:
    """Return the numbers in some `text`, and NaN for all else."""
    bare = cells.str.replace(r"(?<=\d)[ '](?=\d{3})| ?%$", "", regex=True)
    if mark is None and (unsure := bare[bare.str.fullmatch(r"[-+]?\d+,\d+")]).size:
        raise ValueError(
            f"The column {cells.name!r} has {unsure.iloc[0]!r}, whose comma may be a decimal mark "
            "or may part thousands. Save the numbers with no mark for thousands."
        )
    if mark in (".", ","):
        thousands = r"\." if mark == "," else ","
        bare = bare.str.replace(rf"(?<=\d){thousands}(?=\d{{3}}(\D|$))", "", regex=True)
    found = pd.to_numeric(bare.str.replace(",", "."), errors="coerce").astype(float)
    return found.where(~cells.str.endswith("%"), found / 100)


def _parsed(cells: pd.Series) -> pd.Series:
    """Return dates that start with the year or name the month, and NaT for all else."""
    zoned = cells.str.contains(_OFFSET)
    if zoned.any() and (bare := cells[~zoned & (cells != "")]).size:
        raise ValueError(
            f"The column {cells.name!r} has {cells[zoned].iloc[0]!r} with a time zone, and "
            f"{bare.iloc[0]!r} without. Give all the times one, or none."
        )
    next_day = cells.str.contains(r"[ T]24:00")
    cells = cells.str.replace(r"([ T])24:00", r"\g<1>00:00", regex=True)
    cells = cells.str.replace(r"^(\d{4})[./](\d+)[./](\d+)", r"\1-\2-\3", regex=True)
    in_utc = cells[zoned].str.extract(r"(Z|UTC|GMT|[+-][\d:]+)$")[0].nunique() > 1
    found = pd.to_datetime(cells, format="ISO8601", errors="coerce", utc=in_utc)
    if (found.isna() & (cells != "")).any():
        # This reader would make a date of a bare time, or swap a month of 13 with the day.
        whole = cells.str.contains(r"^\d{4}-(?:0?[1-9]|1[0-2])-\d|[A-Za-z]{3}.*\d{2}")
        with warnings.catch_warnings():
            warnings.simplefilter("error")  # of a time zone that it does not know, and would drop
            found = pd.to_datetime(
                cells.where(whole, ""), format="mixed", errors="coerce", utc=in_utc
            )
    return found + pd.to_timedelta(next_day.astype(int), "D")


def _in_either_order(cells: pd.Series, parts: pd.DataFrame) -> pd.Series:
    """Return dates such as 15/06/2010, if only one order of their numbers gives dates at all."""
    given, readings = parts[0].notna(), {}
    for order, (year, month, day) in _ORDERS.items():
        short = parts[year].str.len() == 2
        century = np.where(parts[year].astype(float) < 70, "20", "19")
        years = parts[year].mask(short, century + parts[year].astype(object).fillna(""))
        spelt = years + "-" + parts[month].str.zfill(2) + "-" + parts[day].str.zfill(2)
        if pd.to_datetime(spelt[given], format="%Y-%m-%d", errors="coerce").notna().all():
            readings[order] = (
                (spelt + parts[3].str.lstrip(",")).where(given, cells).rename(cells.name)
            )
    if not readings:
        return pd.Series(pd.NaT, cells.index).where(given, _parsed(cells.where(~given, "")))
    first, *others = readings.values()
    if differing := [cells[first != other].iloc[0] for other in others if (first != other).any()]:
        raise ValueError(
            f"The column {cells.name!r} has dates such as {differing[0]!r}, which could be "
            f"{' or '.join(readings)}. Write them as YYYY-MM-DD, or read them yourself with "
            "pandas.to_datetime and a format."
        )
    return _parsed(first)


def dates(column: pd.Series) -> pd.Series:
    """Return a column's dates, with their time zone if they state one, and NaT in an empty cell."""
    if column.dtype.kind == "M":
        return column
    cells = text(column).str.replace(r"^(\d+)[.,]0+$", r"\1", regex=True)
    given = cells[cells != ""]
    if given.size and given.str.fullmatch(r"(19|20)\d\d(\d\d){0,5}").all():
        spelling = _DIGITS[int(given.str.len().max())]
        found = pd.to_datetime(cells, format=spelling, errors="coerce")
        found = found.where(cells.str.len() == given.str.len().max())
    elif (parts := cells.str.extract(_YEAR_LAST))[0].notna().any():
        found = _in_either_order(cells, parts)
    else:
        found = _parsed(cells.mask(cells.str.fullmatch(r"[\d.,]{1,7}|\d+[.,]\d+\S*"), ""))
    if (wrong := cells[found.isna() & (cells != "")]).size:
        raise ValueError(
            f"The column {column.name!r} has {wrong.iloc[0]!r}, which is no date that can be read. "
            "Write it as YYYY-MM-DD hh:mm."
        )
    return found


def months_in(column: pd.Series) -> int:
    """Return 12 if a column's dates are only years, 1 if they are only months, and otherwise 0."""
    spelt = re.fullmatch(r"\d{4}(\d\d|[-/]\d\d?)?", str(column.iloc[0]).strip())
    return 0 if not spelt else 1 if spelt[1] else 12
