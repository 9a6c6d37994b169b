# @package _global_
defaults:
  - override /data: workload
  - override /model: panel
  - override /split: leave_run_out

study:
  _target_: earnet.experiments.workload_tracking.WorkloadTracking
  repeats: null # of a k-fold split; null: 10 with size=paper, else 1
  inflation: true # also score the other protocol, and both on shuffled labels
