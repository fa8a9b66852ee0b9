defaults:
  - design_schema
  - common
  - graph: 4x6
  - M: "4"
  - codebook: null
  - channel: awgn
  - estimator: perfect
  - code: none
  - _self_
  - launcher: null

method: null  # ga, unless another key needs gradient
objective: med
kappa: null  # the paper's value with method=ga; otherwise 0
seed: 0
seconds: 270
