name: rayleigh_uplink
