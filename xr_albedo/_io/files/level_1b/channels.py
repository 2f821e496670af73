"""Loads the channels that we can use from a satpy Scene, and lays them on one grid."""

from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np
import xarray as xr

SEVIRI = ("VIS006", "VIS008", "IR_016", "IR_108", "IR_120")
_ANGLES = tuple(
    f"{whose}_{angle}_angle"
    for whose in ("solar", "sensor", "satellite")
    for angle in ("zenith", "azimuth")
)
_AVHRR = ("1", "2", "3", "3a", "3b", "4", "5", "sun_sensor_azimuth_difference_angle", "qual_flags")
_MVIRI = ("VIS", "IR", "quality_pixel_bitmask")
SOLAR = ("1", "2", "VIS", "VIS006", "VIS008", "HRV")


def _load_hrv(scene: Any, reader: str) -> None:
    scene.load(["HRV"], **({"pad_data": False} if reader.endswith("hrit") else {}))
    if reader.endswith("hrit") and hasattr(getattr(scene.get("HRV"), "area", None), "defs"):
        del scene["HRV"]  # segments with gaps between them
        scene.load(["HRV"])


def _first_known(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.where(np.isnat(first), second, first)


def _line_times(arrays: Sequence[xr.DataArray]) -> dict[str, Any]:
    """Return each line's time in the first channel that has it. They differ by milliseconds."""
    times = [x.acq_time.values for x in arrays if "acq_time" in x.coords]
    return {"acq_time": ("y", reduce(_first_known, times))} if times else {}


def _disc(arrays: dict[str, xr.DataArray]) -> xr.Dataset:
    """Join channels line by line, and not by their coordinates, which rounding may shift."""
    first = next(iter(arrays.values()))
    if len(shapes := {x.shape for x in arrays.values()}) > 1:
        raise ValueError(f"The channels have the shapes {sorted(shapes)}, so they are no one slot.")
    parts = getattr(first.area, "defs", [first.area])
    if any(
        not np.allclose(k.projection_x_coords, parts[0].projection_x_coords, atol=1) for k in parts
    ):
        return xr.Dataset(arrays, attrs=first.attrs)  # HRV's two windows, which satpy has placed
    y = np.concatenate([part.projection_y_coords for part in parts])
    axes = {"y": y, "x": parts[0].projection_x_coords}
    coords = {k: (k, x.round(3), {"units": "m"}) for k, x in axes.items()} | {"crs": parts[0].crs}
    bare = {name: xr.Variable(("y", "x"), x.data, x.attrs) for name, x in arrays.items()}
    return xr.Dataset(bare, coords | _line_times(list(arrays.values())))


def _swath(scene: Any, names: list[str]) -> xr.Dataset:
    ds = scene.to_xarray_dataset(names)
    return ds.assign_coords(_line_times([scene[name] for name in names]))


def load(scene: Any, reader: str) -> xr.Dataset | None:
    """Return the bands, the angles and the thermal channels; or None if a solar band fails."""
    there = set(scene.available_dataset_names())
    if reader.startswith("seviri") and not {"VIS006", "VIS008"} <= there and "HRV" in there:
        names = ["HRV"]
        _load_hrv(scene, reader)
    else:
        names = [name for name in (*SEVIRI, *_AVHRR, *_MVIRI, *_ANGLES) if name in there]
        fine = [name for name in names if name != "IR"]
        scene.load(fine, **({"resolution": 2250} if reader.startswith("mviri") else {}))
    solar = [name for name in names if name in SOLAR]
    if not solar or any(name not in scene for name in solar):
        return None
    arrays = {name: scene[name] for name in names if name in scene}
    if "IR" in names:  # MVIRI's has half as many lines and columns
        scene.load(["IR"])
        if "IR" in scene:
            twice = scene["IR"].data.repeat(2, 0).repeat(2, 1).rechunk(arrays["VIS"].chunks)
            arrays["IR"] = xr.DataArray(twice, dims=("y", "x"), attrs=scene["IR"].attrs)
    return _swath(scene, list(arrays)) if reader.startswith("avhrr") else _disc(arrays)


def places(scene: Any) -> xr.Dataset | None:
    """Return only a swath's places and times, or None if they fail."""
    scene.load(roles := ["latitude", "longitude"])
    if any(role not in scene for role in roles):
        return None
    coords = {role: scene[role].variable for role in roles} | _line_times([scene["latitude"]])
    return xr.Dataset(coords=coords, attrs={"platform": scene["latitude"].attrs["platform_name"]})
