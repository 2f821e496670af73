"""``record()``: from scenes to a gridded climate record."""

from xr_albedo._products.record.run import record

__all__ = ["record"]
