# @package _global_
# Nakamura et al.'s five folds beside new subjects. Give it after +experiment=sleep_staging.
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      split.name: pooled_kfold,leave_subject_out
