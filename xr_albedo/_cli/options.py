"""The options of the commands, and the arguments of the accessor that they stand for."""

import argparse
import ast
from collections.abc import Callable
from pathlib import Path
from typing import Any

import xarray as xr

from xr_albedo._io.ancillaries import reanalyses
from xr_albedo._io.ancillaries.aerosol_types import TYPES
from xr_albedo._io.decoding.units import QUANTITIES
from xr_albedo._io.files import addresses, opening, storage
from xr_albedo._io.files.level_1b.names import READERS
from xr_albedo._io.metadata import layout
from xr_albedo._physics.surfaces.broadband import CHOICES
from xr_albedo._retrievals.correction.choice import METHODS
from xr_albedo._retrievals.surface.preparation import AIR_ARGUMENTS

_READING = (
    "platform",
    "time",
    "units",
    "cosine_applied",
    "distance_applied",
    "azimuth_zero",
    "satellite_longitude",
)
_RETRIEVAL = (
    *AIR_ARGUMENTS,
    "method",
    "aerosol_type",
    "black_and_white_sky",
    "visible_and_infrared",
    "uncertainty",
    "wind_speed",
    "climatology",
    "response",
)


def _pairs(read: Callable[[str], Any]) -> Callable[[str], dict[str, Any]]:
    def key_equals_value(text: str) -> dict[str, Any]:
        return {
            key.strip(): read(value) for key, value in (item.split("=") for item in text.split(","))
        }

    return key_equals_value


def _numbers(text: str) -> tuple[float, ...]:
    return tuple(map(float, text.split(":")))


def _name_or(read: Callable[[str], Any]) -> Callable[[str], Any]:
    def name_or_pairs(text: str) -> Any:
        return _pairs(read)(text) if "=" in text else text

    return name_or_pairs


def add_reader(parser: argparse.ArgumentParser) -> None:
    """Add the options that open level 1b files."""
    add = parser.add_argument
    add("--reader", metavar="NAME", help=f"satpy's, for level 1b: {', '.join(READERS)}")
    add("--reader-options", type=_pairs(_literal), help="such as tle_dir=tle")


def _literal(text: str) -> Any:
    try:
        return ast.literal_eval(text)
    except (ValueError, SyntaxError):
        return text


def _add_files(parser: argparse.ArgumentParser, output: str, path: type = Path) -> None:
    add = parser.add_argument
    add("inputs", nargs="+", type=path, metavar="INPUT", help="files, Zarr stores or folders")
    add("-o", "--output", type=path, required=True, help=output)
    add_reader(parser)
    add("--scheduler", metavar="ADDRESS", help="of a dask cluster that sees the same files")
    add("-q", "--quiet", action="store_true", help="show no progress bar")


def add_surface(parser: argparse.ArgumentParser) -> None:
    """Add every option of ``surface`` but ``--overwrite``."""
    _add_files(parser, "a .nc or .zarr path for one input, else a folder")
    add = parser.add_argument
    add("--format", choices=storage.SUFFIXES, help="of the files in an output folder (netcdf)")
    add("--chunks", type=_pairs(int), help="such as time=1,y=1000")
    add("--compact", action="store_true", help="write only albedos and flags, packed to 0.0001")
    add("--black-and-white-sky", action="store_true")
    add("--uncertainty", action="store_true")
    add(
        "--uncertainty-parts",
        action="store_const",
        const="parts",
        dest="uncertainty",
        help="each source's share too",
    )
    _add_retrieval(parser)


def add_record(parser: argparse.ArgumentParser) -> None:
    """Add every option of ``record`` but ``--overwrite``."""
    _add_files(parser, "a folder that ends in /, or a .nc or .zarr path; or an address", str)
    add = parser.add_argument
    add("--storage-options", type=_pairs(_literal), help="for addresses, such as anon=True")
    add(
        "--grid", required=True, help="a cell's size in degrees, or in metres with --crs; or a file"
    )
    add("--period", default="MS", help="MS for months (the default), dekad, pentad, or such as 8D")
    add("--start", metavar="DATE", help="make only the periods that begin from 1995-06, say")
    add("--end", metavar="DATE", help="and up to the end of this year, month or day")
    add("--bounds", type=float, nargs=4, metavar=("WEST", "SOUTH", "EAST", "NORTH"))
    add("--crs", help="such as EPSG:3413")
    add(
        "--keep-doubtful",
        action="store_true",
        help="use doubtful observations where there are no others",
    )
    add("--bands", action="store_true", help="write each band's reflectance and albedos too")
    add("-v", "--verbose", action="store_true", help="log each period, its scenes and its time")
    add("--workers", type=int, help="start a cluster of this many processes here")
    _add_retrieval(parser)


def add_join(parser: argparse.ArgumentParser) -> None:
    """Add every option of ``join`` but ``--overwrite``."""
    add = parser.add_argument
    add("parts", nargs="+", metavar="PART", help="folders, files, Zarr stores or their addresses")
    add("-o", "--output", required=True, help="a .nc or .zarr path, or the address of a Zarr store")
    add("--storage-options", type=_pairs(_literal), help="for addresses, such as anon=True")


