"""Reads a scene's level 1b files through satpy, with a calibration that is fit for climate."""

import logging
import re
import shutil
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from xr_albedo._definitions import calibrations, platforms
from xr_albedo._definitions.errors import require, warn
from xr_albedo._io.files import unpacking
from xr_albedo._io.files.addresses import Address
from xr_albedo._io.files.level_1b import channels, elements, hrit, names
from xr_albedo._tables import seviri_gains

BLANK = "has_no_values"  # an attribute of a scene of which only the places were wanted


class _Reasons(logging.Handler):
    """Gathers the errors that satpy only logs, as it does for each channel that it cannot load."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.found: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        error = record.exc_info[1] if record.exc_info else None
        self.found.append(record.getMessage() if error is None else _described(error))

    def __str__(self) -> str:
        return "; ".join(list(dict.fromkeys(self.found))[:3]) or "it gives no reason"


def _described(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}"


@contextmanager
def _listening(name: str) -> Iterator[_Reasons]:
    """Keep satpy's log for a failure's reason, and put the file's name to pygac's warnings."""
    log, reasons = logging.getLogger("satpy"), _Reasons()
    passing_on, log.propagate = log.propagate, False
    log.addHandler(reasons)
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.filterwarnings("always", "Unexpected (number of scanlines|record length)")
            warnings.filterwarnings("ignore", "Using CoeffStatus")  # `assumptions` says so
            # pyresample's, as it compares HRV's two windows where one has no line.
            warnings.filterwarnings("ignore", "invalid value encountered", module="pyresample")
            yield reasons
    finally:
        log.removeHandler(reasons)
        log.propagate = passing_on
    for said in caught:
        if str(said.message).startswith("Unexpected "):
            warn(f"{name} may be cut off, and its whole lines are used. pygac says: {said.message}")
        else:
            warnings.warn_explicit(said.message, said.category, said.filename, said.lineno)


def _seviri_gains(name: str, options: Mapping[str, Any]) -> tuple[dict[str, Any], str]:
    """Return the options that calibrate SEVIRI, and what that calibration is called.

    satpy's own "meirink-2023" keeps the nominal offset, so that space is not black in it.
    """
    own = dict(options.get("ext_calib_coefs") or {})
    if {"VIS006", "VIS008", "HRV"} & own.keys():
        return {}, calibrations.OWN
    if "calib_mode" in options:
        tied = "meirink" in str(options["calib_mode"]).lower()
        return {}, calibrations.MEIRINK if tied else calibrations.NOMINAL
    found = re.search(r"(MSG\d).*?(\d{12})", name)
    if found is None or (platform := platforms.canonical(found[1])) not in platforms.SEVIRI:
        return {}, calibrations.NOMINAL
    for band, channel in seviri_gains.BANDS.items():
        gain = float(seviri_gains.meirink(platform, band, pd.Timestamp(found[2]).to_datetime64()))
        own.setdefault(channel, {"gain": gain, "offset": -seviri_gains.SPACE_COUNT * gain})
    return {"ext_calib_coefs": own}, calibrations.MEIRINK


def _members(files: Sequence[Address], reader: str, scratch: Path) -> list[Address]:
    """Return the files, with the scene that a zip archive holds in its place."""
    if files[0].suffix.lower() != ".zip":
        return list(files)
    (folder := scratch / "unzipped").mkdir()
    found = unpacking.unzipped(files[0], folder, lambda path: names.reader_of(path) == reader)
    if len(scenes := {names.scene_of(path, reader) for path in found}) != 1:
        raise ValueError(f"It holds {len(scenes)} scenes for {reader}, and not one. Unpack it.")
    return found


def _as_satpy_names_it(path: Path, scratch: Path) -> Path:
    """Return a NetCDF file of SEVIRI's under the only name that satpy takes, which lists HRV."""
    named = scratch / re.sub(r",VIS\+IR[^,]*,", ",VIS+IR+HRV+IMAGERY,", path.name)
    if named.name == path.name:
        return path
    try:
        named.symlink_to(path)
    except OSError:  # as on Windows
        shutil.copyfile(path, named)
    return named


def read(
    given: Sequence[Address],
    reader: str,
    options: Mapping[str, Any],
    scratch: Path,
    places_only: bool = False,
) -> xr.Dataset:
    """Return a scene with the bands, angles and thermal channels that we can use.

    Files are unpacked into the folder `scratch`, which must outlast the scene. pygac decodes all
    that is asked for at once, so with `places_only` it gives just the lines' places and times.
    """
    satpy, files = require("satpy", "satpy"), _members(given, reader, scratch)
    options, calibration, name = dict(options), None, given[0].name
    blanks: list[Path] = []
    if reader == names.GAC:
        options |= elements.chosen(files[0], given[0].parent, options, scratch)
    if reader.startswith("seviri"):
        gains, calibration = _seviri_gains(files[0].name, options)
        options |= gains
    if reader == names.HRIT:
        files = hrit.prepared(files, channels.SEVIRI, scratch, blanks if places_only else None)
        name = files[-1].name
    else:
        files = [unpacking.plain(files[0], scratch, salvage=reader == names.GAC)]
    if reader == "seviri_l1b_nc":
        files = [_as_satpy_names_it(files[0], scratch)]
        if str(options.get("calib_mode")).lower() == "nominal":  # its default, and no option
            del options["calib_mode"]
    with _listening(name) as reasons:
        try:
            scene = satpy.Scene(list(map(str, files)), reader=reader, reader_kwargs=options)
            quick = places_only and reader == names.GAC
            ds = channels.places(scene) if quick else channels.load(scene, reader)
        except (ImportError, MemoryError):
            raise
        except Exception as error:  # each reader has errors of its own
            raise OSError(f"satpy cannot read {name} as {reader}: {_described(error)}") from error
    if ds is None:
        raise OSError(f"satpy can load no solar band of {name} as {reader}: {reasons}")
    if calibration == calibrations.MEIRINK and "HRV" in ds:
        calibration = calibrations.NOMINAL
    ds = ds.assign_attrs({BLANK: 1} if blanks else {})
    return ds.assign_attrs(calibration=calibration) if calibration else ds
