"""Fresh 6S runs: the whole range of the tables on every platform, and real spectra to broadband."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd

from tests import samples
from tests.made_up import clear
from tests.physics.test_broadband import KINDS
from tests.retrievals.test_aerosols import TYPES, errors_against_6s
from xr_albedo._definitions import platforms
from xr_albedo._tables.generator import sixs, surfaces


def _run(case, surface):
    out = sixs.run(
        samples.response(case["platform"], case["band"]),
        [case[name] for name in samples.STATE[:3]],
        aerosol_type=case["aerosol_type"],
        aod550=case["aod550"],
        gases=(case["water_vapour"], case["ozone"]),
        altitude_km=case["altitude_km"],
        surface=surface,
    )
    return case | {
        "surface_pressure": out.numbers("ground pressure")[0],
        "toa_reflectance": out.numbers("apparent reflectance")[0],
    }


def _cases(jobs):
    with ThreadPoolExecutor(2) as pool:
        return pd.DataFrame(pool.map(lambda job: _run(*job), jobs))


def whole_range():
    random, jobs = np.random.default_rng(2), []
    spans = {
        "solar_zenith": (0, 80),
        "sensor_zenith": (0, 75),
        "relative_azimuth": (0, 180),
        "aod550": (0, 1.5),
        "ozone": (100, 600),
        "water_vapour": (0.5, 80),
        "altitude_km": (0, 5.4),
        "surface_reflectance": (0, 0.9),
    }
    for platform, bands in platforms.BANDS.items():
        for band in bands:
            for kind in TYPES[:3]:
                case = {name: round(random.uniform(*span), 3) for name, span in spans.items()}
                jobs.append(
                    (
                        case | {"platform": platform, "band": band, "aerosol_type": kind},
                        case["surface_reflectance"],
                    )
                )
    rows = samples.retrieval_errors(_cases(jobs), "directional")
    for name, part in (("usual angles", rows[rows.usual]), ("all angles", rows)):
        print(
            f"{len(part)} cases, {name}:",
            part.groupby("band").error.agg(samples.rms).round(4).to_dict(),
            f"together {samples.rms(part.error):.4f}, worst {part.error.abs().max():.4f}",
        )


def broadband(each=8):
    random, unseen = np.random.default_rng(3), surfaces.draw(held_out=True)
    spectra = np.vstack([random.choice(unseen[kind], each, replace=False) for kind in KINDS])
    spans = {
        "solar_zenith": (20, 65),
        "sensor_zenith": (0, 55),
        "relative_azimuth": (0, 180),
        "aod550": (0.03, 0.4),
        "ozone": (250, 400),
        "water_vapour": (4, 45),
    }
    looks = [
        {"look": k, "aerosol_type": "continental", "altitude_km": 0}
        | {n: random.uniform(*s) for n, s in spans.items()}
        for k in range(len(spectra))
    ]
    jobs = [
        (
            look | {"platform": platform, "band": band},
            np.interp(samples.response(platform, band)[0], surfaces.WAVELENGTHS, spectrum),
        )
        for platform in ("NOAA-9", "Meteosat-7", "Meteosat-9")
        for band in platforms.BANDS[platform]
        for look, spectrum in zip(looks, spectra, strict=True)
    ]
    cases, truth = _cases(jobs), spectra @ samples.standard_daylight()
    sets = [
        ("NOAA-9", "red nir"),
        ("Meteosat-9", "red nir swir"),
        ("Meteosat-9", "red nir"),
        ("Meteosat-9", "wide"),
        ("Meteosat-7", "wide"),
    ]
    others = {sets[0]: ["liang"], sets[1]: ["lsa_saf"], sets[4]: [{"wide": 1}]}
    for platform, bands in sets:
        grid = cases[cases.platform == platform].set_index(["band", "look"]).to_xarray()
        ds = grid[samples.STATE].isel(band=0, drop=True).assign_attrs(platform=platform)
        ds = ds.assign(
            {
                f"toa_reflectance_{b}": grid.toa_reflectance.sel(band=b, drop=True)
                for b in bands.split()
            }
        )
        for choice in ("auto", *others.get((platform, bands), ())):
            errors = (
                clear(ds, anisotropy="lambertian", broadband=choice).surface_albedo.values - truth
            )
            by_kind = {
                kind: round(samples.rms(part), 3)
                for kind, part in zip(KINDS, errors.reshape(-1, each), strict=True)
            }
            print(f"{platform} {bands}, {choice}: {samples.rms(errors):.3f}", by_kind)


def smoke_and_volcanoes():
    for kind, most in (("smoke", 1), ("stratospheric", 0.2)):
        errors = errors_against_6s(kind, most, 45, seed=1)
        print(f"{kind} to {most}: RMS {samples.rms(errors):.4f}, worst {abs(errors).max():.4f}")


def main():
    smoke_and_volcanoes()
    whole_range()
    broadband()
