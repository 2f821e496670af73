"""Settles which calibration a scene has, and corrects those that are unfit for a climate record."""

from functools import partial

import numpy as np
import xarray as xr

from xr_albedo._definitions import calibrations, platforms
from xr_albedo._definitions.errors import listed, warn
from xr_albedo._engine.chunks.blocks import each
from xr_albedo._io.metadata import labels, layout
from xr_albedo._io.scenes import calibration, location
from xr_albedo._io.scenes.reading import Reading
from xr_albedo._tables import seviri_gains

# The values of ``calibration=`` for bands that are no counts, and what each makes of them.
OF_CALIBRATED = {
    "meirink": calibrations.MEIRINK,
    "nominal": calibrations.NOMINAL,
    "tied": calibrations.TIED,
}
UNKNOWN_NOTE = (
    "the calibration is unknown: say which with standardize(calibration='tied' or 'nominal'), or "
    "for SEVIRI's nominal gains, convert them with calibration='meirink'"
)
NOMINAL_NOTE = "the gains are nominal: standardize(calibration='meirink') ties them to MODIS"
HRV_NOTE = "HRV has no gains by Meirink et al., and keeps its nominal calibration"
# Ours: pygac's gains of 2023 are taken to be fitted up to the start of that year.
PYGAC_VERSION, PYGAC_FITTED_UNTIL = "PATMOS-x, v2023", np.datetime64("2023-01-01")
_YEAR = np.timedelta64(31557600, "s")


def _to_meirink(
    band: str, time: np.ndarray, platform: np.ndarray, stated: np.ndarray
) -> np.ndarray:
    """Return Meirink's gain over the nominal one: the file's own where it is `stated`."""
    factor = np.full((), np.nan)
    for word in np.unique(platform):
        _check_seviri([name := platforms.canonical(word)])
        nominal = np.where(stated > 0, stated, seviri_gains.nominal(name, band, time))
        factor = np.where(
            platform == word, seviri_gains.meirink(name, band, time) / nominal, factor
        )
    return factor


def _has_known_gains(time: xr.Variable, platform: xr.Variable) -> bool:
    """Say whether our table has the nominal gains of every scene's own day."""
    if time.chunks is not None or platform.chunks is not None:
        return False
    return all(
        (
            (platform != word)
            | xr.Variable(time.dims, seviri_gains.is_known(platforms.canonical(word), time.values))
        ).all()
        for word in np.unique(platform.values)
    )


def _check_seviri(named: list[str]) -> None:
    if other := set(named) - set(platforms.SEVIRI):
        raise ValueError(
            f"calibration='meirink' is for SEVIRI on Meteosat-8 to 11, and the platform is "
            f"{listed(other)}. Name the right one with platform=, or leave calibration= out."
        )


def _off_the_parabola(band: str, time: np.ndarray, platform: np.ndarray) -> np.ndarray:
    """Return our gain over pygac's, which is ``1 + (s1 t + s2 t²) / 100`` at t years from launch.

    Beyond the years that it was fitted to, ours goes on in a straight line, and never falls: an
    ageing sensor needs more gain, but most of the parabolas turn over.
    """
    factor, channel = np.ones(()), calibration.SOLAR.index(band)
    for word in np.unique(platform):
        if (name := platforms.canonical(word)) not in platforms.AVHRR or name == "NOAA-13":
            continue
        fit = calibration.calibrator(name)
        s1, s2, launch = fit.s1[channel], fit.s2[channel], np.datetime64(fit.date_of_launch.date())
        years, last = (time - launch) / _YEAR, (_fitted_until(name) - launch) / _YEAR
        straight = 100 + s1 * last + s2 * last**2 + max(s1 + 2 * s2 * last, 0) * (years - last)
        own = straight / (100 + s1 * years + s2 * years**2)
        factor = np.where((platform == word) & (years > last), own, factor)
    return factor


def _fitted_until(platform: str) -> np.datetime64:
    return np.datetime64(calibration.ARCHIVED.get(platform, PYGAC_FITTED_UNTIL))


