"""What the kernel takes and gives. Each field holds one quantity at all the pixels."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from xr_albedo._definitions.bands import Roles
from xr_albedo._engine.arrays import Field
from xr_albedo._engine.lookup import LookupTable
from xr_albedo._physics.atmosphere.lambertian import Atmosphere, AtmosphericTerms
from xr_albedo._physics.climatology import MappedGround
from xr_albedo._physics.clouds.channel_3b import Channel3b
from xr_albedo._physics.clouds.pixel_tests import Context
from xr_albedo._physics.geometry import ViewingGeometry
from xr_albedo._physics.maths import UNKNOWN
from xr_albedo._physics.surfaces.broadband import Conversion
from xr_albedo._physics.surfaces.ross_li import BRDF
from xr_albedo._physics.terrain.illumination import Illumination


class Pixels(NamedTuple):
    """The kernel's inputs, in the names and units of the standard layout. NaN is unknown."""

    # By band: at the top of the atmosphere; or the surface's, to simulate.
    reflectances: Sequence[Field]
    atmosphere: Atmosphere
    ground: MappedGround
    cloud_context: Context
    slope: Illumination | None  # None for level ground
    given_brdfs: Sequence[BRDF] | None  # by band, if the user has them
    # For the uncertainty's reruns: the surfaces' shares to keep, and what to add to every BRDF.
    given_shares: Sequence[Field] | None
    brdf_offset: BRDF
    solar_zenith: Field = UNKNOWN
    sensor_zenith: Field = UNKNOWN
    relative_azimuth: Field = UNKNOWN
    brightness_temperature_11: Field = UNKNOWN
    wind_speed: Field = UNKNOWN
    land_mask: Field = UNKNOWN
    snow_mask: Field = UNKNOWN
    cloud_mask: Field = np.float32(0)
    anisotropic_factor: Field = np.float32(1)  # the user's, which the albedo is multiplied by
    input_flag: Field = np.int32(0)


class Correcting(NamedTuple):
    """How the atmosphere is removed, which is the same for every pixel."""

    terms: Callable[[ViewingGeometry, Atmosphere], list[AtmosphericTerms]]  # by band
    view_is_used: bool


class Settings(NamedTuple):
    """What else is the same for every pixel."""

    bands: tuple[str, ...]
    roles: Roles  # the name of the band that plays each, or None
    wavelengths: np.ndarray  # µm
    channel_3b: Channel3b | None  # None for no cloud tests
    surface_models: bool  # as with anisotropy="prior"
    lambertian_beyond: float  # solar zenith
    skies: int  # how many of the blue-sky, black-sky and white-sky albedo are wanted
    conversion: Conversion
    visible_conversion: Conversion | None  # if the visible and near-infrared are wanted
    land_conversion: np.ndarray  # the default one, whatever was chosen, for the cloud tests
    follows_daylight: bool  # whether the conversion is moved to the daylight of the moment
    diffuse_daylight: LookupTable | None  # its diffuse fraction, for the surface models


class Surface(NamedTuple):
    """What is found of clear ground."""

    quality_flag: Field
    albedos: Sequence[Field] = UNKNOWN  # type: ignore[assignment]
    reflectances: Sequence[Field] = UNKNOWN  # type: ignore[assignment]
    shares: Sequence[Field] = UNKNOWN  # type: ignore[assignment]
    halves: Sequence[Field] = UNKNOWN  # type: ignore[assignment]


class Retrieved(NamedTuple):
    """All that the kernel finds."""

    surface: Surface
    terms: Sequence[AtmosphericTerms] = UNKNOWN  # type: ignore[assignment]
    # For the cloud tests that look beyond one pixel.
    clear_brightness: Field = UNKNOWN
    cloud_top: Field = np.float32(0)  # km
