site_name: semsyntax
docs_dir: docs
strict: true
theme:
  name: readthedocs
  highlightjs: false
  navigation_depth: 3
extra_css: [style.css]
markdown_extensions:
  - pymdownx.highlight: {pygments_lang_class: true, noclasses: true}
  - pymdownx.superfences
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_section_style: list
            filters: ["!^_"]
            members_order: source
            separate_signature: true
            line_length: 100
            show_bases: false
            show_if_no_docstring: true
            show_labels: false
            show_overloads: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
            docstring_options: {returns_multiple_items: false, returns_named_value: false}
validation:
  omitted_files: warn
  anchors: warn
nav:
  - Tutorial: index.md
  - Recipes:
      - recipes/mediation.md
      - recipes/growth.md
      - recipes/groups.md
      - recipes/cross-lagged.md
      - recipes/bifactor.md
  - Models:
      - syntax.md
      - exploratory.md
      - two-level.md
      - interactions.md
      - moderated.md
      - composites.md
      - correlations.md
      - sam.md
  - Data and estimators:
      - files.md
      - estimators.md
      - missing.md
      - survey.md
      - outliers.md
      - ordinal.md
  - Judging a model:
      - convergence.md
      - comparing.md
      - increments.md
      - invariance.md
      - diagnostics.md
      - bootstrap.md
      - calibration.md
      - simulation.md
  - Output:
      - reports.md
      - pictures.md
      - command-line.md
  - Reference:
      - All names: reference.md
      - options.md
      - fit-measures.md
      - api/fitting.md
      - api/fit.md
      - api/comparing.md
      - api/data.md
      - api/simulation.md
      - api/results.md
      - api/errors.md
      - api/extending.md
  - Look-up:
      - from-lavaan.md
      - differences.md
      - combinations.md
      - limits.md
      - bibliography.md
  - Evidence:
      - benchmarks.md
      - levels.md
      - studies.md
  - Extending:
      - plugins.md
      - new-kind.md
      - architecture.md
      - contributing.md
