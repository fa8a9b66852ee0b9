"""Codebooks with x(M−1−m) = −x(m), from their first halves."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from scma_jax.codebook import Codebook, FactorGraph


def symmetric_codebook(graph: FactorGraph, halves: ArrayLike) -> Codebook:
    """`halves[j][n]` holds user j's first M/2 codewords on its n-th resource."""
    halves = np.asarray(halves)
    codewords = np.zeros((graph.users, graph.resources, 2 * halves.shape[-1]), complex)
    for user, resources in enumerate(graph.resources_of):
        codewords[user, list(resources)] += np.concatenate([halves[user], -halves[user, :, ::-1]], axis=1)
    return Codebook.from_array(codewords)
