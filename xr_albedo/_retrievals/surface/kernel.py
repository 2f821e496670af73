"""The kernel: from top-of-atmosphere reflectance to albedo, for each pixel on its own.

It only puts the physics in order. Start at `retrieve`. With ``XR_ALBEDO_ENGINE=numpy`` every name
here holds plain arrays, for ``print`` or a debugger.
"""

import operator
from collections.abc import Sequence
from functools import partial, reduce

import numpy as np

from xr_albedo._definitions import flags
from xr_albedo._definitions.flags import Flag
from xr_albedo._engine.arrays import Field, only_where, parameter
from xr_albedo._physics.atmosphere import lambertian
from xr_albedo._physics.atmosphere.lambertian import AtmosphericTerms
from xr_albedo._physics.clouds import pixel_tests
from xr_albedo._physics.geometry import ViewingGeometry, solar_geometry, viewing_geometry
from xr_albedo._physics.maths import UNKNOWN, fill_nan
from xr_albedo._physics.surfaces import albedo, broadband, mixture, ross_li, sea_surface
from xr_albedo._physics.surfaces.albedo import Albedos
from xr_albedo._physics.surfaces.model import Observation
from xr_albedo._physics.surfaces.ross_li import BRDF
from xr_albedo._physics.terrain import correction as terrain
from xr_albedo._retrievals.surface import input_checks
from xr_albedo._retrievals.surface.pixels import Correcting, Pixels, Retrieved, Settings, Surface

# Ours: a band's albedo over snow that no error of its BRDF explains.
WHITEST_SNOW = 1.2


def retrieve(pixels: Pixels, correcting: Correcting, settings: Settings) -> Retrieved:
    """Return the albedo, and all that is found on the way to it."""
    flag = input_checks.with_limits(pixels)
    found = only_where(
        ~flags.has(flag, input_checks.NO_VALUE),
        partial(_below_the_atmosphere, pixels, flag, correcting, settings),
        Retrieved(Surface(flag)),
    )
    flag = input_checks.tidied(found.surface.quality_flag, settings.channel_3b is not None)
    return found._replace(surface=found.surface._replace(quality_flag=flag))


def simulate(pixels: Pixels, correcting: Correcting) -> list[Field]:
    """Return each band's reflectance at the top of the atmosphere, over a Lambertian surface."""

    def at_the_top() -> list[Field]:
        terms = correcting.terms(_geometry(pixels, correcting), pixels.atmosphere)
        return [
            lambertian.toa_reflectance(
                r, air.path_reflectance, air.transmittance, air.spherical_albedo
            )
            for r, air in zip(pixels.reflectances, terms, strict=True)
        ]

    usable = ~flags.has(input_checks.with_limits(pixels), input_checks.NO_VALUE)
    return only_where(usable, at_the_top, UNKNOWN)


def _geometry(pixels: Pixels, correcting: Correcting) -> ViewingGeometry:
    if not correcting.view_is_used:
        return solar_geometry(pixels.solar_zenith)
    return viewing_geometry(pixels.solar_zenith, pixels.sensor_zenith, pixels.relative_azimuth)


