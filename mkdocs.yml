site_name: tsjax
site_description: Time-series forecasting in JAX
exclude_docs: /tools/
use_directory_urls: false
hooks: [docs/tools/flags.py]

# `mkdocs build --strict` fails on any of these.
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false # The site loads nothing from elsewhere.
  features: [navigation.sections, navigation.footer, content.code.copy, search.highlight]

markdown_extensions:
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [docs/tools/docstrings.py]
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            members: false
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false

nav:
  - Start here: index.md
  - Tutorials:
      - tutorials/first-forecast.md
      - tutorials/weekly-job.md
      - tutorials/idea-to-table.md
  - Guides:
      - guides/installing.md
      - guides/data.md
      - guides/forecasting.md
      - guides/inputs.md
      - guides/awkward-data.md
      - guides/totals.md
      - guides/backtesting.md
      - guides/report.md
      - guides/auto.md
      - guides/pretrained.md
      - guides/training.md
      - guides/comparing.md
      - guides/own-models.md
      - guides/accelerators.md
      - guides/scaling.md
      - guides/migrating.md
  - Papers:
      - papers/models.md
      - papers/results.md
      - papers/studies.md
  - Reference:
      - reference/cli.md
      - reference/python.md
      - reference/accuracy.md
      - reference/members.md
      - reference/performance.md
      - reference/run-format.md
      - reference/glossary.md
      - reference/architecture.md
