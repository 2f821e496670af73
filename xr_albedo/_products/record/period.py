"""One period of a record, from its looks: by a fit where they allow it, else by the prior."""

import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from pathlib import Path

import dask
import numpy as np
import xarray as xr

from xr_albedo._definitions import flags
from xr_albedo._definitions import variables as v
from xr_albedo._definitions.flags import Flag
from xr_albedo._engine.chunks.blocks import Arrays, pixelwise
from xr_albedo._io.files import packing
from xr_albedo._io.metadata import labels, layout
from xr_albedo._io.metadata.periods import Windows
from xr_albedo._physics.geometry import cosine_of
from xr_albedo._products.record import observations as stored
from xr_albedo._products.record.job import Job, Period
from xr_albedo._products.record.observations import Look

ROUTES = ("none", "prior", "brdf_fit")
_FEWEST = 7  # looks in a fit, as MODIS's product asks
# A fit takes a cell as one surface that stays as it is: it has little water, and steady snow.
_MOST_WATER, _MOST_MELT = 0.02, 0.05
_TILE, _STRIP = {"time": 8, "cell": 1 << 14}, 1 << 17
_ALBEDO, _BLACK, _WHITE = "surface_albedo", "black_sky_albedo", "white_sky_albedo"
_ERRORS = ("_uncertainty", "_day_to_day_uncertainty")
_PLAIN = (_ALBEDO, _BLACK, _WHITE, "snow_fraction", "water_fraction")
_PRODUCTS = ("sunlight", "lit", *(f"lit{end}" for end in _ERRORS))
_PRODUCTS += ("air", "square", "snow_square", "pixels", "zenith")
_OF_A_FIT = (*v.ANGLES, "aod550", v.VOLCANIC, "surface_pressure", "wind_speed", "snow_fraction")


def _ground(x: Arrays) -> Arrays:
    """Return the products whose means are wanted."""
    sun = cosine_of(x["solar_zenith"])
    return {
        "sunlight": sun,
        **{f"lit{end}": x[_ALBEDO + end] * sun for end in ("", *_ERRORS)},
        "air": x[_ALBEDO + _ERRORS[1]],  # as large as the part that no mean shrinks
        "square": x[_ALBEDO] ** 2,
        "snow_square": x["snow_fraction"] ** 2,
        "pixels": x[f"{_ALBEDO}_count"],
        "zenith": x["solar_zenith"],
    }


def _sky(x: Arrays) -> Arrays:
    judged = np.where(x["cloud_fraction_count"] > 0, x["cloud_fraction_count"], np.nan)
    return {"cloudy": x["cloud_fraction"] * judged, "judged": judged}


def _terms(
    folder: Path, looks: Sequence[Look], derive: Callable[[Arrays], Arrays], at: Arrays
) -> Arrays:
    """Return some looks at some cells."""
    columns = stored.Columns(folder, [looks[k] for k in at["look"].flat], at["cell"].ravel())
    columns.update(derive(columns))
    return columns


def _cube(
    job: Job,
    looks: Sequence[Look],
    folder: Path,
    cells: slice,
    names: Sequence[str],
    derive: Callable[[Arrays], Arrays] = dict,
) -> xr.Dataset:
    """Return some columns along ``time`` and ``cell``, lazily and in small tiles.

    Each reduction has a cube of its own: dask would keep all that two of them shared.
    """
    whole = job.target.coords.variables["latitude"].set_dims(job.target.sizes).values
    latitude = whole.flat[cells]
    at = {
        "look": xr.Variable("time", np.arange(len(looks))),
        "cell": xr.Variable("cell", np.arange(cells.start, cells.stop)),
    }
    at = {name: x.chunk({x.dims[0]: _TILE[str(x.dims[0])]}) for name, x in at.items()}
    files = [{"file": look["file"], "columns": look["columns"]} for look in looks]
    function = partial(_terms, folder, files, derive)
    outputs = {name: "i4" if name == "quality_flag" else "f4" for name in names}
    coords = {name: ("time", [look[name] for look in looks]) for name in labels.NAMES}
    coords["time"] = "time", np.array([look["time"] for look in looks], "M8[ns]")  # type: ignore[assignment]
    return xr.Dataset(pixelwise(function, at, outputs), coords | {"latitude": ("cell", latitude)})


