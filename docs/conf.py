"""Sphinx settings. Build with ``sphinx-build -W docs build/docs``."""

from importlib.metadata import version as installed

project = "xr_albedo"
author = "The xr_albedo developers"
project_copyright = author
release = installed("xr_albedo")
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
autodoc_member_order = "bysource"
autodoc_typehints = "none"
html_theme_options = {"page_width": "1100px"}
