# @package _global_
# A job on each core, or two on each GPU if there is any. The jobs (hydra.launcher.n_jobs) share the
# cores out.
defaults:
  - override /hydra/launcher: joblib

hydra:
  launcher:
    n_jobs: ${earnet.jobs:${trainer.accelerator}}
    batch_size: 1