def _fits(job: Job, looks: Sequence[Look], folder: Path, cells: slice) -> list[xr.Dataset]:
    """Return a fit for each set of bands."""
    found = []
    for bands, members in itertools.groupby(looks, lambda look: look["bands"]):
        run, names = list(members), [*(v.SURFACE + band for band in bands), *_OF_A_FIT]
        own = _cube(job, run, folder, cells, [*names, "quality_flag"])
        for band in bands:
            weights = {tuple(look["weights"][band]) for look in run}
            if len(weights) == 1 and (weight := weights.pop()):
                own[v.SURFACE + band] = own[v.SURFACE + band].assign_attrs(spectral_weight=weight)
        fit = own.assign_attrs(method=run[0]["method"]).albedo.brdf(
            solar_zenith="noon", broadband=job.options.get("broadband", "auto"), skip=job.skip
        )
        kept = [name + end for name in (_BLACK, _WHITE) for end in ("", _ERRORS[0])]
        kept += [f"{sky}_{band}" for sky in (_BLACK, _WHITE) for band in bands if job.bands]
        found.append(fit[[*kept, "solar_zenith", "look_count", "quality_flag"]])
    return found


def _mean_fit(fits: list[xr.Dataset], sound: bool) -> xr.Dataset:
    """Return the mean of the fits, or of the `sound` ones, by their numbers of looks."""
    stack = xr.concat([fit.reset_coords(drop=True) for fit in fits], "sensor")
    looks = stack.look_count.where(stack[_WHITE].notnull(), 0)
    if sound:
        poor = flags.has(stack.quality_flag.values, Flag.POOR_FIT | Flag.OUT_OF_RANGE)
        looks = looks.where((looks >= _FEWEST) & ~poor, 0)
    return stack.weighted(looks).mean("sensor").assign(look_count=looks.sum("sensor"))


def _choose(
    job: Job, mean: xr.Dataset, sky: xr.Dataset, fits: list[xr.Dataset]
) -> dict[str, xr.DataArray]:
    count, shape = mean[f"{_ALBEDO}_count"], job.options.get("anisotropy")
    named = shape if isinstance(shape, str) else "prior" if shape is None else "given"
    fit, rough = _mean_fit(fits, sound=True), _mean_fit(fits, sound=False)
    melt = (mean.snow_square - mean.snow_fraction**2).fillna(0) > _MOST_MELT**2
    fitted = (
        (fit.look_count > 0) & (mean.water_fraction <= _MOST_WATER) & ~melt & (named == "prior")
    )
    blue, blue_error = mean.lit / mean.sunlight, mean.lit_uncertainty / mean.sunlight
    # With few looks a fit has the prior's shape, which gives the step from white sky to noon.
    to_noon = (rough[_BLACK] - rough[_WHITE]).fillna(mean[_BLACK] - mean[_WHITE]) * (
        named != "lambertian"
    )
    prior = {_ALBEDO: blue, _BLACK: mean[_WHITE] + to_noon, _WHITE: mean[_WHITE]}
    ours = {_ALBEDO: blue * fit[_WHITE] / mean[_WHITE], _BLACK: fit[_BLACK], _WHITE: fit[_WHITE]}
    air = mean.air**2 + (mean.lit_day_to_day_uncertainty / mean.sunlight) ** 2
    # The looks are a sample of a period in which the ground may change.
    sampling = (mean.square - mean[_ALBEDO] ** 2).clip(0) / (count - 1).clip(1)
    found = {}
    for name in prior:
        of_fit = fit[(_BLACK if name == _BLACK else _WHITE) + _ERRORS[0]] ** 2 + air
        found[name] = ours[name].where(fitted, prior[name])
        found[name + _ERRORS[0]] = np.sqrt(of_fit.where(fitted, blue_error**2) + sampling)
    beyond = np.any([(found[name] < 0) | (found[name] > 1) for name in prior], 0)
    for band in v.bands(mean, v.SURFACE):
        found[v.SURFACE + band] = mean[v.SURFACE + band]
        found |= {f"{sky}_{band}": fit[f"{sky}_{band}"].where(fitted) for sky in (_BLACK, _WHITE)}
    return found | {
        "solar_zenith": fit.solar_zenith.where(fitted, rough.solar_zenith.fillna(mean.zenith)),
        "snow_fraction": mean.snow_fraction,
        "water_fraction": mean.water_fraction,
        "cloud_fraction": sky.cloudy / sky.judged,
        f"{_ALBEDO}_count": count,
        "look_count": fit.look_count.where(fitted, 0).astype(np.int32),
        "pixel_count": (mean.pixels * count).fillna(0).round().astype(np.int32),
        "route": ((count > 0).astype(np.int8) + fitted).astype(np.int8),
        "quality_flag": mean.quality_flag | flags.where(beyond, Flag.OUT_OF_RANGE),
    }


