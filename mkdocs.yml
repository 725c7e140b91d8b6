# `make docs` builds the manual into site/, and fails on a broken link.
site_name: estimand
site_description: Econometrics over HTTP
use_directory_urls: false
theme:
  name: mkdocs
  highlightjs: false
  navigation_depth: 2
plugins: [search]
markdown_extensions: [tables, fenced_code, toc]
exclude_docs: |
  *.py
  __pycache__
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - Home: index.md
  - Guides:
      - choosing-a-method.md
      - walkthrough.md
      - walkthrough-staggered.md
      - standard-errors.md
      - from-r-and-stata.md
      - recipes/application.md
      - recipes/dashboard.md
      - recipes/nightly.md
  - Methods:
      - methods/linear.md
      - methods/quantile.md
      - methods/systems.md
      - methods/iv.md
      - methods/panel.md
      - methods/mixed.md
      - methods/likelihood.md
      - methods/choice.md
      - methods/censored.md
      - methods/survival.md
      - methods/penalized.md
      - methods/experiments.md
      - methods/causal.md
      - methods/causal-discontinuity.md
      - methods/causal-synthetic-control.md
      - methods/causal-robustness.md
      - methods/forecasting.md
      - methods/timeseries.md
      - methods/written.md
      - methods/bayes.md
      - methods/basics.md
      - methods/inference.md
      - methods/resampling.md
      - methods/models.md
  - Data:
      - files.md
      - language.md
      - methods/import.md
      - methods/transform.md
      - data.md
  - Calling it:
      - api.md
      - client.md
      - other-languages.md
      - notebook.md
      - reports.md
      - webhooks.md
      - errors.md
  - Running it:
      - deployment.md
      - access.md
      - jobs.md
      - performance.md
      - architecture.md
