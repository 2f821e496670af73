"""Stores small results and tables, and lists the public names, with the installed release.

Run it once, at a release: ``python tests/released/record.py tests/released/<version>``.
"""

import argparse
import inspect
import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import xr_albedo
from xr_albedo import _cli

BOX = ([0.60, 0.62, 0.67, 0.69], [0, 1, 1, 0])
NAMES = (
    "prior",
    "seviri",
    "lambertian",
    "weights",
    "response",
    "koepke",
    "saunders",
    "brdf",
    "overhead",
    "grid",
    "composite",
    "planetary",
)
AIR = {"aod550": 0.2, "ozone": 320, "water_vapour": 15, "surface_pressure": 980}


def scene():
    """Return eight looks at crops, sand, snow and sea."""
    random, shape = np.random.default_rng(0), (8, 2, 4)
    spectra = {
        "red": [0.1, 0.35, 0.8, 0.05],
        "nir": [0.3, 0.42, 0.72, 0.025],
        "swir": [0.22, 0.5, 0.08, 0.01],
    }
    data = {
        f"toa_reflectance_{b}": x * random.uniform(0.97, 1.03, shape) for b, x in spectra.items()
    }
    angles = {"solar_zenith": (25, 58), "sensor_zenith": (0, 45), "relative_azimuth": (0, 110)}
    data |= {name: random.uniform(*span, shape) for name, span in angles.items()}
    coords = {
        "time": pd.date_range("1986-06-27 14:00", periods=8, unit="us"),  # in any pandas
        "latitude": [0.25, 0.75],
        "longitude": 0.25 + 0.5 * np.arange(4),
    }
    return xr.Dataset({k: (list(coords), x.astype("f4")) for k, x in data.items()}, coords)


def results():
    """Return results by name. Every choice that a later default might change is stated."""
    seviri = scene().assign_attrs(platform="Meteosat-9")
    avhrr = seviri.drop_vars("toa_reflectance_swir").assign_attrs(platform="NOAA-9")
    stated = {"cloud_mask": False, "aerosol_type": "continental", "climatology": False, **AIR}
    stated["broadband"] = "liang"
    full = {"uncertainty": True, "black_and_white_sky": True, **stated}
    prior = avhrr.albedo.surface(anisotropy="prior", **full)
    full["errors"] = {"calibration": 0.03}
    fitted = stated | {"broadband": "fitted"}
    weights = {"red": (0.1, 0.03, 0.02), "nir": (0.3, 0.2, 0.01)}
    return {
        "prior": prior,
        "seviri": seviri.albedo.surface(
            anisotropy="prior", **full | {"aerosol_type": "desert", "broadband": "lsa_saf"}
        ),
        "lambertian": avhrr.albedo.surface(anisotropy="lambertian", **stated),
        "weights": avhrr.albedo.surface(anisotropy=weights, **fitted),
        "response": avhrr.albedo.surface(anisotropy="lambertian", response={"red": BOX}, **fitted),
        "koepke": avhrr.albedo.surface("koepke", **stated),
        "saunders": avhrr.albedo.surface("saunders", **stated | {"broadband": "auto"}),
        "brdf": prior.albedo.brdf(window="8D", skip="suspect_input"),
        "overhead": prior.albedo.overhead_sun(),
        "grid": prior.albedo.to_grid(0.5, bounds=(0, 0, 2, 1)),
        "composite": prior.albedo.composite("MS"),
        "planetary": avhrr.albedo.planetary("land", "zenith"),
    }


def a_record(ds, output):
    """Make a record of a scene, or add the scene to it."""
    stated = {"cloud_mask": False, "aerosol_type": "continental", "climatology": False, **AIR}
    ds = ds.assign_attrs(platform="Meteosat-9")
    return xr_albedo.record(ds, 0.5, bounds=(0, 0, 2, 1), output=output, progress=False, **stated)


def tables():
    """Return tables by name. The directional ones are thinned to a few nodes."""
    ds = xr.Dataset(attrs={"platform": "NOAA-9"})
    found = {name: ds.albedo.tables(name) for name in ("koepke", "saunders", "planetary")}
    whole = ds.albedo.tables("directional").isel(aerosol_type=[0])
    thinned = set(whole.dims) - {"wavelength", "aerosol_type"}
    found["directional"] = whole.isel({d: [0, whole.sizes[d] // 2, -1] for d in thinned})
    return {f"tables_{name}": table for name, table in found.items()}


def through(table):
    """Return the scene's albedo by a table."""
    ds = scene().drop_vars("toa_reflectance_swir").assign_attrs(platform="NOAA-9")
    if table.attrs["method"] == "planetary":
        return ds.albedo.planetary("land", "zenith", tables=table).planetary_albedo
    stated = {"cloud_mask": False, "anisotropy": "lambertian", "climatology": False, **AIR}
    published = "auto" if table.attrs["method"] == "saunders" else "liang"
    return ds.albedo.surface(tables=table, broadband=published, **stated).surface_albedo


def _arguments(function):
    return {
        p.name: p.kind.name.lower() + " required" * (p.default is p.empty and p.name != "options")
        for p in inspect.signature(function).parameters.values()
    }


def interface():
    """Return the public names, their arguments, the command's options and the flags."""
    callables = {
        f"{module.__name__}.{name}": getattr(module, name)
        for module in (xr_albedo.physics, xr_albedo.datasets)
        for name in module.__all__
    }
    members = inspect.getmembers(xr_albedo.AlbedoAccessor)
    callables |= {f"albedo.{name}": method for name, method in members if name[0] != "_"}
    functions = inspect.getmembers(xr_albedo, inspect.isfunction)
    callables |= {f"xr_albedo.{name}": function for name, function in functions}
    commands = next(
        a.choices for a in _cli._parser()._actions if isinstance(a, argparse._SubParsersAction)
    )
    look = xr.Dataset({"toa_reflectance_red": 0.2, "solar_zenith": 30.0})
    flag = look.albedo.planetary("land").quality_flag
    return {
        "names": sorted(xr_albedo.__all__),
        "arguments": {name: _arguments(function) for name, function in callables.items()},
        "options": {
            name: {o: list(a.choices or ()) for a in parser._actions for o in a.option_strings}
            for name, parser in commands.items()
        },
        "flags": dict(zip(flag.flag_meanings.split(), flag.flag_masks.tolist(), strict=True)),
    }


def main(folder):
    folder.mkdir()
    stored = results() | tables()
    stored["through_tables"] = xr.Dataset(
        {name: through(table).variable for name, table in tables().items()}
    )
    for name, ds in stored.items():
        ds.to_netcdf(folder / f"{name}.nc")
    a_record(scene(), folder / "record.nc").close()
    a_record(scene(), store := folder / "record.zarr").close()
    shutil.make_archive(store, "zip", store)
    shutil.rmtree(store)
    (folder / "interface.json").write_text(json.dumps(interface(), indent=1) + "\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
