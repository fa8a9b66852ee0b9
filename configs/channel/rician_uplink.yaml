name: rician_uplink
k_factor: 3.0  # line-of-sight power over scattered power, not in dB
