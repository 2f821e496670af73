"""Derives the constants of the surface models, and prints each beside the one that is in use."""

import numpy as np
import prosail
from scipy.optimize import least_squares

from tests import measured
from tests.made_up import kernels
from xr_albedo._physics.period import overcast
from xr_albedo._physics.surfaces import broadband, land, ross_li, sand, snow
from xr_albedo._tables import spectra
from xr_albedo._tables.band_tables import Column
from xr_albedo._tables.storage import read_table

TYPICAL_CLOUD = (
    overcast.GAIN_OF_SNOW_AND_ICE,
    overcast.GAIN_OF_LAND,
    overcast.CLOUD_TRANSMITTANCE,
    overcast.CLOUD_ALBEDO,
)


def dunes():
    """Return the shape under which Libya-4's white-sky albedo varies least within a day.

    One view cannot tell the two kernels well apart, so the volume keeps the global mean's weight.
    """
    looks = measured.meteosat_4(desert=True)
    days = looks.time.dt.floor("D").values

    volume = land.ROY[1, 0] / land.ROY[0, 0]

    def departures(geometric):
        shape = {"wide": (1, volume, *geometric)}
        result = measured.clear(looks, anisotropy=shape, black_and_white_sky=True)
        albedo = np.log(result.white_sky_albedo.to_series())
        return (albedo - albedo.groupby(days).transform("mean")).dropna()

    return np.append(volume, least_squares(departures, -0.05, diff_step=0.05).x)


def canopies():
    """Return half of what MCD43's closed canopies add to the global mean, by kernel and band."""
    theirs = measured.modis()[1]
    red, nir = theirs.white_sky_albedo_red, theirs.white_sky_albedo_nir
    closed = theirs.where((nir - red) / (nir + red) > 0.75)
    medians = [
        [(closed[f"f_{k}_{band}"] / closed[f"f_iso_{band}"]).median() for band in measured.MODIS]
        for k in ("vol", "geo")
    ]
    return (np.array(medians) - land.ROY[1:] / land.ROY[0]) / 2


def snow_in_kernels():
    """Fit Kokhanovsky and Bréon's reflectance: return its two BRDFs, and the worst RMS."""
    sun, view, azimuth = np.mgrid[35:76:5, 0:61:5, 0:181:10].reshape(3, -1).astype(float)
    values = ross_li.kernels_at(sun, view, azimuth)
    (cos_s, cos_v, cos_a), (sin_s, sin_v, _) = (
        f(np.radians([sun, view, azimuth])) for f in (np.cos, np.sin)
    )
    white = ross_li.nonabsorbing_snow(
        cos_s, cos_v, np.minimum(cos_s * cos_v + sin_s * sin_v * cos_a, 1)
    )
    escape = 9 / 49 * (1 + 2 * cos_s) * (1 + 2 * cos_v)
    albedo = np.linspace(0.4, 1, 7)[:, None]
    truth, lost = white * albedo ** (escape / white), (1 - albedo) / albedo

    def errors(p):
        """Return the error in the white-sky albedo that each look gives."""
        shape = ross_li.BRDF(p[0] + lost * p[3], p[1] + lost * p[4], p[2])
        factor = ross_li.relative_reflectance(
            shape, ross_li.WHITE_SKY
        ) / ross_li.relative_reflectance(shape, values)
        return truth * factor - albedo

    p = least_squares(lambda p: errors(p).ravel(), np.zeros(5)).x
    return p[:3], p[3:], np.sqrt((errors(p) ** 2).mean(1)).max()


