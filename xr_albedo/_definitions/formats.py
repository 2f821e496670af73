"""The version of the format of what is stored."""

import xarray as xr

FORMAT_VERSION = 1


def check_format(table: xr.Dataset, name: str) -> None:
    """Refuse a table that a later release wrote. One made by hand need state no version."""
    found = table.attrs.get("format_version", FORMAT_VERSION)
    if found != FORMAT_VERSION:
        raise ValueError(
            f"{name} has format_version {found}, and this release reads {FORMAT_VERSION}. "
            "Upgrade xr_albedo."
        )
