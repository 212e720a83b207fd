site_name: ssl-eeg
site_description: Self-supervised EEG pretraining, few-trial calibration, and a fair benchmark
strict: true
use_directory_urls: false  # so that the built site also opens from the disk

# The site loads nothing from another host: no web fonts, and no diagrams drawn by a script.
theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy]
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
    - media: "(prefers-color-scheme: dark)"
      scheme: slate

hooks: [scripts/docs_pages.py]  # makes index.md, contributing.md and reference/
watch: [README.md, CONTRIBUTING.md, ssl_eeg]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: google
            docstring_section_style: list
            docstring_options: {warn_missing_types: false}
            show_root_heading: true
            show_source: false
            show_bases: false
            separate_signature: true
            members_order: source
            filters: ["!^_"]

markdown_extensions:
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true}

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Home: index.md
  - Tutorials:
      - tutorial.md
      - tutorial-states.md
  - How to:
      - your-data.md
      - new-subject.md
      - evaluate.md
      - decisions.md
      - live.md
      - continuous.md
      - states.md
      - subject-labels.md
      - regression.md
      - pretraining.md
      - store.md
      - benchmark.md
      - explain.md
      - publishing.md
      - reuse.md
      - extending.md
  - Method and results:
      - method.md
      - results.md
      - baselines.md
      - published-methods.md
      - speed.md
  - Reference:
      - reference/commands.md
      - reference/recipes.md
      - reference/methods.md
      - reference/python.md
      - formats.md
  - Development:
      - architecture.md
      - contributing.md
