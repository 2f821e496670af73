"""Draws the manual's figures into ``docs``."""

import contextlib
import re
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import xr_albedo
from tests import measured, measured_ground
from tests.made_up import clear
from tests.products import drifting

DOCS = Path(__file__).parents[2] / "docs"


def _save(figure, name):
    figure.savefig(DOCS / name, dpi=100)
    print("wrote", name)


def chain():
    dates = [f"1986-06-{day:02}T14:00" for day in range(2, 30, 3)]
    counts = [xr_albedo.datasets.avhrr_pass(x, seed=k, counts=True) for k, x in enumerate(dates)]
    bands = {"red": "counts_red", "nir": "counts_nir"}
    passes = [x.albedo.standardize(bands, calibration="noaa9-prelaunch") for x in counts]
    result = passes[0].albedo.surface()
    month = xr_albedo.record(passes, 0.1, bounds=(-7, 50, 3, 56), progress=False).isel(time=0)
    panels = {
        "1. Counts, near-infrared": (counts[0].counts_nir, 500),
        "2. Reflectance above the atmosphere": (passes[0].toa_reflectance_nir, 0.6),
        "3. Reflectance of the clear ground": (result.surface_reflectance_nir, 0.6),
        "4. Broadband albedo of one pass": (result.surface_albedo, 0.3),
        "5. The record: June's daily mean": (month.daily_mean_albedo, 0.3),
        "6. The passes that were clear": (month.surface_albedo_count, len(dates)),
    }
    figure, axes = plt.subplots(2, 3, figsize=(10, 5.4), layout="constrained")
    for ax, (title, (image, top)) in zip(axes.flat, panels.items(), strict=True):
        drawn = ax.pcolormesh(image.longitude, image.latitude, image, vmin=0, vmax=top)
        ax.set(xlim=(-7, 3), ylim=(50, 56), xticks=[], yticks=[], facecolor="0.8")
        ax.set_title(title, fontsize="medium")
        figure.colorbar(drawn, ax=ax, shrink=0.8)
    _save(figure, "chain.png")


def comparisons():
    g, looks = measured_ground, measured.greenland_looks()
    ice, towers = clear(looks, response=measured.boxes(measured.OLCI)), g.towers_under_seviri()
    others = g.other_cells()
    cells = {"East Africa, Meteosat-7": g.africa_cells()}
    cells |= {k[0].upper() + k[1:]: x for k, x in others.items() if k.endswith("Meteosat-9")}
    panels = {name: (x.theirs, x.ours, "MCD43C3") for name, x in cells.items()}
    panels["Europe, SEVIRI at 08:30"] = towers.tower_albedo, towers.ours, "towers"
    panels["Greenland, OLCI"] = looks.tower_albedo, ice.surface_albedo, "towers"
    figure, axes = plt.subplots(2, 3, figsize=(10, 6.6), layout="constrained")
    for ax, (title, (theirs, ours, name)) in zip(axes.flat, panels.items(), strict=True):
        x, y = (np.ravel(values) for values in xr.broadcast(*map(xr.DataArray, (theirs, ours))))
        few, top = np.isfinite(x + y).sum() < 200, 1.05 * np.nanmax(np.maximum(x, y))
        ax.scatter(x, y, s=16 if few else 5, alpha=0.8 if few else 0.3, linewidths=0)
        ax.axline((0, 0), slope=1, color="0.3", linewidth=0.8)
        ax.set(xlim=(0, top), ylim=(0, top), aspect=1, xlabel=name, ylabel="our albedo")
        ax.set_title(title, fontsize="medium")
    _save(figure, "comparisons.png")


def drift():
    before, name = drifting.record(), "white_sky_albedo"
    after, grounds = before.albedo.homogenize(), drifting.truth().ground.values.tolist()
    figure, axes = plt.subplots(2, 2, figsize=(10, 5.6), layout="constrained", sharex=True)
    years = before.time.dt.year
    axes[0, 0].plot(years, before.local_solar_time.mean(["latitude", "longitude"]), "k.-")
    axes[0, 0].set(title="When the satellites looked", ylabel="local solar time (h)")
    titles = {"desert": "Desert that never changes", "snow": "Snow that never changes"}
    titles["darkening"] = "Ground that loses 4 % a decade"
    for ax, (ground, title) in zip(axes.flat[1:], titles.items(), strict=True):
        row = {"latitude": grounds.index(ground)}
        for label, albedo, style in (
            ("the truth", drifting.true(name)[row], "k-"),
            ("record()", before[name][row].mean("longitude"), "C1.-"),
            ("homogenize()", after[name][row].mean("longitude"), "C0.-"),
        ):
            ax.plot(years, 100 * (albedo / albedo.mean() - 1), style, label=label)
        ax.set(title=title, ylabel="from the mean (%)")
    axes[1, 1].legend()
    _save(figure, "drift.png")


def sahara():
    """Run the README's example."""
    example = re.search(r"```python\n(.*?)```", (DOCS.parent / "README.md").read_text(), re.DOTALL)
    with contextlib.chdir(DOCS):
        exec(example[1], {})


def main():
    sahara()
    chain()
    comparisons()
    drift()
