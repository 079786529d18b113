site_name: demoscape
site_description: Simulate, fit and forecast wildlife populations, animal by animal
use_directory_urls: false  # so that the built site opens from a folder
theme:
  name: readthedocs
  highlightjs: false  # it would be fetched from the internet
extra_css: [manual.css]
hooks: [docs/tools/hooks.py]
exclude_docs: /tools/
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Start here: index.md
  - Tutorials:
      - For a manager: tutorials/manager.md
      - For a teacher: tutorials/teacher.md
      - For a statistician: tutorials/statistician.md
      - A rule of your own: agents.md
  - Your study:
      - your-data.md
      - study-file.md
      - from-r.md
      - From another program: switching.md
      - species.md
      - planning.md
  - Results and decisions:
      - report.md
      - scenarios.md
      - life-tables.md
      - results.md
      - analysis.md
  - The app:
      - lessons.md
      - meeting.md
  - Surveys:
      - surveys.md
      - area-searches.md
      - telemetry.md
      - mark-resight.md
      - sites.md
      - detections.md
      - distance-sampling.md
  - The science:
      - model.md
      - limits.md
      - validation.md
      - speed.md
      - likelihood.md
      - methods.md
      - abc.md
      - papers.md
  - Reference:
      - glossary.md
      - reference/keys.md
      - reference/api.md
      - CHANGELOG.md
  - Developers:
      - CONTRIBUTING.md
      - architecture.md
      - checkpoints.md
