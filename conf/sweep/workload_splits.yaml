# @package _global_
# Kuatsjah et al.'s two evaluations. Give it after +experiment=workload_tracking.
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      split.name: leave_run_out,trial_kfold
