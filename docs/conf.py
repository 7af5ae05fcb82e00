"""The site, which `make docs` builds."""

project = "ibfu-sweep"
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
html_title = project
html_show_copyright = False
html_static_path, html_css_files = ["style"], ["tables.css"]
myst_heading_anchors = 3
nb_execution_mode = "force"
nb_execution_in_temp = True
nb_execution_raise_on_error = True
nb_execution_timeout = 600
nb_output_stderr = "remove"
napoleon_use_ivar = True
autodoc_typehints = "none"
default_role = "literal"
