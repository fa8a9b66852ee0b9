defaults:
  - convert_schema
  - common
  - graph: 4x6
  - M: "4"
  - codebook: paper
  - _self_
