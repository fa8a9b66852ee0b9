"""Uplink errors in which no gain is small: the users' signals cancel.

On a resource, the sent codewords and their rivals differ by S = Σ_j h_j·d_j, where d_j is user j's sent entry
less its rival's. The receiver confuses them when |S|² is near N0. So each user draws a rival, and the gain of
the user with the largest |d_j| is set to the value that makes S a deep fade. The density of the result is a
sum over all M^df sets of rivals.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Complex, Float, Int, PRNGKeyArray

from scma_jax.codebook import Codebook
from scma_jax.link.transmitter import chosen_points, places_on_resources
from scma_jax.simulate.importance.deep_fades import deep_fade, deep_fade_scale, power
from scma_jax.xla.arrays import complex_product, slices, sum_halves, sum_rows
from scma_jax.xla.fusion import computed_once

_UNCHANGED_SHARE = 1 / 3
"""The probability that a user's rival is the sent codeword, so that the user takes no part."""
_LEAST_POWER = 1e-20
"""A difference below this is none, and leaves the gains as they are."""
_LARGEST_LOG = 80.0

PerRival = Float[Array, "df M K frames"]


class Rivals(NamedTuple):
    """For each place on each resource, every codeword as a rival of the sent one."""

    real: PerRival
    imag: PerRival
    power: PerRival
    chance: PerRival
    scale: PerRival
    """The density of this user's gain, if it is the one to move, is this over |S|² + N0."""


def rivals_of(codebook: Codebook, symbols: Int[Array, "J frames"], n0: Array) -> Rivals:
    """Half of a rival's chance is uniform, and half goes by how easily the user's other resources miss it."""
    users, _, present = places_on_resources(codebook.graph)
    codewords, resources = jnp.asarray(codebook.codewords), np.arange(codebook.resources)
    differences = codewords[..., :, None] - codewords[..., None, :]
    told_apart = jnp.log1p(power(differences) / (4 * n0))
    elsewhere = told_apart.sum(axis=1)[users] - told_apart[users, resources]
    same = np.eye(codebook.size, dtype=bool)
    mixed = (jax.nn.softmax(jnp.where(same, -1e30, -elsewhere)) + 1 / (codebook.size - 1)) / 2
    chance = jnp.where(same, _UNCHANGED_SHARE, (1 - _UNCHANGED_SHARE) * mixed)
    own = differences[users, resources] * present[..., None, None]
    sent = computed_once(symbols[users]).reshape(users.size, -1)

    def for_sent(table: Float[Array, "df K M M"]) -> PerRival:
        by_rival = jax.vmap(chosen_points, (2, None))(
            computed_once(table).reshape(users.size, *same.shape), sent
        )
        return by_rival.reshape(codebook.size, *users.shape, -1).swapaxes(0, 1)

    top = jnp.maximum(power(own), _LEAST_POWER)
    tables = own.real, own.imag, power(own), chance, top * deep_fade_scale(top, n0)
    return computed_once(Rivals(*map(for_sent, tables)))


def cancel(
    keys: Sequence[PRNGKeyArray], rivals: Rivals, gains: Complex[Array, "df K frames"], n0: Array
) -> Complex[Array, "df K frames"]:
    rival_key, fade_key = keys
    uniform = computed_once(jax.random.uniform(rival_key, gains.shape, jnp.float32))
    (real, imag, powers, passed), *others = zip(*(slices(values, 1) for values in rivals[:4]), strict=True)
    for *rival, chance in others:
        real, imag, powers = (
            jnp.where(uniform >= passed, new, old)
            for new, old in zip(rival, (real, imag, powers), strict=True)
        )
        passed = passed + chance
    real, imag, powers = computed_once((real, imag, powers))

    top, mover = jnp.full_like(powers[0], _LEAST_POWER), jnp.full(powers[0].shape, -1)
    for place, own in enumerate(slices(powers, 0)):
        top, mover = jnp.maximum(top, own), jnp.where(own > top, place, mover)
    wanted, present = (
        deep_fade(fade_key, top.shape, top, n0),
        complex_product((gains.real, gains.imag), (real, imag)),
    )
    missing = computed_once(
        ((wanted.real - sum_rows(present[0])) / top, (wanted.imag - sum_rows(present[1])) / top)
    )
    moved = mover == np.arange(len(gains))[:, None, None]
    steps = complex_product(missing, (jnp.where(moved, real, 0), jnp.where(moved, -imag, 0)))
    return lax.complex(*computed_once((gains.real + steps[0], gains.imag + steps[1])))


def cancellation_ratio(
    rivals: Rivals,
    gains: Complex[Array, "df K frames"],
    log_densities: Float[Array, "df K frames"],
    n0: Array,
) -> Float[Array, "K frames"]:
    """q/p: the density of `cancel` at these gains, over the channel's."""
    faded = complex_product((gains.real[:, None], gains.imag[:, None]), (rivals.real, rivals.imag))
    rarity = computed_once(jnp.exp(jnp.minimum(-log_densities, _LARGEST_LOG)))[:, None]
    *earlier, last = zip(
        *computed_once((*faded, rivals.power, rivals.scale * rarity, rivals.chance)), strict=True
    )
    real, imag, top, scale, chance = _joined(computed_once(reduce(_joined, earlier)), last)
    left = real**2 + imag**2
    ratios = jnp.where(top > _LEAST_POWER, jnp.where(left <= top, scale / (left + n0), 0), 1)
    return jnp.minimum(sum_halves(computed_once(chance * ratios), 0), 1e38)


def _joined(earlier: tuple[Array, ...], later: tuple[Array, ...]) -> tuple[Array, ...]:
    """All sets of rivals of two groups of users. Of equal differences the first one's gain moves."""
    real, imag, top, scale, chance = (values[:, None] for values in earlier)
    joined = (
        real + later[0],
        imag + later[1],
        jnp.maximum(top, later[2]),
        jnp.where(later[2] > top, later[3], scale),
        chance * later[4],
    )
    return tuple(values.reshape(-1, *values.shape[2:]) for values in joined)
