"""The one table of variable attributes, and the names of the standard layout."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np

from xr_albedo._definitions.flags import NAMES

TOA = "toa_reflectance_"
SURFACE = "surface_reflectance_"
VIEW = ("sensor_zenith", "relative_azimuth")
ANGLES = ("solar_zenith", *VIEW)
ATMOSPHERE = ("aod550", "ozone", "water_vapour", "surface_pressure")
# The types of aerosol. The first is the usual one, and the last is a layer of its own.
AEROSOLS = ("continental", "maritime", "desert", "smoke", "stratospheric")
MIX = tuple(f"share_of_{kind}" for kind in AEROSOLS[1:-1])  # the first has the rest
VOLCANIC = "stratospheric_aod550"
SKIES = ("surface_albedo", "black_sky_albedo", "white_sky_albedo")
DAILY, ALL_SKY = "daily_mean_albedo", "all_sky_albedo"
RECORD_SKIES = (*SKIES, DAILY, ALL_SKY)
# The two parts of the shortwave, which meet at 0.7 µm, are its "halves" in the code. `SPLIT`
# names the albedos that are given for each.
HALVES = ("visible", "near_infrared")
SPLIT = tuple(f"{sky}_{half}" for sky in SKIES[1:] for half in HALVES)
# What the stored parts of an albedo's error are independent over; and the part that has a sign.
PARTS_OF_AN_ERROR = ("pixel", "day", "period", "platform", "ground")
AEROSOL_TREND_ERROR = "aerosol_trend_error"
SHAPE_ERROR = "looks_shape_error"  # the part of a period's error that comes of its own BRDF
ABSOLUTE = "absolute_albedo"  # beside anomalies, the main albedo as it was
FORCINGS = ("surface_forcing", "toa_forcing")
TIME_COVERAGE, SUNLIGHT = "time_coverage", "sunlight_weight"
COVERAGES = ("coverage", TIME_COVERAGE)
ROUTES = ("none", "prior", "brdf_fit", "filled")
FILLED = ROUTES.index("filled")
OLDER_PERIODS = "periods_of_format_1"  # the attribute that counts them in a record
SETTINGS = "xr_albedo_settings"  # the attribute that holds a record's settings, as JSON
LOOKS = "looks_"  # the statistics of a period's observations
FRACTIONS = ("snow_fraction", "water_fraction")
CLOUD_DISTANCE = "cloud_distance"
MASKS = ("cloud_mask", "land_mask", "snow_mask")
MAX_SOLAR_ZENITH, MAX_SENSOR_ZENITH = 80.0, 75.0
# Ours. The air alone reflects more than this in these bands, even over black ground at 500 hPa.
DARKEST = {"red": 0.008, "wide": 0.006}
STATISTICS = {
    "std": "standard deviation",
    "count": "number of values",
    "min": "minimum",
    "max": "maximum",
    "range": "range",
}
BANDS = ("red", "nir", "swir", "wide")  # those of our sensors, each named after its role
_AOD = "atmosphere_optical_thickness_due_to_ambient_aerosol_particles"
_FLUX = "toa_outgoing_shortwave_flux"
_HEMISPHERE = "shortwave_hemispherical_reflectance"

# name: (units, long name, CF standard name). A name that ends in "_" takes a band or a part.
_TABLE: dict[str, tuple[str | None, str, str | None]] = {
    TOA: ("1", "top-of-atmosphere reflectance", "toa_bidirectional_reflectance"),
    "solar_zenith": ("degree", "solar zenith angle", "solar_zenith_angle"),
    "sensor_zenith": ("degree", "view zenith angle", "sensor_zenith_angle"),
    "relative_azimuth": ("degree", "azimuth between sun and sensor, 0 is backscatter", None),
    "solar_azimuth": ("degree", "sun's azimuth, clockwise from north", "solar_azimuth_angle"),
    "sensor_azimuth": ("degree", "sensor's azimuth, clockwise from north", "sensor_azimuth_angle"),
    "brightness_temperature_37": (
        "K",
        "brightness temperature at 3.7 um",
        "toa_brightness_temperature",
    ),
    "skin_temperature": ("K", "temperature of the surface", "surface_temperature"),
    "wind_speed": ("m s-1", "wind speed at 10 m", "wind_speed"),
    "aod550": ("1", "aerosol optical depth at 550 nm", _AOD),
    "aod550_uncertainty": ("1", "one sigma of the aerosol optical depth", f"{_AOD} standard_error"),
    "stratospheric_aod550": ("1", "optical depth at 550 nm of a volcanic layer", None),
    "response_age": ("1", "days since launch at which MVIRI's response is taken", None),
    "ozone": ("DU", "ozone column", "atmosphere_mole_content_of_ozone"),
    "water_vapour": ("kg m-2", "water vapour column", "atmosphere_mass_content_of_water_vapor"),
    "surface_pressure": ("hPa", "surface pressure", "surface_air_pressure"),
    "surface_altitude": ("m", "surface altitude", "surface_altitude"),
    "visibility": ("km", "horizontal visibility", "visibility_in_air"),
    "dew_point": ("K", "dew point near the surface", "dew_point_temperature"),
    "brightness_temperature_11": (
        "K",
        "11 um brightness temperature",
        "toa_brightness_temperature",
    ),
    "brightness_temperature_12": (
        "K",
        "12 um brightness temperature",
        "toa_brightness_temperature",
    ),
    "cloud_mask": ("1", "cloud mask, 1 is cloud", "cloud_binary_mask"),
    "land_mask": ("1", "land mask, 1 is land", "land_binary_mask"),
    "snow_mask": ("1", "snow mask, 1 is snow or ice", "surface_snow_binary_mask"),
    "input_flag": (None, "what is known of the input's quality", "quality_flag"),
    "signal_": (None, "signal in proportion to radiance", None),
    "latitude": ("degrees_north", "latitude", "latitude"),
    "longitude": ("degrees_east", "longitude", "longitude"),
    "time": (None, "time", "time"),
    "acq_time": (None, "time of the scan line or pixel", None),
    "platform": (None, "satellite", "platform_name"),
    # surface()
    "surface_albedo": ("1", "broadband shortwave surface albedo", "surface_albedo"),
    SURFACE: ("1", "surface reflectance", "surface_bidirectional_reflectance"),
    "snow_fraction": ("1", "share of the pixel that was taken as snow or ice", None),
    "water_fraction": ("1", "share of the pixel that was taken as open water", None),
    "quality_flag": (None, "quality flag", "quality_flag"),
    CLOUD_DISTANCE: ("1", "pixels to the nearest that is or may be cloud, up to 5", None),
    "surface_albedo_uncertainty": ("1", "one sigma of albedo", "surface_albedo standard_error"),
    "surface_albedo_uncertainty_": ("1", "one sigma of albedo from one source", None),
    "black_sky_albedo": ("1", "black-sky albedo", f"surface_direct_{_HEMISPHERE}"),
    "white_sky_albedo": ("1", "white-sky albedo", f"surface_diffuse_{_HEMISPHERE}"),
    **{
        f"{sky}_sky_albedo_{half}{end}": ("1", f"{start}{sky}-sky albedo {span}", None)
        for sky in ("black", "white")
        for half, span in zip(HALVES, ("from 0.3 to 0.7 um", "beyond 0.7 um"), strict=True)
        for start, end in (("", ""), ("one sigma of ", "_uncertainty"))
    },
    "change_in_": ("1", "change when one input is changed", None),
    # brdf()
    "black_sky_albedo_": ("1", "black-sky albedo in one band", None),
    "white_sky_albedo_": ("1", "white-sky albedo in one band", None),
    "black_sky_albedo_uncertainty": ("1", "one sigma of black-sky albedo", None),
    "white_sky_albedo_uncertainty": ("1", "one sigma of white-sky albedo", None),
    "f_iso_": ("1", "weight of the isotropic kernel", None),
    "f_vol_": ("1", "weight of the RossThick kernel", None),
    "f_geo_": ("1", "weight of the LiSparse-Reciprocal kernel", None),
    "f_snow_": ("1", "weight of Jiao's snow kernel", None),
    "look_count": ("1", "number of looks used", None),
    # record()
    "cell_area": ("m2", "area of the cell", "cell_area"),
    "land_fraction": ("1", "share of the cell that is land, by the mask or the map", None),
    "surface_albedo_count": ("1", "number of looks", None),
    "pixel_count": ("1", "number of pixels in all the looks", None),
    "cloud_fraction": ("1", "share of the daylit pixels that are cloud or possibly cloud", None),
    "period_version": (None, "version of xr_albedo that made the period", None),
    "route": (None, "how the looks were made into albedo", None),
    DAILY: ("1", "blue-sky albedo over the sunlight of the whole clear day", "surface_albedo"),
    f"{DAILY}_uncertainty": ("1", "one sigma of the daily mean albedo", None),
    ALL_SKY: ("1", "albedo over the sunlight of the whole day, with its cloud", "surface_albedo"),
    f"{ALL_SKY}_uncertainty": ("1", "one sigma of the all-sky albedo", None),
    **{
        f"{sky}_{part}_to_{part}_uncertainty": (
            "1",
            f"part of one sigma that differs by {part}",
            None,
        )
        for sky in (*RECORD_SKIES, ABSOLUTE)
        for part in PARTS_OF_AN_ERROR
    },
    AEROSOL_TREND_ERROR: ("1", "error in albedo from one sigma of a trend in the aerosol", None),
    "local_solar_time": ("hour", "mean local solar time of the looks", None),
    "looks_solar_zenith": ("degree", "mean solar zenith angle of the looks", None),
    "looks_reflectance": ("1", "geometric mean of the looks' broadband reflectance", None),
    LOOKS: ("1", "statistic of the looks' angles, for homogenize()", None),
    # intercalibrate()
    "gain": ("1", "measured over true reflectance", None),
    "gain_uncertainty": ("1", "one sigma of the gain, against the other platforms'", None),
    "gain_drift": ("year-1", "relative change of the gain in a year", None),
    "gain_drift_uncertainty": ("year-1", "one sigma of that change", None),
    "site_anomaly_": ("%", "departure of a site's reflectance from its usual one", None),
    # trend()
    "trend": ("1", "change in albedo in a decade", None),
    "trend_uncertainty": ("1", "one sigma of the change in a decade", None),
    "year_count": ("1", "number of years with a value", None),
    # area_mean(), anomalies(), forcing(), and composite() of periods
    "region": (None, "region", None),
    "coverage": ("1", "share of the region and of the period that was measured", None),
    TIME_COVERAGE: ("1", "share of the period that was measured", None),
    SUNLIGHT: ("1", "mean sunlight of a clear day, as a weight", None),
    ABSOLUTE: ("1", "albedo before its usual value was taken off", None),
    f"{ABSOLUTE}_uncertainty": ("1", "one sigma of that albedo", None),
    "surface_forcing": ("W m-2", "forcing at the ground", None),
    "toa_forcing": ("W m-2", "forcing at the top of the air", None),
    **{f"{name}_uncertainty": ("W m-2", "one sigma of the forcing", None) for name in FORCINGS},
    **{
        f"{name}_{part}_to_{part}_uncertainty": ("W m-2", f"part that differs by {part}", None)
        for name in FORCINGS
        for part in PARTS_OF_AN_ERROR
    },
    # at() and compare()
    "site": (None, "site", None),
    "albedo": ("1", "our albedo", None),
    "albedo_uncertainty": ("1", "one sigma of our albedo", None),
    "reference": ("1", "the reference's albedo", None),
    "bias": ("1", "mean of ours less the reference", None),
    "rms": ("1", "root mean square of ours less the reference", None),
    "correlation": ("1", "Pearson's correlation", None),
    "slope": ("1", "least-squares slope of ours against the reference", None),
    "count": ("1", "number of pairs", None),
    "within_one_sigma": ("1", "share of the pairs that differ by no more than our one sigma", None),
    # change()
    "absolute_change": ("1", "later less earlier albedo", None),
    "absolute_change_uncertainty": ("1", "one sigma of the change", None),
    "relative_change": ("%", "change as a share of the earlier albedo", None),
    # pyranometer() and ratio()
    "transmittance_factor": ("1", "a_T, two-way over incident transmittance", None),
    "global_radiation": (
        "W m-2",
        "measured global radiation",
        "surface_downwelling_shortwave_flux_in_air",
    ),
    "pixel_distance": ("km", "distance from the station to the nearest pixel", None),
    "regression_correlation": ("1", "mean correlation with the neighbouring blocks", None),
    "loop_misclosure": ("1", "RMS relative misfit of the slopes to the neighbouring blocks", None),
    "reference_distance": ("km", "distance to the nearest connected reference", None),
    "gradient_error": ("1", "error in albedo from a steady gradient in transmittance", None),
    "heterogeneity": ("1", "standard deviation of albedo within the block", None),
    "daily_albedo": ("1", "surface albedo on each day", None),
    "daily_quality_flag": (None, "quality flag on each day", "quality_flag"),
    # planetary()
    "planetary_albedo": ("1", "broadband top-of-atmosphere albedo", "planetary_albedo"),
    "planetary_albedo_uncertainty": (
        "1",
        "the regression's error",
        "planetary_albedo standard_error",
    ),
    _FLUX: ("W m-2", "reflected shortwave flux", _FLUX),
    f"{_FLUX}_uncertainty": ("W m-2", "the regression's error", f"{_FLUX} standard_error"),
    "cloud_top_height": ("km", "effective cloud-top height, 0 where clear", None),
    # tables() and coefficients()
    "air_mass": ("1", "sum of the secants of the solar and view zenith angles", None),
    "aerosol_type": (None, "aerosol model", None),
    "band": (None, "spectral band", None),
    "wavelength": ("um", "wavelength", "radiation_wavelength"),
    "a_": ("1", "Koepke's intercept a", None),
    "b_": ("1", "Koepke's slope b", None),
    "path_reflectance_": ("1", "reflectance of air and aerosol, without gas absorption", None),
    "scattering_transmittance_": ("1", "transmittance down and up, without gas absorption", None),
    "spherical_albedo_": ("1", "spherical albedo of the atmosphere from below", None),
    "diffuse_fraction_": ("1", "diffuse share of the sunlight on a black surface", None),
    "gas_transmittance_": ("1", "two-way transmittance of water vapour and mixed gases", None),
    "ozone_transmittance_": ("1", "two-way transmittance of ozone", None),
    "aerosol_path_gas_transmittance_": ("1", "water and mixed gases on aerosol's path", None),
    "aerosol_path_ozone_transmittance_": ("1", "ozone on aerosol's path reflectance", None),
    "air_path_transmittance_": ("1", "ozone and mixed gases on air's path reflectance", None),
    "spectral_weight_": ("1", "share of the band's sunlight", None),
    "atmospheric_reflectance_": ("1", "top-of-atmosphere reflectance over a black surface", None),
    "total_transmittance_": ("1", "transmittance down and up, with gas absorption", None),
}


def attributes(name: str, missing_ok: bool = False) -> dict[str, Any]:
    """Return fresh attributes for a variable that this package writes."""
    key = name
    if name not in _TABLE:
        stems = [key for key in _TABLE if key[-1] == "_" and name.startswith(key)]
        if missing_ok and not stems:
            return {}
        key = max(stems, key=len)
    units, long_name, standard_name = _TABLE[key]
    if key != name:
        long_name += f" ({name.removeprefix(key)})"
    found: dict[str, Any] = {"units": units, "long_name": long_name, "standard_name": standard_name}
    if standard_name == "quality_flag":
        found["flag_masks"] = np.array(list(NAMES.values()), np.int32)
        found["flag_meanings"] = " ".join(NAMES)
    if name == "route":
        found["flag_values"] = np.arange(len(ROUTES), dtype=np.int8)
        found["flag_meanings"] = " ".join(ROUTES)
    return {key: value for key, value in found.items() if value is not None}


def bands(names: Iterable[Hashable], prefix: str = TOA) -> tuple[str, ...]:
    """Return the bands among variable names, ours first and always in one order."""
    found = {name[len(prefix) :] for name in map(str, names) if name.startswith(prefix)}
    return (*(band for band in BANDS if band in found), *sorted(found - {*BANDS}))
