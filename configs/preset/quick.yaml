name: quick
curve_precision: 0.25   # of the points that are drawn
claim_precision: 0.1    # of the points around a claim's target BER
frames: 2000000         # the most for one point
density: 1              # points for each step of the grids in experiments/paper.yaml
ga_restarts: 4
ga_seconds: 15          # the most for one system
coded_precision: 0.3    # of the BLER around its target
coded_frames: 200000    # the most for one coded point
coded_further: false    # whether the coded part has the weaker rivals and the orthogonal baseline
