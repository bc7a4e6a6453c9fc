# The manual as a site: pip install -e ".[docs]" && python -m zensical build
site_name: pybayesrr
site_description: Bayesian release-recapture thermometry for atoms in optical tweezers
strict: true
use_directory_urls: false # so that it also opens from the disk
exclude_docs: _scripts/
extra_css: [site.css]

validation:
  invalid_links: true
  invalid_link_anchors: true

theme:
  variant: classic
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy]

markdown_extensions:
  - docs._scripts.docstrings:Docstrings # found because `python -m` searches this folder
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3
      # The anchors are GitHub's, so that one link serves both.
      slugify: !!python/object/apply:pymdownx.slugs.slugify { kwds: { case: lower } }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options: { warn_missing_types: false }
            filters: ["!^_"]
            inherited_members: true
            members_order: source
            line_length: 88
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - Start: index.md
  - tutorial.md
  - Guides:
      - guides/trap.md
      - guides/reading-data.md
      - guides/photons.md
      - guides/frames.md
      - guides/arrays.md
      - guides/budget.md
      - guides/series.md
      - guides/reports.md
      - guides/running.md
      - guides/coldest.md
      - guides/reprocessing.md
      - guides/command-line.md
      - guides/another-number.md
  - Background:
      - method.md
      - accuracy.md
      - models.md
      - paper.md
      - speed.md
      - code.md
  - Reference:
      - Overview: reference/index.md
      - Python:
          - reference/api/model.md
          - reference/api/imaging.md
          - reference/api/data.md
          - reference/api/estimates.md
          - reference/api/series.md
          - reference/api/protocols.md
          - reference/api/simulation.md
          - reference/api/plot.md
          - reference/api/kernels.md
      - reference/flags.md
      - reference/options.md
      - reference/formats.md
      - reference/stored.md
      - reference/routes.md
      - reference/tested.md
