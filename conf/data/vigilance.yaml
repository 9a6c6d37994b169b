defaults:
  - base
  - _self_

_target_: earnet.datamodules.vigilance.VigilanceData
lead: 2.0
length: 0.5 # seconds in a window
stimulus: stimulus # the markers that give reaction times
response: response
simulation:
  runs: null # null: set by size
  rhythm: null # Hz; confines the effect to one narrow band
