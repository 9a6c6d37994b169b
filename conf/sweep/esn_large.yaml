# @package _global_
# Jeong & Jeong's 20 large reservoirs. Give it after +experiment=attention_esn.
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      model.units: range(100,1001,100)
      model.connectivity: 0.01,0.1
