site_name: semsyntax
docs_dir: docs
strict: true
theme: readthedocs
validation:
  omitted_files: warn
  anchors: warn
nav:
  - Tutorial: index.md
  - Models and data:
      - syntax.md
      - files.md
      - estimators.md
      - missing.md
      - survey.md
      - outliers.md
      - ordinal.md
      - exploratory.md
  - Judging a model:
      - comparing.md
      - invariance.md
      - diagnostics.md
      - bootstrap.md
      - simulation.md
  - Output:
      - reports.md
      - pictures.md
      - command-line.md
  - Look-up:
      - reference.md
      - from-lavaan.md
      - differences.md
      - limits.md
      - benchmarks.md
  - Extending:
      - plugins.md
      - new-kind.md
      - architecture.md
      - contributing.md
