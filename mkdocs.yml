site_name: cfgym
site_description: Power allocation in cell-free massive MIMO, for reinforcement learning
use_directory_urls: false
exclude_docs: /tools/
not_in_nav: /source/
watch: [README.md, CONTRIBUTING.md]
hooks: [docs/tools/pages.py, docs/tools/equations.py]
extra_css: [style.css]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # the site then needs no network
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]

nav:
  - Home: index.md
  - Start here:
      - tutorial.md
      - concepts.md
  - How to:
      - environments.md
      - learning.md
      - training.md
      - evaluation.md
      - sites.md
      - extending.md
  - Models and methods:
      - model.md
      - halls.md
      - pilots.md
      - precoders.md
      - central.md
      - objectives.md
      - reliability.md
      - packets.md
      - solvers.md
      - links.md
  - Measurements:
      - results.md
      - performance.md
      - paper.md
  - Reference:
      - settings.md
      - api/cfgym.md
      - api/environments.md
      - api/cfgym_baselines.md
      - api/cfgym_agents.md
      - upgrading.md
  - Development:
      - contributing.md
      - architecture.md

markdown_extensions:
  - admonition
  - tables
  - toc:
      permalink: true
  - pymdownx.arithmatex:
      generic: true
  - pymdownx.highlight
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [., baselines, agents, cli]
          options:
            docstring_options:
              warn_missing_types: false
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 2
            inherited_members: true
            members_order: source
            preload_modules: [cfgym, cfgym_baselines]
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false
            show_symbol_type_heading: true
