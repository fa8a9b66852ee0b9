defaults:
  - rates_schema
  - common
  - graph: 4x6
  - M: "4"
  - codebook: paper
  - channel: awgn
  - estimator: perfect
  - detector: mpa
  - _self_
  - launcher: null

rate: 0.5
ebn0: "-2:1:10"  # keep the quotes: YAML reads 4:2:12 as a base-60 integer
joint: null  # wherever M^J is at most 2^20
frames: 1e5
seed: 0
