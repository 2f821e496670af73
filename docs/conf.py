"""Sphinx settings. Build with ``sphinx-build -W docs build/docs``."""

from importlib.metadata import version as installed

project = "xr_albedo"
author = "The xr_albedo developers"
project_copyright = author
release = installed("xr_albedo")
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
autodoc_member_order = "bysource"
autodoc_typehints = "none"
html_theme = "furo"
html_title = project
# The how-tos run in each build. The notebooks keep their output, since two need the network.
nb_execution_mode = "force"
nb_execution_excludepatterns = ["*.ipynb"]
nb_execution_raise_on_error = True
nb_output_stderr = "remove"
nb_execution_timeout = 300
