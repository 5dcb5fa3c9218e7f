site_name: svdenvar
site_description: Typhoon data assimilation in Python
site_dir: build/site
use_directory_urls: false  # so that the pages can be opened as files

theme:
  name: readthedocs
  highlightjs: false  # it would be fetched from the network

extra_css: [site.css]
hooks: [scripts/manual.py]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: google
            preload_modules: [obs]
            heading_level: 3
            show_root_heading: true
            show_source: false
            show_bases: false
            merge_init_into_class: true

markdown_extensions:
  - pymdownx.highlight: {noclasses: true, pygments_style: default}
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Home: index.md
  - Start:
      - install.md
      - tutorial-analysis.md
      - tutorial-wrf.md
      - methods.md
  - Prepare the inputs:
      - model-files.md
      - grib.md
      - observations.md
      - formats.md
      - perturbations.md
  - Analyse:
      - analyze.md
      - variational.md
      - 4dvar.md
      - nests.md
      - radiances.md
      - bogus.md
      - coupling.md
  - Run every night:
      - cycling.md
      - wrf.md
      - clusters.md
      - report.md
  - Judge the results:
      - verify.md
      - track.md
      - impact.md
      - experiments.md
      - skill.md
      - performance.md
  - Look up:
      - settings.md
      - api.md
      - algorithm.md
      - developing.md
      - changelog.md
