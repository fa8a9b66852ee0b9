defaults:
  - plot_schema
  - common
  - _self_

target: 1e-4
figures: [png, pdf, svg]
