"""Surface albedo from AVHRR and METEOSAT imagery.

Importing this package gives every :class:`xarray.Dataset` an ``albedo`` accessor.
"""

from xr_albedo import datasets, physics
from xr_albedo._definitions.errors import AlbedoWarning
from xr_albedo._io.metadata.layout import VERSION as __version__
from xr_albedo._products.intercalibration.run import intercalibrate
from xr_albedo._products.record import open_record, record
from xr_albedo.accessor import AlbedoAccessor

__all__ = [
    "AlbedoAccessor",
    "AlbedoWarning",
    "__version__",
    "datasets",
    "intercalibrate",
    "open_record",
    "physics",
    "record",
]
