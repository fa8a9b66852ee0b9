# A 3GPP-like uplink at 3 km/h: perfect knowledge of the channel against LMMSE and least-squares estimates.
# From the checkout:
#   scma ber --config-dir experiments --config-name uplink_3gpp out=uplink
defaults:
  - ber
  - override channel: tdl_uplink
  - override code: nr_ldpc
  - _self_

codebook:
  source: huawei
channel:
  profile: C
  delay_spread: 300e-9
  spacing: 15e3
  subcarriers: 72
  antennas: 2
  doppler: 11.1  # Hz: 3 km/h at 4 GHz
  coherence: block  # one slot: 12 OFDM symbols of data, and with an estimator pilots in symbols 2 and 11
code:
  k: 216
  n: 432  # 12 symbols of 18 frames, 2 bits each
passes: 3
ebn0: "-2:2:10"
stop:
  errors: 200
  frames: 1e6

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      estimator: perfect,lmmse,ls
