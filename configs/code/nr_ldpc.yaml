name: nr_ldpc
k: 256
n: 512
crc: false  # true attaches the CRC of the standard to the k bits
iterations: 20
schedule: layered  # or flooding
rule: sum_product  # or min_sum
