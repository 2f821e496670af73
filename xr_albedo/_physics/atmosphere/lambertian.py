"""The equation that every method of correction comes down to, and its inverse."""

from typing import NamedTuple

from xr_albedo._definitions.bands import Roles
from xr_albedo._engine.arrays import Field

# Ours, and rough: Rayleigh's optical depth at sea level, and the transmittance of usual air.
RAYLEIGH_DEPTH = Roles(red=0.055, nir=0.02, swir=0.001, wide=0.06)
USUAL_TRANSMITTANCE = Roles(red=0.9, nir=0.85, swir=0.95, wide=0.85)


class Atmosphere(NamedTuple):
    """What the air over some pixels holds."""

    aod550: Field
    ozone: Field  # DU
    water_vapour: Field  # kg m-2
    surface_pressure: Field  # hPa
    stratospheric_aod550: Field = 0.0  # on top of aod550
    # The shares of aod550 that are of these types. The rest is continental.
    share_of_maritime: Field = 0.0
    share_of_desert: Field = 0.0
    share_of_smoke: Field = 0.0


class AtmosphericTerms(NamedTuple):
    """What the air does to one band. A method leaves at 0 what it does not know."""

    path_reflectance: Field  # at the top of the atmosphere, over a black surface
    transmittance: Field  # down times up, direct and diffuse, with the gases
    spherical_albedo: Field = 0.0  # of the atmosphere, lit from below
    diffuse_down: Field = 0.0  # the diffuse share of the light along the sun's path
    diffuse_up: Field = 0.0  # and along the sensor's


def toa_reflectance(
    surface: Field, path: Field, transmittance: Field, spherical_albedo: Field
) -> Field:
    """Return the reflectance at the top of the atmosphere, over a Lambertian surface.

    ``toa = path + transmittance * r / (1 - spherical_albedo * r)``, as in 6S (Vermote et al. 1997).

    Parameters
    ----------
    surface
        The surface's reflectance, r.
    path
        Reflectance at the top of the atmosphere over a black surface.
    transmittance
        Down times up, direct and diffuse, with the gases.
    spherical_albedo
        Of the atmosphere, lit from below.
    """
    return path + transmittance * (surface / (1 - spherical_albedo * surface))


def surface_reflectance(
    toa: Field, path: Field, transmittance: Field, spherical_albedo: Field
) -> Field:
    """Remove the atmosphere from a band, taking the surface as Lambertian.

    It solves the equation of `toa_reflectance` for r, and takes the same terms:
    ``r = (toa - path) / (transmittance + spherical_albedo * (toa - path))``.
    """
    signal = toa - path
    return signal / (transmittance + spherical_albedo * signal)


def approximate_terms(
    role: str, cos_sun: Field, cos_view: Field, cos_phase: Field
) -> AtmosphericTerms:
    """Return a band's terms with no tables, which is good enough for the cloud tests alone.

    The path reflectance is that of a thin layer of air that scatters once, with no aerosol:
    ``3 τ (1 + cos²ξ) / (16 cos θs cos θv)``, for the Rayleigh depth τ and the phase angle ξ.
    """
    per_depth = 3 / 16 * (1 + cos_phase**2) / (cos_sun * cos_view)
    return AtmosphericTerms(
        getattr(RAYLEIGH_DEPTH, role) * per_depth, getattr(USUAL_TRANSMITTANCE, role)
    )
