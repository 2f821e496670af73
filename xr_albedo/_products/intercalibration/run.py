"""``intercalibrate()`` itself: its arguments, and the reading of all the sources."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from tqdm import tqdm

from xr_albedo._definitions import arguments as a
from xr_albedo._definitions import platforms
from xr_albedo._definitions.errors import check_number, listed, warn
from xr_albedo._io.ancillaries import reanalyses
from xr_albedo._io.files import catalogue
from xr_albedo._products.intercalibration import looks, solving
from xr_albedo._products.record.job import Job, check_arguments
from xr_albedo._products.record.workers import Workers

# The pseudo-invariant deserts that CEOS recommends: the latitude and longitude of their centres.
CEOS_DESERTS = {
    "Libya-4": (28.55, 23.39),
    "Libya-1": (24.42, 13.35),
    "Algeria-3": (30.32, 7.66),
    "Algeria-5": (31.02, 2.23),
    "Mauritania-1": (19.40, -9.30),
    "Mauritania-2": (20.85, -8.78),
}
Place = tuple[float, float]


def _sites(given: Sequence[Place] | Mapping[str, Place] | None) -> looks.Sites:
    if given is None:
        return CEOS_DESERTS
    try:
        places = np.array([*(given.values() if isinstance(given, Mapping) else given)], float)
    except (TypeError, ValueError):
        places = np.empty(0)
    if places.shape[1:] != (2,) or not (np.abs(places) <= (90, 360)).all():
        raise ValueError(
            f"sites={given!r:.80} is no list of places. Pass [(latitude, longitude), ...] in "
            "degrees north and east, or a dictionary of those by name."
        )
    names = given if isinstance(given, Mapping) else (f"{y:g}° N, {x:g}° E" for y, x in places)
    return {str(name): (y, x) for name, (y, x) in zip(names, places.tolist(), strict=True)}


def intercalibrate(
    sources: a.Source | Iterable[a.Source],
    sites: Sequence[Place] | Mapping[str, Place] | None = None,
    *,
    reference: str | None = None,
    radius: float = 25.0,
    reader: str | None = None,
    reader_options: Mapping[str, Any] | None = None,
    standardize: Mapping[str, Any] | None = None,
    progress: bool = True,
    storage_options: Mapping[str, Any] | None = None,
    **options: Any,
) -> xr.Dataset:
    """Return each platform's gain in each band, from ground that does not change.

    A gain is measured over true. Pass the result to :func:`record` as ``gains=``, which makes the
    platforms agree with each other. Only the pixels near the sites are read, on the dask cluster
    that is current or else here. A scene that cannot be read gives a warning.

    Parameters
    ----------
    sources, reader, reader_options, standardize, progress, storage_options
        As for :func:`record`.
    sites
        The (latitude, longitude) of some deserts or ice sheets, as a list or by name. The default
        is the six deserts that CEOS recommends.
    reference
        The platform whose gain is 1. By default the gains average 1.
    radius
        How far a site reaches, in km.
    options
        Arguments of :meth:`~xr_albedo.AlbedoAccessor.surface`, such as ``ancillary``. Give the
        record the same ones.

    Returns
    -------
    ``gain`` and ``gain_uncertainty`` by ``platform`` and ``band``, with ``gain_drift`` in a year
    and each site's series before and after. ``albedo.plot()`` draws those, and ``to_netcdf()``
    saves it.

    Examples
    --------
    NOAA-11 is made to read 4 % too bright over one simulated pixel of Libya-4.

    >>> import pandas as pd, xarray as xr, xr_albedo
    >>> sand = {"surface_reflectance_red": 0.43, "sensor_zenith": 20.0, "relative_azimuth": 60.0}
    >>> place = {"latitude": 28.55, "longitude": 23.39}
    >>> def seen(platform, year, gain):
    ...     time = pd.date_range(f"{year}-01-01T12:30", periods=40, freq="9D")
    ...     ds = xr.Dataset(sand, {"time": time, **place}, {"platform": platform}).albedo.simulate()
    ...     return ds.assign(toa_reflectance_red=ds.toa_reflectance_red * gain)
    >>> looks = [seen("NOAA-9", 1987, 1), seen("NOAA-11", 1994, 1.04)]
    >>> gains = xr_albedo.intercalibrate(looks, reference="NOAA-9", progress=False)
    >>> round(gains.gain.sel(platform="NOAA-11").item(), 2)
    1.04
    """
    check_arguments("intercalibrate", standardize or {}, options)
    places, radius = _sites(sites), check_number("radius", radius, 0, 1000, "in km")
    options["ancillary"] = reanalyses.opened(options.get("ancillary"), storage_options)
    beside = catalogue.files_of(catalogue.Source(held=ds) for ds in options["ancillary"])
    scenes = catalogue.listed(
        sources, reader, reader_options, beside, storage_options, find_reader=True
    ).sources
    job = Job(None, None, None, None, None, False, standardize or {}, options)
    skipped: dict[str, Exception] = {}
    tables, seen = list[pd.DataFrame](), set[tuple[str, str, str]]()
    with Workers(job, print, skipped) as workers:
        done = workers.map(looks.at_sites, ((k, (k, places, radius)) for k in scenes))
        for source, outcome in tqdm(done, total=len(scenes), unit="scene", disable=not progress):
            if outcome.error:
                skipped[str(source)] = outcome.error
                continue
            tables += outcome.result[0]
            seen |= outcome.result[1]
    if not seen:
        name, error = next(iter(skipped.items()))
        raise ValueError(
            f"None of the {len(scenes)} scenes can be used. {name}: {error}"
        ) from error
    for message in (*workers.warned, *(f"Skipped {name}: {why}" for name, why in skipped.items())):
        warn(message)
    if not tables:
        raise ValueError(
            f"No pixel lies within {radius:g} km of {listed(places)}. Give scenes that cover "
            f"those, or other sites= as (latitude, longitude). Coarse pixels may need a wider "
            f"radius=."
        )
    reference = reference and platforms.canonical(reference)
    return solving.gains(pd.concat(tables, ignore_index=True), seen, places, reference)
