# @package _global_
# Jobs side by side on this machine. The cores are divided among `n_jobs`.
defaults:
  - override /hydra/launcher: joblib

hydra:
  launcher:
    n_jobs: -1
    batch_size: "1"
