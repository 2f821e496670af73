"""The calibrations that a result's attribute ``calibration`` may name, and the error of each."""

from collections.abc import Mapping
from typing import Any

from xr_albedo._definitions import platforms

MEIRINK = "Meirink et al. (2013), as updated in 2023: tied to MODIS"
MEIRINK_UNSURE = "Meirink et al. (2013), from the nominal gains of another date"
PATMOS_X = "PATMOS-x (Heidinger et al. 2010): tied to MODIS"
EXTRAPOLATED = "PATMOS-x (Heidinger et al. 2010), extrapolated"
MVIRI_FCDR = "the MVIRI FCDR's"
TIED = "tied to a reference, by the producer or the user"
OWN = "the user's own gains"
NOMINAL = "nominal: the operator's own gains"
SIMULATED = "none: the data are simulated"
UNKNOWN = "unknown"

# One sigma, relative and common to the bands. Heidinger et al. (2010) give 2 % for AVHRR's red and
# 3 % for its near-infrared against MODIS, and we take the second for every tied calibration,
# and for the user's own.
TIED_ERROR = 0.03
# SEVIRI's nominal gains are 8 % and 6 % under MODIS by Meirink et al., and 6 to 7 % by Ham and Sohn
# (2010). We take the same for AVHRR's operational and pre-launch gains.
NOMINAL_ERROR = 0.07
EXTRAPOLATED_ERROR = 0.05  # ours: half way between the two
# A satellite's nominal gains differ by up to 2.4 % between real prologues, which is added in
# quadrature where we divide by those of another date.
UNSURE_ERROR = (TIED_ERROR**2 + 0.024**2) ** 0.5


def error(name: str, platform: str) -> float:
    """Return a calibration's relative error. An unknown one of SEVIRI is likely to be nominal."""
    if name == NOMINAL or (name == UNKNOWN and platform in platforms.SEVIRI):
        return NOMINAL_ERROR
    return {EXTRAPOLATED: EXTRAPOLATED_ERROR, MEIRINK_UNSURE: UNSURE_ERROR}.get(name, TIED_ERROR)


def of(attrs: Mapping[Any, Any]) -> str:
    """Return the calibration that some attributes name. satpy has another use for the word."""
    known = (
        MEIRINK,
        MEIRINK_UNSURE,
        PATMOS_X,
        EXTRAPOLATED,
        MVIRI_FCDR,
        TIED,
        OWN,
        NOMINAL,
        SIMULATED,
    )
    return next((name for name in known if name == str(attrs.get("calibration"))), UNKNOWN)
