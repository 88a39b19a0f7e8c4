# Zensical's settings, under the name by which it finds them in YAML.
site_name: tokeneq
site_description: Exchange equilibria in which token money has a value
docs_dir: build/manual  # which runners/manual writes
strict: true

validation:
  invalid_links: true
  invalid_link_anchors: true

nav:
  - Home: index.md
  - Getting started:
      - Tutorial: tutorial.md
      - Glossary: glossary.md
      - From a survey to a tax study: tax-study.md
  - The economics:
      - The model: model.md
      - Subsistence and nests: preferences.md
      - Firms: firms.md
      - Several periods: periods.md
      - Generations and an endless horizon: endless.md
      - Proofs: proofs.md
  - Using it:
      - Input: input.md
      - Calibration: calibration.md
      - Commands and output: output.md
      - Analysis: analysis.md
      - Comparing policies: reform.md
      - Who gains and who loses: incidence.md
      - Studies: studies.md
      - Reports: report.md
      - Tracing: tracing.md
      - Figures: figures.md
      - Extending the model: extending.md
  - Solvers:
      - Solvers and troubleshooting: solvers.md
      - Ipopt: ipopt.md
      - The Newton method: newton.md
      - Performance: performance.md
  - Reference:
      - Command reference: commands.md
      - Python API:
          - Overview: api.md
          - api/economies.md
          - api/solving.md
          - api/analysis.md
          - api/studies.md
          - api/plots.md
          - api/errors.md
      - Architecture: architecture.md

theme:
  variant: classic
  font: false  # the site fetches nothing from elsewhere
  palette:
    primary: blue grey
  features: [navigation.sections, navigation.footer, search.highlight]

extra_css: [assets/manual.css]
extra:
  polyfills: [assets/iframe-worker.js]  # by this name it replaces the theme's, which is on a CDN

markdown_extensions:
  - toc:
      permalink: true
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}  # as GitHub does
  - pymdownx.arithmatex:
      generic: true
      inline_syntax: [dollar]
      block_syntax: [dollar]
  - pymdownx.highlight:
      pygments_lang_class: true
  - pymdownx.superfences:
      custom_fences:  # GitHub's form of a displayed equation
        - name: math
          class: arithmatex
          format: !!python/object/apply:pymdownx.arithmatex.arithmatex_fenced_format {kwds: {which: generic}}
  - tables
  - manual.equations:Equations

plugins:
  - search:
      separator: '[\s\-.,:()\[\]"]+'
  - offline
  - mkdocstrings:
      handlers:
        python:
          paths: [models]
          options:
            docstring_section_style: list
            line_length: 80
            members_order: source
            show_labels: false
            separate_signature: true
            show_root_heading: true
            show_root_full_path: false
            show_source: false
