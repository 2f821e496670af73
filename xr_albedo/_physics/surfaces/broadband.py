"""Narrow-to-broadband conversions, each a quadratic in the band albedos.

Ours are least-squares fits to a library of spectra, under one clear daylight.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from xr_albedo._definitions import platforms
from xr_albedo._definitions.errors import check_choice, listed
from xr_albedo._engine.arrays import Field
from xr_albedo._engine.caching import cached
from xr_albedo._tables import spectra
from xr_albedo._tables.band_tables import NODES, Column
from xr_albedo._tables.sensor import Sensor
from xr_albedo._tables.storage import read_table

Terms = Mapping[str, float]  # the "offset", and a coefficient for each product such as "red nir"
# Liang (2001), for AVHRR over snow-free land.
LIANG = {
    "offset": 0.0035, "red": 0.2915, "nir": 0.5256,
    "red red": -0.3376, "nir nir": -0.2707, "red nir": 0.7074,
}  # fmt: skip
_PUBLISHED = {"liang": platforms.AVHRR, "lsa_saf": platforms.SEVIRI}
CHOICES = ("auto", "fitted", *_PUBLISHED)
# The daylight of our fits: the sun's zenith, continental aerosol, kg m-2 and DU, at sea level.
DAYLIGHT_ZENITH, DAYLIGHT_AOD550, DAYLIGHT_WATER_VAPOUR, DAYLIGHT_OZONE = 45.0, 0.1, 20.0, 300.0
END_OF_VISIBLE = 0.7  # µm
_GREY = np.linspace(0, 1, 11)
_GREY_SHARE = 0.02  # of the fit's weight: enough to keep it sane where no real spectrum lies


class Recipe(NamedTuple):
    """How one kind of ground is converted."""

    kinds: Mapping[str, float]  # of the library's spectra, and the weight of each in our fit
    squares_up_to: int  # bands. With more, squares add little, and stray off the library
    published: Mapping[str, Terms]
    # Relative, and common to the bands: of one observation, and of a fitted BRDF. Our conversion
    # learns to trust the level that much less.
    level_errors: tuple[float, float] = (0.0, 0.0)
    black_share: float = 0.0  # of the fit's weight, for ground that may be darker than any spectrum


class Conversion(NamedTuple):
    """For each kind of ground, albedo = v' Q v, where v is 1 and then the bands."""

    matrices: np.ndarray
    errors: np.ndarray  # RMS on the library
    description: str

    @property
    def uses(self) -> np.ndarray:
        """Which bands count, on any ground."""
        return _uses(np.abs(self.matrices).sum(0))


def _uses(matrix: np.ndarray) -> np.ndarray:
    return (np.abs(matrix) + np.abs(matrix.T)).sum(0)[1:] > 0


class Daylight(NamedTuple):
    """Clear daylight in each bin of the shortwave."""

    on_ground: np.ndarray  # each bin's share of it
    transmittance: np.ndarray  # down and up
    before_scattering: np.ndarray  # the sunlight that the gases let through


@cached()
def daylight() -> Daylight:
    """Return the daylight under which our conversions are fitted."""
    column = Column(spectra.shortwave(), "continental")
    zenith, aod = np.array([DAYLIGHT_ZENITH]), NODES["aod550"].tolist().index(DAYLIGHT_AOD550)
    scattering = column.transmittance(zenith)[:, 0, aod, -1]
    air_masses = np.array([1, 2]) / np.cos(np.radians(zenith))  # one way, and both
    gases = column.gases(air_masses, np.array([DAYLIGHT_WATER_VAPOUR]))[:, :, 0, -1]
    one_way, both_ways = (gases * column.ozone(air_masses, np.array([DAYLIGHT_OZONE]))[..., 0]).T
    light = column.weight * scattering * one_way
    return Daylight(light / light.sum(), scattering**2 * both_ways, light / scattering)


def _light_in(part: str) -> np.ndarray:
    """Return each bin's share of the daylight in the "shortwave", or in one half of it."""
    width = spectra.BINS[1] - spectra.BINS[0]
    visible = np.clip((END_OF_VISIBLE - spectra.BINS) / width + 0.5, 0, 1)
    inside = {"shortwave": 1, "visible": visible, "near_infrared": 1 - visible}[part]
    return daylight().on_ground * inside


def visible_share() -> float:
    """Return the share of the daylight that is visible."""
    return float(_light_in("visible").sum())


def halves(shortwave: Field, visible: Field) -> tuple[Field, Field]:
    """Return the visible and the near-infrared albedo, V and N, with ``A = w V + (1 - w) N``.

    A is the shortwave albedo, and w the `visible_share`. Where the first estimate of V would put
    either of them outside 0 to 1, it is the nearest that does not.
    """
    w = visible_share()
    odds, bounded = (1 - w) / w, np.clip(shortwave, 0, 1)
    least = -np.minimum(bounded, (1 - bounded) * odds)
    most = np.minimum(1 - bounded, bounded * odds)
    excess = np.minimum(np.maximum(visible - shortwave, least), most)
    return shortwave + excess, shortwave - excess * (1 / odds)


