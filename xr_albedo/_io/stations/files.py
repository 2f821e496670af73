"""Opens a tower's file, whichever network's it is."""

import csv
import re
import tempfile
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from xr_albedo._definitions.errors import require
from xr_albedo._io.files import opening, unpacking
from xr_albedo._io.stations import networks

_SEPARATORS = ("\t", ";", ",", "|", " ")
_MOST_LINES_ABOVE = 500  # a table's header
_SURFRAD_PLACE = re.compile(r"\s*(-?[\d.]+\s+){2}-?[\d.]+\s*m\s+version")
_NEAD_FACTORS, _NEAD_OFFSETS = ("units_multiplier", "scale_factor"), ("units_offset", "add_value")
# What PANGAEA and AmeriFlux say above the table.
_ABOUT = {
    "latitude": r"LATITUDE:\s*(-?[\d.]+)",
    "longitude": r"LONGITUDE:\s*(-?[\d.]+)",
    "name": r"#\s*Site:\s*([\w-]+)",
}


def _decoded(content: bytes) -> str:
    """Return text that is in UTF-8, in UTF-16, or else in Windows's Western encoding."""
    if content.startswith((b"\xff\xfe", b"\xfe\xff")):
        return content.decode("utf-16", "replace")
    if 0 in content[:2]:
        return content.decode("utf-16-be" if content[0] == 0 else "utf-16-le", "replace")
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:
        return content.decode("cp1252", "replace")


def _rows(lines: list[str], separator: str) -> Any:
    lines = [line.strip() for line in lines] if separator == " " else lines
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _header(lines: list[str]) -> tuple[int, str]:
    """Return the first line that has the most known names, and what separates its cells."""
    best, found = (0, False), (-1, "")
    for number, line in enumerate(lines[:_MOST_LINES_ABOVE]):
        for separator in _SEPARATORS:
            cells: list[str] = next(_rows([line.lstrip("# ")], separator), [])
            names = [networks.name_and_unit(cell)[0] for cell in cells]
            known = sum(map(networks.is_used, names))
            if separator == " " and 2 * known <= len(cells):  # a sentence
                continue
            score = known, not line.startswith("#")
            if len(cells) > 1 and known and score > best:
                best, found = score, (number, separator)
    return found


def _table(lines: list[str], path: Path) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Return the cells of a CSV file as text, and what the lines above it say."""
    first, separator = _header(lines)
    if first < 0:
        raise ValueError(
            f"{path} has no line of known column names. It starts with {''.join(lines[:1])!r:.80}. "
            f"Expected a 'time', and an 'albedo' or sunlight such as {networks.KNOWN_PAIRS}."
        )
    rows = _rows([lines[first].lstrip("# "), *lines[first + 1 :]], separator)
    headings = [cell.strip() for cell in next(rows)]
    names = [networks.name_and_unit(heading)[0] for heading in headings]
    by_station = not any(map(networks.is_measurement, names))
    timed = set(names) & {*networks.TIME, *networks.START, *networks.END, "year"}
    wanted = [k for k, name in enumerate(names) if networks.is_used(name) or (by_station and name)]
    if not timed and 0 not in wanted:  # as pandas writes an index with no name
        headings[0], wanted = "time", [0, *wanted]
    table = []
    for row in rows:
        if row == [] or row[0].startswith("#") or [cell.strip() for cell in row] == headings:
            continue
        if any(row[len(headings) :]):
            raise ValueError(
                f"Line {first + rows.line_num} of {path} has {len(row)} cells, and its header has "
                f"{len(headings)}. Put quotes round any cell with a {separator!r} in it."
            )
        table.append([row[k] if k < len(row) else "" for k in wanted])
    if not table:
        raise ValueError(f"{path} has a header and no rows. Fetch it again.")
    above = "\n".join(lines[:first])
    about = {k: found[1] for k, pattern in _ABOUT.items() if (found := re.search(pattern, above))}
    if above.startswith("/* DATA DESCRIPTION") and "swd" in names:  # as PANGAEA starts a file
        about["network"] = networks.BSRN
    return pd.DataFrame(table, columns=[headings[k] for k in wanted], dtype=object), about


def _nead(lines: list[str], path: Path) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Read the form that GC-Net's files have, whose header is lines of ``# key = value``."""
    pairs = (re.fullmatch(r"#\s*(\w+)\s*=(.*)", line) for line in lines[:_MOST_LINES_ABOVE])
    said = {pair[1]: pair[2].strip() for pair in pairs if pair}
    rows = [line for line in lines if not line.startswith("#")]
    table, about = _table([said.get("fields", ""), *rows], path)
    for keys, plain in ((_NEAD_FACTORS, 1), (_NEAD_OFFSETS, 0)):
        for key in set(keys) & set(said):
            given = zip(
                *(re.split(r"\s*[,;|\t]\s*", said[k]) for k in ("fields", key)), strict=False
            )
            if scaled := [name for name, x in given if name in table and float(x) != plain]:
                raise ValueError(
                    f"{path} has a {key} for {scaled[0]!r}. Apply it, and pass the table."
                )
    point = re.fullmatch(r"POINTZ? ?\( ?(-?[\d.]+),? (-?[\d.]+).*", said.get("geometry", ""))
    if point and said.get("srid", "").upper() == "EPSG:4326":
        about |= {"longitude": point[1], "latitude": point[2]}
    stamp = {"beginning": "start", "middle": "middle", "end": "end"}.get(
        said.get("timestamp_meaning", "")
    )
    network = networks.PLAIN._replace(timezone=said.get("timezone", said.get("tz")), stamp=stamp)
    about |= {"network": network, "name": said.get("station_name", path.stem)}
    return table.mask(table.isin([said.get("nodata", said.get("nodata_value"))]), ""), about


def _by_pvlib(reader: str, content: bytes, **options: Any) -> Any:
    with tempfile.TemporaryDirectory() as folder:
        (plain := Path(folder) / "tower.dat").write_bytes(content)
        return getattr(require("pvlib.iotools", "towers"), reader)(str(plain), **options)


def read(path: Path) -> tuple[pd.DataFrame, dict[str, Any]] | xr.Dataset:
    """Return a table and what is known of its station, or the Dataset of a NetCDF file."""
    if not path.is_file():
        raise FileNotFoundError(f"{path} is no file. Check the path.")
    if opening.is_netcdf(path):
        with opening.read(path, None) as ds:
            return ds.load()
    content = unpacking.content(path)
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ValueError(f"{path} is an archive or a spreadsheet. Pass the tower's table as CSV.")
    text = _decoded(content)
    lines = text.replace("\x00", "").replace("\x1a", "").splitlines()
    if text.startswith(("*U0001", "*C0001")):
        return _by_pvlib("read_bsrn", content, logical_records=("0100", "0300"))
    if lines[1:] and _SURFRAD_PLACE.match(lines[1]):
        return _by_pvlib("read_surfrad", content)
    return _nead(lines, path) if text.startswith("# NEAD") else _table(lines, path)
