"""How Sphinx builds the manual. Run scripts/docs."""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent / "site"))

project = "ssclass"
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "formulas",
    "references",
]
root_doc = "contents"
smartquotes = False  # which would spoil quoted values and --options
default_role = "literal"  # so that docstrings can use backticks as Markdown does

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

add_module_names = False
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # the docstrings say in words what each argument takes
autodoc_inherit_docstrings = False
napoleon_use_ivar = True

html_theme = "furo"
html_title = "ssclass"
html_math_renderer = "mathml"
html_copy_source = False
html_show_copyright = False
html_static_path = ["site/static"]
html_css_files = ["manual.css"]
