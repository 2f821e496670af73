"""The satellites, their bands, and the ways that their names are spelt."""

import re

from xr_albedo._definitions import variables

AVHRR = ("TIROS-N", *(f"NOAA-{n}" for n in range(6, 20)), "Metop-A", "Metop-B", "Metop-C")
NO_3A = AVHRR[: AVHRR.index("NOAA-15")]
NO_12 = ("TIROS-N", "NOAA-6", "NOAA-8", "NOAA-10")  # their channel 5 repeats channel 4
MVIRI = tuple(f"Meteosat-{n}" for n in range(2, 8))
SEVIRI = tuple(f"Meteosat-{n}" for n in range(8, 12))
BANDS = {
    **dict.fromkeys(AVHRR, ("red", "nir", "swir")),
    **dict.fromkeys(NO_3A, ("red", "nir")),
    **dict.fromkeys(MVIRI, ("wide",)),
    **dict.fromkeys(SEVIRI, variables.BANDS),
}
KNOWN = "TIROS-N, NOAA-6 to NOAA-19, Metop-A to Metop-C and Meteosat-2 to Meteosat-11"
METEOSAT_12 = (
    "Meteosat-12's imager, FCI, has other bands than SEVIRI, and xr_albedo has no tables for them"
)


def _bare(name: str) -> str:
    return re.sub(r"(?<=[a-z])0+(?=\d)", "", re.sub(r"[^a-z0-9]", "", name.lower()))


_METOP = {2: "Metop-A", 1: "Metop-B", 3: "Metop-C"}  # numbered as built, not as launched
_SPELLINGS = {
    **{_bare(name): name for name in BANDS},
    **{f"n{n}": f"NOAA-{n}" for n in range(6, 20)},
    **{f"met{n}": f"Meteosat-{n}" for n in range(2, 12)},
    **{f"mfg{n}": f"Meteosat-{n}" for n in range(2, 8)},
    **dict.fromkeys(("noaa5", "n5", "tn"), "TIROS-N"),  # as CLAVR-x numbers it
    **{f"n{letter}": name for letter, name in zip("acefghdijklmnp", AVHRR[1:], strict=False)},
    **{f"{stem}{n}": name for stem in ("m", "metop") for n, name in _METOP.items()},
    **{f"msg{n}": f"Meteosat-{n + 7}" for n in range(1, 5)},
}


def canonical(name: object) -> str:
    """Return our spelling of a platform's name. An unknown name comes back as it is."""
    text = name.decode() if isinstance(name, bytes) else str(name)
    parts = [part.strip() for part in text.split(">")][::-1]  # a keyword of NASA's GCMD has several
    return next((_SPELLINGS[k] for k in map(_bare, parts) if k in _SPELLINGS), parts[0])


def instrument(platform: str) -> str:
    """Return the kind of a platform's imager, or "" if it is none of ours."""
    kinds = {"AVHRR": AVHRR, "MVIRI": MVIRI, "SEVIRI": SEVIRI}
    return next((name for name, carriers in kinds.items() if platform in carriers), "")
