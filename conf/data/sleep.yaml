defaults:
  - source
  - _self_

_target_: earnet.datamodules.sleep.SleepData
band: null # [low, high] in Hz; null: 0.5-30
limit: 400 # microvolts from an epoch's mean; beyond it, the channel is left out of that epoch
scorer: null # whose hypnogram is learned and scored; null: the card's first
simulation:
  epochs: null # in a recording; null: set by size
