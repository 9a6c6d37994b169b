# Zensical builds the site from this file.
site_name: earnet
site_description: Decode brain state from ear-EEG
strict: true
use_directory_urls: false # so that the built site opens from a folder
validation: {invalid_links: true, invalid_link_anchors: true}
theme:
  font: false # nothing is fetched from the network
  features: [content.code.copy, navigation.footer, navigation.sections]
extra_css: [site.css]
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}
nav:
  - Home: index.md
  - Tutorials:
      - A first result: tutorials/first_result.md
      - Check a new earpiece: tutorials/earpiece.md
      - Stage a folder of nights: tutorials/nights.md
      - Your own model: tutorials/own_model.md
      - Build a deep reservoir: tutorials/deep_reservoir.md
      - From a cohort to one person: tutorials/person.md
      - From checkpoint to app: tutorials/app.md
  - How to:
      - Install: install.md
      - Use your own files: start.md
      - Choose an experiment: which.md
      - Run and predict: running.md
      - Calibrate to a person: calibration.md
      - Decode live: live.md
      - Compose a pipeline: pipelines.md
      - Add a method or a study: extending.md
      - Write a sensor paper: sensor_paper.md
      - Sweep settings: sweeps.md
      - Work from Python: api.md
  - Explanation:
      - How a decoder is judged: evaluation.md
      - When earnet does not answer: quality.md
      - Your files and privacy: privacy.md
      - Results on real data: results.md
      - Speed and memory: performance.md
      - Architecture: architecture.md
  - Experiments:
      - state_auto: state_auto.md
      - ssvep_calibrated: ssvep_calibrated.md
      - erp_auto: erp_auto.md
      - speech_tracking: speech_tracking.md
      - Sleep: sleep.md
      - signal_check: signal_check.md
      - ssvep_ecr: ssvep_ecr.md
      - attention_esn: attention_esn.md
      - attention_fbcsp and fbnet: attention_fbcsp.md
      - workload_tracking: workload_tracking.md
  - Reference:
      - Commands: commands.md
      - Common messages: messages.md
      - Settings: settings.md
      - Cards and formats: data.md
      - Python API: reference.md
      - Exported models: export.md
      - Glossary: glossary.md
      - Papers: papers.md