def _samples(
    weights: np.ndarray, recipe: Recipe, part: str = "shortwave"
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the library's vectors v, its albedos in a part of the spectrum, and their weights."""
    library = read_table("surfaces")
    kinds = library.kind.values
    rows = np.isin(kinds, [*recipe.kinds])
    light, passing = _light_in(part), daylight().transmittance
    seen = weights * passing  # a retrieved reflectance is weighted by the light that came back
    values = library.reflectance.values[rows]
    names, kind, count = np.unique(kinds[rows], return_inverse=True, return_counts=True)
    weight = np.array([recipe.kinds[name] for name in names])[kind] / count[kind]
    bands = values @ (seen / seen.sum(1, keepdims=True)).T
    return np.insert(bands, 0, 1, axis=1), values @ light / light.sum(), weight / weight.sum()


def _fitted(
    weights: np.ndarray, used: np.ndarray, recipe: Recipe, level_error: float, part: str
) -> np.ndarray:
    """Return the matrix of the least-squares fit in the bands that are `used`."""
    vectors, albedo, weight = _samples(weights[used], recipe, part)
    size = vectors.shape[1]
    # Each spectrum is seen at three gains, which stand for a normal error in the bands' level.
    sigmas, chances = np.polynomial.hermite_e.hermegauss(3)
    gains = [np.append(1, np.full(size - 1, 1 + level_error * x)) for x in sigmas]
    vectors = np.vstack([vectors * gain for gain in gains])
    albedo, weight = np.tile(albedo, 3), np.outer(chances / chances.sum(), weight).ravel()
    if not level_error:
        grey = np.insert(np.tile(_GREY[:, None], size - 1), 0, 1, axis=1)
        vectors, albedo = np.vstack([vectors, grey]), np.append(albedo, _GREY)
        weight = np.append(weight, _GREY_SHARE / _GREY.size + recipe.black_share * (_GREY == 0))
    with_squares = size - 1 <= recipe.squares_up_to
    i, j = np.triu_indices(size) if with_squares else (np.zeros(size, int), np.arange(size))
    root = np.sqrt(weight)
    design = vectors[:, i] * vectors[:, j] * root[:, None]
    matrix, place = np.zeros((len(used) + 1,) * 2), np.flatnonzero([1, *used])
    matrix[place[i], place[j]] = np.linalg.lstsq(design, albedo * root, rcond=1e-4)[0]
    return matrix


def _bands_in(product: str) -> list[str]:
    return [] if product == "offset" else product.split()


def _matrix(terms: Terms, bands: tuple[str, ...]) -> np.ndarray:
    matrix = np.zeros((len(bands) + 1,) * 2)
    for product, coefficient in terms.items():
        i, j = sorted([0, 0, *(1 + bands.index(band) for band in _bands_in(product))])[-2:]
        matrix[i, j] = coefficient
    return matrix


def quadratic(
    matrix: np.ndarray, bands: Sequence[Field], number: Callable[[Any], Field] = float
) -> Field:
    """Return the broadband albedo ``v' Q v``, where v is 1 and then each band's albedo.

    The terms that are 0 are left out, so a band that is not used may be NaN. Each coefficient
    passes through `number`, which the kernel makes `parameter`.
    """
    v = [1.0, *bands]
    return sum((number(matrix[i, j]) * v[i] * v[j] for i, j in np.argwhere(matrix)), 0.0)


def checked(choice: Any, bands: tuple[str, ...]) -> Any:
    """Return ``broadband=`` in a hashable form."""
    if not isinstance(choice, Mapping):
        return check_choice("broadband", choice, CHOICES)
    if not choice or set(choice) - {*bands, "offset"}:
        raise ValueError(
            f"broadband= has the keys {listed(choice)}. Give a weight for some of {listed(bands)}, "
            "and an 'offset' if there is one."
        )
    return tuple((key, float(weight)) for key, weight in choice.items())


def _choose(
    sensor: Sensor, choice: Any, recipe: Recipe, of_fit: bool, part: str = "shortwave"
) -> tuple[np.ndarray, str]:
    """Return one ground's matrix, and its name."""
    if isinstance(choice, tuple):
        return _matrix(dict(choice), sensor.bands), f"weights {dict(choice)}"
    terms = recipe.published.get(choice)
    has_bands = all(band in sensor.bands for product in terms or () for band in _bands_in(product))
    if terms and has_bands and sensor.platform in _PUBLISHED[choice] and not sensor.own.value:
        return _matrix(terms, sensor.bands), choice
    if choice in _PUBLISHED:
        raise ValueError(
            f"broadband={choice!r} does not hold for {sensor.platform!r} with "
            f"{listed(sensor.bands)}: 'liang' takes AVHRR's red and nir, and 'lsa_saf' SEVIRI's "
            "red, nir and swir. Use 'auto'."
        )
    # HRV covers only part of the disc, and adds little to the two bands that it spans.
    roles = sensor.roles
    spare = roles.wide if choice == "auto" and roles.red and roles.nir else None
    if sensor.platform in platforms.AVHRR and "swir" not in sensor.own.value and roles.red:
        spare = roles.swir  # channel 3a is on for only some lines
    used = np.array([band != spare for band in sensor.bands])
    matrix = _fitted(sensor.weights, used, recipe, recipe.level_errors[of_fit], part)
    return matrix, "fitted by xr_albedo"


def conversion(
    sensor: Sensor,
    choice: Any,
    recipes: Sequence[Recipe],
    of_fit: bool = False,
    part: str = "shortwave",
) -> Conversion:
    """Return the conversion for a `checked` choice: of one observation, or of a fit.

    That to one half of the spectrum differs from the chosen one as our own fits to the two differ.
    """
    matrices, errors = [], []
    for recipe in recipes:
        matrix, description = _choose(sensor, choice, recipe, of_fit)
        if part != "shortwave":
            half, whole = (
                _choose(sensor, "auto", recipe, of_fit, x)[0] for x in (part, "shortwave")
            )
            matrix = matrix + half - whole
        v, albedo, share = _samples(sensor.weights, recipe, part)
        matrices.append(matrix)
        errors.append(np.sqrt(share @ (quadratic(matrix, list(v.T[1:])) - albedo) ** 2))
    return Conversion(np.array(matrices), np.array(errors), description)
