"""Band weights and gas tables for every sensor, from their response curves."""

from pathlib import Path

import pandas as pd
import xarray as xr

from xr_albedo._definitions import platforms
from xr_albedo._tables import spectra

_COLUMNS = ["platform", "band", "wavelength_um", "response"]
SOURCE = (
    "The gas tables, averaged over each band's response. The curves are NOAA STAR's (AVHRR; "
    "Metop-C by way of eradiate-data, with Metop-B's 3a), FIDUCEO's pre-launch ones (MVIRI) and "
    "EUMETSAT's (SEVIRI)."
)


def _channel_3a(folder: Path) -> dict[tuple[str, str], pd.DataFrame]:
    """Read NOAA STAR's files, whose last two columns are the wavelength and the response."""
    found = {}
    for path in sorted(folder.glob("*C03A*.txt")):
        platform = platforms.canonical(path.name.split("_A3")[0])
        text = path.read_text("utf-8-sig", errors="replace")  # only its numbers matter
        rows = [line.split()[-2:] for line in text.splitlines()]
        table = pd.DataFrame(rows, columns=_COLUMNS[2:]).apply(pd.to_numeric, errors="coerce")
        if (table := table.dropna()).empty:
            raise ValueError(f"{path} has no row that ends in two numbers. Save it as plain UTF-8.")
        found[platform, "swir"] = table.clip(lower=0)
    if ("Metop-B", "swir") in found:
        found["Metop-C", "swir"] = found["Metop-B", "swir"]
    return found


def solve(path: Path) -> xr.Dataset:
    """Reduce every curve in a CSV file, and those of channel 3a in a folder beside it."""
    table = pd.read_csv(path, skipinitialspace=True).dropna(how="all")
    if not set(_COLUMNS) <= set(table):
        raise ValueError(
            f"{path} has the columns {list(table)}. Save it with commas and {_COLUMNS}."
        )
    curves = _channel_3a(path.parent / "avhrr_channel3") | dict(iter(table.groupby(_COLUMNS[:2])))
    wanted = [(platform, band) for platform, bands in platforms.BANDS.items() for band in bands]
    if unknown := [key for key in curves if key not in wanted]:
        raise ValueError(
            f"{path} has rows for {unknown}, which are no bands of ours. Mend their spelling, "
            "or remove them."
        )
    if absent := [key for key in wanted if key not in curves]:
        raise ValueError(
            f"{path} and avhrr_channel3 beside it have no curve for {absent}. Add them: every "
            "shipped band is rebuilt."
        )
    reduced = [
        spectra.from_curve(" ".join(key), curves[key][_COLUMNS[2:]].T.values) for key in wanted
    ]
    return xr.concat(reduced, "channel").assign_coords(channel=[" ".join(key) for key in wanted])
