# @package _global_
defaults:
  - override /data: night
  - override /model: sequence
  - override /split: leave_subject_out

study:
  _target_: earnet.experiments.sleep_staging.SleepSequence
  # Also score the sleep starter, as it ships and tuned on the training nights.
  starter: true
  # The same for `sleep_deep`, if its weights have been fetched.
  deep: true
  # Also score YASA, if it is installed.
  yasa: true
