"""What a file's name says: which reader it needs, and which scene it belongs to."""

import re

from xr_albedo._definitions.platforms import METEOSAT_12
from xr_albedo._io.files import unpacking
from xr_albedo._io.files.addresses import Address

GAC, HRIT, MVIRI = "avhrr_l1b_gaclac", "seviri_l1b_hrit", "mviri_l1b_fiduceo_nc"
READERS = {
    GAC: r".*\.\w\w\.D\d{5}\.S\d{4}\.E\d{4}\.B\d{7}\.\w\w|image\.l1b",
    "avhrr_l1b_eps": r"AVHR_xxx_1B_\w*(\.nat)?",
    "avhrr_l1b_aapp": r"hrpt_.*\.l1b",
    HRIT: r"H-000-MSG(.*-){5}[C_]_",
    "seviri_l1b_native": r"MSG\d-SEVI-MSG15-.*(Z|\.nat)",
    "seviri_l1b_nc": r"W_XX-EUMETSAT-Darmstadt,VIS\+IR.*\+SEVIRI_C_EUMG_\d{14}\.nc",
    MVIRI: r"(FIDUCEO_FCDR|MVIRI_FCDR).*\.nc",
}
_UNREAD = {
    r".*MTI\d\+FCI.*": f"{METEOSAT_12}. Read it with satpy, and give its curves as response=.",
    r"[HL]-000-MTP_.*": (
        "It is the HRIT of Meteosat-7 or an earlier one, which is not read, and whose calibration "
        "is not fit for climate. Take the same slot from EUMETSAT's MVIRI FCDR."
    ),
    r"METEOSAT\d-MVIRI-MTP.*|.*\.omtp": (
        "It is in the OpenMTP format, which is not read, and whose calibration is not fit for "
        "climate. Take the same slot from EUMETSAT's MVIRI FCDR."
    ),
}


def _reader_for(name: str) -> str | None:
    return next((reader for reader, files in READERS.items() if re.fullmatch(files, name)), None)


def reader_of(path: Address) -> str | None:
    """Return the reader that a file's name calls for, or the names within a zip archive."""
    if path.suffix.lower() != ".zip":
        return _reader_for(unpacking.plain_name(path))
    found = {_reader_for(unpacking.plain_name(path.with_name(k))) for k in unpacking.members(path)}
    # One that cannot be opened is told by its own name, so that it is named as skipped.
    return min(filter(None, found or {_reader_for(f"{path.stem}.nat")}), default=None)


def why_unread(path: Address) -> str | None:
    """Return what to do about a format of Meteosat's that no reader here takes."""
    name = unpacking.plain_name(path)
    return next((why for files, why in _UNREAD.items() if re.fullmatch(files, name)), None)


def scene_of(path: Address, reader: str | None) -> object:
    """Return what the files of one scene have in common."""
    fields = path.name.split("-")
    return (fields[3], fields[6]) if reader == HRIT and len(fields) == 8 else path.resolve()
