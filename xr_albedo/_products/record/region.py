"""Finds the part of a scene that a record's grid needs, so that no more of an archive is read."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from xr_albedo._definitions import platforms
from xr_albedo._engine.chunks.blocks import pixelwise
from xr_albedo._io.metadata import labels, layout
from xr_albedo._products.record import scenes
from xr_albedo._products.record.job import Job

# Ours: pixels beyond the grid. The cloud tests, a cloud's fringe and its shadow look no further.
MARGIN = 32


def _needs_whole_scenes(job: Job, image: set[Hashable]) -> bool:
    """Say whether an argument is measured over all of a scene, or may lie on its pixels."""
    given = [*job.options.values(), *job.reading.values()]
    while given:
        one = given.pop()
        if isinstance(one, dict | list | tuple):
            given += one.values() if isinstance(one, dict) else one
        elif (isinstance(one, str) and one == "scene") or (
            isinstance(one, xr.DataArray | xr.Dataset) and image & {*one.dims}
        ):
            return True
    return False


def window(job: Job, surveyed: scenes.Image) -> dict[Hashable, slice]:
    """Return the rows and columns of a large, fixed grid that lie near the record's cells.

    It is empty where the whole scene is to be taken. That holds for a swath, for level 1b, which
    is decoded whole, and for MVIRI, whose angles lie on tie points.
    """
    source = surveyed.source
    if source.reader or surveyed.swath is not None or surveyed.pixels <= scenes.CHUNK:
        return {}
    with source.opened(None) as given:
        axes = [dim for dim in given.indexes if dim != "time"]
        if len(axes) < 2:
            return {}
        first = given.isel(time=slice(1), missing_dims="ignore")
        ds = scenes.standard(job, scenes.in_strips(first))
        place = {role: ds.variables[role] for role in scenes.PLACE}
        like = scenes.first_image(ds)
        image = set(layout.image_dims(ds, like))
        is_fixed = image <= {*axes} and all({*x.dims} <= image for x in place.values())
        has_ties = {*labels.platform_names(labels.platform(ds))} & {*platforms.MVIRI}
        if not is_fixed or has_ties or _needs_whole_scenes(job, image):
            return {}
        cell = pixelwise(job.target.cell, place | job.target.edges, {"cell": "i4"}, like=like)
        inside = (cell["cell"] >= 0).compute()
    held = {dim: np.flatnonzero(inside.any([k for k in inside.dims if k != dim])) for dim in image}
    return {
        dim: slice(max(k[0] - MARGIN, 0), k[-1] + MARGIN + 1) if k.size else slice(MARGIN)
        for dim, k in held.items()
    }
