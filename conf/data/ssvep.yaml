defaults:
  - base
  - _self_

_target_: earnet.datamodules.ssvep.SsvepData
simulation:
  trials: null # in each of sessions 1 and 2; null: set by size
