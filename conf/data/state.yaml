defaults:
  - vigilance
  - _self_

_target_: earnet.datamodules.state.StateData
lead: 0.0
length: null # seconds in a window; null: 5, or less if the trials are shorter
