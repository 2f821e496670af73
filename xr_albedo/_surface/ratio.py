"""``ratio()``: a regional map from the daily course of the signal (Pinty and Szejwach 1985)."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xr_albedo._atmosphere.correction import check_angles
from xr_albedo._core import flags, layout, platforms, results
from xr_albedo._core import variables as v
from xr_albedo._core.blocks import Arrays, block_sums, each, float_type, pixelwise
from xr_albedo._core.errors import check_choice, listed
from xr_albedo._core.flags import Flag
from xr_albedo._inputs import clouds, grids, producers
from xr_albedo._inputs.calibration import cosine_of
from xr_albedo._inputs.standardize import SIGNAL, Statement, standardize
from xr_albedo._surface import broadband, network
from xr_albedo._tables import spectra

_REFERENCE = (
    "Pinty and Szejwach (1985), A new technique for inferring surface albedo from satellite "
    "observations."
)
_SUMS = ("count", "total", "square", "cosine")
_MAPS = (
    "surface_albedo",
    "regression_correlation",
    "loop_misclosure",
    "reference_distance",
    "heterogeneity",
)
_COUNTS = ("look_count", "quality_flag")
_UNUSABLE = Flag.CLOUD | Flag.INVALID_INPUT | Flag.SPACE


def _usable(at: Arrays) -> Arrays:
    signal, zero = at["signal"].astype(float), np.zeros(())
    used = np.isfinite(signal) & (at["solar_zenith"] <= v.MAX_SOLAR_ZENITH)
    used = (
        used & (at.get("cloud_mask", zero) == 0) & ~flags.has(at.get("input_flag", zero), _UNUSABLE)
    )
    used = (
        used
        & ~(at.get("land_mask", zero + 1) < 0.5)
        & ~(at.get("sensor_zenith", zero) > v.MAX_SENSOR_ZENITH)
    )
    terms: tuple[Any, ...] = (1, signal, signal**2, cosine_of(at["solar_zenith"]))
    return {name: np.where(used, term, 0) for name, term in zip(_SUMS, terms, strict=True)}


def _placed(at: Arrays) -> Arrays:
    vector = np.nan_to_num(grids.unit_vectors(at["latitude"], at["longitude"]))
    return {
        **dict(zip("xyz", np.moveaxis(vector, -1, 0), strict=True)),
        "land": np.where(at.get("land_mask", np.ones(())) < 0.5, -1, 1),
    }


def _references(reference: Any) -> list[xr.Variable]:
    """Return the sites' latitude, longitude and albedo along ``station``."""
    if isinstance(reference, xr.Dataset) and {"surface_albedo", "latitude", "longitude"} <= set(
        reference.variables
    ):
        sites = reference if "station" in reference.dims else reference.expand_dims("station")
        albedo = sites.variables["surface_albedo"]
        # A doubtful look counts only where the station has no other.
        weight = each(
            lambda a, f: ~np.isnan(a) * np.where(flags.has(f, flags.DOUBTFUL), 1e-9, 1),
            albedo,
            results.flags_of(sites),
            dtype=float,
        )
        times = [dim for dim in albedo.dims if dim != "station"]
        mean = each(
            np.divide, (albedo.fillna(0) * weight).sum(times), weight.sum(times), dtype=float
        )
        return [*(sites.variables[k].set_dims(mean.sizes) for k in ("latitude", "longitude")), mean]
    try:
        rows = np.atleast_2d(np.array(reference, float))
    except (TypeError, ValueError):
        rows = np.empty((0, 0))
    if (
        rows.ndim != 2
        or rows.shape[1] != 3
        or not (
            (np.abs(rows[:, 0]) <= 90)
            & np.isfinite(rows[:, 1])
            & (rows[:, 2] > 0)
            & (rows[:, 2] <= 1)
        ).all()
    ):
        raise ValueError(
            f"reference={reference!r:.80} is not understood. Pass a list of (latitude, longitude, "
            "albedo) with the albedo as a fraction, or the result of pyranometer()."
        )
    return [xr.Variable("station", column) for column in rows.T]


