site_name: dcopt and tcbp
use_directory_urls: false # so that the built site opens straight from a folder
hooks: [docs/hooks.py]
exclude_docs: |
  /hooks.py
  /images/draw.py
  __pycache__/

theme:
  name: readthedocs
  highlightjs: false # it would be fetched from the network
  navigation_depth: 2

markdown_extensions:
  - md_in_html
  - codehilite:
      guess_lang: false

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 3
            show_root_heading: true
            show_source: false
            show_if_no_docstring: false
            inherited_members: true
            filters: ["!^_"]
            merge_init_into_class: true
            separate_signature: true
            docstring_section_style: list
            docstring_options:
              warnings: false # types are in the signatures, not in the docstrings

validation:
  omitted_files: warn
  links:
    not_found: warn
    anchors: warn

nav:
  - Home: index.md
  - Tutorials:
      - 1. Splits: tutorials/1_splits.md
      - 2. DCA: tutorials/2_dca.md
      - 3. Constraints: tutorials/3_constraints.md
      - 4. Proofs: tutorials/4_proofs.md
      - 5. Remark 3.1: tutorials/5_remark.md
      - 6. Your own prices: tutorials/6_portfolio.md
  - dcopt:
      - Local solves: local.md
      - Atoms: atoms.md
      - Global search: global.md
      - Certificates: certificates.md
      - Statuses: statuses.md
      - Pictures: pictures.md
      - Moving from dccp: from-dccp.md
  - tcbp:
      - The model: model.md
      - Input files: input-files.md
      - Command line: command-line.md
      - Policies: policies.md
      - Analysis: analysis.md
      - Bounds: bounds.md
      - Policy proofs: policy-proofs.md
      - Policy files: policy-files.md
      - The paper's errata: errata.md
  - Reference:
      - Benchmarks: benchmarks.md
      - API: api.md
      - Architecture: architecture.md
