"""``ratio()``: a regional map from the daily course of the signal (Pinty and Szejwach 1985)."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xr_albedo._definitions import flags, platforms, quality
from xr_albedo._definitions import variables as v
from xr_albedo._definitions.errors import check_choice, check_number, listed
from xr_albedo._definitions.flags import Flag
from xr_albedo._engine.caching import cached
from xr_albedo._engine.chunks.blocks import Arrays, block_sums, each, float_type, pixelwise
from xr_albedo._io import producers
from xr_albedo._io.decoding.names import check_angles
from xr_albedo._io.metadata import labels, layout, periods, results
from xr_albedo._io.scenes.standardize import SIGNAL, Statement, standardize
from xr_albedo._io.spatial import grids
from xr_albedo._physics.geometry import cosine_of
from xr_albedo._physics.surfaces import broadband
from xr_albedo._physics.surfaces.land import LAND
from xr_albedo._retrievals.cloud_screening import screening
from xr_albedo._retrievals.pinty_szejwach import references, slopes
from xr_albedo._tables.sensor import Sensor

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
_MARKS = ("doubts", "reasons")
_UNUSABLE = flags.EXPLAINS | Flag.SUSPECT_INPUT


def _usable(at: Arrays) -> Arrays:
    signal, zero = at["signal"].astype(float), np.zeros(())
    marks = flags.bits(at.get("input_flag", zero)) | flags.combined(
        {
            Flag.NIGHT: at["solar_zenith"] > v.MAX_SOLAR_ZENITH,
            Flag.OBLIQUE_VIEW: at.get("sensor_zenith", zero) > v.MAX_SENSOR_ZENITH,
            Flag.CLOUD: at.get("cloud_mask", zero) > 0,
        }
    )
    used = np.isfinite(signal + at["solar_zenith"] + at.get("cloud_mask", zero))
    used = used & ~flags.has(marks, _UNUSABLE) & ~(at.get("land_mask", zero + 1) < 0.5)
    terms: tuple[Any, ...] = (1, signal, signal**2, cosine_of(at["solar_zenith"]))
    sums = {name: np.where(used, term, 0) for name, term in zip(_SUMS, terms, strict=True)}
    # The flags of the pixels that count are doubts, and those of the others are reasons.
    return sums | {"doubts": marks * used & int(flags.DOUBTFUL), "reasons": marks * ~used}


def _placed(at: Arrays) -> Arrays:
    vector = np.nan_to_num(grids.unit_vectors(at["latitude"], at["longitude"]))
    mask = at.get("land_mask", np.array(np.nan))
    return {
        **dict(zip("xyz", np.moveaxis(vector, -1, 0), strict=True)),
        "land": np.nan_to_num(np.where(mask < 0.5, -1, np.sign(mask))),
    }


@cached(64)
def _quadratic(platform: str, band: str) -> np.ndarray:
    return broadband.conversion(Sensor(platform, (band,)), "fitted", [LAND.conversion]).matrices[0]


@dataclass(frozen=True)
class _Solver:
    same_sun: bool
    band: str | None  # if the references are broadband
    only_day: bool

    def _anchors(
        self, place: np.ndarray, conversion: np.ndarray | None, sites: Sequence[np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return each block's reference albedo, or NaN, and that reference's doubts."""
        latitude, longitude, albedo, marks = sites
        if conversion is not None:
            band = np.linspace(0, 1, 1001)
            albedo = np.interp(albedo, broadband.quadratic(conversion, [band]), band)
        sums, doubts = np.zeros((2, place[..., 0].size)), np.zeros(place[..., 0].size, np.int32)
        for k, site in enumerate(grids.unit_vectors(latitude, longitude)):
            index, km, inside = grids.nearest(place, site)
            if not inside:
                raise ValueError(
                    f"The reference at latitude {latitude[k]:g}, longitude {longitude[k]:g} is "
                    f"outside the scene: {km:.0f} km from the nearest block. Drop it, or "
                    "check that latitude comes first."
                )
            if albedo[k] > 0:
                block = np.ravel_multi_index(index, place.shape[:2])
                sums[:, block] += albedo[k], 1
                doubts[block] |= marks[k]
        return sums[0] / sums[1], doubts

    def _conversion(self, slots: np.ndarray) -> np.ndarray | None:
        """Return the band's quadratic, as a mean over the platforms of a day's slots."""
        if self.band is None:
            return None
        names, counts = np.unique(slots, return_counts=True)
        matrices = [_quadratic(platforms.canonical(name), self.band) for name in names]
        return np.average(matrices, 0, counts)

    def __call__(self, platform: np.ndarray, *arrays: np.ndarray) -> tuple[np.ndarray, ...]:
        by_slot = [values.reshape(len(values), -1) for values in arrays[:6]]
        (x, y, z, land), conversion = arrays[6:10], self._conversion(platform)
        with np.errstate(all="ignore"):
            place = np.stack([x, y, z], -1) / np.sqrt(x**2 + y**2 + z**2)[..., None]
            day = slopes.day_of(*by_slot[:4])
            anchors, doubts = self._anchors(place, conversion, arrays[10:])
            known = slopes.Known(anchors, doubts, land.ravel(), *by_slot[4:])
            found = dict(slopes.solve(day, x.shape, place.reshape(-1, 3), known, self.same_sun))
            if self.only_day:
                _check_day(day, anchors, found)
            if conversion is not None:
                found["surface_albedo"] = broadband.quadratic(conversion, [found["surface_albedo"]])
        return tuple(found[name].reshape(x.shape).astype(float) for name in (*_MAPS, *_COUNTS))


