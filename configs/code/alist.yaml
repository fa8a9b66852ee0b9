name: alist
file: null  # .alist, .qc, .mat, .npy, .npz or a table; FILE:NAME picks a variable
lifting: null  # Z, if the file holds a quasi-cyclic base matrix
punctured: null  # N for the first N bits, -N for the last, or a list of columns from 0
iterations: 20
schedule: layered  # or flooding
rule: sum_product  # or min_sum
