"""Bit labels that make the likeliest errors cost the fewest bits."""

from __future__ import annotations

import numpy as np
from jaxtyping import Float, Int

from scma_jax.metrics.differences import Differences


def improve_labels(
    differences: Differences,
    rows: Int[np.ndarray, "N J"],
    probabilities: Float[np.ndarray, " N"],
    labels: Int[np.ndarray, "J M"],
) -> Int[np.ndarray, "J M"]:
    """Swap two labels of a user for as long as that lowers the union bound over these events."""
    share = differences.share
    likelihoods = probabilities * share[rows].prod(axis=1)
    improved = []
    for own_rows, own_labels in zip(rows.T, labels, strict=True):
        confusion = (np.bincount(own_rows, likelihoods, len(share)) / share)[differences.row_of_pair]
        np.fill_diagonal(confusion, 0)
        improved.append(_swap_until_stable(confusion + confusion.T, own_labels.copy()))
    return np.array(improved)


def _swap_until_stable(confusion: Float[np.ndarray, "M M"], labels: Int[np.ndarray, " M"]) -> np.ndarray:
    while True:
        flips = np.bitwise_count(labels[:, None] ^ labels)
        cost_with_label_of = confusion @ flips
        change = cost_with_label_of - np.diag(cost_with_label_of)[:, None] + confusion * flips
        change = change + change.T
        first, second = np.unravel_index(change.argmin(), change.shape)
        if not change[first, second] < -1e-6 * confusion.max():
            return labels
        labels[[first, second]] = labels[[second, first]]
