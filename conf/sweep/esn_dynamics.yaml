# @package _global_
# Jeong & Jeong's 200 cells of leak by radius. Give it after +experiment=attention_esn.
model:
  units: 100
  connectivity: 0.1

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      model.leak: 0.1,0.2,0.3,0.4,0.5,0.6,0.7,0.8,0.9,1.0
      model.radius: 0.1,0.2,0.3,0.4,0.5,0.6,0.7,0.8,0.9,1.0,1.1,1.2,1.3,1.4,1.5,1.6,1.7,1.8,1.9,2.0
