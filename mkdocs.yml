site_name: chaosrecon
theme: readthedocs
markdown_extensions:
  - pymdownx.superfences:
      # Equations stand in `math` fences, which GitHub renders too.
      custom_fences:
        - name: math
          class: arithmatex
          format: !!python/object/apply:pymdownx.arithmatex.arithmatex_fenced_format
            kwds: {mode: generic}
extra_css:
  - tables.css
extra_javascript:
  - https://cdnjs.cloudflare.com/ajax/libs/mathjax/3.2.2/es5/tex-chtml.min.js
hooks:
  - .ci/api_page.py
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            docstring_style: numpy
            # A docstring need not give a type twice, nor list the settings behind `**`.
            docstring_options: {warn_missing_types: false, warn_unknown_params: false}
            docstring_section_style: list
            heading_level: 3
            members: false
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false
validation:
  anchors: warn
  omitted_files: warn
nav:
  - index.md
  - Tutorials:
      - tutorials/equations.md
      - tutorials/discovery.md
      - tutorials/measurements.md
      - tutorials/hidden-variables.md
      - tutorials/rough-equations.md
  - How to:
      - Read your files: files.md
      - Get exponents and vectors: stability.md
      - Use exact equations: filter.md
      - Mend rough equations: calibration.md
      - Find equations: discovery.md
      - Train a network: training.md
      - Fit short records and counts: short-records.md
      - Describe your instruments: instruments.md
      - Recover a whole field: fields.md
      - Write impacts and switches: events.md
      - Allow for a driving noise: noise.md
      - Find when a record was unstable: along.md
      - Forecast as data arrive: live.md
      - Draw diagrams and sections: diagrams.md
      - Find fixed points and cycles: orbits.md
      - Find how a mean moves: sensitivity.md
      - Scan a parameter: sweeps.md
      - Score a model: statistics.md
      - Verify your own model: surrogates.md
      - Verify a PyTorch or NumPy model: black-box.md
      - Judge a result: trust.md
  - Measured rigs:
      - rigs/index.md
      - rigs/pendulum.md
      - rigs/circuit.md
      - rigs/silverbox.md
      - rigs/laser.md
      - rigs/influenza.md
      - rigs/viral.md
      - rigs/blowflies.md
  - Background:
      - method.md
      - limits.md
      - chaostools.md
  - Reference:
      - api.md
      - cli.md
      - testing.md
      - plots.md
      - model-file.md
  - Benchmarks:
      - benchmarks/filter.md
      - benchmarks/calibration.md
      - benchmarks/instruments.md
      - benchmarks/fields.md
      - benchmarks/stability.md
      - benchmarks/discovery.md
      - benchmarks/measured.md
      - benchmarks/skeleton.md
      - benchmarks/everyday.md
      - paper.md
      - speed.md
  - Contributing:
      - architecture.md
