defaults:
  - source
  - _self_

_target_: earnet.datamodules.sleep.SleepData
band: null # [low, high] in Hz; null: 0.5-30
scorer: null # whose hypnogram is learned and scored; null: the card's first
simulation:
  epochs: null # in a recording; null: set by size
