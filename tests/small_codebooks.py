"""Random codebooks small enough for brute force, on any graph."""

import itertools

import numpy as np
from hypothesis import strategies as st

from scma_jax.codebook import Codebook


@st.composite
def small_codebooks(draw):
    """Irregular graphs with unused resources. Entries from a coarse grid make ties and collisions."""
    size, most_users = draw(st.sampled_from([(2, 7), (4, 4), (8, 2)]))
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    users, resources = rng.integers(1, most_users + 1), rng.integers(1, 6)
    occupied = rng.random((users, resources)) < rng.uniform(0.1, 0.9)
    occupied[np.arange(users), rng.integers(resources, size=users)] = True
    kind = draw(st.sampled_from(["gaussian", "grid", "antipodal"]))
    shape = (2, users, resources, size)
    real, imag = rng.choice([-1.0, 1.0, 3.0], shape) if kind == "grid" else rng.normal(size=shape)
    codewords = (real + 1j * imag) * occupied[:, :, None]
    return Codebook.from_array(codewords - codewords[..., ::-1] if kind == "antipodal" else codewords)


def all_points(codebook):
    """Every symbol vector and its superimposed codeword, at mean codeword energy 1."""
    codewords = np.asarray(codebook.codewords, complex)
    codewords = codewords / np.sqrt((np.abs(codewords) ** 2).sum(axis=1).mean())
    symbols = np.array(list(itertools.product(range(codebook.size), repeat=codebook.users)))
    return symbols, sum(codewords[j].T[symbols[:, j]] for j in range(codebook.users))
