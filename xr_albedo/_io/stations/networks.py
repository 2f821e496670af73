"""What each network of towers calls its columns, and what its times mean.

Names are in lower case with ``_`` for a space, and without their units. A pattern that comes first
is preferred, and so is the column that is first in the alphabet.
"""

import re
from collections.abc import Iterable
from typing import NamedTuple


class Network(NamedTuple):
    """One network's conventions."""

    name: str
    down: tuple[str, ...]  # patterns for the sunlight that comes down
    up: tuple[str, ...]
    marks: str = ""  # a pattern for a column that shows a table to be of this network
    timezone: str | None = None
    stamp: str | None = None  # where in its averaging period a time lies
    longest: str = "1D"  # that period, if the samples are further apart but not daily


# AmeriFlux and ICOS add a sensor's position, as _1_1_1 for the first at the top of the tower, or a
# layer's number. _PI is from the site's own team, and _F has gaps filled.
_POSITION = r"(_\d+(_\d+_(\d+|a))?)?"
_MEASURED, _FILLED = f"(_pi)?{_POSITION}", f"(_pi)?_f(_mds)?{_POSITION}"

FLUXNET = Network(
    "FLUXNET, AmeriFlux or ICOS",
    (f"sw_in{_MEASURED}", f"sw_in{_FILLED}"),
    (f"sw_out{_MEASURED}", f"sw_out{_FILLED}"),
    # Its times are the site's standard time, which the file does not give.
    marks="timestamp_(start|end)|sw_in_f(_mds)?_qc",
)
# The corrected values are those of a level sensor. A station with no tilt meter has none.
PROMICE = Network(
    "PROMICE", ("dsr_cor", "dsr"), ("usr_cor", "usr"), "dsr(_cor)?", "UTC", "start", "1h"
)
SURFRAD = Network("SURFRAD", ("dw_solar",), ("uw_solar",), "uw_solar_flag", "UTC", "end", "3min")
# By pvlib's names, and by PANGAEA's.
BSRN = Network("BSRN", ("swd",), ("gri", "swu"), "(ghi|swd)_std(_dev)?", "UTC", "start", "5min")
ARM = Network(
    "ARM",
    ("bestestimate_down_short_hemisp", "down_short_hemisp"),
    ("up_short_hemisp",),
    marks="(down|up)_short_hemisp",
    timezone="UTC",
    stamp="end",
    longest="30min",
)
PLAIN = Network(
    "no known network",
    ("ghi", "global_radiation", "sw_down", "rsds", "iswr", "down"),
    ("sw_up", "rsus", "oswr", "up"),
)
NETWORKS = (PLAIN, FLUXNET, PROMICE, SURFRAD, BSRN, ARM)
DOWN, UP = (
    tuple(k for network in NETWORKS for k in getattr(network, way)) for way in ("down", "up")
)
STANDARD_NAMES = {
    "surface_downwelling_shortwave_flux_in_air": "rsds",
    "surface_upwelling_shortwave_flux_in_air": "rsus",
    "surface_albedo": "albedo",
}
KNOWN_PAIRS = (
    "'ghi' and 'gri', 'SW_IN' and 'SW_OUT', 'dsr' and 'usr', 'SWD' and 'SWU', or 'down' and 'up'"
)
ALB = f"alb{_MEASURED}"  # percent at AmeriFlux, and a fraction at GC-Net

# A column's flag is 0 where it is good. FLUXNET's daily and longer means have instead the share of
# the period that is good, and this much of it must be, by our judgement.
FLAGS = ("{}_flag", "{}_qc", "qc_{}")
LEAST_GOOD_SHARE = 0.8
PASSED_DQMS = (1, 2, 3)  # ARM's older flags, for the tests of one, two and three components

SITE = ("station", "site", "site_id", "station_id", "site_name", "station_name")
LATITUDE, LONGITUDE = ("latitude", "lat", "gps_lat"), ("longitude", "lon", "long", "gps_lon")
START, END = ("timestamp_start", "time_start", "start"), ("timestamp_end", "time_end", "end")
TIME = ("time", "timestamp", "datetime", "date_time", "date/time", "time_stamp", "date", "month")
DATE_PARTS = ("year", "month", "day", "doy", "hour", "minute", "second")

_UNIT = re.compile(r"[\[(]([^\[\]]*)[\])]\s*$")


def name_and_unit(heading: object) -> tuple[str, str | None]:
    """Split a column's heading, such as ``SWD [W/m**2]``."""
    text = str(heading).strip()
    unit = _UNIT.search(text)
    name = re.sub(r"[\s-]+", "_", text[: unit.start() if unit else None].strip().lower())
    if name.endswith("_utc"):
        return name.removesuffix("_utc"), "UTC"
    return name, unit[1].strip() if unit else None


def matching(patterns: Iterable[str], names: Iterable[str]) -> list[list[str]]:
    """Return for each pattern the names that it matches."""
    names = sorted(names)
    return [[name for name in names if re.fullmatch(pattern, name)] for pattern in patterns]


def is_albedo(name: str) -> bool:
    """Say whether a column or a variable is named as an albedo."""
    others = ("uncertainty", "count", "std", "flag", "_qc")
    named = "albedo" in name and not name.endswith(others) and not name.startswith("qc_")
    return named or bool(re.fullmatch(ALB, name))


def is_measurement(name: str) -> bool:
    """Say whether a column is sunlight or albedo."""
    return is_albedo(name) or any(matching((*DOWN, *UP), [name]))


def is_used(name: str) -> bool:
    """Say whether a column is one that is read."""
    flagged = re.sub("^qc_|_(qc|flag)$", "", name)
    place_or_time = (*SITE, *LATITUDE, *LONGITUDE, *START, *END, *TIME, *DATE_PARTS)
    marks = any(matching((network.marks for network in NETWORKS if network.marks), [name]))
    return is_measurement(flagged) or name in place_or_time or marks


def of(names: Iterable[str]) -> Network:
    """Return the network whose columns these are. FLUXNET's times alone could be anyone's."""
    names = list(names)
    found = next((k for k in NETWORKS if k.marks and any(matching([k.marks], names))), PLAIN)
    has_its_own = any(matching((*FLUXNET.down, *FLUXNET.up, ALB), names))
    return PLAIN if found is FLUXNET and not has_its_own else found
