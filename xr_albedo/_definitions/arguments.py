"""The types of the public arguments."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import date, datetime, timedelta, tzinfo
from os import PathLike
from typing import Any, Literal, Protocol, TypeAlias, TypedDict

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from pyproj import CRS


class Quantity(Protocol):
    """A number with a unit, such as pint's."""

    @property
    def magnitude(self) -> float: ...

    @property
    def units(self) -> object: ...


Amount: TypeAlias = float | str | Quantity | xr.DataArray
Values: TypeAlias = float | np.ndarray | xr.DataArray
Moment: TypeAlias = str | datetime | np.datetime64 | xr.DataArray
Duration: TypeAlias = str | timedelta | np.timedelta64
Period: TypeAlias = Duration | int | pd.DateOffset
Source: TypeAlias = xr.Dataset | xr.DataArray | str | PathLike[str]
Ancillary: TypeAlias = Source | Iterable[Source]
CloudMask: TypeAlias = xr.DataArray | Literal[False, "tests"] | None
Factor: TypeAlias = float | xr.DataArray
KernelWeights: TypeAlias = xr.Dataset | Mapping[str, Sequence[Factor] | xr.DataArray]
Anisotropy: TypeAlias = Literal["prior", "lambertian"] | KernelWeights | Factor
Broadband: TypeAlias = str | Mapping[str, float]
Curve: TypeAlias = xr.DataArray | pd.Series | tuple[ArrayLike, ArrayLike]
Response: TypeAlias = Mapping[str, Curve] | Literal["dated", "pre-launch"]
Radiation: TypeAlias = Ancillary | pd.Series | pd.DataFrame | tuple[pd.DataFrame, Mapping]
TimeZone: TypeAlias = str | float | tzinfo
Stamp: TypeAlias = Literal["start", "middle", "end", "instant"]
ByStation: TypeAlias = float | Sequence[float] | Mapping[str, float] | pd.Series
Projection: TypeAlias = CRS | str | int | Mapping[str, object] | xr.DataArray
Skipped: TypeAlias = str | Iterable[str] | None
MethodName: TypeAlias = Literal["auto", "directional", "koepke", "saunders"]
ModelName: TypeAlias = Literal["auto", "basic", "zenith", "full"]


class AirOptions(TypedDict, total=False):
    """The arguments of ``surface()`` that choose the tables and the atmosphere."""

    aod550: Amount | None
    ozone: Amount | None
    water_vapour: Amount | None
    surface_pressure: Amount | None
    visibility: Amount | None
    dew_point: Amount | None
    surface_altitude: Amount | None
    stratospheric_aod550: Amount | None
    climatology: bool
    aerosol_type: str | xr.DataArray
    ancillary: Ancillary | None
    tables: xr.Dataset | None
    response: Response | None


class PlanetaryOptions(TypedDict, total=False):
    """The arguments of ``planetary()`` that say what is known of the scene."""

    cloud_top_height: Amount | None
    water_vapour: Amount | None
    ozone: Amount | None
    ancillary: Ancillary | None
    cloud_mask: CloudMask
    anisotropy: Factor | None
    band_adjustment: tuple[float, float] | None


Date: TypeAlias = str | date | np.datetime64


class Shape(Protocol):
    """A polygon of shapely, geopandas or the like."""

    @property
    def __geo_interface__(self) -> Mapping[str, Any]: ...


Region = Sequence[float] | xr.DataArray | Shape
Gains: TypeAlias = xr.Dataset | xr.DataArray | str | PathLike[str] | Mapping[str, Mapping[str, Any]]
