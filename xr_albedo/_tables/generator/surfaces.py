"""A library of surface spectra, to which narrow-to-broadband conversions are fitted."""

from importlib.metadata import version
from importlib.resources import files

import numpy as np
import pandas as pd
import xarray as xr

from xr_albedo._definitions.errors import require
from xr_albedo._tables.generator.absorption import WAVELENGTHS
from xr_albedo._tables.spectra import BINS

_PAVING = ("asphalt", "road", "sidewalk", "parking_lot", "driveway", "gravel", "concrete_tile")


def _spread(wavelength: np.ndarray, spectra: np.ndarray) -> np.ndarray:
    """Put spectra on `WAVELENGTHS`, holding their ends: little sunlight falls beyond them."""
    return np.array([np.interp(WAVELENGTHS, wavelength, row) for row in spectra])


def _measured(half: int) -> dict[str, np.ndarray]:
    """Return earthlib's field and laboratory spectra: the first or second half of each kind."""
    folder = files(require("earthlib", "tables")) / "data"
    about = pd.read_csv(str(folder / "spectra.csv"))
    listing = (folder / "spectra.sli.hdr").read_text().split("wavelength = {")[1].split("}")[0]
    values = np.frombuffer((folder / "spectra.sli").read_bytes(), "<f4").reshape(len(about), -1)
    # Neighbouring rows are often one site, so the cut is by position and not at random.
    kind = about.groupby(["LEVEL_2", "LEVEL_3"])
    kept = (2 * kind.cumcount() // kind.NAME.transform("size") == half) & (values.max(1) <= 1)
    chosen = {
        "soil": about.LEVEL_2 == "bare",
        "paving": (about.LEVEL_2 == "built") & about.LEVEL_3.isin(_PAVING),
        "litter": about.LEVEL_2 == "npv",
    }
    wavelength = np.array(listing.split(","), float)
    return {name: _spread(wavelength, values[rows & kept]) for name, rows in chosen.items()}


def _canopies(random: np.random.Generator, soils: np.ndarray) -> np.ndarray:
    prosail = require("prosail", "tables")
    wavelength = np.arange(400, 2501) / 1000
    ranges = {
        "n": (1.2, 2.2),
        "cab": (10, 80),
        "car": (2, 16),
        "cbrown": (0, 0.6),
        "cw": (0.005, 0.035),
        "cm": (0.003, 0.015),
        "lidfa": (30, 70),
        "tts": (20, 60),
    }
    spectra = [
        prosail.run_prosail(
            **{name: random.uniform(*span) for name, span in ranges.items()},
            lai=7 * random.uniform(0.15, 1) ** 2,
            hspot=0.05,
            tto=0,
            psi=0,
            typelidf=2,
            factor="DHR",
            rsoil0=np.interp(wavelength, WAVELENGTHS, soil),
        )
        for soil in soils
    ]
    return _spread(wavelength, np.array(spectra))


def _snow(random: np.random.Generator, count: int) -> np.ndarray:
    optics = require("snowoptics", "tables")
    spectra = [
        optics.albedo_KZ04(
            WAVELENGTHS * 1e-6,
            np.radians(random.uniform(40, 75)),
            ssa=np.exp(random.uniform(np.log(3), np.log(80))),
            r_difftot=random.uniform(0.1, 0.4),
            impurities={"BC": np.exp(random.uniform(np.log(1e-9), np.log(1e-6)))},
        )
        for _ in range(count)
    ]
    return np.array(spectra)


def draw(held_out: bool, count: int = 300) -> dict[str, np.ndarray]:
    """Return spectra on `WAVELENGTHS` by kind. The held-out ones share nothing with the rest."""
    random = np.random.default_rng(int(held_out))
    measured = _measured(int(held_out))
    soil = random.choice(measured["soil"], 2 * count, replace=False)
    plants, snow = _canopies(random, soil[count:]), _snow(random, count)
    cover = random.uniform(0.5, 1, (count // 2, 1))
    return {
        "vegetation": plants,
        "soil": soil[:count],
        "paving": measured["paving"],
        "litter": measured["litter"],
        "snow": snow,
        "patchy snow": cover * snow[: count // 2]
        + (1 - cover) * random.choice(np.vstack([plants, soil]), count // 2),
    }


def solve() -> xr.Dataset:
    """Return the spectra that are fitted, averaged over the bins."""
    drawn = draw(held_out=False)
    hats = np.maximum(0, 1 - np.abs(WAVELENGTHS - BINS[:, None]) / (BINS[1] - BINS[0]))
    values = np.vstack(list(drawn.values())) @ (hats / hats.sum(1, keepdims=True)).T
    kinds = np.repeat(list(drawn), [len(rows) for rows in drawn.values()])
    coords = {"kind": ("spectrum", kinds), "wavelength": BINS}
    return xr.Dataset({"reflectance": (("spectrum", "wavelength"), values)}, coords)


def source() -> str:
    """Return the library's provenance."""
    return (
        f"Soil, paving and litter measured, from earthlib {version('earthlib')} (MIT licence; "
        "soils from the ICRAF-ISRIC library). Vegetation simulated with prosail "
        f"{version('prosail')}, and snow with snowoptics {version('snowoptics')}."
    )
