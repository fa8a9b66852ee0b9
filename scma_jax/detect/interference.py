"""What a resource says of each of its users when the others' symbols are taken to be Gaussian."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from scma_jax.xla.arrays import Parts, complex_product, sum_halves
from scma_jax.xla.fusion import computed_once

_Rows = TypeVar("_Rows", Array, np.ndarray)
_ROUNDING = 2.0**-22
"""What float32 may leave of a user's power when the others explain all of it."""


class Gaussian(NamedTuple):
    """exp(−precision·|x|² + 2·Re(x*·(real + i·imag))). Products and quotients add and subtract the fields."""

    precision: Array
    real: Array
    imag: Array

    def moments(self) -> tuple[Parts, Array]:
        """The mean and the variance."""
        return (self.real / self.precision, self.imag / self.precision), 1 / self.precision


def own_first(values: _Rows) -> _Rows:
    """Entry (i, j) is that of the i-th user after user j, so that one operation serves every j."""
    users = np.arange(len(values), dtype=np.int32)
    return values[(users[:, None] + users) % len(users)]


class NormalEquations(NamedTuple):
    """HᴴH and Hᴴy over N0, as (d, R, frames) for each entry, with the users in the order of `own_first`."""

    gram: dict[tuple[int, int], Parts]
    """The upper triangle."""
    matched_filter: list[Parts]

    @classmethod
    def of(cls, y: Parts, gains: Parts) -> NormalEquations:
        """From y (antennas, R, frames) and the gains (d, antennas, R, frames)."""
        users = range(len(gains[0]))
        others = computed_once(
            [jax.tree.map(lambda part, by=by: jnp.roll(part, -by, 0), gains) for by in users]
        )
        first_row, filtered = computed_once(([_inner(gains, other) for other in others], _inner(gains, y)))

        def of_user(values: Parts, place: int) -> Parts:
            return jnp.roll(values[0], -place, 0), jnp.roll(values[1], -place, 0)

        gram = {(i, j): of_user(first_row[j - i], i) for i in users for j in users[i:]}
        return cls(gram, [of_user(filtered, i) for i in users])

    def likelihoods(self, others: list[Gaussian]) -> Gaussian:
        """What `cancel_interference` gives, by Gaussian elimination of the other users.

        It takes a third of the work. Its differences keep their precision only where the users' gains are
        linearly independent, which needs as many antennas as users.
        """
        gram, filtered = dict(self.gram), list(self.matched_filter)
        for last, message in reversed(list(enumerate(others, start=1))):
            variance = 1 / (gram[last, last][0] + message.precision)
            mean = (
                (filtered[last][0] + message.real) * variance,
                (filtered[last][1] + message.imag) * variance,
            )
            for i in range(last):
                filtered[i] = _less(filtered[i], complex_product(gram[i, last], mean))
                for j in range(i, last):
                    share = gram[j, last][0] * variance, -gram[j, last][1] * variance
                    gram[i, j] = _less(gram[i, j], complex_product(gram[i, last], share))
        return Gaussian(jnp.maximum(gram[0, 0][0], _ROUNDING * self.gram[0, 0][0]), *filtered[0])


def cancel_interference(
    z: Parts, gains: Parts, mean: Parts, variance: Float[Array, "d d R frames"]
) -> Gaussian:
    """The likelihood of each x_j in z = Σ_i r_i·x_i + CN(0, I), with the other x_i ~ CN(mean_i, variance_i).

    With C_j = I + Σ_{i≠j} v_i·r_i·r_iᴴ, the precision is r_jᴴ·C_j⁻¹·r_j and the linear term is
    r_jᴴ·C_j⁻¹·(z − Σ_{i≠j} r_i·mean_i). That is the joint LMMSE estimate with x_j's own prior divided out, in
    a form that subtracts no large numbers. z is (rows, R, frames), the gains are (d, d, rows, R, frames), and
    all but z are in the order of `own_first`.
    """
    residual = z[0][None], z[1][None]
    if len(variance) > 1:
        expected = complex_product(
            _part(gains, slice(1, None)), _part(mean, (slice(1, None), slice(None), None))
        )
        residual = computed_once((z[0] - sum_halves(expected[0], 0), z[1] - sum_halves(expected[1], 0)))
    if len(variance) > 1 and len(z[0]) == 1:
        noise = 1 + sum_halves(variance[1:] * _power(_part(gains, slice(1, None))), 0)
        own = _part(gains, 0)
        return Gaussian(*(field / noise for field in (_power(own), *_inner(own, residual))))
    for other in variance[:0:-1]:
        whiten = _whitening(_part(gains, -1), other)
        residual, gains = computed_once((whiten(residual), whiten(_part(gains, slice(-1)))))
    own = _part(gains, 0)
    return Gaussian(_power(own), *_inner(own, residual))


def _part(values: Parts, index: Any) -> Parts:
    return values[0][index], values[1][index]


def _less(left: Parts, right: Parts) -> Parts:
    return left[0] - right[0], left[1] - right[1]


def _power(columns: Parts) -> Array:
    return sum_halves(columns[0] ** 2 + columns[1] ** 2, -3)


def _inner(left: Parts, right: Parts) -> Parts:
    real, imag = complex_product((left[0], -left[1]), right)
    return sum_halves(real, -3), sum_halves(imag, -3)


def _whitening(column: Parts, variance: Array) -> Callable[[Parts], Parts]:
    """The product with (I + v·r·rᴴ)^(−1/2), which makes the noise white again once r·x is part of it.

    That is I − v·r·rᴴ / (s + √s) with s = 1 + v·‖r‖²: Potter's square-root update.
    """
    total = 1 + variance * _power(column)
    divisor = (total + jnp.sqrt(total)) / variance

    def whiten(values: Parts) -> Parts:
        real, imag = (jnp.expand_dims(part / divisor, -3) for part in _inner(column, values))
        along = complex_product(column, (real, imag))
        return values[0] - along[0], values[1] - along[1]

    return whiten
