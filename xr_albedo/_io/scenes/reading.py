"""What a producer is: rules that recognise its Datasets, and the facts that they leave unsaid."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Literal

import numpy as np
import xarray as xr

from xr_albedo._definitions import calibrations, flags
from xr_albedo._definitions.flags import Flag
from xr_albedo._engine.chunks.blocks import each

# How a reflectance was divided by the sun's cosine. Li and Shibata's path length stands in for
# the cosine's inverse either everywhere, or only beyond 60 degrees.
Cosine = Literal["none", "exact", "li-shibata", "li-shibata-60"]


@dataclass
class Band:
    """A solar band and its state. None is unknown, and stops the reading unless the user says."""

    name: Hashable
    variable: xr.Variable
    units: str | None
    cosine: Cosine | None = None
    distance_applied: bool | None = None


@dataclass
class Reading:
    """A Dataset as far as it is understood. A producer's `describe` fills in what it knows."""

    ds: xr.Dataset
    bands: dict[str, Band]
    names: dict[str, Hashable]  # by role: the Dataset's variable
    found: dict[str, xr.Variable]  # by role: its values
    platform: Any = None
    start_time: Any = None  # from an attribute, so true of one scene only
    azimuth_zero: str | None = None
    satellite: dict[str, Any] = field(
        default_factory=dict
    )  # its position, as `geometry.view` takes it
    cosine_at_start: bool = False  # the cosine that was divided out is that of the slot's start
    calibration: str = calibrations.UNKNOWN
    pygac_version: str | None = None  # of its gains, if pygac calibrated the bands
    gains: str | None = None  # as JSON, if the bands are divided by some
    nominal_gains: dict[str, xr.Variable] = field(default_factory=dict)  # SEVIRI's, if stated
    dated: bool = False  # MVIRI was calibrated with its response of the day
    flags: list[xr.Variable] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    # What we know at second hand, by the argument of standardize() that confirms it.
    doubts: dict[str, str] = field(default_factory=dict)

    def all_bands(
        self, cosine: Cosine | None, distance_applied: bool | None, units: str | None = None
    ) -> None:
        """State the same facts for every band. A band's own units stand."""
        for band in self.bands.values():
            band.cosine, band.distance_applied = cosine, distance_applied
            band.units = units if band.units is None else band.units

    def attribute(self, *keys: str, band: Band | None = None) -> Any:
        """Return the first of some attributes, from a band or else the Dataset."""
        bands = [band] if band else self.bands.values()
        holders = [*(one.variable.attrs for one in bands), self.ds.attrs]
        return next((attrs[key] for key in keys for attrs in holders if key in attrs), None)

    def note_pygac(self) -> None:
        """Say that pygac calibrated the bands. It names no version for gains of the user's own."""
        self.calibration = calibrations.PATMOS_X
        self.pygac_version = str(self.attribute("calib_coeffs_version"))
        if "calib_coeffs_version" in self.ds.attrs and self.pygac_version == "None":
            self.calibration = calibrations.OWN

    def flag(self, condition: xr.Variable, flag: Flag) -> None:
        """Flag the pixels where `condition` holds."""
        self.flags.append(each(partial(flags.where, flag=flag), condition, dtype=np.int32))

    @property
    def stacked(self) -> list[Hashable]:
        """The dimensions along which several scenes lie."""
        first = next(iter(self.bands.values()), None)
        long = [dim for dim, size in first.variable.sizes.items() if size > 1] if first else []
        image = [dim for dim in long if dim != "time"]
        placed = self.found.get("latitude")
        if placed is not None and placed.ndim == 2 and set(placed.dims) <= set(image):
            image = list(placed.dims)
        return [dim for dim in long if dim not in image[-2:]]


@dataclass(frozen=True)
class Producer:
    """One source of Datasets."""

    name: str
    recognises: Callable[[xr.Dataset], bool]
    # By band or role: what a variable may be called. See `labels`.
    names: Mapping[str, tuple[str, ...]]
    describe: Callable[[Reading], None]
    # Rearranges a Dataset whose variables need work first. It is given the user's `units`.
    prepare: Callable[[xr.Dataset, Any], xr.Dataset] = lambda ds, units: ds


def truth(value: Any) -> bool | None:
    """Read a boolean attribute, which a file may have turned into a word or a number."""
    return {"true": True, "1": True, "false": False, "0": False}.get(str(value).lower())