def _below_the_atmosphere(
    pixels: Pixels, flag: Field, correcting: Correcting, settings: Settings
) -> Retrieved:
    """Remove the atmosphere, test for cloud, and go on to the surface where it is clear."""
    geometry = _geometry(pixels, correcting)
    terms = _atmospheric_terms(pixels, geometry, correcting, settings)
    reflectances = [
        lambertian.surface_reflectance(
            toa, air.path_reflectance, air.transmittance, air.spherical_albedo
        )
        for toa, air in zip(pixels.reflectances, terms, strict=True)
    ]
    observation = Observation(
        **_by_role(reflectances, settings),
        temperature=pixels.brightness_temperature_11,
        land_mask=pixels.land_mask,
        snow_mask=pixels.snow_mask,
        mapped_land=pixels.ground.mapped_land,
        may_freeze=pixels.ground.may_freeze,
        dimmest_ice=pixels.ground.dimmest_ice,
    )
    brightness = observation.visible
    if correcting.view_is_used:
        glint = sea_surface.glint(
            geometry.cos_sun, geometry.cos_view, geometry.cos_phase, pixels.wind_speed
        )
        observation = observation._replace(kernels=ross_li.kernels_of(geometry), glint=glint)
        brightness = albedo.normalised_reflectance(brightness, observation.kernels)

    clear_ground = partial(_surface, pixels, geometry, terms, reflectances, observation, settings)
    if settings.channel_3b is None:
        return Retrieved(clear_ground(flag), terms)
    as_land = broadband.quadratic(settings.land_conversion, reflectances, parameter)
    verdict, cloud_top = pixel_tests.cloud_flags(
        observation,
        brightness,
        as_land * brightness / observation.visible,
        pixels.cloud_context,
        geometry.cos_sun,
        geometry.cos_view,
        settings.channel_3b,
    )
    flag = flag | verdict
    clear = ~flags.has(flag, Flag.CLOUD)
    surface = only_where(clear, partial(clear_ground, flag), Surface(flag))
    return Retrieved(surface, terms, np.where(clear, brightness, np.nan), cloud_top)


def _atmospheric_terms(
    pixels: Pixels, geometry: ViewingGeometry, correcting: Correcting, settings: Settings
) -> list[AtmosphericTerms]:
    """Return each band's terms. For cold cloud, rough ones do for the other cloud tests."""
    from_tables = partial(correcting.terms, geometry, pixels.atmosphere)
    if settings.channel_3b is None or not correcting.view_is_used:
        return from_tables()
    cosines = geometry.cos_sun, geometry.cos_view, geometry.cos_phase
    role_of = {band: role for role, band in settings.roles._asdict().items()}
    rough = [
        lambertian.approximate_terms(role_of[band], *cosines) if band in role_of else UNKNOWN
        for band in settings.bands
    ]
    t11 = pixels.brightness_temperature_11
    cold = pixel_tests.is_too_cold(t11, pixels.cloud_context, geometry.cos_view)
    return only_where(~cold, from_tables, rough)


def _by_role(reflectances: Sequence[Field], settings: Settings) -> dict[str, Field]:
    return settings.roles.of(dict(zip(settings.bands, reflectances, strict=True)), "")


def _surface(
    pixels: Pixels,
    geometry: ViewingGeometry,
    terms: Sequence[AtmosphericTerms],
    reflectances: Sequence[Field],
    observation: Observation,
    settings: Settings,
    flag: Field,
) -> Surface:
    """Go from the surface's reflectance to its broadband albedo."""
    slope = pixels.slope
    if slope is not None:
        bands = list(zip(reflectances, terms, strict=True))
        lights = [terrain.irradiance_on_slope(r, air.diffuse_down, slope) for r, air in bands]
        reflectances = [
            terrain.evenly_lit(r, light, air.diffuse_up)
            for (r, air), light in zip(bands, lights, strict=True)
        ]
        observation = observation._replace(**_by_role(reflectances, settings))
        flag = flag | np.where(observation.at_sea > 0.5, 0, terrain.terrain_flags(slope))

    shares = pixels.given_shares
    if shares is None:
        shares = mixture.shares_of(observation, whole_pixels=not settings.surface_models)
        flag = flag | _surface_flags(shares, observation)

    brdfs = pixels.given_brdfs
    if settings.surface_models:
        wavelengths = [parameter(wavelength) for wavelength in settings.wavelengths]
        brdfs = mixture.brdfs_of(shares, observation, wavelengths, reflectances)

    by_band = [Albedos(r, r, r) for r in reflectances]  # of a Lambertian surface
    if brdfs is not None:
        paths = albedo.kernel_paths(geometry)
        if slope is not None:
            reflectances = [
                terrain.at_level_angles(r, brdf, light, air, slope, paths)
                for r, brdf, light, air in zip(reflectances, brdfs, lights, terms, strict=True)
            ]
        by_band = [
            albedo.band_albedos(r, _brdf_in_use(brdf, pixels, settings), paths, air)
            for r, brdf, air in zip(reflectances, brdfs, terms, strict=True)
        ]

    albedos = _broadband(by_band, shares, pixels, geometry, settings)
    snow = mixture.share_flagged(shares, Flag.SNOW)
    low, high = mixture.valid_reflectance(flag) if settings.surface_models else (0, 1)
    faults = [~((x >= 0) & (x <= 1)) for x in albedos] + [
        (r < low) | (r > high) for r in reflectances
    ]
    if settings.surface_models:  # snow's conversion would hide this fault
        faults += [snow * band.white_sky > WHITEST_SNOW for band in by_band]
    flag = flag | flags.where(reduce(operator.or_, faults), Flag.OUT_OF_RANGE)
    halves = _halves(albedos, by_band, shares, pixels, geometry, settings)
    return Surface(flag, albedos, reflectances, shares, halves)


