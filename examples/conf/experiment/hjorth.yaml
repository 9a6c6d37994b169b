# @package _global_
defaults:
  - override /data: flanker
  - override /split: leave_run_out

study:
  _target_: hjorth.Hjorth
