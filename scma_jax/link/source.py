"""A chunk's random keys, and the users' random data."""

from __future__ import annotations

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int, PRNGKeyArray, UInt32

from scma_jax.codebook import Codebook
from scma_jax.xla.fusion import computed_once


class Keys(NamedTuple):
    """A chunk's keys. Their order is part of the stored format, because a continued run draws from them.

    Each use has its own: on XLA:CPU one `split` takes longer than detecting the chunk.
    """

    data: PRNGKeyArray
    fading: PRNGKeyArray
    noise: PRNGKeyArray
    fade_choice: PRNGKeyArray
    fade: PRNGKeyArray
    cancellation_choice: PRNGKeyArray
    estimate: PRNGKeyArray
    interleaver: PRNGKeyArray
    rival: PRNGKeyArray
    cancellation: PRNGKeyArray
    impairment: PRNGKeyArray
    filling: PRNGKeyArray


KEYS_PER_CHUNK = len(Keys._fields)


def subkeys(key: PRNGKeyArray, count: int, generator: Any = None) -> PRNGKeyArray:
    """Independent keys, of `key`'s generator unless another is named.

    They are stored: XLA:CPU fuses one unrolled Threefry into the next, and then compiles for minutes.
    """
    generator = generator or jax.random.key_impl(key)
    words = jax.eval_shape(lambda: jax.random.key_data(jax.random.key(0, impl=generator))).shape
    return jax.random.wrap_key_data(_random_words(key, (count, *words)), impl=generator)


def keys_for_own_code(key: PRNGKeyArray, count: int) -> PRNGKeyArray:
    """Of JAX's default generator, since some distributions, such as Poisson's, take no other."""
    return subkeys(key, count, "threefry2x32")


def draw_symbols(key: PRNGKeyArray, codebook: Codebook, frames: int) -> Int[Array, "J frames"]:
    users_per_word = 32 // codebook.bits_per_symbol
    word, place = np.divmod(np.arange(codebook.users, dtype=np.int32), users_per_word)
    shifts = (place * codebook.bits_per_symbol).astype(np.uint32)[:, None]
    return (_random_words(key, (word[-1] + 1, frames))[word] >> shifts & (codebook.size - 1)).astype(
        jnp.int32
    )


def draw_bits(key: PRNGKeyArray, batch: tuple[int, ...], count: int) -> Int[Array, "*batch count"]:
    words = _random_words(key, (*batch, -(-count // 32), 1))
    return (words >> np.arange(32, dtype=np.uint32) & 1).reshape(*batch, -1)[..., :count].astype(jnp.int32)


def _random_words(key: PRNGKeyArray, shape: tuple[int, ...]) -> UInt32[Array, "..."]:
    return computed_once(jax.random.bits(key, shape, jnp.uint32))
