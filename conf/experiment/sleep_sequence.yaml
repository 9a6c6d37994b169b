# @package _global_
defaults:
  - override /data: night
  - override /model: sequence
  - override /split: leave_subject_out

study:
  _target_: earnet.experiments.sleep_staging.SleepSequence
  starter: true # also score sleep_starter, as it ships and tuned on the training nights
  yasa: true # also score YASA, if it is installed
