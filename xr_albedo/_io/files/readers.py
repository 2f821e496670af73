"""Level 1b files, through satpy: which reader, which files make a scene, and what to load."""

import logging
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import xarray as xr

from xr_albedo._definitions.errors import require
from xr_albedo._io.files import addresses, unpacking
from xr_albedo._io.files.addresses import Address

# The names of each reader's files.
READERS = {
    "avhrr_l1b_gaclac": r".*\.\w\w\.D\d{5}\.S\d{4}\.E\d{4}\.B\d{7}\.\w\w.*|image\.l1b",
    "avhrr_l1b_eps": r"AVHR_xxx_1B_.*",
    "avhrr_l1b_aapp": r"hrpt_.*\.l1b",
    "seviri_l1b_hrit": r"H-000-MSG.*",
    "seviri_l1b_native": r"MSG\d-SEVI-MSG15-.*(Z|\.nat)",
    "mviri_l1b_fiduceo_nc": r"(FIDUCEO_FCDR|MVIRI_FCDR).*\.nc",
}
_ANGLES = tuple(
    f"{whose}_{angle}_angle"
    for whose in ("solar", "sensor", "satellite")
    for angle in ("zenith", "azimuth")
)
_OTHERS = (
    *("1", "2", "3", "3a", "3b", "4", "5", "sun_sensor_azimuth_difference_angle", "qual_flags"),
    *("VIS", "IR", "quality_pixel_bitmask"),
    *("VIS006", "VIS008", "IR_016", "IR_108", "IR_120"),
)
_ELEMENTS = "TLE_%(satname)s.txt"


def reader_of(path: Path) -> str | None:
    """Return the reader that a file's name calls for."""
    plain = unpacking.plain_name(path)
    return next((name for name, files in READERS.items() if re.fullmatch(files, plain)), None)


def scene_of(path: Path, reader: str) -> object:
    """Return what the files of one scene have in common."""
    fields = path.name.split("-")
    segmented = reader == "seviri_l1b_hrit" and len(fields) == 8
    return (fields[3], fields[6]) if segmented else path.resolve()


@contextmanager
def _scene(
    files: Sequence[Address], reader: str, options: Mapping[str, Any], scratch: Path
) -> Iterator[Any]:
    satpy, log = require("satpy", "satpy"), logging.getLogger("satpy")
    if reader == "avhrr_l1b_gaclac":
        folder = files[0].parent
        if addresses.is_remote(folder) and "tle_dir" not in options:
            for elements in folder.glob("TLE_*"):
                unpacking.plain(elements, scratch)
            folder = scratch
        options = {"tle_dir": str(folder), "tle_name": _ELEMENTS, **options}
    files = [unpacking.plain(path, scratch) for path in files]
    level = log.level
    log.setLevel(logging.CRITICAL)  # it logs a traceback for each channel that a platform lacks
    try:
        yield satpy.Scene(list(map(str, files)), reader=reader, reader_kwargs=options)
    finally:
        log.setLevel(level)


def _load(scene: Any, reader: str) -> xr.Dataset:
    there = set(scene.available_dataset_names())
    if "HRV" in there and not {"VIS006", "VIS008"} <= there:
        there = {"HRV"}
    names = [name for name in (*_ANGLES, *_OTHERS) if name in there] or ["HRV"]
    coarse = [name for name in names if name == "IR"]  # MVIRI's has half as many lines
    choices: dict[str, Any] = {"resolution": 2250} if reader.startswith("mviri") else {}
    choices |= {"pad_data": False} if names == ["HRV"] and reader.endswith("hrit") else {}
    fine = [name for name in names if name not in coarse]
    scene.load(fine, **choices)
    if choices.get("pad_data") is False and hasattr(
        getattr(scene.get("HRV"), "area", None), "defs"
    ):
        del scene["HRV"]  # segments with gaps between them
        scene.load(fine)
    if not (loaded := [name for name in fine if name in scene]):
        raise OSError(f"satpy could load none of {names}. Check that no file is cut off or absent.")
    ds = scene.to_xarray_dataset(loaded)
    scene.load(coarse)
    for name in (name for name in coarse if name in scene):
        twice = scene[name].data.repeat(2, 0).repeat(2, 1).rechunk(ds["VIS"].chunks)
        ds[name] = ds["VIS"].dims, twice, scene[name].attrs | {"area": ds["VIS"].area}
    return ds


def _places(scene: Any) -> xr.Dataset:
    scene.load(["latitude", "longitude"])
    places = {name: scene[name].variable for name in ("latitude", "longitude")}
    places["acq_time"] = scene["latitude"].acq_time.variable
    return xr.Dataset(coords=places, attrs={"platform": scene["latitude"].attrs["platform_name"]})


def read(
    files: Sequence[Address],
    reader: str,
    options: Mapping[str, Any],
    scratch: Path,
    places_only: bool = False,
) -> xr.Dataset:
    """Return a scene with the bands, angles and thermal channels that we can use.

    Files are unpacked into the folder `scratch`, which must outlast the scene. pygac decodes all
    that is asked for at once, so with `places_only` it gives just the lines' places and times.
    """
    with _scene(files, reader, options, scratch) as scene:
        try:
            quick = places_only and reader == "avhrr_l1b_gaclac"
            return _places(scene) if quick else _load(scene, reader)
        except FileNotFoundError as error:
            if reader != "avhrr_l1b_gaclac":
                raise
            raise FileNotFoundError(
                f"pygac needs the satellite's orbital elements, and {error.filename} does not "
                "exist. Put them there, or pass --reader-options tle_dir=FOLDER."
            ) from error
