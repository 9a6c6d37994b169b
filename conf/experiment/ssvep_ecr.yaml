# @package _global_
defaults:
  - override /data: ssvep
  - override /model: ecr
  - override /split: trial_kfold

study:
  _target_: earnet.experiments.ssvep_ecr.SsvepEcr
  windows: [1, 2, 3, 4, 5, 6] # seconds; the whole trial is always scored too

split:
  folds: 3
