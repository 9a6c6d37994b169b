# @package _global_
# Jeong & Jeong's 110 cells of size by connectivity. Give it after +experiment=attention_esn.
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      model.units: range(10,101,10)
      model.connectivity: 0.01,0.1,0.2,0.3,0.4,0.5,0.6,0.7,0.8,0.9,1.0
