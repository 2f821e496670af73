"""Sample data: two simulated scenes that need no network, and some real files."""

from xr_albedo.datasets._fetch import fetch
from xr_albedo.datasets._simulated import avhrr_pass, sahel_day

__all__ = ["avhrr_pass", "fetch", "sahel_day"]
