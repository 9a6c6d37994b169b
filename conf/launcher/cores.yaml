# @package _global_
# A job on each core, with one thread each. Fewer jobs (hydra.launcher.n_jobs) share the cores out.
defaults:
  - override /hydra/launcher: joblib

hydra:
  launcher:
    n_jobs: -1
    batch_size: 1
