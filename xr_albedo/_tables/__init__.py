"""The shipped tables, and the generators that make them."""

from pathlib import Path

DATA = Path(__file__).parent / "data"
