"""The two codebooks in the appendix of Li et al., to the four decimals printed there."""

from __future__ import annotations

from scma_jax.catalog.power_imbalanced import SIGNATURES
from scma_jax.catalog.symmetric import symmetric_codebook
from scma_jax.codebook import Codebook

# The outer and the inner point, ω·z_i and z_i, of each factor.
_POINTS = {
    "4x6": ((-0.2378 + 1.0684j, -0.0684 + 0.3074j), (0.6744 + 0.3794j, 0.1941 + 0.1092j), (0.9869, 0.2840)),
    "5x10": (
        (-0.6927 + 0.7932j, -0.2312 + 0.2647j),
        (-0.5559 + 0.8876j, -0.1855 + 0.2962j),
        (0.9104 + 0.5110j, 0.3038 + 0.1705j),
        (0.5509, 0.1838),
    ),
}


def printed_codebook(graph: str) -> Codebook:
    signature = SIGNATURES[graph]
    halves = []
    for user, resources in enumerate(signature.graph.resources_of):
        first, (outer, inner) = (_POINTS[graph][signature.rows[k][user] - 1] for k in resources)
        halves.append((first, (-inner, outer)))
    return symmetric_codebook(signature.graph, halves)
