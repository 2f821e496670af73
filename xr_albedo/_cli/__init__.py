"""The ``xr-albedo`` command."""

import argparse
import re
import sys
import warnings
from collections.abc import Sequence
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from xr_albedo import __version__, datasets
from xr_albedo._cli import batch, options, records, results, wording
from xr_albedo._definitions.errors import printable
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
        results.save(result.albedo.plot(), picture)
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
        stated = options.reading(given)
        if any(value is not None for value in stated.values()):
            ds = ds.albedo.standardize(**stated)
        summary = given.reworded(repr(ds.albedo))
    if others:
        print(f"{printable(first.name)}, the first of {len(others) + 1} scenes")
    print(summary)
    return int("\nMissing:" in summary)


def _reworded(command: argparse.ArgumentParser, message: object) -> str:
    return wording.for_the_shell(message, re.findall(r"--[a-z][a-z0-9-]*", command.format_help()))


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
    options.add_reading(inspect)
    surface = commands.add_parser("surface", help="retrieve surface albedo, scene by scene")
    surface.add_argument("--version", action="version", version=f"xr-albedo {__version__}")
    options.add_surface(surface)
    record = commands.add_parser("record", help="make a gridded record from many scenes")
    options.add_record(record)
    join = commands.add_parser("join", help="write a folder of periods as one file or store")
    options.add_join(join)
    compare = commands.add_parser("compare", help="score a result against towers or a product")
    results.add_compare(compare)
    plot = commands.add_parser("plot", help="draw a map of a result, or a pixel's series")
    results.add_plot(plot)
    for command in (demo, surface, record, join, compare, plot):
        command.add_argument("--overwrite", action="store_true", help="replace existing output")
    runs = {demo: _demo, inspect: _inspect, surface: batch.run, record: records.run}
    runs |= {join: records.join, compare: results.compare, plot: results.plot}
    for command, run in runs.items():
        # What `inspect` advises is for the commands that follow it.
        advised = surface if command is inspect else command
        command.set_defaults(run=run, reworded=partial(_reworded, advised))
    return parser


def _as_value(word: str) -> str:
    """Keep argparse from taking ``-3e6`` or ``-07:00`` for an option, by a space before it."""
    return f" {word}" if re.fullmatch(r"-[\d.]+([eE][-+]?|:)\d+|-\d+\.", word) else word


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command. The status is 0 if all went well, 1 if anything failed, 2 for bad usage."""
    given = _parser().parse_args(
        [*map(_as_value, sys.argv[1:] if arguments is None else arguments)]
    )
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: print(
            f"xr-albedo: warning: {given.reworded(message)}", file=sys.stderr
        )
        try:
            return int(given.run(given))
        except (ValueError, TypeError, OSError, ImportError) as error:
            print(f"xr-albedo: {given.reworded(error)}", file=sys.stderr)
            return 1
        except KeyboardInterrupt:
            print("xr-albedo: interrupted. Run it again to go on.", file=sys.stderr)
            return 130
