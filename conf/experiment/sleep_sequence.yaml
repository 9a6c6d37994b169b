# @package _global_
defaults:
  - override /data: night
  - override /model: sequence
  - override /split: leave_subject_out

study:
  _target_: earnet.experiments.sleep_staging.SleepSequence
