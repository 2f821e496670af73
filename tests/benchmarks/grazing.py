"""Where our solver and 6S part most, in thick haze at grazing angles, a Monte Carlo decides."""

import numpy as np

from xr_albedo._tables.band_tables import scattering_angle
from xr_albedo._tables.generator import doubling, scattering, sixs

KIND, WAVELENGTH, AOD550, SUN, VIEW = "maritime", 0.86, 0.8, 76.0, 70.0
AZIMUTHS = np.array([20.0, 120, 170])


def monte_carlo(aerosol, air_depth, aerosol_depth, photons=1_500_000):
    """Return path reflectance, unpolarised. The peak that 6S's nodes miss goes straight on."""
    random = np.random.default_rng(0)
    cosines = np.cos(np.linspace(np.pi, 0, 7201))
    phase = np.exp(np.interp(cosines, aerosol.cosines, np.log(aerosol.matrix[0])))
    share = np.append(0, np.cumsum((phase[1:] + phase[:-1]) / 4 * np.diff(cosines)))
    km = np.linspace(60, 0, 3000)
    air, haze = air_depth * np.exp(-km / 8), aerosol_depth * np.exp(-km / 2)
    total, albedo = air + haze, aerosol.single_scattering_albedo
    sun, view, azimuth = (np.radians(angle) for angle in (SUN, VIEW, AZIMUTHS))
    across = np.sin(view) * np.array([-np.cos(azimuth), np.sin(azimuth)])
    to_sensor = np.vstack([across, np.full(azimuth.size, -np.cos(view))])

    way = np.tile([np.sin(sun), 0, np.cos(sun)], (photons, 1))
    depth, weight, seen = np.zeros(photons), np.ones(photons), 0
    while depth.size:
        depth = depth + way[:, 2] * random.exponential(size=depth.size)
        inside = (depth > 0) & (depth < total[-1])
        depth, way, weight = depth[inside], way[inside], weight[inside]
        by_haze = random.random(depth.size) < np.interp(depth, total, haze / (haze + air / 4))
        weight = weight * np.where(by_haze, albedo, 1)
        turn = way @ to_sensor
        toward = np.where(by_haze[:, None], np.interp(turn, cosines, phase), 0.75 * (1 + turn**2))
        above = depth - (1 - share[-1]) * albedo * np.interp(depth, total, haze)
        seen += (weight * np.exp(-above / np.cos(view))) @ toward

        draw = random.random(depth.size)
        root = np.cbrt(4 * draw - 2 + np.hypot(4 * draw - 2, 1))  # inverts Rayleigh's distribution
        turn = np.where(by_haze, np.interp(draw, share, cosines, right=1), root - 1 / root)[:, None]
        side = np.cross(way, random.normal(size=way.shape))
        side /= np.linalg.norm(side, axis=1, keepdims=True)
        way = way * turn + side * np.sqrt(np.maximum(1 - turn**2, 0))
    return seen / (4 * np.cos(view) * photons)


def main():
    runs = [
        sixs.run(WAVELENGTH, (SUN, VIEW, a), aerosol_type=KIND, aod550=AOD550) for a in AZIMUTHS
    ]
    depths = runs[0].numbers("optical depth total")[:2]
    aerosol = scattering._optics(KIND, WAVELENGTH)
    solved = doubling.Solver(aerosol, np.array([VIEW, SUN]), AZIMUTHS).solve(*depths)
    turn = np.cos(np.radians(scattering_angle(np.array(SUN), np.array(VIEW), AZIMUTHS)))
    phase = np.interp(turn, aerosol.cosines, aerosol.matrix[0])
    truth = monte_carlo(aerosol, *depths)
    for name, path in (
        ("ours", solved.smooth[1, 0] + solved.single[1, 0] * phase),
        ("6S", [run.numbers("apparent reflectance")[0] for run in runs]),
    ):
        print(f"{name}, percent from the Monte Carlo:", np.round(100 * (path / truth - 1), 1))
