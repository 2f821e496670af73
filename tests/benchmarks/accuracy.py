"""The accuracy figures that come from the reference files and the real scenes."""

import numpy as np

from tests import measured, measured_ground, measured_towers, samples
from tests.benchmarks.skylight import white_sky_errors
from tests.made_up import clear
from tests.physics.test_clouds import polar_month
from tests.retrievals.test_pyranometer import surfrad_errors
from tests.retrievals.test_ratio import blocks, france, mapped
from tests.retrievals.test_saunders import resimulated
from tests.retrievals.test_uncertainty import share_within_one_sigma
from xr_albedo import datasets


def show(name, *values):
    print(f"{name}:", *(np.round(np.asarray(value, float), 4) for value in values))


def against_measurements():
    for name, found in {
        "Greenland": measured.greenland(),
        "sea": measured.sea(),
        "Libya-4": measured.libya(),
        "Libya-4, Lambertian": measured.libya(anisotropy="lambertian"),
        "MCD43": measured.against_mcd43(),
    }.items():
        print(f"{name}:", {key: round(float(value), 4) for key, value in found.items()})
    show("Gobabeb, ours and Sen2Cor: no air given, measured air", *map(measured.gobabeb, (0, 1)))
    show("ridges, without and with terrain", measured.ridges(), measured.ridges(terrain=True))


def against_modis_and_stations():
    g, africa = measured_ground, measured_ground.africa_cells()
    cells = {"East Africa": africa, "the Congo": africa.sel(g.CONGO), **g.other_cells()}
    for name, found in {
        **{f"MCD43C3, {name}": g.scores(own) for name, own in cells.items()},
        "Desert Rock": g.desert_rock(),
        "MCD43, within one sigma": g.modis_within_sigma(),
        "ponded ice, by the share of ponds": g.ponded_ice(anisotropy="lambertian"),
    }.items():
        print(f"{name}:", {key: round(float(value), 4) for key, value in found.items()})
    for name in ("the Sahara, Meteosat-8", "the Sahara, Meteosat-9"):
        show(f"{name}: slope, free of noise, and in the middle", g.sahara_contrast(cells[name]))
    towers = g.towers_under_seviri()
    error = towers.ours - towers.tower_albedo
    within = (abs(error) <= towers.sigma).mean()
    show("towers under SEVIRI: bias, RMS, within sigma", error.mean(), samples.rms(error), within)
    show("Europe, HRV and three bands", g.hrv_and_three_bands())
    show("GOES, cloud and clear sky trusted", g.goes_screening(), g.goes_screening(g.THERMAL))
    show("the same, one observation at a time", g.goes_screening(as_a_series=False))
    show("darkening of snow seen: one observation, a fit", *g.darkening_seen())


def against_towers_and_spectra():
    t = measured_towers
    for platform, bands in (
        ("Meteosat-7", "wide"),
        ("Meteosat-9", "wide"),
        ("NOAA-14", "red nir"),
        ("Meteosat-9", "red nir swir"),
    ):
        errors = t.bare_ice(platform, bands.split())
        show(f"bare ice, {platform} {bands}: bias and RMS", errors.mean(), samples.rms(errors))
    looks = t.under_modis()
    show(
        "towers under MODIS: count, bias, RMS",
        len(looks),
        looks.error.mean(),
        samples.rms(looks.error),
    )
    print(looks.groupby("cover").error.mean().round(4).to_dict())
    for bands in (("red", "nir"), ("red", "nir", "swir")):
        errors = t.forests_in_summer(bands)
        show(f"forests, {bands}: count, bias, RMS", errors.size, errors.mean(), samples.rms(errors))
    print(t.radcalnet().round(4))
    show("Camp Century: what overcast adds", t.overcast_at_camp_century())


