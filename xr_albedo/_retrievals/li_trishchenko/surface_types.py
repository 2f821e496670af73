"""Reads ``surface_type=`` as indices into `regressions.SURFACES`."""

import re
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xr_albedo._definitions.errors import check_choice, warn
from xr_albedo._engine.chunks.blocks import each
from xr_albedo._io.decoding import masks
from xr_albedo._io.spatial import fields, regrid
from xr_albedo._retrievals.li_trishchenko.regressions import SURFACES

_IGBP = {0: "ocean", **dict.fromkeys(range(1, 15), "land"), 15: "snow", 16: "desert", 17: "ocean"}
_WATER = "ocean|water|sea|lake|river|waterbody|waterbodie"
# The first whose words a class's name affirms is its surface. Plants come before water, as they
# cover the water that floods them.
_AFFIRMED = (
    ("coastal", "coast|coastal|coastline"),
    ("snow", "snow|ice|seaice|glacier"),
    ("desert", "desert|barren|bare|bareland|sand"),
    (
        "land",
        r"\w+(?<!in)land|forest|tree|savanna|shrub|grass|crop|urban|tundra|vegetation|mangrove|lichen",
    ),
    ("ocean", _WATER),
    ("land", "land"),
)
_DENIED = (("land", "snow"), ("ocean", "ice"))


def _index(meaning: Any) -> float:
    affirmed, denied = masks.words(meaning.decode() if isinstance(meaning, bytes) else str(meaning))
    if masks.has_word("land", affirmed) and masks.has_word(_WATER, affirmed):
        return np.nan
    rules = [(*rule, affirmed) for rule in _AFFIRMED] + [(*rule, denied) for rule in _DENIED]
    return next((SURFACES.index(name) for name, *rule in rules if masks.has_word(*rule)), np.nan)


def _decoded(meanings: dict[float, str] | None, codes: np.ndarray) -> np.ndarray:
    present, which = np.unique(codes, return_inverse=True)
    indices = [_index(code if meanings is None else meanings.get(code, "")) for code in present]
    return np.array(indices)[which].reshape(codes.shape)


def read(given: Any, ds: xr.Dataset, like: xr.Variable) -> tuple[xr.Variable, list[str]]:
    """Return each pixel's surface, NaN where its class is unknown, and what was assumed."""
    if isinstance(given, str) and given in ds.variables:
        given = ds[given]
    if not isinstance(given, xr.DataArray):
        return xr.Variable(
            (), np.float32(SURFACES.index(check_choice("surface_type", given, SURFACES)))
        ), []
    meanings, assumed = None, []
    if given.dtype.kind in "iuf":
        meanings = masks.meanings(given.variable) or {float(k): name for k, name in _IGBP.items()}
        if not masks.meanings(given.variable) and not re.search(
            "igbp|type.?1", f"{given.name} {given.attrs}".lower()
        ):
            assumed = ["the surface types are IGBP classes"]
            warn(
                "surface_type has no flag_values and flag_meanings, so its numbers were taken as "
                "IGBP classes. Add those attributes, or name the DataArray 'igbp' to confirm."
            )
    if (aligned := fields.on_scene(given, ds, timed=False)) is not None:
        fields.check_related("surface_type", aligned.variable, dict(ds.sizes))
        return each(partial(_decoded, meanings), aligned.variable), assumed
    types = xr.DataArray(each(partial(_decoded, meanings), given.variable), given.coords)
    return regrid.onto(regrid.field("surface_type", types, "surface_type"), ds, like, True), assumed
