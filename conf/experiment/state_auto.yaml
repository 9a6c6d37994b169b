# @package _global_
defaults:
  - override /data: state
  - override /model: state
  - override /split: leave_subject_out

study:
  _target_: earnet.experiments.state_auto.StateAuto
