"""MVIRI's response as it aged (Quast et al. 2019).

An aged instrument counts as a platform of its own, named as in ``Meteosat-7@1200``: the days since
its launch.
"""

import math

import numpy as np
import xarray as xr

from xr_albedo._definitions import platforms
from xr_albedo._engine.chunks.blocks import each
from xr_albedo._tables.storage import read_table

# From EUMETSAT's page on the first generation.
_LAUNCHES = ("1981-06-19", "1988-06-15", "1989-03-06", "1991-03-02", "1993-11-19", "1997-09-02")
_STEP = 120  # days, in half of which no surface's reflectance moves by 0.001


def _parameters(platform: str) -> dict[str, float]:
    row = read_table("ageing")["values"].sel(platform=platform)
    return dict(zip(row.parameter.values.tolist(), row.values.tolist(), strict=True))


def response(platform: str, days: float) -> tuple[np.ndarray, np.ndarray]:
    """Return wavelengths in µm, and the absolute response at an age."""
    p = _parameters(platform)
    x = np.linspace(0, 1, 801)
    wavelength = p["low"] + x * (p["high"] - p["low"])
    new = sum(p[str(j)] ** 2 * math.comb(10, j) * x**j * (1 - x) ** (10 - j) for j in range(1, 10))
    worn = p["rate"] * days
    if not np.isnan(p["limit"]):
        worn = -np.expm1(-worn) * np.exp(p["limit"])
    return wavelength, new * np.exp(-worn * np.exp(-p["colour"] * wavelength))


def age(platform: np.ndarray, time: np.ndarray) -> np.ndarray:
    """Return each MVIRI's days since launch, held within the years that were fitted; else NaN."""
    day = (time - np.datetime64(0, "D")) / np.timedelta64(1, "D")
    day = np.where(np.isnan(day), np.fmax.reduce(day, None, initial=np.nan), day)  # lines of space
    found = np.full((), np.nan)
    for word in np.unique(platform):
        if (name := platforms.canonical(word)) in platforms.MVIRI:
            p, launch = _parameters(name), np.datetime64(_LAUNCHES[platforms.MVIRI.index(name)])
            held = np.clip(np.floor(day), p["first"], p["last"]) - launch.astype(int)
            found = np.where(platform == word, held, found)
    return found


def _name(platform: str, days: float) -> str:
    name = platforms.canonical(platform)
    aged = name in platforms.MVIRI and days >= 0
    return f"{name}@{int(days // _STEP * _STEP + _STEP // 2)}" if aged else name


def named(platform: xr.Variable, days: xr.Variable | None) -> xr.Variable:
    """Return the platform under the name of its age, where it has one."""
    if days is None:
        return platform
    return each(np.vectorize(_name, otypes=["U40"]), platform, days, dtype="U40")
