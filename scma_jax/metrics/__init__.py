"""Distances, energies and bounds of a codebook, all at mean codeword energy 1."""

from scma_jax.metrics.bounds import union_bound, union_bound_is_truncated
from scma_jax.metrics.energy import Power, power
from scma_jax.metrics.med import MinimumDistance, all_pairs_med, exact_med, sampled_med
from scma_jax.metrics.min_sum import min_sum_med
from scma_jax.metrics.mpd import ProductDistance, power_imbalanced_mpd, product_distance, star_qam_mpd
from scma_jax.metrics.spectrum import Spectrum, distance_spectrum, neighbour_count

__all__ = [
    "MinimumDistance",
    "Power",
    "ProductDistance",
    "Spectrum",
    "all_pairs_med",
    "distance_spectrum",
    "exact_med",
    "min_sum_med",
    "neighbour_count",
    "power",
    "power_imbalanced_mpd",
    "product_distance",
    "sampled_med",
    "star_qam_mpd",
    "union_bound",
    "union_bound_is_truncated",
]
