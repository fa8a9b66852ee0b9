defaults:
  - reproduce_schema
  - common
  - preset: quick
  - _self_

part: all
seed: 0
# A file for any codebook of experiments/paper.yaml. No public file is known for this one.
files:
  huawei_4x6_m16: null