def _add_retrieval(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("retrieval, as in ds.albedo.surface()").add_argument
    add("--method", choices=("auto", *METHODS), default="auto")
    for name in AIR_ARGUMENTS:
        add(
            f"--{name.replace('_', '-')}",
            metavar="VALUE",
            help=f"a number (unit: {QUANTITIES[name].units}), or one with its own unit"
            + {"aod550": ", 'scene' or 'day'", "water_vapour": ", or 'scene'"}.get(name, ""),
        )
    add("--wind-speed", metavar="VALUE", help="at 10 m, for water: in m s-1, or with its unit")
    add(
        "--terrain",
        nargs="?",
        const=True,
        default=False,
        type=Path,
        metavar="FILE",
        help="correct for the slopes of surface_altitude, or of an elevation model",
    )
    add(
        "--visible-and-infrared",
        action="store_true",
        help="add black-sky and white-sky albedo below and beyond 0.7 um",
    )
    add("--aerosol-type", choices=("auto", *TYPES), default="auto")
    add("--no-climatology", action="store_false", dest="climatology", help="use no built-in maps")
    add("--response", choices=("dated", "pre-launch"), help="of MVIRI; by default the producer's")
    add(
        "--ancillary",
        action="append",
        default=[],
        metavar="FILE",
        help="or a quoted pattern, whose files are joined; repeat it for more",
    )
    add(
        "--cloud-mask",
        choices=("auto", "tests", "none"),
        default="auto",
        help="'none' says that all is clear",
    )
    add("--anisotropy", metavar="NAME|FILE", help="prior, lambertian, or a file of kernel weights")
    add(
        "--broadband",
        type=_name_or(float),
        default="auto",
        help=f"{', '.join(CHOICES)}, or red=0.5,nir=0.5",
    )
    add("--errors", type=_pairs(str), help="such as aod550=0.05,calibration=0.02")
    add(
        "--tables",
        type=Path,
        metavar="FILE",
        help="edited tables, or those of another sensor's response",
    )
    add_reading(parser)


def add_reading(parser: argparse.ArgumentParser) -> None:
    """Add the options that say what a file holds."""
    add = parser.add_argument_group("reading, as in ds.albedo.standardize()").add_argument
    add("--variables", type=_pairs(str), help="such as red=ch1,nir=ch2")
    for name in ("platform", "time", "units"):
        add(f"--{name}")
    for name in ("cosine", "distance"):
        add(f"--{name}-applied", action=argparse.BooleanOptionalAction)
    add("--azimuth-zero", choices=("backscatter", "forward"))
    add("--satellite-longitude", type=float)
    add(
        "--calibration",
        type=_name_or(_numbers),
        help="meirink, nominal or tied; for counts, pygac, noaa9-prelaunch or red=GAIN:OFFSET,...",
    )
    add("--gains", type=Path, metavar="FILE", help="from intercalibrate(), to divide the bands by")
    add("--solar-irradiance", type=_pairs(float), help="such as wide=690.8")
    add("--cloud-codes", type=_pairs(_numbers), help="such as cloudy=2,clear=0:1")


def reading(given: argparse.Namespace) -> dict[str, Any]:
    """Return the arguments of ``standardize()``."""
    return {
        name: getattr(given, name)
        for name in (
            *_READING,
            "variables",
            "calibration",
            "solar_irradiance",
            "cloud_codes",
            "gains",
        )
    }


def _brdf_file(given: argparse.Namespace) -> Path | None:
    return None if given.anisotropy in (None, "prior", "lambertian") else Path(given.anisotropy)


def side_files(given: argparse.Namespace) -> list[Path]:
    """Return every file that is read besides the inputs."""
    remote = getattr(given, "storage_options", None)
    named = [path for pattern in given.ancillary for path in addresses.matches(pattern, remote)]
    others = (given.tables, _brdf_file(given), given.terrain, given.gains)
    return [*named, *(path for path in others if isinstance(path, Path))]


def _heights(path: Path) -> xr.DataArray:
    ds = opening.read(path, None)
    ds = ds.set_coords([name for name in [layout.grid_mapping(ds)] if name])
    named = [parts[0] for parts in reanalyses.find([ds], "surface_altitude")]
    images = named or [x for x in ds.values() if x.ndim > 1]
    if len(images) != 1:
        raise ValueError(
            f"{path} holds {list(ds)}. Keep the heights alone, or call them surface_altitude."
        )
    return images[0]


def retrieval(given: argparse.Namespace) -> dict[str, Any]:
    """Return the arguments of ``surface()``."""
    weights = _brdf_file(given)
    names = [name for name in (*_RETRIEVAL, "broadband", "errors") if name in given]
    return {name: getattr(given, name) for name in names} | {
        "cloud_mask": {"auto": None, "tests": "tests", "none": False}[given.cloud_mask],
        "ancillary": reanalyses.opened(given.ancillary, getattr(given, "storage_options", None)),
        "anisotropy": opening.read(weights, {}) if weights else given.anisotropy,
        "terrain": _heights(given.terrain) if isinstance(given.terrain, Path) else given.terrain,
        "tables": given.tables and opening.read(given.tables, None).load(),
    }
