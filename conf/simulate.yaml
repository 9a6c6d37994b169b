defaults:
  - config
  - _self_

output: null

# Leave no run folder behind.
hydra:
  help:
    template: |
      Write an experiment's simulated recordings and their card, as a template for your own.

      usage: earnet simulate +experiment=NAME output=FOLDER [size=tiny] [key=value ...]

      'earnet train --help' lists the experiments. data.simulation.subjects sets how many to write.
  output_subdir: null
  run:
    dir: .
