site_name: relstan
use_directory_urls: false  # so that the site opens from a folder, with no server
theme:
  name: readthedocs
  highlightjs: false  # it would be fetched from the network
extra_css: [site.css]
hooks: [docs/hooks.py]
exclude_docs: "*.py*"
validation:
  omitted_files: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options: {warn_missing_types: false, warn_unknown_params: false}
            filters: ["!^_"]
            inherited_members: true
            show_source: false
            show_bases: false
            merge_init_into_class: true
            separate_signature: true
            line_length: 90
nav:
  - Start: [index.md, coming-from.md]
  - Fit a life: [data.md, families.md, priors.md, field.md, structure.md, modes.md, fleets.md]
  - Check the fit: [doubts.md, methods.md]
  - Answer and decide: [answers.md, maintenance.md, planning.md]
  - Forecast warranty: [claims.md, warranty.md]
  - Model repairs and wear: [repairs.md, degradation.md]
  - Share and automate: [saving.md, cli.md]
  - Work in Stan: [new-family.md, stan.md, any-stan.md, studies.md, engines.md]
  - Look up: [reference.md, papers.md, performance.md, architecture.md]
