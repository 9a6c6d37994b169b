# @package _global_
# As slurm, with a GPU for each job.
defaults:
  - slurm

hydra:
  launcher:
    gres: gpu:1

trainer:
  accelerator: cuda # so that a job fails, and does not quietly use the CPU
