name: nr_polar
k: 128
n: 256
decoder: scl  # or scan
list_size: 8  # of scl; 1 is successive cancellation
