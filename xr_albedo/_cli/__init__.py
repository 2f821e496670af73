"""The ``xr-albedo`` command."""

import argparse
import sys
import warnings
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from xr_albedo import __version__, datasets
from xr_albedo._cli import batch, options, records
from xr_albedo._engine.files import written_whole
from xr_albedo._io.files import catalogue, storage


def _demo(given: argparse.Namespace) -> int:
    storage.check_target(given.output, given.overwrite)
    scene = datasets.avhrr_pass("1986-04-15T13:30", water_vapour=12, centre=(44.5, 9.5))
    result = scene.albedo.surface(aod550="scene", water_vapour="scene", uncertainty=True)
    storage.write(result.assign_attrs(title="Surface albedo of a simulated scene"), given.output)
    land = result.surface_albedo.where(scene.land_mask == 1)
    error = result.surface_reflectance_nir - scene.surface_reflectance_nir
    written = [given.output]
    picture = given.output.with_suffix(".png")
    if find_spec("matplotlib") and (given.overwrite or not picture.exists()):
        with written_whole(picture) as scratch:
            result.albedo.plot().savefig(scratch, dpi=150)
        written.append(picture)
    print(
        f"Simulated NOAA-9 pass over the Alps, of {scene.sizes['y']} x {scene.sizes['x']} pixels, "
        f"method {result.method!r}\n"
        f"  clear pixels        {float(result.surface_albedo.notnull().mean()):.0%}\n"
        f"  from the clear sea  aod550 {float(result.aod550):.2f}, water vapour "
        f"{float(result.water_vapour):.0f} kg m-2\n"
        f"  land albedo         median {float(land.median()):.3f}, from {float(land.min()):.3f} "
        f"to {float(land.max()):.3f}\n"
        f"  near-infrared error {float(np.sqrt((error**2).mean())):.4f} RMS against the simulated "
        "truth\n"
        f"Wrote {' and '.join(map(str, written))}"
    )
    return 0


def _inspect(given: argparse.Namespace) -> int:
    first, *others = catalogue.listed(given.files, given.reader, given.reader_options).sources
    with first.opened({}) as ds:
        summary = repr(ds.albedo)
    if others:
        print(f"{first.name}, the first of {len(others) + 1} scenes")
    print(summary)
    return int("\nMissing:" in summary)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="xr-albedo", description="Surface albedo from AVHRR and METEOSAT imagery."
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    demo = commands.add_parser("demo", help="retrieve a built-in simulated scene")
    demo.add_argument(
        "-o", "--output", type=Path, default=Path("demo.nc"), help="a .nc or .zarr path"
    )
    inspect = commands.add_parser("inspect", help="show what is recognised in a file")
    inspect.add_argument("files", nargs="+", type=Path, metavar="FILE")
    options.add_reader(inspect)
    surface = commands.add_parser("surface", help="retrieve surface albedo, scene by scene")
    surface.add_argument("--version", action="version", version=f"xr-albedo {__version__}")
    options.add_surface(surface)
    record = commands.add_parser("record", help="make a gridded record from many scenes")
    options.add_record(record)
    for command in (demo, surface, record):
        command.add_argument("--overwrite", action="store_true", help="replace existing output")
    runs = {demo: _demo, inspect: _inspect, surface: batch.run, record: records.run}
    for command, run in runs.items():
        command.set_defaults(run=run)
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command. The status is 0 if all went well, 1 if anything failed, 2 for bad usage."""
    given = _parser().parse_args(arguments)
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: print(
            f"xr-albedo: warning: {message}", file=sys.stderr
        )
        try:
            return int(given.run(given))
        except (ValueError, TypeError, OSError, ImportError) as error:
            print(f"xr-albedo: {error}", file=sys.stderr)
            return 1
        except KeyboardInterrupt:
            print("xr-albedo: interrupted. Run it again to go on.", file=sys.stderr)
            return 130
