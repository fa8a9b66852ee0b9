# @package _global_
# One Slurm array task for each job. Add hydra.launcher.partition=… and hydra.launcher.gpus_per_node=….
defaults:
  - override /hydra/launcher: submitit_slurm

hydra:
  launcher:
    timeout_min: 240
    cpus_per_task: 4
    mem_gb: 8  # unless mem_per_cpu or mem_per_gpu is set
    max_num_timeout: 10  # a job that is pre-empted or runs out of time is queued again, and continues
