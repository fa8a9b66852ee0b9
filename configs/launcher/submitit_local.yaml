# @package _global_
# Submitit without a cluster, to try a Slurm sweep first.
defaults:
  - override /hydra/launcher: submitit_local

hydra:
  launcher:
    timeout_min: 240
    cpus_per_task: 1