def _surface_flags(shares: mixture.Shares, observation: Observation) -> Field:
    flag = mixture.flag_of(shares, observation)
    glints = flags.has(flag, Flag.WATER) & (observation.glint > sea_surface.FLAGGED_GLINT)
    return flag | flags.where(glints, Flag.GLINT)


def _brdf_in_use(brdf: BRDF, pixels: Pixels, settings: Settings) -> BRDF:
    weights = [weight + offset for weight, offset in zip(brdf, pixels.brdf_offset, strict=True)]
    if settings.lambertian_beyond < 90:
        weights = [
            np.where(pixels.solar_zenith <= settings.lambertian_beyond, x, 0) for x in weights
        ]
    return BRDF(*weights)


def _broadband(
    by_band: Sequence[Albedos],
    shares: mixture.Shares,
    pixels: Pixels,
    geometry: ViewingGeometry,
    settings: Settings,
) -> list[Field]:
    """Return the wanted skies' albedos: each surface's conversion or its model, by its share."""
    by_sky = list(zip(*by_band, strict=True))[: settings.skies]
    albedos, air = mixture.measured_albedos(shares, settings.conversion, by_sky), pixels.atmosphere
    if albedos and settings.diffuse_daylight is not None:
        if settings.follows_daylight:
            albedos[0] = albedos[0] * mixture.daylight_factor(shares, air.water_vapour)
        black, white = mixture.modelled_albedos(shares, geometry.cos_sun, pixels.wind_speed)
        (diffuse,) = settings.diffuse_daylight.at(
            pixels.solar_zenith, air.aod550, air.surface_pressure
        )
        modelled = Albedos(
            albedo.blue_sky_albedo(black, white, 1 - fill_nan(diffuse, 0)), black, white
        )
        albedos = [measured + more for measured, more in zip(albedos, modelled, strict=False)]
    return [x * pixels.anisotropic_factor for x in albedos]


def _halves(
    shortwave: Sequence[Field],
    by_band: Sequence[Albedos],
    shares: mixture.Shares,
    pixels: Pixels,
    geometry: ViewingGeometry,
    settings: Settings,
) -> list[Field]:
    """Return the black-sky and the white-sky albedo in the visible and near-infrared, if wanted."""
    if settings.visible_conversion is None:
        return []
    in_visible = settings._replace(conversion=settings.visible_conversion)
    visible = _broadband(by_band, shares, pixels, geometry, in_visible)
    if settings.surface_models:
        excess = mixture.modelled_visible_excess(mixture.share_flagged(shares, Flag.WATER))
        visible = [x + excess for x in visible]
    whole, part = Albedos(*shortwave), Albedos(*visible)
    return [
        *broadband.halves(whole.black_sky, part.black_sky),
        *broadband.halves(whole.white_sky, part.white_sky),
    ]
