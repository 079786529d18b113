site_name: demoscape
site_description: Simulate, fit and forecast wildlife populations, animal by animal
use_directory_urls: false  # so that the built site opens from a folder
theme:
  name: readthedocs
  highlightjs: false  # it would be fetched from the internet
  sticky_navigation: false  # it would scroll the search box out of sight
extra_css: [manual.css]
hooks: [docs/tools/hooks.py]
exclude_docs: /tools/
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - index.md
  - Tutorials:
      - For a manager: tutorials/manager.md
      - For a teacher: tutorials/teacher.md
      - For a statistician: tutorials/statistician.md
      - A rule of your own: agents.md
  - Your study:
      - your-data.md
      - study-file.md
      - surveys.md
      - area-searches.md
      - telemetry.md
      - mark-resight.md
      - species.md
      - sites.md
      - detections.md
      - distance-sampling.md
      - life-tables.md
      - scenarios.md
      - results.md
      - analysis.md
      - report.md
      - switching.md
      - from-r.md
  - The science:
      - model.md
      - papers.md
      - likelihood.md
      - methods.md
      - abc.md
      - validation.md
      - speed.md
      - limits.md
  - Reference:
      - glossary.md
      - reference/keys.md
      - reference/api.md
      - CHANGELOG.md
  - Developers:
      - architecture.md
      - checkpoints.md
      - CONTRIBUTING.md
