# @package _global_
defaults:
  - override /data: ssvep
  - override /model: calibrated
  - override /split: trial_kfold

study:
  _target_: earnet.experiments.ssvep_calibrated.SsvepCalibrated
  calibration: [3, 6, 12] # trials of each class, for the report's curve
  regression: true # also score the regressions, where there are scalp channels

data:
  _target_: earnet.datamodules.ssvep.WideSsvepData

split:
  folds: 3
