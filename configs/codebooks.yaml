defaults:
  - codebooks_schema
  - common
  - _self_