@dataclass(frozen=True)
class _Solver:
    same_sun: bool
    conversion: np.ndarray | None  # the band's quadratic, if the references are broadband
    only_day: bool

    def _anchors(
        self, place: np.ndarray, latitude: np.ndarray, longitude: np.ndarray, albedo: np.ndarray
    ) -> np.ndarray:
        """Return each block's reference albedo, or NaN."""
        if self.conversion is not None:
            band = np.linspace(0, 1, 1001)
            albedo = np.interp(albedo, broadband.apply(self.conversion, band[:, None]), band)
        sums = np.zeros((2, place[..., 0].size))
        for k, site in enumerate(grids.unit_vectors(latitude, longitude)):
            km = np.nan_to_num(grids.kilometres(place, site), nan=np.inf)
            row, column = np.unravel_index(km.argmin(), km.shape)
            around = place[max(row - 1, 0) : row + 2, max(column - 1, 0) : column + 2]
            reach = np.nan_to_num(grids.kilometres(around, place[row, column])).max()
            if not km.min() <= max(0.75 * reach, 1):
                raise ValueError(
                    f"The reference at latitude {latitude[k]:g}, longitude {longitude[k]:g} is "
                    f"outside the scene: {km.min():.0f} km from the nearest block. Drop it, or "
                    "check that latitude comes first."
                )
            if albedo[k] > 0:
                sums[:, km.argmin()] += albedo[k], 1
        return sums[0] / sums[1]

    def __call__(self, *arrays: np.ndarray) -> tuple[np.ndarray, ...]:
        sums, (x, y, z, land), sites = arrays[:4], arrays[4:8], arrays[8:]
        with np.errstate(all="ignore"):
            place = np.stack([x, y, z], -1) / np.sqrt(x**2 + y**2 + z**2)[..., None]
            day = network.day_of(*(values.reshape(len(values), -1) for values in sums))
            anchors = self._anchors(place, *sites)
            found = dict(
                network.solve(
                    day, x.shape, place.reshape(-1, 3), anchors, land.ravel() < 0, self.same_sun
                )
            )
            if self.only_day:
                _check_day(day, anchors, found)
            if self.conversion is not None:
                found["surface_albedo"] = broadband.apply(
                    self.conversion, found["surface_albedo"][:, None]
                )
        return tuple(found[name].reshape(x.shape).astype(float) for name in (*_MAPS, *_COUNTS))


def _check_day(day: network.Day, anchors: np.ndarray, found: Arrays) -> None:
    """Explain a day that gives no map. One among several is only flagged."""
    swing = np.nan_to_num(np.fmax.reduce(day.cosine, 0) - np.fmin.reduce(day.cosine, 0)).max()
    if swing < network.LEAST_SWING:
        raise ValueError(
            f"The sun's cosine changes by at most {swing:.3f} over the usable slots, and the "
            f"slopes need {network.LEAST_SWING}. Use slots that span more of the daylight."
        )
    if np.isnan(found["surface_albedo"]).all():
        marks = (
            Flag(int(np.bitwise_or.reduce(found["quality_flag"][~np.isnan(anchors)], initial=0)))
            & ~Flag.DISCONNECTED
        )
        raise ValueError(
            f"No reference is usable ({str(marks.name or 'no albedo').lower()}). One needs an "
            f"albedo, and {network.FEWEST_SLOTS} slots free of cloud over land. Choose another "
            "site or day."
        )


def _signal(ds: xr.Dataset, band: str | None, signal: Hashable | None) -> tuple[xr.Dataset, str]:
    """Return the scene with its bands as they are, in any linear unit, and the band to use."""
    if signal is None and producers.recognise(ds) is producers.UNKNOWN:
        cubes = [
            name
            for name, x in ds.data_vars.items()
            if "count" in f"{name} {x.attrs.get('units')}" or "radiance" in str(name)
        ]
        if len(cubes) != 1:
            raise ValueError(
                f"No solar band was recognised among {listed(ds.data_vars)}. Name the counts or "
                "radiance with signal=."
            )
        signal = cubes[0]
    said = (
        Statement() if signal is None else Statement({band or "wide": signal}, cosine_applied=False)
    )
    scene = standardize(ds, said, raw=True)
    bands = v.bands(scene.data_vars, SIGNAL)
    return scene, check_choice("band", band or (bands[0] if len(bands) == 1 else "wide"), bands)


def _combined(days: dict[str, xr.Variable]) -> dict[str, xr.Variable]:
    """Return the mean over the days on which a block has a value."""
    good = days["surface_albedo"].notnull()
    count = good.sum("day")
    found = {}
    for name in _MAPS:
        known = good & days[name].notnull()
        found[name] = each(
            np.divide,
            days[name].where(known, 0).sum("day"),
            known.sum("day"),
            dtype=days[name].dtype,
        )
    found["look_count"] = days["look_count"].sum("day").astype(np.int32)
    marks = days["quality_flag"].where(good | (count == 0), 0)
    found["quality_flag"] = sum(
        ((marks & int(flag)).max("day") for flag in network.MARKS), xr.Variable((), np.int32(0))
    )
    return found | {
        "daily_albedo": days["surface_albedo"],
        "daily_quality_flag": days["quality_flag"],
    }


def _block_coordinates(
    scene: xr.Dataset, lengths: dict[Hashable, int], place: dict[str, xr.Variable]
) -> dict[Any, Any]:
    """Return the blocks' centres: along the scene's own axes, and as latitude and longitude."""
    coords: dict[Hashable, xr.Variable] = {}
    for name in ("latitude", "longitude"):
        centres = each(partial(grids.from_vector, name), *(place[k] for k in "xyz"))
        coords[name] = layout.relabelled(centres, v.attributes(name))
    for dim, length in lengths.items():
        if dim in scene.indexes and scene[dim].dtype.kind == "f":
            axis = scene.variables[dim]
            means = axis.to_base_variable().coarsen(
                {dim: length}, "mean", boundary="pad", keep_attrs=False
            )
            coords[dim] = layout.relabelled(means, axis.attrs)
    return coords | {
        name: scene.variables[name] for name in filter(None, [layout.grid_mapping(scene)])
    }


