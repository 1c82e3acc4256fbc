title: Importance sampling in high dimension
author: the projis developers
copyright: "2026"
exclude_patterns: [".*", _build]

execute:
  execute_notebooks: cache
  run_in_temp: true
  timeout: 900

repository:
  url: ""
  branch: main

html:
  extra_footer: Text under CC BY 4.0, code under the MIT licence.

bibtex_bibfiles: [references.bib]

parse:
  myst_enable_extensions: [colon_fence, deflist, dollarmath]

sphinx:
  extra_extensions:
    - sphinx.ext.autodoc
    - sphinx.ext.napoleon
    - sphinx_proof
    - sphinx_exercise
    - sphinx-mathjax-offline
  config:
    include_patterns: ["chapters/**"]
    html_static_path: [chapters/_static]
    html_css_files: [book.css]
    bibtex_reference_style: author_year
    bibtex_default_style: plain
    autodoc_typehints: none
    autodoc_member_order: bysource
    napoleon_use_param: false
    napoleon_use_rtype: false
    napoleon_use_ivar: true
    nitpick_ignore_regex: [["py:(class|obj)", ".*"]]  # types in docstrings are prose
    suppress_warnings: [mystnb.unknown_mime_type]  # the numbers that tables emit for the tests
    nb_merge_streams: true
    nb_execution_raise_on_error: true
    myst_heading_anchors: 0
