"""Grant-free access, as a whole link of one's own: the receiver does not know who is active.

    python grant_free.py OUT_DIR
    scma ber -m link._target_=grant_free.link link.activity=0.1,0.5,0.9 ebn0=0:5:25

Silence is one more codeword, of zeros, with the prior probability 1 − activity. A user's block is a flag
that says whether it was active, and then its data, which are zeros if it was not. So the BLER counts missed
users, false alarms and wrong symbols together.
"""

import sys
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

import scma_jax as scma

FRAMES = 1024


def link(
    key: jax.Array,
    n0: jax.Array,
    activity: float = 0.5,
    codebook: str = "huawei",
    channel: str = "rayleigh_uplink",
) -> tuple[jax.Array, jax.Array]:
    """Each frame is a unit. Eb counts an active user's data bits."""
    given = scma.resolve(codebook).codebook.normalized()
    size, codewords = given.size, given.codewords * np.sqrt(given.bits_per_symbol)
    # M must be a power of two, so indices 0 to M − 1 are all silence, and only the first is ever sent.
    extended = scma.Codebook.from_array(np.concatenate([0 * codewords, codewords], axis=-1))
    priors = np.concatenate([[1 - activity], np.zeros(size - 1), np.full(size, activity / size)])

    activity_key, data_key, channel_key = jax.random.split(key, 3)
    shape = FRAMES, given.users
    active = jax.random.bernoulli(activity_key, activity, shape)
    symbols = jnp.where(active, size + jax.random.randint(data_key, shape, 0, size), 0)
    y, h = scma.transmit(channel_key, extended, symbols, channel, n0)
    found = scma.mpa(extended, y, h, n0, np.tile(priors, (1, given.users, 1)), fast=True)
    return scma.symbols_to_bits(symbols, 2 * size), scma.symbols_to_bits(found.symbols, 2 * size)


if __name__ == "__main__":
    scma.use_cpu_cores()
    curves = {
        f"activity {activity}": scma.simulate_link(
            partial(link, activity=activity), range(0, 26, 5), out=f"{sys.argv[1]}/activity={activity}"
        )
        for activity in (0.1, 0.5, 0.9)
    }
    scma.ber_figure(curves, rate="bler").savefig(f"{sys.argv[1]}/grant_free.png")
