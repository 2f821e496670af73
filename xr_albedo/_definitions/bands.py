"""The roles that a band can play."""

from collections.abc import Mapping
from typing import Any, NamedTuple


class Roles(NamedTuple):
    """Something for each role that a band can play, such as its name or its reflectance."""

    red: Any
    nir: Any
    swir: Any  # 1.6 µm, where ice absorbs
    wide: Any  # spans the first two

    def of(self, at: Mapping[Any, Any], prefix: str) -> dict[str, Any]:
        """Return the variables of these bands, under the names of their roles. None has none."""
        named = {role: f"{prefix}{band}" for role, band in self._asdict().items() if band}
        return {role: at[name] for role, name in named.items() if name in at}


TYPICAL_WAVELENGTH = Roles(0.645, 0.858, 1.64, 0.7)  # µm; the first three are MODIS's
