site_name: deform
site_dir: manual
# The pages open from the disk, and ask no other host for anything.
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false
markdown_extensions: [tables, fenced_code]
strict: true
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - Start:
      - index.md
      - Tutorial: tutorial.md
      - glossary.md
  - How to:
      - guides/notebook.md
      - guides/settlement.md
      - stations.md
      - guides/moving-a-station.md
      - guides/drive.md
      - guides/reservoir.md
      - guides/firm.md
      - sensors.md
      - monitoring.md
      - alarms.md
      - record.md
      - dashboard.md
      - reports.md
      - operations.md
      - service.md
      - prefect.md
  - Methods:
      - Adjustment and tests: methods.md
      - series.md
      - behaviour.md
      - corrections.md
      - derived.md
      - forecasts.md
      - validation.md
      - performance.md
  - Reference:
      - formats.md
      - instruments.md
      - config.md
      - tables.md
      - feed.md
      - Python: library.md
      - simulation.md
  - Development: development.md
