defaults:
  - source
  - _self_

_target_: earnet.datamodules.sensor.SensorData
