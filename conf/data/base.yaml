defaults:
  - source
  - _self_

band: null # [low, high] in Hz; null: the study's own
lead: 1.0 # seconds kept before each window, in which filters settle