def _may_be_extrapolated(reading: Reading, platform: xr.Variable) -> bool:
    """Say whether any scene is later than its platform's fit. Lazy ones may be, if it flew on."""
    times = (reading.found[name] for name in ("acq_time", "time") if name in reading.found)
    time = next((x for x in times if x.chunks is None and x.dtype.kind == "M"), None)
    if platform.chunks is not None:
        return time is None or bool((time.values > PYGAC_FITTED_UNTIL).any())
    for word in np.unique(platform.values):
        name = platforms.canonical(word)
        if time is None:
            if (
                np.datetime64((calibration.ARCHIVED | calibration.RETIRED).get(name, "today"))
                > PYGAC_FITTED_UNTIL
            ):
                return True
        elif ((platform == word) & (time > _fitted_until(name))).any():
            return True
    return False


def _of_pygac(reading: Reading, platform: xr.Variable) -> dict[str, xr.Variable]:
    reading.notes.append(f"pygac calls its gains ({PYGAC_VERSION}) provisional")
    if (time := layout.pixel_time(reading.found)) is None:
        return {}
    if _may_be_extrapolated(reading, platform):
        reading.calibration = calibrations.EXTRAPOLATED
    elif time.chunks is None:
        return {}
    reading.notes.append(
        "beyond the years that they were fitted to, pygac's gains are extrapolated in a straight "
        "line that does not fall, and not by their parabola"
    )
    return {
        band: each(partial(_off_the_parabola, band), time, platform, dtype=float)
        for band in reading.bands
        if band in calibration.SOLAR
    }


def _of_meirink(reading: Reading, platform: xr.Variable) -> dict[str, xr.Variable]:
    _check_seviri(labels.platform_names(platform))
    done = calibrations.MEIRINK, calibrations.MEIRINK_UNSURE, calibrations.TIED, calibrations.OWN
    if reading.calibration in done:
        return {}
    bands = [band for band in reading.bands if band in seviri_gains.BANDS]
    reading.calibration = calibrations.MEIRINK if bands else calibrations.NOMINAL
    if "wide" in reading.bands:
        reading.notes.append(HRV_NOTE)
    if not bands:
        if reading.bands:
            warn(f"{HRV_NOTE}, so calibration='meirink' changes nothing.")
        return {}
    time = reading.found.get("time")
    time = location.require_time(reading, "calibration='meirink'") if time is None else time
    if not (reading.nominal_gains.keys() >= set(bands) or _has_known_gains(time, platform)):
        reading.calibration = calibrations.MEIRINK_UNSURE
    stated = dict.fromkeys(bands, xr.Variable((), np.nan)) | reading.nominal_gains
    return {k: each(partial(_to_meirink, k), time, platform, stated[k], dtype=float) for k in bands}


def settle(reading: Reading, asked: object, platform: xr.Variable) -> dict[str, xr.Variable]:
    """Name the reading's calibration, and return a factor for each band that needs one."""
    word = asked if isinstance(asked, str) else None
    if word == "meirink":
        return _of_meirink(reading, platform)
    if word == "pygac":
        reading.calibration, reading.pygac_version = calibrations.PATMOS_X, PYGAC_VERSION
    elif asked is not None:
        stated = {**OF_CALIBRATED, "noaa9-prelaunch": calibrations.NOMINAL}
        reading.calibration = stated.get(str(word), calibrations.OWN)
    if reading.calibration == calibrations.UNKNOWN and reading.bands:
        reading.notes.append(UNKNOWN_NOTE)
    by_pygac = reading.calibration == calibrations.PATMOS_X
    return (
        _of_pygac(reading, platform) if by_pygac and reading.pygac_version == PYGAC_VERSION else {}
    )


def current(assumptions: str, name: str) -> str:
    """Return some assumptions without those that a calibration has since settled."""
    notes = {UNKNOWN_NOTE: calibrations.UNKNOWN, NOMINAL_NOTE: calibrations.NOMINAL}
    return "\n".join(line for line in assumptions.splitlines() if notes.get(line, name) == name)
