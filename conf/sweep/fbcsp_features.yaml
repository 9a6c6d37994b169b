# @package _global_
# The numbers of CSP pairs and features. Give it after +experiment=attention_fbcsp.
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      model.pairs: 1,2,3
      model.k: 1,2,4,8,16
