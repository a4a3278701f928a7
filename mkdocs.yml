site_name: pyomo_dr
site_dir: build/site
exclude_docs: |
  *.py
  __pycache__/

theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]

markdown_extensions:
  - pymdownx.superfences
  - toc: {permalink: true}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            extensions: [docs/kind_docstrings.py]
            docstring_options: {warn_unknown_params: false, warn_missing_types: false}
            members: false
            members_order: source
            show_bases: false
            show_source: false
            show_root_heading: true
            show_root_full_path: false
            docstring_section_style: list

validation:
  omitted_files: warn
  anchors: warn

nav:
  - Contents: index.md
  - First lesson:
      - first-model.md
  - Tasks:
      - loads.md
      - homes.md
      - file-formats.md
      - labels.md
      - solving.md
      - reserve.md
      - on-off.md
      - planning.md
      - horizons.md
      - live-control.md
      - dcopf.md
      - feeders.md
      - bids.md
      - uncertain-fleets.md
      - frameworks.md
      - case-studies.md
      - contributing.md
  - Explanations:
      - method.md
      - performance.md
      - paper.md
      - architecture.md
  - Reference:
      - reference/index.md
      - reference/loads.md
      - reference/fleets.md
      - reference/solving.md
      - reference/bids.md
      - reference/grids.md
      - reference/readers.md
      - reference/plot.md
      - reference/examples.md
      - reference/errors.md
      - glossary.md
