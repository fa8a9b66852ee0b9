"""Users with different M, as a whole link of one's own.

    python mixed_sizes.py OUT_DIR
    scma ber link._target_=mixed_sizes.link 'link.sizes=[4,4,4,4,2,2]' ebn0=0:2:12

A user with a smaller M keeps some of its codewords. The MPA takes one M for all, so each kept codeword
stands several times in a row. The leading bits of its index then carry the data, and the others nothing.
"""

import sys
from collections.abc import Sequence
from itertools import combinations

import jax
import numpy as np

import scma_jax as scma

FRAMES = 2048


def thinned(codebook: scma.Codebook, sizes: Sequence[int]) -> scma.Codebook:
    """Each user keeps the codewords that lie farthest apart, at an energy of 1 for each bit."""
    if len(sizes) != codebook.users or not all(size > 1 and codebook.size % size == 0 for size in sizes):
        raise scma.ScmaError(f"sizes needs {codebook.users} powers of two from 2 to {codebook.size}")
    users = []
    for codewords, size in zip(np.asarray(codebook.codewords), sizes, strict=True):
        distances = np.linalg.norm(codewords[:, :, None] - codewords[:, None], axis=0)
        subsets = list(combinations(range(codebook.size), size))
        least = [min(distances[pair] for pair in combinations(subset, 2)) for subset in subsets]
        kept = codewords[:, subsets[np.argmax(least)]]
        kept = kept * np.sqrt(size * np.log2(size)) / np.linalg.norm(kept)
        users.append(np.repeat(kept, codebook.size // size, axis=1))
    return scma.Codebook.from_array(users)


def link(
    key: jax.Array, n0: jax.Array, sizes: Sequence[int] = (4, 4, 4, 2, 2, 2), codebook: str = "huawei"
) -> tuple[list[jax.Array], list[jax.Array]]:
    """In AWGN. Each frame is a unit."""
    padded = thinned(scma.resolve(codebook).codebook, sizes)
    data_key, noise_key = jax.random.split(key)
    bits = jax.random.bernoulli(data_key, shape=(FRAMES, padded.users, padded.bits_per_symbol))
    y, h = scma.transmit(noise_key, padded, scma.bits_to_symbols(bits), "awgn", n0)
    decided = scma.mpa(padded, y, h, n0, fast=True).bits
    lengths = [int(np.log2(size)) for size in sizes]
    return (
        [bits[:, user, :length] for user, length in enumerate(lengths)],
        [decided[:, user, :length] for user, length in enumerate(lengths)],
    )


if __name__ == "__main__":
    scma.use_cpu_cores()
    stop = scma.StopRule(errors=2000, frames=1_000_000)
    curve = scma.simulate_link(link, range(0, 11, 2), stop=stop, out=sys.argv[1])
    figure = scma.ber_figure([scma.Series("M = 4, 4, 4, 2, 2, 2", curve)], rate="ber", per_user=True)
    figure.savefig(f"{sys.argv[1]}/mixed_sizes.png")
