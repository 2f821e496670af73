"""Table 1 and equation 16 of Saunders (1988), for NOAA-9 channels 1 and 2."""

import xarray as xr

_ROWS = {
    "solar_radiance": (520.0, 335.0, "W m-2 sr-1 um-1", "I_S, the sun's irradiance over pi"),
    "gain": (0.523, 0.350, "W m-2 sr-1 um-1", "alpha, radiance per count before launch"),
    "offset": (-18.9, -12.6, "W m-2 sr-1 um-1", "beta, radiance at count zero"),
    "water_depth_slope": (0.0, 0.102, "1", "water's optical depth per log10 of kg m-2"),
    "water_depth_offset": (0.0, -0.0346, "1", "water's optical depth at 1 kg m-2"),
    "mixed_depth": (0.0, 0.023, "1", "optical depth of the mixed gases"),
    "ozone_depth": (0.032, 0.0, "1", "optical depth of ozone"),
    "rayleigh_depth": (0.058, 0.020, "1", "optical depth of air"),
    "aerosol_depth": (0.15, 0.11, "1", "optical depth of aerosol"),
    "single_scattering_albedo": (0.89, 0.85, "1", "single-scattering albedo of aerosol"),
    "weight": (0.5, 0.5, "1", "w, the band's weight in the broadband albedo"),
}
DIFFUSE_RATIO_RANGE = ((0.11, 0.26), (0.13, 0.27))


def table_1() -> xr.Dataset:
    """Return the printed values, along ``band``."""
    rows = {
        name: ("band", [red, nir], {"units": units, "long_name": meaning})
        for name, (red, nir, units, meaning) in _ROWS.items()
    }
    return xr.Dataset(rows, {"band": ["red", "nir"]})
