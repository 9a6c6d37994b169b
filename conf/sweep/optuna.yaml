# @package _global_
# Search on the validation score. Give ranges on the command line, as in 'model.leak=interval(0.1,1)'.
defaults:
  - override /hydra/sweeper: optuna

split:
  name: holdout

hydra:
  mode: MULTIRUN
  sweeper:
    direction: maximize
    n_trials: 20
    n_jobs: ${earnet.trials:${oc.select:hydra.launcher.n_jobs,1}} # as many as the launcher runs
    max_failure_rate: 1.0 # a failed job leaves the search running
    sampler:
      seed: ${seed}
