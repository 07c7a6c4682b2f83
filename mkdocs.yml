site_name: dcopt and tcbp
use_directory_urls: false # so that the built site opens straight from a folder

theme:
  name: readthedocs
  highlightjs: false # it would be fetched from the network

validation:
  links:
    not_found: info

nav:
  - Home: index.md
  - tcbp:
      - The model: model.md
      - Policies: policies.md
      - Input files: input-files.md
      - Policy files: policy-files.md
      - Command line: command-line.md
