"""Removing the atmosphere: tables, and the per-pixel terms of each method."""
