name: quick
curve_precision: 0.25   # of the points that are drawn
claim_precision: 0.08   # of the points around a claim's target BER
frames: 2000000         # the most for one point
ga_restarts: 4
ga_seconds: 15          # the most for one system
