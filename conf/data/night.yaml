defaults:
  - sleep
  - _self_

_target_: earnet.datamodules.sleep.NightData
limit: 1000 # wake is rich in artefacts, and leaving it out would inflate sleep efficiency
