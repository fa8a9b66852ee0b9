"""The distribution of small complex values from which importance sampling draws.

The phase is uniform, and x = |z|² ≤ top has a density ∝ 1 / (x + depth). That gives each decade down to
`depth` its turn, so it suits a codebook's large and small distances alike.
"""

from __future__ import annotations

import math

import jax.numpy as jnp
from jax import lax
from jax.typing import ArrayLike
from jaxtyping import Array, Complex, Float, PRNGKeyArray

from scma_jax.link import complex_normal
from scma_jax.xla.fusion import computed_once
from scma_jax.xla.random_words import expm1


def power(values: Complex[Array, "..."]) -> Float[Array, "..."]:
    return values.real**2 + values.imag**2


def deep_fade(
    key: PRNGKeyArray, shape: tuple[int, ...], top: ArrayLike, depth: Array
) -> Complex[Array, "..."]:
    seed = complex_normal(key, shape)
    seed_power = power(seed) + 1e-30
    # exp(−|z|²) is uniform and independent of z's phase.
    exponent = computed_once(jnp.log1p(top / depth)) * jnp.exp(-seed_power)
    scale = computed_once(jnp.sqrt(depth * expm1(exponent) / seed_power))
    return lax.complex(scale * seed.real, scale * seed.imag)


def deep_fade_scale(top: ArrayLike, depth: Array) -> Float[Array, "..."]:
    """The density on the complex plane is this over |z|² + depth."""
    return 1 / (math.pi * jnp.log1p(top / depth))


def deep_fade_log_density(fade_power: Array, top: ArrayLike, depth: Array) -> Float[Array, "..."]:
    return jnp.log(deep_fade_scale(top, depth) / (fade_power + depth))
