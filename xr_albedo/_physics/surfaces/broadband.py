"""Narrow-to-broadband conversions, each a quadratic in the band albedos."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from xr_albedo._definitions import platforms
from xr_albedo._definitions.errors import check_choice, listed
from xr_albedo._engine.caching import cached
from xr_albedo._engine.disk_cache import on_disk
from xr_albedo._tables import spectra
from xr_albedo._tables.band_tables import NODES, Column
from xr_albedo._tables.sensor import Sensor
from xr_albedo._tables.storage import read_table

Terms = Mapping[str, float]  # a coefficient for each product of bands, such as "red nir"
# Liang (2001), for AVHRR over snow-free land.
LIANG = {
    "": 0.0035, "red": 0.2915, "nir": 0.5256,
    "red red": -0.3376, "nir nir": -0.2707, "red nir": 0.7074,
}  # fmt: skip
_PUBLISHED = {"liang": platforms.AVHRR, "lsa_saf": platforms.SEVIRI}
CHOICES = ("auto", "fitted", *_PUBLISHED)
_GREY = np.linspace(0, 1, 11)
_GREY_SHARE = 0.02  # of the fit's weight: enough to keep it sane where no real spectrum lies


class Recipe(NamedTuple):
    """How one kind of ground is converted."""

    kinds: tuple[str, ...]  # of the library's spectra, to which ours is fitted
    squares_up_to: int  # bands. With more, squares add little, and stray off the library
    published: Mapping[str, Terms]
    prefers_published: bool = False
    level_error: float = 0.0  # relative, common to the bands: the fit learns not to trust the level


class Conversion(NamedTuple):
    """For each kind of ground, albedo = v' Q v, where v is 1 and then the bands."""

    matrices: np.ndarray
    errors: np.ndarray  # RMS on the library
    description: str

    def apply(self, bands: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """Return the albedo of bands along a last axis, given each ground's share along a first."""
        pairs = zip(self.matrices, shares, strict=True)
        return sum((share * apply(matrix, bands) for matrix, share in pairs), np.zeros(()))

    @property
    def uses(self) -> np.ndarray:
        """Which bands count, on any ground."""
        return _uses(np.abs(self.matrices).sum(0))


def _uses(matrix: np.ndarray) -> np.ndarray:
    return (np.abs(matrix) + np.abs(matrix.T)).sum(0)[1:] > 0


@cached()
@on_disk
def daylight() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return clear daylight on the ground, the transmittance down and up, and unscattered light."""
    column = Column(spectra.shortwave(), "continental")
    zenith, aod = np.array([45.0]), NODES["aod550"].tolist().index(0.1)
    scattering = column.transmittance(zenith)[:, 0, aod, -1]
    mass = np.array([1, 2]) / np.cos(np.radians(zenith))
    gases = (
        column.gases(mass, np.array([20.0]))[:, :, 0, -1]
        * column.ozone(mass, np.array([300.0]))[..., 0]
    )
    light = column.weight * scattering * gases[:, 0]
    return light / light.sum(), scattering**2 * gases[:, 1], light / scattering


def _samples(weights: np.ndarray, recipe: Recipe) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the library's vectors v, its albedos, and weights that count each kind alike."""
    library = read_table("surfaces")
    kinds = library.kind.values
    rows = np.isin(kinds, recipe.kinds)
    light, passing, _ = daylight()
    seen = weights * passing  # a retrieved reflectance is weighted by the light that came back
    values = library.reflectance.values[rows]
    _, kind, count = np.unique(kinds[rows], return_inverse=True, return_counts=True)
    bands = values @ (seen / seen.sum(1, keepdims=True)).T
    return np.insert(bands, 0, 1, axis=1), values @ light, 1 / (count[kind] * count.size)


def _fitted(weights: np.ndarray, used: np.ndarray, recipe: Recipe) -> np.ndarray:
    v, albedo, share = _samples(weights[used], recipe)
    size, grey = v.shape[1], _GREY[: 0 if recipe.level_error else None]
    gains, chances = np.polynomial.hermite_e.hermegauss(3)
    v = np.vstack([v * np.append(1, np.full(size - 1, 1 + recipe.level_error * g)) for g in gains])
    albedo, share = np.tile(albedo, 3), np.outer(chances / chances.sum(), share).ravel()
    v = np.vstack([v, np.insert(np.tile(grey[:, None], size - 1), 0, 1, axis=1)])
    albedo, share = (
        np.append(albedo, grey),
        np.append(share, np.full(grey.size, _GREY_SHARE / _GREY.size)),
    )
    i, j = (
        np.triu_indices(size)
        if size - 1 <= recipe.squares_up_to
        else (np.zeros(size, int), np.arange(size))
    )
    matrix, root, place = np.zeros((len(used) + 1,) * 2), np.sqrt(share), np.flatnonzero([1, *used])
    matrix[place[i], place[j]] = np.linalg.lstsq(
        v[:, i] * v[:, j] * root[:, None], albedo * root, rcond=1e-4
    )[0]
    return matrix


def _matrix(terms: Terms, bands: tuple[str, ...]) -> np.ndarray:
    matrix = np.zeros((len(bands) + 1,) * 2)
    for product, coefficient in terms.items():
        i, j = sorted([0, 0, *(1 + bands.index(band) for band in product.split())])[-2:]
        matrix[i, j] = coefficient
    return matrix


def apply(matrix: np.ndarray, bands: np.ndarray) -> np.ndarray:
    """Return the broadband albedo of band albedos that lie along the last axis."""
    v = [1.0, *np.moveaxis(bands, -1, 0)]
    terms = (matrix[i, j] * v[i] * v[j] for i, j in np.argwhere(matrix))
    return sum(terms, np.zeros(bands.shape[:-1]))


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


def _choose(sensor: Sensor, choice: Any, recipe: Recipe) -> tuple[np.ndarray, str]:
    """Return one ground's matrix, and its name."""
    if isinstance(choice, tuple):
        terms = {"" if key == "offset" else key: weight for key, weight in choice}
        return _matrix(terms, sensor.bands), f"weights {dict(choice)}"
    holding = [
        name
        for name, terms in recipe.published.items()
        if sensor.platform in _PUBLISHED[name] and not sensor.own.value
        if set(" ".join(terms).split()) <= set(sensor.bands)
    ]
    if choice == "auto" and holding and recipe.prefers_published:
        choice = holding[0]
    if choice in holding:
        return _matrix(recipe.published[choice], sensor.bands), choice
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
    return _fitted(sensor.weights, used, recipe), "fitted by xr_albedo"


def conversion(sensor: Sensor, choice: Any, recipes: Sequence[Recipe]) -> Conversion:
    """Return the conversion for a `checked` choice. The last recipe is that of ordinary ground."""
    chosen, errors = [_choose(sensor, choice, recipe) for recipe in recipes], []
    for (matrix, _), recipe in zip(chosen, recipes, strict=True):
        v, albedo, share = _samples(sensor.weights, recipe)
        errors.append(np.sqrt(share @ (apply(matrix, v[:, 1:]) - albedo) ** 2))
    said = chosen[-1][1]
    others = [
        f"; over {r.kinds[0]}, {name}"
        for r, (_, name) in zip(recipes, chosen, strict=True)
        if name != said
    ]
    return Conversion(
        np.array([matrix for matrix, _ in chosen]),
        np.array(errors),
        said + "".join(dict.fromkeys(others)),
    )
