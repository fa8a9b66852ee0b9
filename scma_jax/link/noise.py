"""Gaussian noise and the Eb/N0 convention."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Complex, Float, PRNGKeyArray, UInt32

from scma_jax.codebook import Codebook
from scma_jax.fusion import computed_once


def noise_density(codebook: Codebook, ebn0_db: float | Array) -> Float[Array | np.ndarray, "..."]:
    """N0 = Eb / 10^(Eb/N0 / 10), with Eb = mean codeword energy / log2 M. The noise is CN(0, N0)."""
    return codebook.mean_energy / codebook.bits_per_symbol * 10.0 ** (-ebn0_db / 10)


def complex_normal(key: PRNGKeyArray, shape: tuple[int, ...]) -> Complex[Array, "..."]:
    """CN(0, 1) samples by Box and Muller's method.

    The radius takes 40 random bits, so each part reaches 7.5σ. `jax.random.normal` ends near 5.4σ in
    float32, which would hide every error rarer than about 1e-7.
    """
    coarse, angle = computed_once(jax.random.bits(key, (2, *shape), jnp.uint32))
    uniform = (
        _to_float(coarse >> 8) * 2.0**16 + _to_float((coarse & 255) << 8 | angle & 255) + 0.5
    ) * 2.0**-40
    radius = jnp.sqrt(jnp.abs(jnp.log(uniform)))
    cosine, sine = _point_on_circle(angle >> 8)
    return lax.complex(*computed_once((radius * cosine, radius * sine)))


def _to_float(word: UInt32[Array, "..."]) -> Float[Array, "..."]:
    # AVX2 has no instruction for converting unsigned integers.
    return word.astype(jnp.int32).astype(jnp.float32)


def _point_on_circle(word: UInt32[Array, "..."]) -> tuple[Array, Array]:
    """Cosine and sine of a uniform angle, from 24 random bits.

    Taylor series on [−π/2, π/2], good to float32's last digit: XLA:CPU's own `cos` is a scalar call.
    """
    angle = (_to_float(word >> 1) - (2.0**22 - 0.5)) * (math.pi * 2.0**-23)
    square = angle * angle
    cosine = sine = jnp.zeros_like(angle)
    for term in reversed(range(7)):
        cosine = cosine * square + (-1) ** term / math.factorial(2 * term)
        sine = sine * square + (-1) ** term / math.factorial(2 * term + 1)
    return jnp.where(word & 1, cosine, -cosine), sine * angle
