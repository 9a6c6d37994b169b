defaults:
  - base
  - _self_

_target_: earnet.datamodules.workload.WorkloadData
lead: 2.5
length: 5.0 # seconds in a window
trim: 2.5 # seconds left out at each end of a block
features: null # a CSV table of features, in place of data.path and the bank
