# BER against the carrier frequency offset, in the OFDM downlink of Liu, Liu and Musavian (arXiv 2606.22603).
# From the checkout:
#   scma ber --config-dir experiments --config-name frequency_offset out=offset
#   scma plot offset x=channel.cfo at=30
defaults:
  - ber
  - override channel: tdl
  - _self_

codebook:
  source: [pi_4x6_m4, huawei, chen]
channel:
  subcarriers: 1024
  spacing: 15e3
  mapping: spread
  cyclic_prefix: 32
  # 0, 1, 3, 5, 8, 10, 14 and 19 samples, with the powers 0.36, 0.24, 0.15, 0.1, 0.06, 0.04, 0.025 and 0.017
  delays: [0, 65.104e-9, 195.31e-9, 325.52e-9, 520.83e-9, 651.04e-9, 911.46e-9, 1236.98e-9]
  powers_db: [-4.437, -6.198, -8.239, -10.0, -12.218, -13.979, -16.021, -17.696]
  phase_noise: 0.0024
ebn0: "30"
stop:
  errors: 20000  # they come in bursts, an OFDM symbol at a time
  frames: 3e6

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      channel.cfo: 0,0.01,0.02,0.03,0.04,0.05,0.06
