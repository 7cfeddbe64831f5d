# The manual as a site: `make docs`, then open build/manual/index.html. It must work with no network.
site_name: adcs-ground
site_description: Spacecraft attitude from downlinked telemetry
site_dir: build/manual
strict: true

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - How-to guides:
      - Find what is wrong with a mission: findings.md
      - Find where an instrument looked: pointing.md
      - Upload a calibration: calibration.md
      - Validate the on-board estimator: validation.md
      - Run your own estimator: own-estimator.md
      - Simulate a mission: simulation.md
      - Run a Monte Carlo study: montecarlo.md
      - Process every pass: operations.md
      - Add a sensor, format or estimator: extending.md
      - Upgrade: upgrading.md
      - Troubleshooting: troubleshooting.md
  - Studies:
      - Swarm against its star tracker: studies/swarm.md
      - SUCHAI-3 from its raw workbook: studies/suchai3.md
      - From raw counts to an attitude: studies/raw-counts.md
      - Finding an on-board fault: studies/onboard-fault.md
      - Sample missions: repository/telemetry_samples/README.md
  - The model:
      - Frames and quaternions: frames.md
      - The definitive estimator: definitive.md
      - Its model: model.md
      - Its solver: solver.md
      - Its uncertainty: uncertainty.md
      - The other estimators: estimators.md
      - Accuracy: accuracy.md
      - Performance: performance.md
  - Reference:
      - Mission file: mission-file.md
      - Inputs: inputs.md
      - Packets and frames: packets.md
      - Products: products.md
      - Python API and commands: api.md
      - Reference data: reference-data.md
      - Map of the code: code-map.md
      - Changelog: repository/CHANGELOG.md

not_in_nav: /repository/

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  icon:
    logo: material/satellite-variant
  features: [navigation.sections, navigation.footer, content.code.copy]

extra_css: [assets/manual.css]
extra:
  generator: false
  polyfills: [assets/iframe-worker.js]  # without a file of this name, the offline plugin fetches one

hooks:
  - tools/manual/pages.py
  - tools/manual/equations.py
  - tools/manual/offline.py

plugins:
  - search
  - offline
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            heading_level: 3
            show_root_heading: true
            show_source: false
            show_bases: false
            show_if_no_docstring: true
            show_attribute_values: false
            show_labels: false
            inherited_members: true
            members_order: source
            docstring_section_style: list
            docstring_options: {returns_named_value: false, returns_multiple_items: false}

markdown_extensions:
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - pymdownx.arithmatex: {generic: true, inline_syntax: [dollar], block_syntax: [dollar]}
  - toc:
      permalink: true
      toc_depth: 3
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}  # as GitHub makes anchors
