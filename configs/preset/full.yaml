name: full
curve_precision: 0.06
claim_precision: 0.025
frames: 50000000
density: 2
ga_restarts: 30
ga_seconds: 120
