"""The gains of SEVIRI's red, near-infrared and 1.6 µm bands, in mW m-2 sr-1 (cm-1)-1 a count.

A radiance is ``gain * (count - SPACE_COUNT)``.
"""

import numpy as np

BANDS = {"red": "VIS006", "nir": "VIS008", "swir": "IR_016"}
SPACE_COUNT = 51
# Meirink et al. (2013), as KNMI updated them in 2023 and satpy 0.60 quotes them: A and B of
# gain = (A + B * days / 1000) / 1000, in days since the start of 2000.
_MEIRINK = {
    "Meteosat-8": ((24.346, 0.3739), (30.989, 0.3111), (22.869, 0.0065)),
    "Meteosat-9": ((21.026, 0.2556), (26.875, 0.1835), (21.394, 0.0498)),
    "Meteosat-10": ((19.829, 0.5856), (25.284, 0.6787), (23.066, -0.0286)),
    "Meteosat-11": ((20.515, 0.3600), (25.803, 0.4844), (22.354, -0.0187)),
}
# EUMETSAT's nominal gains, each as it was on one date.
_NOMINAL = {
    # Ours: Meirink's gains for the start of 2007, times the 0.92, 0.94 and 1.04 that he gives as
    # the ratio of nominal SEVIRI to MODIS.
    "Meteosat-8": (0.02328, 0.02988, 0.02380),
    "Meteosat-9": (0.0204191, 0.0261677, 0.0223222),  # the prologue of 9 November 2010
    # A header of 1 June 2017 in GDAL's tests. An image of 12 November 2013 has the same steps.
    "Meteosat-10": (0.0208876, 0.0278805, 0.0235881),
    # Ours: the steps between the values in Open Climate Fix's image of 20 December 2023.
    "Meteosat-11": (0.021241, 0.027921, 0.023112),
}


def meirink(platform: str, band: str, time: np.ndarray | np.datetime64) -> np.ndarray:
    """Return the gain that ties a band to Aqua's MODIS at some times."""
    start, growth = _MEIRINK[platform][list(BANDS).index(band)]
    days = (time - np.datetime64("2000-01-01")) / np.timedelta64(1, "D")
    return np.asarray((start + growth * days / 1000) / 1000)


def nominal(platform: str, band: str) -> float:
    """Return a band's nominal gain."""
    return _NOMINAL[platform][list(BANDS).index(band)]
