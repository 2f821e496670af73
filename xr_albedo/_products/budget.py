"""The parts of a record's error, which behave differently in a change, a mean and a trend.

Beside ``<albedo>_uncertainty``, a record has the part that is new in each period and the part that
belongs to a platform. `HAZE` is the error that an unknown trend in the aerosol would make. The rest
is the same in every period: it stays in a mean, and cancels in a change.
"""

from collections.abc import Iterable

import numpy as np

BY_PERIOD, BY_PLATFORM = "_period_to_period_uncertainty", "_platform_to_platform_uncertainty"
HAZE = "aerosol_trend_error"
SHAPE = (
    "looks_shape_error"  # the part of `BY_PERIOD` that comes from fitting each period's own BRDF
)

# These are ours. Platforms are tied to one reference, so only this share of a calibration's sigma
# differs between them. Their conversions to broadband differ by this share of the albedo.
PLATFORM_SHARE, CONVERSION_STEP = 0.4, 0.004
# The maps hold the aerosol of 2010 to 2021. One sigma of its trend is this share of it in a decade:
# at that rate, the haze of the 1980s was 2.2 times as thick.
MAPS_YEAR, HAZE_TREND = 2016.0, 0.4


def platform_shares(labels: Iterable[str]) -> np.ndarray:
    """Return (period, platform): each period's unit error as a sum of its platforms' own.

    The product of two rows is the correlation of those periods' errors. A period with no name is
    taken to be of one unnamed platform.
    """
    own = [str(label).split(", ") for label in labels]
    names = sorted({name for some in own for name in some})
    shares = np.array([[name in some for name in names] for some in own], float)
    return shares / np.sqrt(shares.sum(1, keepdims=True))
