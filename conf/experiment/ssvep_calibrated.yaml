# @package _global_
defaults:
  - override /data: ssvep
  - override /model: calibrated
  - override /split: trial_kfold

study:
  _target_: earnet.experiments.ssvep_calibrated.SsvepCalibrated
  # Numbers of a person's trials of each class, for the report's curve. null is [3,6,12] for a known
  # person. For a new person, it is another way to give study.calibrate.
  calibration: null
  # Also score the four regressions, where there are scalp channels. They take most of the time.
  regression: true

data:
  _target_: earnet.datamodules.ssvep.WideSsvepData

split:
  # The number of folds in `trial_kfold` and `pooled_kfold`.
  folds: 3
