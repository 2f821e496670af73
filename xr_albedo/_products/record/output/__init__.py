"""A record as a Dataset, as a NetCDF file and as a Zarr store."""