def against_6s():
    for method in ("directional", "koepke", "saunders"):
        rows = samples.lambertian_errors(method)
        sets = {
            "usual": rows[rows.usual],
            "usual, aod550 to 0.25": rows[rows.usual & (rows.aod550 <= 0.25)],
            "all": rows,
        }
        for name, part in sets.items():
            print(
                f"{method}, {name}:",
                part.groupby("band").error.agg(samples.rms).round(4).to_dict(),
                f"together {samples.rms(part.error):.4f}",
            )
    print("brdf(), white-sky:", white_sky_errors())
    for shape in ("lambertian", "prior"):
        errors = [measured.forest_one_look(band, anisotropy=shape) for band in ("red", "nir")]
        show(f"one look, {shape}, white-sky, red and nir", errors)


def real_scenes():
    show(
        "Botswana scatter, lambertian and prior",
        *map(measured.botswana_scatter, ("lambertian", "prior")),
    )
    ds = samples.dataset("meteosat/france_hrv_20200401.nc").sel(
        time=slice(None, "2020-04-01T16:30")
    )
    flat, shaped = (
        clear(ds, aod550=0.12, water_vapour="7 mm", anisotropy=name, black_and_white_sky=True)
        for name in ("lambertian", "prior")
    )
    land = (ds.latitude < 49.2) & (flat.surface_reflectance_wide.min("time") > 0.1)
    show(
        "France, median reflectance at noon", flat.surface_reflectance_wide[0].where(land).median()
    )
    for name, albedo in (
        ("lambertian", flat.surface_albedo),
        ("blue-sky", shaped.surface_albedo),
        ("white-sky", shaped.white_sky_albedo),
    ):
        course = albedo.where(land).median(["y", "x"])
        show(
            f"France 12:00 to 16:30, {name}: first, last, range, deviation",
            course[0],
            course[-1],
            np.ptp(course.values),
            course.std(),
        )
    show("France ratio(): shares of land and overcast, correlation, slope", *france())
    strip = clear(
        samples.sahara().isel(y=slice(7888, 8352)), aod550=0.15, water_vapour=15
    ).compute()
    show(
        "Sahara, median reflectance",
        strip.surface_reflectance_wide.where(
            (strip.longitude > 0) & (strip.longitude < 28)
        ).median(),
    )
    for name, share in measured.cloud_shares(measured.cloudy_scenes()).items():
        show(name, share)
    found, truth = polar_month()
    show(
        "a simulated polar month: share filled, worst error",
        found.notnull().mean(),
        abs(found - truth).max(),
    )
    plateau = samples.dataset("avhrr/metop_a_clusters.nc").query(cluster="latitude < -70")
    show(
        "Antarctica, with the maps and without",
        *(clear(plateau, climatology=maps).surface_albedo.median() for maps in (True, False)),
    )
    print("SURFRAD:", surfrad_errors())


def simulated():
    show("Monte Carlo, within one sigma", share_within_one_sigma())
    island = datasets.avhrr_pass()
    for made, read in (
        ("directional",) * 2,
        ("saunders",) * 2,
        ("directional", "saunders"),
        ("directional", "koepke"),
    ):
        found = [
            resimulated(island, made, aod)
            .albedo.surface(read, aod550="scene", water_vapour="scene")
            .aod550
            - aod
            for aod in (0.1, 0.2, 0.4)
        ]
        show(f"error in aod550 of 0.1, 0.2 and 0.4, made by {made}, read by {read}", found)
    maritime = island.albedo.simulate(aod550=0.2, aerosol_type="maritime").drop_vars("aod550")
    show(
        "the same for 0.2 of maritime aerosol, read as continental",
        maritime.albedo.surface(aod550="scene", aerosol_type="continental").aod550 - 0.2,
    )
    for season in ("dry", "wet"):
        day = datasets.sahel_day(season)
        errors = [
            mapped(day, same_sun=same).surface_albedo.values - blocks(day).values
            for same in (False, True)
        ]
        show(
            f"ratio(), {season} Sahel: RMS and worst, then with same_sun",
            *([samples.rms(e), abs(e).max()] for e in errors),
        )


def main():
    against_measurements()
    against_modis_and_stations()
    against_towers_and_spectra()
    against_6s()
    real_scenes()
    simulated()