def _check_day(day: slopes.Day, anchors: np.ndarray, found: Arrays) -> None:
    """Explain a day that gives no map. One among several is only flagged."""
    swing = np.nan_to_num(np.fmax.reduce(day.cosine, 0) - np.fmin.reduce(day.cosine, 0)).max()
    if swing < slopes.LEAST_SWING:
        raise ValueError(
            f"The sun's cosine changes by at most {swing:.3f} over the usable slots, and the "
            f"slopes need {slopes.LEAST_SWING}. Use slots that span more of the daylight."
        )
    if np.isnan(found["surface_albedo"]).all():
        found_there = np.bitwise_or.reduce(found["quality_flag"][~np.isnan(anchors)], initial=0)
        marks = Flag(int(found_there)) & ~Flag.DISCONNECTED
        raise ValueError(
            f"No reference is usable ({str(marks.name or 'no albedo').lower()}). One needs an "
            f"albedo, and {slopes.FEWEST_SLOTS} slots free of cloud over land. Choose another "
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
    statement = (
        Statement() if signal is None else Statement({band or "wide": signal}, cosine_applied=False)
    )
    scene = standardize(ds, statement, raw=True)
    bands = v.bands(scene.data_vars, SIGNAL)
    return scene, check_choice("band", band or (bands[0] if len(bands) == 1 else "wide"), bands)


def _combined(days: dict[str, xr.Variable]) -> dict[str, xr.Variable]:
    """Return the mean over the days on which a block has its best values."""
    maps = xr.Dataset({"flag": days["quality_flag"], **{name: days[name] for name in _MAPS}})
    found = quality.mean_of_best(maps, ["day"])
    return {name: found[name].astype(days[name].dtype) for name in _MAPS} | {
        "look_count": days["look_count"].sum("day").astype(np.int32),
        "quality_flag": found["flag"],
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


@dataclass(frozen=True)
class Options:
    """The arguments of ``ratio()``, but the references."""

    block: int
    band: str | None
    signal: Hashable | None
    cloud_mask: Any
    broadband: bool
    gradient: float
    same_sun: bool

    def __post_init__(self) -> None:
        if not isinstance(self.block, int | np.integer) or self.block < 1:
            raise ValueError(f"block={self.block!r} is no count of pixels. Pass one, such as 20.")
        check_number("gradient", self.gradient, 0, 0.999, "as a fraction per 100 km")


def ratio(ds: xr.Dataset, reference: Any, options: Options) -> xr.Dataset:
    """Spread the references' albedo over a grid of blocks."""
    sites = references.read(reference)
    scene, band = _signal(ds, options.band, options.signal)
    like = scene.variables[SIGNAL + band]
    dims = layout.image_dims(scene, like)
    if set(like.dims) != {"time", *dims} or not dims or "latitude" not in scene:
        raise ValueError(
            "ratio() needs images along 'time', with latitude and longitude or a grid mapping. "
            f"The signal has the sizes {dict(like.sizes)}, and the coordinates are "
            f"{list(scene.coords)}."
        )
    check_angles(scene, ["solar_zenith"], "ratio()")
    results.check_series(scene, SIGNAL + band, "time", "ratio")
    windows = periods.windows(scene, "time", "1D")
    slots = [
        group[np.argsort(scene.time.values[group], kind="stable")] for group in windows.members
    ]
    if (most := max(map(len, slots))) < slopes.FEWEST_SLOTS:
        raise ValueError(
            f"No day has more than {most} slots, and a slope needs {slopes.FEWEST_SLOTS}. Pass "
            "more images of one day."
        )
    held = [k for k, group in enumerate(slots) if len(group)]

    screened, how, _ = screening.screen(scene, options.cloud_mask, like)
    at = {
        name: scene.variables[name]
        for name in ("solar_zenith", "sensor_zenith", "land_mask")
        if name in scene
    }
    lengths = dict.fromkeys(dims, options.block)
    sums = pixelwise(
        _usable,
        {"signal": like, **at, **screened},
        dict.fromkeys(_SUMS, float) | dict.fromkeys(_MARKS, np.int32),
    )
    ground = {
        k: x.astype(float).mean("time") if "time" in x.dims else x
        for k, x in scene.variables.items()
        if k in ("latitude", "longitude", "land_mask")
    }
    place = pixelwise(_placed, ground, dict.fromkeys((*"xyz", "land"), float), like=like)
    sums, place = (
        {
            k: block_sums(x, lengths, np.bitwise_or if k in _MARKS else np.add)
            for k, x in group.items()
        }
        for group in (sums, place)
    )
    platform = labels.platform(scene).set_dims({"time": like.sizes["time"]})
    for name in labels.platform_names(platform) if options.broadband else ():
        _quadratic(name, band)  # refuses now what a worker would refuse later
    maps = [
        xr.apply_ufunc(
            _Solver(options.same_sun, band if options.broadband else None, len(held) == 1),
            platform[slots[k]],
            *(x.isel(time=slots[k]) for x in sums.values()),
            *place.values(),
            *sites,
            input_core_dims=[("time",)] + [("time", *dims)] * 6 + [dims] * 4 + [("station",)] * 4,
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
    # Equation 6: found = true * (1 + excess).
    excess = found["reference_distance"] * (options.gradient / 100)
    found["gradient_error"] = found["surface_albedo"] * excess / (1 + excess)

    coords = _block_coordinates(scene, lengths, place)
    assert windows.bounds is not None
    stamps = xr.Variable("day", windows.labels[held], {"long_name": "UTC day"})
    if len(held) > 1:
        coords |= layout.bounded("day", stamps, windows.bounds[held])
    else:
        day = layout.relabelled(stamps[0], v.attributes("time"))
        coords |= layout.bounded("time", day, windows.bounds[held[0]])
    attrs = layout.provenance(
        scene,
        f"ratio(block={options.block})",
        "Surface albedo by the ratio technique",
        ["the surface is Lambertian, and the atmosphere the same over neighbouring blocks"],
        method="ratio",
        references=_REFERENCE,
        band=band,
        cloud_screening=f"each block's course through the day; mask: {how.partition(':')[0]}",
        broadband="fitted by xr_albedo" if options.broadband else "none: in proportion to the band",
    )
    coords |= labels.reduced(scene, like.dims)
    result = layout.labelled(found, xr.Dataset(coords=coords), attrs)
    labels.mirror(result, summarise=True)
    return result
