"""Derives ``ISOTROPIC_SKY`` from 6S runs over random surfaces, and tests brdf() on others."""

import numpy as np
import pandas as pd

from tests import samples
from tests.made_up import black_sky, kernels
from xr_albedo._physics.surfaces import albedo, ross_li
from xr_albedo._tables import skylight, spectra
from xr_albedo._tables.generator import sixs


def draw(seed, sites):
    """Return 6S's looks at random kernel weights, in the layout of the reference file."""
    random, rows = np.random.default_rng(seed), []
    for site in range(sites):
        red = np.exp(random.uniform(np.log(0.02), np.log(0.35)))
        sizes = {"red": red, "nir": random.uniform(max(red, 0.15), 0.5)}
        weights = {
            b: (x, x * random.uniform(0, 1.2), x * random.uniform(0, 0.22))
            for b, x in sizes.items()
        }
        noon = random.uniform(25, 58)
        for look in range(10):
            angles = noon + random.uniform(-8, 8), random.uniform(0, 62), random.uniform(0, 180)
            air = random.uniform(0.03, 0.5), random.uniform(230, 450), random.uniform(3, 55)
            for band, surface in weights.items():
                out = sixs.run(
                    samples.response("NOAA-9", band), angles, aerosol_type="continental",
                    aod550=air[0], gases=(air[2], air[1]), surface=surface,
                )  # fmt: skip
                rows.append(
                    (
                        band,
                        site,
                        look,
                        *angles,
                        *air,
                        1013,
                        *surface,
                        out.numbers("apparent reflectance")[0],
                    )
                )
    return pd.DataFrame(
        rows,
        columns=[
            "band",
            "site",
            "look",
            *samples.STATE,
            "f_iso",
            "f_vol",
            "f_geo",
            "toa_reflectance",
        ],
    )


def even_sky(cases):
    """Return the misfit of the seen reflectance, by the share of skylight taken as even."""
    cases = cases.assign(platform="NOAA-9", aerosol_type="continental", surface_reflectance=0.0)
    cases, misfits = samples.retrieval_errors(cases, "directional"), {}
    for band, rows in cases.groupby("band"):
        sun, view, azimuth, aod, _, _, pressure = rows[samples.STATE].to_numpy().T
        weights = rows[["f_vol", "f_geo"]].to_numpy().T
        light = spectra.shipped("NOAA-9", band).weight.values[None]
        table = skylight.diffuse_fraction(light, "continental")
        paths = np.array([table.at(z, aod, pressure)[0] for z in (sun, view)])
        white = np.array(ross_li.WHITE_SKY[:2])[:, None]
        parts = (
            kernels(sun, view, azimuth)[:2],
            np.array(black_sky(sun)[:2]),
            np.array(black_sky(view)[:2]),
            white,
        )
        for share in np.arange(0, 1.21, 0.1).round(1):
            seen = albedo.under_skylight(*parts, *paths * share / albedo.ISOTROPIC_SKY)
            misfits.setdefault(float(share), []).extend(
                (rows.f_iso + (weights * seen).sum(0)) / rows.error - 1
            )
    return {share: round(samples.rms(misfit), 4) for share, misfit in misfits.items()}


def white_sky_errors(cases=None):
    looks, truth = samples.multi_angle(cases)
    fit = looks.albedo.surface(cloud_mask=False).albedo.brdf("look")
    return {
        b: round(samples.rms(fit[f"white_sky_albedo_{b}"] - truth.sel(band=b)), 4)
        for b in ("red", "nir")
    }


def main():
    print("relative RMS misfit by ISOTROPIC_SKY:", even_sky(draw(seed=0, sites=12)))
    print("white-sky RMSE on 30 random surfaces:", white_sky_errors(draw(seed=1, sites=30)))
