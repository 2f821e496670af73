"""Gas absorption and sunlight every 2.5 nm, read from monochromatic 6S runs."""

import numpy as np
import xarray as xr

from xr_albedo._tables.generator import sixs

WAVELENGTHS = np.round(np.arange(0.3, 3.001, 0.0025), 4)
_ALTITUDES_KM = (5.5, 2.5, 0.0)
# A run prints the way down and the way up: (water in kg m-2, air mass down, air mass up).
_RUNS = np.array([(0.1, 1, 2.5), (0.5, 2, 5), (5, 1.5, 4), (20, 3, 8), (100, 6, 13)])
_OZONE = 300.0
_MIXED_GASES = ("co2     ", "oxyg    ", "no2     ", "ch4     ", "co      ")


def _one_wavelength(wavelength: float) -> xr.Dataset:
    runs = [
        [
            sixs.run(wavelength, (down, up, 0), gases=(water, _OZONE), altitude_km=altitude)
            for water, (down, up) in zip(
                _RUNS[:, 0], np.degrees(np.arccos(1 / _RUNS[:, 1:])), strict=True
            )
        ]
        for altitude in _ALTITUDES_KM
    ]

    def read(label: str) -> np.ndarray:
        return np.array([[out.numbers(label)[:2] for out in row] for row in runs]).reshape(3, -1)

    overhead = runs[-1][0]
    return xr.Dataset(
        {
            "water_transmittance": (("surface_pressure", "water_path"), read("water   ")),
            "mixed_transmittance": (
                ("surface_pressure", "air_mass"),
                np.prod([read(gas) for gas in _MIXED_GASES], axis=0),
            ),
            "ozone_depth_per_du": -np.log(overhead.numbers("ozone   ")[0]) / _OZONE,
            "solar_irradiance": overhead.solar_irradiance,
        },
        {
            "surface_pressure": [row[0].numbers("ground pressure")[0] for row in runs],
            "water_path": (_RUNS[:, :1] * _RUNS[:, 1:]).ravel(),
            "air_mass": _RUNS[:, 1:].ravel(),
        },
    ).expand_dims(wavelength=[wavelength])


def solve(wavelengths: np.ndarray) -> xr.Dataset:
    """Return the transmittance of each gas, and the sun's irradiance, at `wavelengths`."""
    return xr.concat([_one_wavelength(w) for w in wavelengths], "wavelength").sortby("air_mass")
