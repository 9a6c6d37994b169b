# @package _global_
defaults:
  - override /data: sleep
  - override /model: sleep_svm
  - override /split: auto

study:
  _target_: earnet.experiments.sleep_staging.SleepStaging
