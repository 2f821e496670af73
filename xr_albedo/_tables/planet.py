"""The built-in maps as they are stored, and in the form in which compiled code reads them."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from xr_albedo._engine.arrays import Field
from xr_albedo._engine.caching import cached
from xr_albedo._engine.lookup import LookupTable
from xr_albedo._tables.storage import read_table

LAND, SHORE = 1, 2  # the bits of a cell
LOWEST, STEP = -450, 28  # m, of the heights' codes
ALBEDO_STEP = 0.005  # of the usual albedo's codes, of which 0 is unknown
HAZE_STEP = 0.001  # of the haze's codes
SCALE_HEIGHT = 2000  # m, of aerosol and of water vapour, as 6S has it for aerosol


class Season(NamedTuple):
    """What changes through the year. The logarithms are of the columns above sea level."""

    log_aod550: Field
    log_water_vapour: Field
    angstrom_exponent: Field
    single_scattering_albedo: Field
    snow_line: Field  # m
    sea_ice: Field
    ozone: Field


FIELDS = Season(0.01, 0.01, 0.01, 0.0005, 10, 0.05, 1)._asdict()  # the step in which each is stored


class Maps(NamedTuple):
    """All the maps. Rows of the first five run from the north, and columns from 180° W."""

    kinds: np.ndarray
    heights: np.ndarray
    reds: np.ndarray  # percent
    albedos: np.ndarray  # the twelve months, one below the other
    darkest_albedos: np.ndarray  # the lowest of those
    seasons: LookupTable  # a `Season`, by part of the year, latitude and longitude
    volcanoes: LookupTable  # by year and latitude
    haze: LookupTable  # the change in man-made aod550, by year, part of it, latitude and longitude


def waves(part_of_year: np.ndarray, harmonics: int) -> np.ndarray:
    """Return the constant, the cosines and the sines, along a last axis."""
    angle = 2 * np.pi * part_of_year[:, None] * np.arange(harmonics + 1)
    return np.hstack([np.cos(angle), np.sin(angle[:, 1:])])


def _round_the_globe(values: np.ndarray) -> np.ndarray:
    """Add a row beyond each pole, and a column beyond the date line on each side."""
    others = [(0, 0)] * (values.ndim - 2)
    return np.pad(
        np.pad(values, (*others, (1, 1), (0, 0)), "edge"), (*others, (0, 0), (1, 1)), "wrap"
    )


def _nodes(table: xr.Dataset) -> list[np.ndarray]:
    """Return the latitudes and the longitudes of a table that goes `_round_the_globe`."""
    axes = table.latitude.values, table.longitude.values
    return [np.pad(axis, 1, "reflect", reflect_type="odd") for axis in axes]


def _haze() -> LookupTable:
    table = read_table("haze")
    change = np.pad(
        table.change.values * np.float32(HAZE_STEP), [(0, 0), (1, 1), (0, 0), (0, 0)], "wrap"
    )
    dates = (np.arange(14) - 0.5) / 12
    return LookupTable([table.year.values, dates, *_nodes(table)], [_round_the_globe(change)])


@cached()
def maps() -> Maps:
    """Load the maps."""
    ground, air, volcanoes = map(read_table, ("ground", "air", "volcanoes"))
    albedos, dates = read_table("albedo").codes.values, np.linspace(0, 1, 25)
    basis, fields = waves(dates, air.sizes["wave"] // 2).astype("f4"), []
    for name, step in FIELDS.items():
        values = np.einsum("tw,wyx->tyx", basis * np.float32(step), air[name].values.astype("f4"))
        fields.append(_round_the_globe(values))
    layer = np.pad(volcanoes.aod550.values, ((0, 0), (1, 1)), "edge")
    years = np.linspace(volcanoes.year.item(0), volcanoes.year.item(-1), len(layer))
    return Maps(
        ground.kinds.values,
        ground.heights.values,
        ground.reds.values,
        albedos.reshape(-1, 360),
        albedos.min(0),
        LookupTable([dates, *_nodes(air)], fields),
        LookupTable([years, [-90, *volcanoes.latitude.values, 90]], [layer]),
        _haze(),
    )


def _cell(table: np.ndarray, latitude: np.ndarray, longitude: np.ndarray) -> tuple[np.ndarray, ...]:
    rows = len(table)
    row = np.clip((90 - np.nan_to_num(latitude)) * rows / 180, 0, rows - 1).astype(int)
    return row, ((np.nan_to_num(longitude) + 180) * rows / 180).astype(int) % (2 * rows)


def kind(latitude: np.ndarray, longitude: np.ndarray) -> np.ndarray:
    """Return the bits `LAND` and `SHORE` of some places. Open water has neither."""
    kinds = read_table("ground").kinds.values
    row, column = _cell(kinds, latitude, longitude)
    return (kinds[row, column // 4] >> 2 * (column % 4)) & (LAND | SHORE)


def land(latitude: np.ndarray, longitude: np.ndarray) -> np.ndarray:
    """Say which places are land."""
    return kind(latitude, longitude) & LAND > 0


def height(latitude: np.ndarray, longitude: np.ndarray) -> np.ndarray:
    """Return the height of the ground or of the water's surface at some places, in m."""
    heights = read_table("ground").heights.values
    return LOWEST + STEP * heights[_cell(heights, latitude, longitude)].astype(np.float32)
