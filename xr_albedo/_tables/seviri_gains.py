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
# EUMETSAT's nominal gains, with the first and the last day on which they were seen in a real file.
# When they changed is not known.
_NOMINAL = {
    # These four are from HRIT prologues.
    "Meteosat-8": [("2006-11-14", "2006-11-14", (0.0231281, 0.0297266, 0.0236219))],
    "Meteosat-9": [
        ("2008-07-15", "2008-07-15", (0.0201355, 0.0259220, 0.0222585)),
        ("2010-01-19", "2010-11-09", (0.0204191, 0.0261677, 0.0223222)),
        ("2016-04-28", "2016-04-28", (0.0209097, 0.0267866, 0.0222384)),
    ],
    # A header of the last day, in GDAL's tests. An image of the first has the same steps.
    "Meteosat-10": [("2013-11-12", "2017-06-01", (0.0208876, 0.0278805, 0.0235881))],
    # Ours: the steps between the values in an image of Open Climate Fix's.
    "Meteosat-11": [("2023-12-20", "2023-12-20", (0.021241, 0.027921, 0.023112))],
}


def meirink(platform: str, band: str, time: np.ndarray | np.datetime64) -> np.ndarray:
    """Return the gain that ties a band to Aqua's MODIS at some times."""
    start, growth = _MEIRINK[platform][list(BANDS).index(band)]
    days = (time - np.datetime64("2000-01-01")) / np.timedelta64(1, "D")
    return np.asarray((start + growth * days / 1000) / 1000)


def _days_off(platform: str, time: np.ndarray | np.datetime64) -> np.ndarray:
    """Return along a last axis how far some times lie from the days of each set of gains."""
    first, last = np.array([row[:2] for row in _NOMINAL[platform]], "M8[D]").T
    day = np.asarray(time).astype("M8[D]")[..., None]
    return np.maximum(np.maximum(first - day, day - last).astype(np.int64), 0)


def nominal(platform: str, band: str, time: np.ndarray | np.datetime64) -> np.ndarray:
    """Return a band's nominal gain, as it was seen nearest to some times."""
    gains = np.array([row[2][list(BANDS).index(band)] for row in _NOMINAL[platform]])
    return np.asarray(gains[_days_off(platform, time).argmin(-1)])


def is_known(platform: str, time: np.ndarray) -> np.ndarray:
    """Say whether `nominal` has the gains of the very day."""
    return np.asarray(_days_off(platform, time).min(-1) == 0)