def ratio(
    ds: xr.Dataset,
    reference: Any,
    block: int,
    band: str | None,
    signal: Hashable | None,
    cloud_mask: Any,
    to_broadband: bool,
    gradient: float,
    same_sun: bool,
) -> xr.Dataset:
    """Spread the references' albedo over a grid of blocks."""
    sites = _references(reference)
    scene, band = _signal(ds, band, signal)
    like = scene.variables[SIGNAL + band]
    dims = layout.image_dims(scene, like)
    if set(like.dims) != {"time", *dims} or not dims or "latitude" not in scene:
        raise ValueError(
            "ratio() needs images along 'time', with latitude and longitude or a grid mapping. "
            f"The signal has the sizes {dict(like.sizes)}, and the coordinates are "
            f"{list(scene.coords)}."
        )
    if not isinstance(block, int | np.integer) or block < 1 or not 0 <= gradient < 1:
        raise ValueError(
            f"block={block!r} must be a count of pixels, and gradient={gradient!r} a fraction per "
            "100 km, such as 0.03."
        )
    check_angles(scene, ["solar_zenith"], "ratio()")
    results.check_series(scene, SIGNAL + band, "time", "ratio")
    slots, dates = results.windows(scene, "time", "1D")
    if (most := max(map(len, slots))) < network.FEWEST_SLOTS:
        raise ValueError(
            f"No day has more than {most} slots, and a slope needs {network.FEWEST_SLOTS}. Pass "
            "more images of one day."
        )
    held = [k for k, group in enumerate(slots) if len(group)]

    screened, screening, _ = clouds.screen(scene, cloud_mask, like, quiet=True)
    at = {
        name: scene.variables[name]
        for name in ("solar_zenith", "sensor_zenith", "land_mask")
        if name in scene
    }
    lengths = dict.fromkeys(dims, block)
    sums = pixelwise(_usable, {"signal": like, **at, **screened}, dict.fromkeys(_SUMS, float))
    ground = {
        k: scene.variables[k].isel(time=0, missing_dims="ignore")
        for k in ("latitude", "longitude", "land_mask")
        if k in scene
    }
    place = pixelwise(_placed, ground, dict.fromkeys((*"xyz", "land"), float), like=like)
    sums, place = ({k: block_sums(x, lengths) for k, x in group.items()} for group in (sums, place))
    conversion = None
    if to_broadband:
        platform = (platforms.names(platforms.variable(scene)) or [""])[0]
        weights = spectra.shipped(platform, band).weight.values[None]
        conversion = broadband.conversion("fitted", platform, (band,), weights).matrices[0]
    maps = [
        xr.apply_ufunc(
            _Solver(same_sun, conversion, len(held) == 1),
            *(x.isel(time=slots[k]) for x in sums.values()),
            *place.values(),
            *sites,
            input_core_dims=[("time", *dims)] * 4 + [dims] * 4 + [("station",)] * 3,
            output_core_dims=[dims] * len(_MAPS + _COUNTS),
            dask="parallelized",
            output_dtypes=[float] * len(_MAPS + _COUNTS),
            dask_gufunc_kwargs={"allow_rechunk": True},
            keep_attrs=False,
        )
        for k in held
    ]
    days = {
        name: xr.Variable.concat(parts, "day").astype(
            np.int32 if name in _COUNTS else float_type(like)
        )
        for name, parts in zip(_MAPS + _COUNTS, zip(*maps, strict=True), strict=True)
    }
    found = _combined(days) if len(held) > 1 else {name: x[0] for name, x in days.items()}
    excess = found["reference_distance"] * (gradient / 100)  # (6): found = true * (1 + excess)
    found["gradient_error"] = found["surface_albedo"] * excess / (1 + excess)

    coords = _block_coordinates(scene, lengths, place)
    stamps = dates.values[held]
    coords |= (
        {"day": ("day", stamps, {"long_name": "UTC day"})}
        if len(held) > 1
        else {"time": ((), stamps[0], v.attributes("time"))}
    )
    attrs = layout.provenance(
        scene,
        f"ratio(block={block})",
        "Surface albedo by the ratio technique",
        ["the surface is Lambertian, and the atmosphere the same over neighbouring blocks"],
        method="ratio",
        references=_REFERENCE,
        band=band,
        cloud_screening=f"each block's course through the day; mask: {screening.partition(':')[0]}",
        broadband="fitted by xr_albedo" if to_broadband else "none: in proportion to the band",
    )
    return layout.labelled(found, xr.Dataset(coords=coords), attrs)
