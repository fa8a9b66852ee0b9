"""The three arithmetics in which messages are passed: probabilities, their logarithms, and max-log.

Sums over codewords take a list of slices. XLA:CPU vectorises those along the frames, but not `sum(axis)`.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from scma_jax.xla.arrays import slices
from scma_jax.xla.fast_exp import exp2
from scma_jax.xla.fast_log_sum import log_sum
from scma_jax.xla.llr_math import larger

LOG_OF_ZERO = -1e30
"""Stands for an impossible codeword; −∞ would turn sums of impossibilities into NaN."""
_LEAST_PROBABILITY = 2.0**-120
"""Just above float32's denormals, which are slow. It limits LLRs in the probability domain to about ±83."""
_HEADROOM_BITS = 60
"""Likelihoods are scaled by 2^60, so float32 holds them down to e^−128. The sent codewords score
e^(−|n|²/N0), far above that, which saves the pass over the table that would look for its peak."""
TABLE_SCALE = 2.0**_HEADROOM_BITS


class Algebra(NamedTuple):
    """A semiring, with the conversions that a detector needs. Those hold up to a constant factor."""

    zero: float
    one: float
    times: Callable[[Array, Array], Array]
    total: Callable[[Sequence[Array]], Array]
    normalize: Callable[[Array], Array]
    """Rescales messages of shape (..., M, frames)."""
    from_log: Callable[[Array], Array]
    to_log: Callable[[Array], Array]


def _sum(terms: Sequence[Array]) -> Array:
    return reduce(lax.add, terms)


def _max(terms: Sequence[Array]) -> Array:
    return reduce(lax.max, terms)


def _log_sum(terms: Sequence[Array]) -> Array:
    peak = lax.stop_gradient(_max(terms))
    return peak + jnp.log(_sum([jnp.exp(term - peak) for term in terms]))


def _to_unit_sum(messages: Array) -> Array:
    messages = messages + _LEAST_PROBABILITY
    # A message's scale cancels in every posterior, so it needs no gradient; its square would overflow.
    return messages * lax.stop_gradient(1 / _sum(slices(messages, -2)))[..., None, :]


def _to_zero_peak(messages: Array) -> Array:
    return messages - lax.stop_gradient(_max(slices(messages, -2)))[..., None, :]


def _scaled_exp(logarithms: Array) -> Array:
    return exp2(logarithms * math.log2(math.e) + _HEADROOM_BITS)


def _floored_log(probabilities: Array) -> Array:
    return jnp.log(probabilities + _LEAST_PROBABILITY)


PROBABILITY = Algebra(0.0, 1.0, jnp.multiply, _sum, _to_unit_sum, _scaled_exp, _floored_log)
LOG = Algebra(LOG_OF_ZERO, 0.0, jnp.add, _log_sum, _to_zero_peak, jnp.asarray, jnp.asarray)
QUICK_LOG = LOG._replace(total=log_sum)
"""For the MPA's function nodes, where nearly all sums are."""
MAX_LOG = LOG._replace(total=partial(reduce, larger))
