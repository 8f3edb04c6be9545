site_name: fredi_jax
site_description: Early exits with two thresholds, and fair edge resource allocation, in JAX
use_directory_urls: false # so that site/index.html opens from a disk

theme:
  name: material
  font: false # no request leaves the reader's machine
  features: [navigation.sections, navigation.footer, content.code.copy]

extra_css: [wide.css]

nav:
  - Start: index.md
  - install.md
  - Notebooks:
      - notebooks/thresholds.md
      - notebooks/algorithm.md
      - notebooks/camera.md
  - From pictures to a device:
      - device.md
      - cameras.md
      - images.md
      - labels.md
      - sequences.md
      - training.md
      - exits.md
  - Thresholds:
      - traces.md
      - thresholds.md
      - grids.md
      - guarantees.md
      - groups.md
      - rules.md
  - Networks:
      - planning.md
      - places.md
      - solving.md
      - changes.md
      - scoring.md
      - compare.md
      - runtime.md
      - simulation.md
  - The paper:
      - reproduce.md
      - method.md
      - method/search.md
      - method/guarantee.md
      - method/links.md
      - method/solvers.md
  - Measured:
      - benchmarks.md
      - benchmarks/cameras.md
      - benchmarks/search.md
      - benchmarks/guarantees.md
      - benchmarks/solvers.md
      - benchmarks/training.md
      - benchmarks/images.md
      - benchmarks/device.md
  - Reference:
      - commands.md
      - api.md
      - glossary.md
      - building.md
      - clusters.md
      - architecture.md

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }

hooks: [scripts/api_reference.py, scripts/notebook_pages.py]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [docs] # read the installed package, which also holds solvers and training
          options:
            docstring_options: { returns_multiple_items: false }
            extensions: [scripts/public_signatures.py]
            filters: ["!^_"]
            heading_level: 3
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
