"""The producers, one to a module, and the refusals that they share."""

import xarray as xr

from xr_albedo._definitions.errors import listed
from xr_albedo._definitions.platforms import METEOSAT_12
from xr_albedo._definitions.variables import SURFACE, TOA
from xr_albedo._io.producers import fdr, ltdr, mviri, ocf, patmosx, pps, pygac, satpy, standard
from xr_albedo._io.scenes.reading import Producer, Reading


def _describe_unknown(reading: Reading) -> None:
    reading.platform = reading.attribute("platform", "platform_name")
    reading.start_time = reading.attribute("start_time")


# SEVIRI's channels are known by their names alone.
_SEVIRI = {
    role: tuple(name for name in names if name.startswith(("VIS0", "IR_", "HRV")))
    for role, names in satpy.NAMES.items()
}
UNKNOWN = Producer("stated by the user", lambda ds: True, _SEVIRI, _describe_unknown)
# Those that satpy wrote on the way come before satpy itself.
_ORDER = [
    module.PRODUCER for module in (standard, fdr, pps, patmosx, ltdr, mviri, ocf, pygac, satpy)
]
_CORRECTED = (SURFACE, "SREFL_", "surface_albedo", "sur_refl_")


def recognise(ds: xr.Dataset) -> Producer:
    """Return the first producer whose rules fit."""
    return next((producer for producer in _ORDER if producer.recognises(ds)), UNKNOWN)


def no_bands(ds: xr.Dataset) -> ValueError:
    """Explain why no solar band was found."""
    names = [str(name) for name in ds.data_vars]
    if done := [n for n in names if n.startswith(_CORRECTED) or n.endswith("_atmos_corr")]:
        return ValueError(
            f"{done[0]!r} describes the surface: the atmosphere is already removed. NOAA's "
            "surface reflectance record and LTDR's AVH09C1 are such, and are also corrected for "
            "an assumed BRDF. Start from "
            "top-of-atmosphere data: PATMOS-x, which NOAA serves too, or LTDR's AVH02C1."
        )
    if {"vis_06", "vis_08"} & set(names):
        return ValueError(
            f"{METEOSAT_12}, so it is not read. Name its bands with standardize(variables=...), "
            f"and give their curves as response=."
        )
    return ValueError(
        f"No solar band was recognised among {listed(names[:12])}. Call the bands {TOA}red, _nir, "
        "_swir or _wide, or say what they are, as in ds.albedo.standardize(variables={'red': "
        "'<its name>'}, units='%', cosine_applied=False, distance_applied=True, "
        "platform='NOAA-14'). A reanalysis goes in as scene.albedo.surface(ancillary=ds)."
    )


def refuse_corrected(reading: Reading) -> None:
    """Raise if a band is no longer what the sensor saw."""
    for band in reading.bands.values():
        changes = [m for m in satpy.modifiers(band.variable.attrs) if m not in satpy.SUN_MODIFIERS]
        if str(band.variable.attrs.get("standard_name")).startswith("surface_"):
            changes.append(band.variable.attrs["standard_name"])
        if changes:
            raise ValueError(
                f"{band.name!r} is marked {listed(changes)}, so it is no longer top-of-atmosphere "
                "reflectance. Load it with no modifier, or with 'sunz_corrected' alone."
            )
