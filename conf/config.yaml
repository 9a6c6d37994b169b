defaults:
  - _self_
  - data: base
  - model: null
  - split: trial_kfold
  - size: demo
  - trainer: default
  - logger: wandb

# `strict` fits everything on training data. `paper` also follows the published procedure.
protocol: strict
# `detection` judges two classes by their AUC, and `classes` by accuracy. null is the study's own.
task: null
# Methods of your own, as in `+methods.mine._target_=my_module.make`.
methods: {}
# The same seed gives the same results on the same machine.
seed: 0
# Also cross-validate within the training windows that no fold tests, as under `split=holdout`.
# The Optuna sweeper sets it.
validate: false
# The most cores to use. null is all, or a parallel job's share.
threads: null
# A folder for features, or false for none. null is `$EARNET_CACHE` or `~/.cache/earnet`.
cache: null
# Beyond this size, the cache drops its least recently used entries.
cache_gb: 5
# Also write each figure as SVG and PDF with its data, and each table as LaTeX.
publish: true
# The folder of a finished run. Its command is run again, with any settings that you add.
repeat: null

study:
  # Also find the best electrodes and reference, and how few suffice.
  electrodes: false
  # Also score other window lengths, less training signal, and fewer training people. To save time,
  # list only some of these curves: `window`, `calibration` and `people`.
  curves: false
  # Seconds of calibration to give each held-out person, as in [0,60,120]. null tests those three on
  # `model.method` alone, if the split holds out people. false tests none.
  calibrate: null

split:
  # The number of folds in `trial_kfold` and `pooled_kfold`.
  folds: 5
  # The share of the data that `holdout` tests on.
  test_share: 0.15

hydra:
  # Hydra replaces whatever is there. A finished run gets a copy, as .hydra.
  output_subdir: .earnet/launched
  run:
    dir: outputs/${now:%Y-%m-%d}/${now:%H-%M-%S-%f}
  sweep:
    dir: multirun/${now:%Y-%m-%d}/${now:%H-%M-%S-%f}
  help:
    template: |
      Test an experiment's methods on held-out data, and write a report and checkpoints.

      usage: earnet train +experiment=NAME [data.path=FOLDER] [split=NAME] [key=value ...]

        data.path      a dataset card or its folder; without it, the data is simulated
        hydra.run.dir  the folder for the results; by default outputs/DATE/TIME
        --cfg job      print every setting of an experiment, and stop
        -m             run a job for each of several values, as in seed=0,1,2

      The choices for each group:

      $APP_CONFIG_GROUPS
  job:
    name: train
  job_logging:
    formatters:
      simple:
        format: "%(message)s"
    handlers:
      file:
        delay: true # and so never opened, since it would add to any file of its name
    root:
      handlers: [console]
  callbacks:
    sweep_report:
      _target_: earnet.report.sweep_report.SweepReport
