"""Link-level simulator and codebook designer for sparse code multiple access."""
