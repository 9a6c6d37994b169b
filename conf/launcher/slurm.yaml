# @package _global_
# A SLURM job array. Add what your cluster needs, as in hydra.launcher.partition=NAME.
defaults:
  - override /hydra/launcher: submitit_slurm

hydra:
  launcher:
    cpus_per_task: 4
    mem_gb: 16
    timeout_min: 240
    max_num_timeout: 3 # a job that runs out of time is queued again, and resumes
