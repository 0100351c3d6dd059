"""Build the site with ``sphinx-build -W docs docs/_build``."""

project = "zfit_semiparam"
author = copyright = "The zfit_semiparam developers"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build"]
html_theme = "furo"
default_role = "py:obj"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_use_ivar = True
suppress_warnings = ["ref.python"]  # several classes have an attribute `background`
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
