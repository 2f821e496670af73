"""Chooses an orbit's two-line elements by its satellite's number and its date.

pygac takes whichever lines are nearest in time, and expects them in order and with no names.
"""

import codecs
import datetime as dt
import re
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pyorbital.tlefile import SATELLITES

from xr_albedo._definitions import platforms
from xr_albedo._engine.caching import cached
from xr_albedo._io.files import addresses, unpacking
from xr_albedo._io.files.addresses import Address

_NAME = "TLE_%(satname)s.txt"
_MOST_DAYS = 7  # between the elements and the orbit: pygac's own limit
_PAIR = re.compile(
    r"(1 ([ \d]{5})[A-Z ] .{9}(\d\d)([ \d]{3}\.\d{8}).{37})\s*?[\r\n]\s*(2 \2 .{61})"
)
_ADVICE = "Space-Track and CelesTrak's archive have them. Put them there, or pass tle_dir=FOLDER "
_ADVICE += "among the reader's options."
Elements = dict[int, list[tuple[dt.datetime, str]]]


def _is_sound(line: str) -> bool:
    """Check a line's last digit, which is the sum of the others, with 1 for each minus sign."""
    return str(sum(int(c) if c.isdigit() else c == "-" for c in line[:68]) % 10) == line[68]


def parsed(content: bytes) -> Elements:
    """Return the sound sets in a file by satellite, each with its date."""
    wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = content.decode("utf-16" if wide else "utf-8", "replace").replace("\xa0", " ")
    found: Elements = defaultdict(list)
    for first, number, year, day, second in _PAIR.findall(text):
        if _is_sound(first) and _is_sound(second):
            start = dt.datetime(int(year) + (1900 if int(year) >= 57 else 2000), 1, 1)
            found[int(number)].append(
                (start + dt.timedelta(float(day) - 1), f"{first}\n{second}\n")
            )
    return dict(found)


@cached(32)
def _read(path: Address, state: str) -> Elements:
    return parsed(unpacking.content(path))


def _platform_and_start(orbit: Address) -> tuple[str, dt.datetime]:
    if noaa := re.search(r"\.(\w\w)\.D(\d{5}\.S\d{4})", orbit.name):
        return platforms.canonical(noaa[1]), dt.datetime.strptime(noaa[2], "%y%j.S%H%M")
    if esa := re.match(r"(\w{3})_RPRO_AVH_L1B_1P_(\d{8}T\d{4})", orbit.parent.name):
        platform = platforms.canonical(re.sub("^MO", "Metop", esa[1]))
        return platform, dt.datetime.strptime(esa[2], "%Y%m%dT%H%M")
    raise ValueError(f"The name {orbit.name} gives no platform and date. Keep the archive's name.")


def chosen(
    orbit: Address, beside: Address, options: Mapping[str, Any], scratch: Path
) -> dict[str, str]:
    """Write an orbit's own elements in `scratch`, and return pygac's options for them."""
    platform, start = _platform_and_start(orbit)
    folder = addresses.of(options["tle_dir"]) if "tle_dir" in options else beside
    name = options.get("tle_name", _NAME) % {"satname": platform.lower().replace("-", "")}
    files = [folder / name] if (folder / name).exists() else []
    if not files and "tle_name" not in options and folder.is_dir():
        files = [k for k in folder.iterdir() if re.fullmatch(r"(?i)tle.*|.*\.(tle|3le)", k.name)]
    if not (files := [path for path in files if path.is_file()]):
        raise FileNotFoundError(
            f"pygac needs {platform}'s orbital elements, and {folder / name} does not exist. "
            f"{_ADVICE}"
        )
    number = int(SATELLITES.get(platform.upper(), 0))
    own = [x for k in files for x in _read(k, repr(addresses.state(k))).get(number, ())]
    date, lines = min(own, key=lambda x: (abs(x[0] - start), x[1]), default=(None, ""))
    most = options.get("tle_thresh", _MOST_DAYS)
    if date is None or abs(date - start) > dt.timedelta(most):
        nearest = "none at all" if date is None else f"the nearest are of {date:%Y-%m-%d}"
        raise ValueError(
            f"{', '.join(sorted(k.name for k in files))} holds no sound orbital elements of "
            f"{platform} (number {number}) within {most} days of {start:%Y-%m-%d}: {nearest}. "
            f"{_ADVICE}"
        )
    (scratch / "elements.txt").write_text(lines)
    return {"tle_dir": str(scratch), "tle_name": "elements.txt"}
