"""``xr-albedo compare`` and ``xr-albedo plot``, which start from a stored result."""

import argparse
from pathlib import Path

import xarray as xr

from xr_albedo._definitions.errors import printable, require
from xr_albedo._engine.files import written_whole
from xr_albedo._io.files import opening, storage
from xr_albedo._io.stations.clocks import STAMPS

_SCORES = {
    "count": "{:.0f}",
    "bias": "{:+.4f}",
    "rms": "{:.4f}",
    "correlation": "{:.3f}",
    "slope": "{:.3f}",
    "within_one_sigma": "{:.2f}",
}
_MATCHING = (
    "variable",
    "latitude",
    "longitude",
    "timezone",
    "stamp",
    "units",
    "radius",
    "tolerance",
)


def _add_result(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("result", type=Path, metavar="RESULT", help="a file or store of ours")
    parser.add_argument("--variable", help="the default is the result's albedo, change or trend")
    parser.add_argument("--time", help="only this year, month or day, such as 1996-06")


def add_compare(parser: argparse.ArgumentParser) -> None:
    """Add every option of ``compare`` but ``--overwrite``."""
    _add_result(parser)
    add = parser.add_argument
    add("reference", nargs="+", type=Path, metavar="REFERENCE", help="of towers, or of a product")
    add("-o", "--output", "--plot", type=Path, help="save the plot of the pairs, such as pairs.png")
    for name in ("latitude", "longitude"):
        add(f"--{name}", type=float, nargs="+", help="of each tower, if its file does not say")
    add("--timezone", help="of a tower's clock: UTC, the hours ahead of it such as -7, or a name")
    add(
        "--stamp",
        choices=STAMPS,
        help="where the times lie in the periods that values are means of",
    )
    add("--units", help="of the reference's albedo, if it does not say: %% or 1")
    add("--radius", type=float, default=0.0, help="average our pixels within so many km of a tower")
    add("--tolerance", default="30min", help="how long before and after an observation counts")
    add("--keep-doubtful", action="store_true", help="compare our doubtful values too")


def add_plot(parser: argparse.ArgumentParser) -> None:
    """Add every option of ``plot`` but ``--overwrite``."""
    _add_result(parser)
    add = parser.add_argument
    add("-o", "--output", type=Path, required=True, help="such as map.png or map.pdf")
    add(
        "--at", type=float, nargs=2, metavar=("LATITUDE", "LONGITUDE"), help="draw a pixel's series"
    )
    add("--vmin", type=float, help="the lower end of the colour scale")
    add("--vmax", type=float, help="its upper end")
    add("--cmap", help="the name of one of matplotlib's colour scales")


def _selected(ds: xr.Dataset, time: str | None) -> xr.Dataset:
    if time is None:
        return ds
    try:
        return ds.sel(time=time)
    except (KeyError, ValueError):
        held = ds.time.values.ravel().astype("M8[D]") if "time" in ds.indexes else []
        span = f"runs from {min(held)} to {max(held)}" if len(held) else "is no series in time"
        raise ValueError(
            f"--time {time} selects nothing: the result {span}. Choose another."
        ) from None


def _check_picture(given: argparse.Namespace, read: list[Path]) -> None:
    """Raise unless the picture may be written, before any work is done."""
    path = given.output
    canvas = require("matplotlib.backend_bases", "plot").FigureCanvasBase
    if path.suffix[1:].lower() not in canvas.get_supported_filetypes():
        raise ValueError(f"{path} does not name a format for a picture. End it in .png or .pdf.")
    storage.check_apart([path], read)
    if not path.parent.is_dir():
        raise FileNotFoundError(f"The folder {path.parent} does not exist. Make it first.")
    if path.exists() and not given.overwrite:
        raise FileExistsError(f"{path} exists. Choose another output, or pass --overwrite.")


def save(figure: object, path: Path) -> None:
    """Write a figure whole or not at all, and close it."""
    with written_whole(path) as scratch:
        figure.savefig(scratch, dpi=150, format=path.suffix[1:].lower())  # type: ignore[attr-defined]
    require("matplotlib.pyplot", "plot").close(figure)


def compare(given: argparse.Namespace) -> int:
    """Print the scores. The status is 1 if there are no pairs."""
    if given.output:
        _check_picture(given, [given.result, *given.reference])
    how = {name: getattr(given, name) for name in _MATCHING}
    with opening.read(given.result, {}) as ds:
        skip = () if given.keep_doubtful else "doubtful"
        found = _selected(opening.with_coordinates_loaded(ds), given.time).albedo.compare(
            given.reference, skip=skip, **how
        )
        found = found.compute() if given.output else found[list(_SCORES)].compute()
    print(f"{printable(found.attrs['compared'])}, less the reference")
    for name, form in _SCORES.items():
        print(f"  {name:<18}{form.format(float(found[name]))}")
    if not found["count"]:
        raise ValueError(
            "No value of the result meets one of the reference. Check the places, the dates, "
            "--timezone and --tolerance, and whether the result is cloudy there."
        )
    if given.output:
        save(found.albedo.plot(), given.output)
    return 0


def plot(given: argparse.Namespace) -> int:
    """Draw a result."""
    _check_picture(given, [given.result])
    style = {
        k: getattr(given, k) for k in ("vmin", "vmax", "cmap") if getattr(given, k) is not None
    }
    with opening.read(given.result, {}) as ds:
        ds = _selected(opening.with_coordinates_loaded(ds), given.time)
        at = given.at and tuple(given.at)
        save(ds.albedo.plot(given.variable, at=at, **({} if at else style)), given.output)
    print(f"Wrote {given.output}")
    return 0
