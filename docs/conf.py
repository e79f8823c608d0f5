"""Sphinx's settings. `make docs` builds the site."""

import sys
from pathlib import Path

import eegstore

sys.path.insert(0, str(Path(__file__).parent))

project = "eegstore"
release = eegstore.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "reference"]
exclude_patterns = ["_build"]
myst_heading_anchors = 3
default_role = "code"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_use_rtype = False
napoleon_use_ivar = True
toc_object_entries_show_parents = "hide"
maximum_signature_line_length = 200

html_theme = "furo"
html_title = f"eegstore {release}"
html_show_copyright = False
html_copy_source = False
html_static_path = ["style.css"]
html_css_files = ["style.css"]
