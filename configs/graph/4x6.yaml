name: 4x6
signature: null  # K rows of J entries, i for z_i and 0 for none; null is the paper's matrix
