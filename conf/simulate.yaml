defaults:
  - config
  - _self_

output: null

# Leave no run folder behind.
hydra:
  output_subdir: null
  run:
    dir: .
  job_logging:
    handlers:
      file:
        delay: true
    root:
      handlers: [console]
