# The 5G polar code against the 5G LDPC code on short blocks. From the checkout:
#   scma ber --config-dir experiments --config-name polar_or_ldpc out=short
#   scma plot short target=0.01
defaults:
  - ber
  - override channel: rayleigh_uplink
  - override code: nr_polar
  - _self_

codebook:
  source: huawei
code:
  n: null
  rate: 0.5
ebn0: "3:0.25:14"
stop:
  errors: 600
  frames: 1.5e6
  bler: 0.01

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      code: nr_polar,nr_ldpc
      code.k: 32,128,512
      passes: 1,3
