"""A float32 log Σ e^x without an exponential. It makes the log-domain MPA three times as fast on XLA:CPU."""

from collections.abc import Sequence
from functools import reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from scma_jax.xla.llr_math import larger, stored

_WIDEST_GAP = 12.0


def _fit_eighth_root() -> list[Any]:
    """Of the correction log(1 + e^−gap), which itself falls too steeply for a short polynomial."""
    nearness = np.linspace(-1, 1, 401)
    correction = np.log1p(np.exp(_WIDEST_GAP / 2 * (nearness - 1)))
    return np.polyfit(nearness, correction ** (1 / 8), 9, w=correction ** (7 / 8) + 1e-3).tolist()


_EIGHTH_ROOT = _fit_eighth_root()


@jax.custom_jvp
def log_sum(terms: Sequence[Array]) -> Array:
    """Of finite terms, two at a time, each pair to within 1e-5."""
    while len(terms) > 1:
        terms = [*map(_jacobian_logarithm, terms[::2], terms[1::2]), *terms[len(terms) // 2 * 2 :]]
    return stored(terms[0])


def _jacobian_logarithm(left: Array, right: Array) -> Array:
    """max*(a, b) = max(a, b) + log(1 + e^−|a − b|)."""
    if left.dtype != jnp.float32:
        return jnp.logaddexp(left, right)
    nearness = larger(1 - jnp.abs(left - right) * (2 / _WIDEST_GAP), -1.0)
    root = reduce(lambda value, coefficient: value * nearness + coefficient, _EIGHTH_ROOT)
    return larger(left, right) + root**8


@log_sum.defjvp
def _log_sum_tangent(
    primals: tuple[Sequence[Array]], tangents: tuple[Sequence[Array]]
) -> tuple[Array, Array]:
    # From the peak and not from the sum, which rounding may have moved by much more than 1.
    peak = reduce(larger, primals[0])
    weights = [jnp.exp(term - peak) for term in primals[0]]
    return log_sum(*primals), reduce(jnp.add, map(jnp.multiply, weights, tangents[0])) / reduce(
        jnp.add, weights
    )
