defaults:
  - ber_schema
  - common
  - graph: 4x6
  - M: "4"
  - codebook: paper
  - channel: awgn
  - detector: mpa
  - _self_
  - launcher: null

ebn0: "0:2:12"  # keep the quotes: YAML reads 4:2:12 as a base-60 integer
sampling: plain
seed: 0
stop:
  errors: 1000
  frames: 2e7
  precision: null
  seconds: null
  ber: null
