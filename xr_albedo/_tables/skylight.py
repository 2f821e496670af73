"""Tables of the diffuse fraction of daylight, for the steps that follow a correction."""

import numpy as np
import xarray as xr

from xr_albedo._definitions.variables import AEROSOLS
from xr_albedo._engine.caching import cached
from xr_albedo._engine.chunks.blocks import Keyed
from xr_albedo._engine.lookup import LookupTable
from xr_albedo._tables import spectra
from xr_albedo._tables.band_tables import DIMS, NODES, Column


@cached(32)
def _table(weights: Keyed[np.ndarray], aerosol_type: str) -> LookupTable:
    bands = (
        xr.Dataset({"weight": ("wavelength", weight)}, {"wavelength": spectra.BINS})
        for weight in weights.value
    )
    tables = [Column(band, aerosol_type).diffuse_fraction() for band in bands]
    return LookupTable([NODES[dim] for dim in DIMS["diffuse_fraction"]], tables)


def diffuse_fraction(weights: np.ndarray, aerosol_type: str) -> LookupTable:
    """Return the diffuse share of the light along a path, by zenith, aod550 and pressure.

    There is a table for each row of `weights`, which is a band's share of sunlight in each bin. An
    aerosol type that is not one of ours, such as "mixed", is taken as the usual one.
    """
    return _table(Keyed(weights), aerosol_type if aerosol_type in AEROSOLS else AEROSOLS[0])
