# @package _global_
# Kwak & Lee's embedding lengths. Give it after +experiment=ssvep_ecr.
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      model.tau: 0,1,4,9,49,99
