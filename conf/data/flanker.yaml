defaults:
  - vigilance
  - _self_

_target_: earnet.datamodules.flanker.FlankerData
length: null # seconds in a window; null: 6, or less if the trials are shorter