def snow_by_vapour():
    """Fit snow's albedo in polar daylight, over that in the daylight of the conversions."""
    library, column = read_table("surfaces"), Column(spectra.shortwave(), "desert")
    spectrum = library.reflectance.values[library.kind.values == "snow"].mean(0)
    water, zenith = np.array([0.5, 1, 2, 4, 8, 16]), np.array([60.0])
    mass, air = 1 / np.cos(np.radians(zenith)), (slice(None), 1, 1)  # aod550 0.05, at 775 hPa
    light = column.weight * column.transmittance(zenith)[:, 0][air]
    light *= column.ozone(mass, np.array([300.0]))[:, 0, 0]
    light /= 1 - spectrum * column.spherical_albedo()[air]
    light = light[:, None] * column.gases(mass, water)[:, 0, :, 1]
    change = spectrum @ light / light.sum(0) / (spectrum @ broadband.daylight()[0]) - 1
    return np.polyfit(water**0.25, change, 1)[::-1]


def under_stratus(ground, depth=10):
    """Return the albedo of some spectra under cloud, and the light on them over a clear sky's.

    By Eddington's two streams, for drops of 10 µm whose asymmetry is 0.85. Between them is the
    vapour of a saturated kilometre at the freezing point, which light crosses some three times.
    """
    per_cm = np.interp(spectra.BINS * 1e3, np.arange(400, 2501), prosail.spectral_lib.prospect5.kw)
    water = broadband.DAYLIGHT_WATER_VAPOUR * np.sqrt(2) + np.array([0, 3 * 4.85])
    gases = Column(spectra.shortwave(), "continental").gases(np.ones(1), water)[:, 0, :, -1]
    vapour = -np.diff(np.log(np.maximum(gases, 1e-9)))[:, 0] / 3
    scattered, asymmetry = (1 - 0.85 * 10e-4 * per_cm) * depth / (depth + vapour), 0.85
    depth = depth + vapour
    loss = (7 - scattered * (4 + 3 * asymmetry)) / 4
    back = (scattered * (4 - 3 * asymmetry) - 1) / 4
    k = np.sqrt(np.maximum(loss**2 - back**2, 1e-12))
    through = k / (k * np.cosh(depth * k) + (loss - back * ground) * np.sinh(depth * k))
    light = broadband.daylight().on_ground * through
    return (ground * light).sum(1) / light.sum(1), light.sum(1)


def typical_cloud():
    """Fit what cloud adds to the albedo of snow and of land, and the light that it lets through."""
    library = read_table("surfaces")
    values, kinds = library.reflectance.values, library.kind.values
    clear, (cloudy, light) = values @ broadband.daylight().on_ground, under_stratus(values)
    frozen = np.isin(kinds, ["snow", "dirty snow", "ponded ice", "glacier ice"])
    bare = np.isin(kinds, ["vegetation", "forest", "soil"])
    gains = [(cloudy - clear)[k].sum() / clear[k].sum() for k in (frozen, bare)]
    slope, intercept = np.polyfit(cloudy, 1 / light, 1)
    return np.array([*gains, 1 / intercept, -slope / intercept])


def white_sky_integrals():
    nodes, weights = np.polynomial.legendre.leggauss(48)
    cosine = (nodes + 1) / 2
    zenith = np.degrees(np.arccos(cosine))
    values = kernels(zenith[:, None, None], zenith[:, None], 90 * (nodes + 1))
    return np.einsum("ksva,s,v,a->k", values, weights * cosine, weights * cosine, weights / 2)


def main():
    volume, geometric = canopies()
    clear, absorbing, worst = snow_in_kernels()
    for name, found, used in (
        ("dunes", dunes(), sand.DUNES),
        ("canopies, volume", volume, land.CANOPY_VOLUME),
        ("canopies, geometric", geometric, land.CANOPY_GEOMETRIC),
        ("clear snow", clear, snow.NONABSORBING),
        ("absorbing snow", absorbing, snow.PER_ABSORPTION),
        ("snow by water vapour", snow_by_vapour(), snow.WATER_VAPOUR_EFFECT),
        ("typical cloud", typical_cloud(), TYPICAL_CLOUD),
        ("white-sky integrals", white_sky_integrals(), ross_li.WHITE_SKY),
    ):
        print(f"{name}: {found.round(5)}; in use {np.array(used, float).round(5)}")
    print(f"snow's albedo by the kernels is within {worst:.4f} RMS of the theory's")
