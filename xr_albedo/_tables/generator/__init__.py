"""Builds the shipped tables. Needs the ``tables`` extra."""
