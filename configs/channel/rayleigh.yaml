name: rayleigh
