"""``compare()``: a result against towers, or against another product."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xr_albedo._definitions import quality
from xr_albedo._definitions.errors import listed, warn
from xr_albedo._definitions.variables import ALL_SKY, CLOUD_DISTANCE
from xr_albedo._engine.chunks.blocks import Arrays, pixelwise
from xr_albedo._engine.chunks.fold import Fold, fold, summed
from xr_albedo._io.decoding import references, units
from xr_albedo._io.files import product_files
from xr_albedo._io.metadata import entrance, layout, results
from xr_albedo._io.spatial import fields
from xr_albedo._io.stations import networks
from xr_albedo._products.comparison import pairing

FIGURES = ("bias", "rms", "correlation", "slope", "within_one_sigma")
_SKIES = ("white_sky_albedo", "black_sky_albedo")


def _matched(skip: quality.Skip, at: Arrays) -> Arrays:
    known = ~np.isnan(at["albedo"]) & ~np.isnan(at["reference"])
    used = skip.rank(known, at["quality_flag"]) == quality.TRUSTED
    return {name: np.where(used, x, np.nan) for name, x in at.items()}


def _sums(at: Arrays) -> dict[str, np.ndarray]:
    used = ~np.isnan(at["albedo"])
    y, x = (at[name][used].astype(float) for name in ("albedo", "reference"))
    sigma = at["albedo_uncertainty"][used] if "albedo_uncertainty" in at else x * np.nan
    terms = {"n": used, "x": x, "y": y, "xx": x * x, "yy": y * y, "xy": x * y, "dd": (y - x) ** 2}
    terms |= {"stated": ~np.isnan(sigma), "within": np.abs(y - x) <= sigma}
    return {name: values.sum(dtype=float) for name, values in terms.items()}


def _figures(sums: Arrays) -> Arrays:
    m = {name: total / sums["n"] for name, total in sums.items()}
    both = m["xy"] - m["x"] * m["y"]
    theirs, ours = (
        np.where(s > 1e-13, s, np.nan) for s in (m["xx"] - m["x"] ** 2, m["yy"] - m["y"] ** 2)
    )
    return {
        "bias": m["y"] - m["x"],
        "rms": np.sqrt(m["dd"]),
        "correlation": np.clip(both / np.sqrt(theirs * ours), -1, 1),
        "slope": both / theirs,
        "within_one_sigma": sums["within"] / sums["stated"],
        "count": sums["n"],
    }


def _is_of_towers(reference: xr.Dataset, ds: xr.Dataset, how: pairing.Matching) -> bool:
    """Say whether a reference is some series at points, and not beside the result already."""
    names = [networks.name_and_unit(name)[0] for name in reference]
    measured = [
        x
        for x, name in zip(reference.values(), names, strict=True)
        if networks.is_measurement(name)
    ]
    array = max(measured or reference.values(), key=lambda x: x.ndim)
    others = set(array.dims) - {"time"}
    if "time" not in array.coords or len(others) > 1:
        return False
    placed = {*networks.LATITUDE} & {*reference.variables, *reference.attrs, *array.attrs}
    return how.said.latitude is not None or (
        bool(placed) and not (others and others <= set(ds.dims))
    )


def _like_with_like(ds: xr.Dataset, main: str, source: xr.Dataset | None) -> str:
    """Return our albedo that a product has too, or towers. MCD43 has no blue-sky one.

    A tower's mean over a period, and a product's blue-sky albedo, are of all skies.
    """
    all_sky = main == "surface_albedo" and results.in_all_periods(ds, ALL_SKY)
    if source is None or (all_sky and references.counterpart(source, ALL_SKY)):
        return ALL_SKY if all_sky else main
    theirs = [k for k in (main, *_SKIES, *references.NAMES) if references.counterpart(source, k)]
    shared = next((name for name in theirs if name in ds), None)
    is_alone = len(references.albedos_in(source)) == 1
    if shared is None and theirs and is_alone and theirs[0].startswith(_SKIES):
        warn(
            f"The reference is a {theirs[0]}, which the result lacks, so it is compared with "
            f"{main}, under another sky. If you mean that, pass variable={main!r}."
        )
    return shared or main


def _paired(
    ds: xr.Dataset, variable: str | None, reference: Any, how: pairing.Matching
) -> tuple[str, pairing.Pair]:
    """Return the name of our albedo that is compared, and the pair."""
    main, source = results.shown_variable(ds, variable, "compare"), None
    reference = product_files.opened(reference)
    if isinstance(reference, xr.DataArray):
        known = any(references.counterpart([reference.name], ours) for ours in references.NAMES)
        source = reference.to_dataset(name=reference.name if known else "albedo")
    elif isinstance(reference, xr.Dataset):
        ours = "xr_albedo_version" in reference.attrs
        source = entrance.opened(reference, "compare") if ours else results.with_labels(reference)
    if source is not None and source.data_vars and _is_of_towers(source, ds, how):
        source = None
    if variable is None:
        main = _like_with_like(ds, main, source)
    ds = ds.assign({main: results.measured(ds, main, "compare")})
    used = [
        name for name in (main, f"{main}_uncertainty", "quality_flag", CLOUD_DISTANCE) if name in ds
    ]
    ds = ds[used].assign_coords(ds.coords)
    if source is None:
        return main, pairing.with_towers(ds, main, reference, how)
    if not (albedos := references.albedos_in(source)):
        raise ValueError(
            f"The reference holds {listed(source.data_vars)}, and none is named as an albedo. "
            "Rename the one that is, as in reference.rename(its_name='albedo')."
        )
    name = references.albedo_name(albedos, main)
    return main, pairing.with_map(ds, main, references.in_cf(source), name, how)


def seconds_of(tolerance: Any) -> float:
    """Read ``tolerance=``."""
    if isinstance(tolerance, int | float) or not pd.Timedelta(tolerance) >= pd.Timedelta(0):
        raise ValueError(f"tolerance={tolerance!r} is no duration. Pass one such as '30min'.")
    return float(pd.Timedelta(tolerance).total_seconds())


@entrance.takes_a_result
def compare(
    ds: xr.Dataset, reference: Any, variable: str | None, how: pairing.Matching
) -> xr.Dataset:
    """Return the figures of a comparison, and its pairs."""
    main, (ds, theirs) = _paired(ds, variable, reference, how)
    like = ds.variables[main]
    fields.check_related("The reference", theirs, dict(like.sizes))
    at = {"albedo": like, "albedo_uncertainty": ds.variables.get(f"{main}_uncertainty")}
    pairs = {k: units.to_ours("reflectance", x, main) for k, x in at.items() if x is not None}
    pairs["reference"] = theirs
    given = pairs | {"quality_flag": results.flags_of(ds)}
    pairs = pixelwise(
        partial(_matched, how.skip),
        given,
        dict.fromkeys(pairs, like.dtype),
        like=like,
    )
    outputs: dict[str, Any] = dict.fromkeys(FIGURES, (np.float64, {})) | {"count": (np.int32, {})}
    flat = {name: x.set_dims((*x.dims, "_pair")) for name, x in pairs.items()}
    found = fold(Fold(_sums, summed, _figures, outputs), flat, flat["albedo"].dims)
    if found["count"].chunks is None and not found["count"]:
        warn(
            "No value of the result meets one of the reference. Check the places, that the times "
            "are in UTC, tolerance=, and the result's quality_flag. A year is paired with no "
            "single month, so bring the two to like periods first."
        )
    attrs = results.carried(ds, "compare()", "Comparison of albedo", compared=main)
    return layout.labelled(found | pairs, ds, attrs)