def strips(job: Job) -> list[slice]:
    """Return runs of cells, each of which fits in a small worker."""
    size = math.prod(job.target.sizes.values())
    return [slice(first, min(first + _STRIP, size)) for first in range(0, size, _STRIP)]


def reduce(job: Job, looks: Sequence[Look], folder: Path, cells: slice) -> Arrays:
    """Return a period's variables in some cells, computed."""
    cube = partial(_cube, job, looks, folder, cells)
    bands = sorted({v.SURFACE + band for look in looks for band in look["bands"] if job.bands})
    ground = cube([*_PLAIN, *_PRODUCTS, *bands, "quality_flag"], _ground)
    sky = cube(["judged", "cloudy"], _sky).albedo.composite(variable="judged")
    mean = ground.albedo.composite(skip=job.skip)
    mean, sky, *fits = dask.compute(mean, sky, *_fits(job, looks, folder, cells))
    with np.errstate(all="ignore"):
        return {k: packing.rounded(k, x.values) for k, x in _choose(job, mean, sky, fits).items()}


def joined(job: Job, period: Period, looks: Sequence[Look], parts: Iterable[Arrays]) -> xr.Dataset:
    """Return a period's part of the record, from what `reduce` gives for each of `strips`."""
    sizes, values = {"time": 1, **job.target.sizes}, dict[str, xr.Variable]()
    for part, cells in zip(parts, strips(job), strict=True):
        for name, x in part.items():
            if name not in values:
                values[name] = xr.Variable(tuple(sizes), np.empty([*sizes.values()], x.dtype))
            values[name].values.reshape(-1)[cells] = x
    when = Windows(
        "time", [], np.array([period.label], "M8[ns]"), period.ends[None].astype("M8[ns]")
    )
    named = ", ".join(sorted({look["platform"] for look in looks}))
    platform = labels.coordinate("platform", xr.Variable("time", [named]))
    coords = job.target.coords.assign_coords({**when.coordinates(), "platform": platform})
    descriptions = {
        k: "\n".join(sorted({line for look in looks for line in look[k].splitlines()}))
        for k in stored.DESCRIPTIONS
    }
    ds = layout.labelled(values, coords, descriptions)
    for name in (_ALBEDO, _BLACK, _WHITE):
        weighted = " (weighted by sunlight)" * (name == _ALBEDO)
        ds[name].attrs["cell_methods"] = f"area: mean time: mean{weighted}"
        ds[name].attrs["ancillary_variables"] = f"{name}{_ERRORS[0]} route quality_flag"
    ds[_ALBEDO].attrs["long_name"] = "blue-sky albedo"
    ds[_BLACK].attrs["long_name"] = "black-sky albedo at local noon"
    ds["solar_zenith"].attrs["long_name"] = "solar zenith angle of the black-sky albedo"
    ds["look_count"].attrs["long_name"] = "number of looks in the fit"
    ds["route"].attrs |= {
        "flag_values": np.arange(len(ROUTES), dtype=np.int8),
        "flag_meanings": " ".join(ROUTES),
    }
    return ds
