"""Array operations in forms that XLA:CPU vectorises along the last axis, where the frames lie."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import reduce

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

Parts = tuple[Array, Array]
"""Real and imaginary parts, kept apart because XLA:CPU does not vectorise complex arrays."""


def complex_product(left: Parts, right: Parts) -> Parts:
    return left[0] * right[0] - left[1] * right[1], left[0] * right[1] + left[1] * right[0]


def slices(values: Array, axis: int) -> list[Array]:
    """The sub-arrays along an axis. XLA:CPU vectorises their sum, but not `sum(axis)`."""
    return [
        lax.index_in_dim(values, i, axis % values.ndim, keepdims=False) for i in range(values.shape[axis])
    ]


def sum_rows(values: Float[Array, "rows frames"]) -> Float[Array, " frames"]:
    return jnp.asarray(sum(slices(values, 0)))


def fold_halves(combine: Callable[[Array, Array], Array], values: Array, axis: int) -> Array:
    """A reduction that combines one half with the other. It vectorises, and a long axis compiles quickly."""
    spare = []
    while (length := values.shape[axis]) > 1:
        first, second, odd = jnp.split(values, [length // 2, length // 2 * 2], axis)
        values = combine(first, second)
        spare += [odd] * (length % 2)
    return jnp.squeeze(reduce(combine, spare, values), axis)


def sum_halves(values: Array, axis: int) -> Array:
    return fold_halves(jnp.add, values, axis)


def sum_terms(
    term: Callable[..., Array], *arrays: Float[Array, "... M #frames"]
) -> Float[Array, "... frames"]:
    """`term(*arrays).sum(axis=-2)`, cut up first so that XLA:CPU stores no term."""
    size = arrays[0].shape[-2]
    count = size if size <= 16 else math.gcd(size, 16)
    pieces = zip(*(jnp.split(array, count, -2) for array in arrays), strict=True)
    return sum_halves(reduce(jnp.add, (term(*piece) for piece in pieces)), -2)


def pick(points: Float[Array, "K M"], symbols: Int[Array, "K frames"]) -> Float[Array, "K frames"]:
    """points[k, symbols[k]] as a tree of selections, which vectorises where a gather does not."""
    choices, bit = slices(points[:, :, None], 1), 1
    while len(choices) > 1:
        choices = [
            jnp.where(symbols & bit, one, zero) for zero, one in zip(choices[::2], choices[1::2], strict=True)
        ]
        bit *= 2
    return choices[0]
