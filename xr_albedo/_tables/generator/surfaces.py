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

_SPARSE, _CLOSED = 0.1575, 2.0  # the least leaf area index of any canopy, and of a forest
_RECOLLISION = (0.2, 0.65)  # ours, about the 0.47 of a shoot of Scots pine
_USUAL_SOOT, _MUCH_SOOT = (1e-9, 1e-6), (2e-7, 3e-6)  # kg kg-1, or dust and algae as dark
# Of a water surface, for diffuse light from above and from below; and that light's mean path
# through a layer of water, over the layer's depth.
_FROM_ABOVE, _FROM_BELOW, _SLANT = 0.066, 0.475, 1.2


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


def _canopies(random: np.random.Generator, soils: np.ndarray, sparsest: float) -> np.ndarray:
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
            lai=7 * random.uniform(np.sqrt(sparsest / 7), 1) ** 2,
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


def _forests(random: np.random.Generator, soils: np.ndarray) -> np.ndarray:
    """Return canopies that are gathered into shoots and crowns, as conifers and rain forest are.

    Light that leaves one of those meets another with the probability p, and may be absorbed there.
    So an even canopy's albedo a becomes ``a (1 - p) / (1 - p a)``. That is the formula of Smolander
    and Stenberg (2003) for a shoot of needles, which we apply to the crowns too.
    """
    even, p = _canopies(random, soils, _CLOSED), random.uniform(*_RECOLLISION, (len(soils), 1))
    return even * (1 - p) / (1 - p * even)


def _snow(random: np.random.Generator, count: int, soot: tuple[float, float]) -> np.ndarray:
    optics = require("snowoptics", "tables")
    spectra = [
        optics.albedo_KZ04(
            WAVELENGTHS * 1e-6,
            np.radians(random.uniform(40, 75)),
            ssa=np.exp(random.uniform(np.log(3), np.log(80))),
            r_difftot=random.uniform(0.1, 0.4),
            impurities={"BC": np.exp(random.uniform(*np.log(soot)))},
        )
        for _ in range(count)
    ]
    return np.array(spectra)


def _ice_layer(specific_surface: float, brightest: float) -> np.ndarray:
    """Return the albedo of a layer of ice that lets some light through, by two streams.

    It is ``sinh(y T) / sinh(y (T + 1))``, where a deep layer has the albedo ``exp(-y)``, and this
    one would have ``brightest = T / (T + 1)`` if ice absorbed nothing.
    """
    deep = require("snowoptics", "tables").albedo_diffuse_KZ04(WAVELENGTHS * 1e-6, specific_surface)
    y, depth = -np.log(np.maximum(deep, 1e-9)), brightest / (1 - brightest)
    return np.sinh(y * depth) / np.sinh(y * (depth + 1))


def _ponded_ice(random: np.random.Generator, count: int) -> np.ndarray:
    """Return mixtures of white sea ice and of melt ponds, which are clear water over coarse ice."""
    per_cm = require("prosail", "tables").spectral_lib.prospect5.kw
    (absorption,) = _spread(np.arange(400, 2501) / 1000, per_cm[None])
    spectra = []
    for _ in range(count):
        white = _ice_layer(random.uniform(1, 5), random.uniform(0.65, 0.85))
        bottom = _ice_layer(random.uniform(0.1, 0.5), random.uniform(0.25, 0.75))
        back = bottom * np.exp(-2 * _SLANT * absorption * random.uniform(5, 40))
        pond = _FROM_ABOVE + (1 - _FROM_ABOVE) * (1 - _FROM_BELOW) * back / (1 - _FROM_BELOW * back)
        spectra.append(white + random.uniform(0, 0.8) * (pond - white))
    return np.array(spectra)


def _glacier_ice(random: np.random.Generator, count: int) -> np.ndarray:
    """Return deep, coarse ice with dust and algae in it, which absorb the more toward the blue.

    Its albedo is ``exp(-y)``, where the absorptions add in y².
    """
    optics, spectra = require("snowoptics", "tables"), []
    for _ in range(count):
        clean = optics.albedo_diffuse_KZ04(WAVELENGTHS * 1e-6, random.uniform(0.5, 4))
        dirt = random.uniform(0.2, 1.1) ** 2 * (WAVELENGTHS / 0.55) ** -random.uniform(1, 3)
        spectra.append(np.exp(-np.sqrt(np.log(np.maximum(clean, 1e-9)) ** 2 + dirt)))
    return np.array(spectra)


def draw(held_out: bool, count: int = 300) -> dict[str, np.ndarray]:
    """Return spectra on `WAVELENGTHS` by kind. The held-out ones share nothing with the rest."""
    random = np.random.default_rng(int(held_out))
    measured = _measured(int(held_out))
    soil = random.choice(measured["soil"], 2 * count, replace=False)
    plants, snow = _canopies(random, soil[count:], _SPARSE), _snow(random, count, _USUAL_SOOT)
    cover = random.uniform(0.5, 1, (count // 2, 1))
    return {
        "vegetation": plants,
        "soil": soil[:count],
        "paving": measured["paving"],
        "litter": measured["litter"],
        "snow": snow,
        "patchy snow": cover * snow[: count // 2]
        + (1 - cover) * random.choice(np.vstack([plants, soil]), count // 2),
        "ponded ice": _ponded_ice(random, count // 2),
        "dirty snow": _snow(random, count // 2, _MUCH_SOOT),
        "glacier ice": _glacier_ice(random, count // 2),
        "forest": _forests(random, soil[count:]),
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
        f"{version('prosail')}, and snow and ice with snowoptics {version('snowoptics')}."
    )
