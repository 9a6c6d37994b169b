defaults:
  - sleep
  - _self_

_target_: earnet.datamodules.sleep.NightData
