name: nakagami_uplink
m: 2.0  # 0.5 to 100; 1 is Rayleigh fading
