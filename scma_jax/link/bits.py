"""Bit mapping: codeword m carries the natural binary of m, most significant bit first."""

import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Int


def bit_labels(size: int) -> Int[np.ndarray, "M bits"]:
    """Row m holds the bits that codeword m carries."""
    return (np.arange(size)[:, None] >> np.arange(size.bit_length() - 1)[::-1]) & 1


def symbols_to_bits(symbols: Int[ArrayLike, "*batch"], size: int) -> Int[Array, "*batch bits"]:
    """The bits of each codeword index, on a new last axis."""
    return jnp.asarray(bit_labels(size))[jnp.asarray(symbols)]


def bits_to_symbols(bits: Int[ArrayLike, "*batch bits"]) -> Int[Array, "*batch"]:
    """The codeword index that carries the bits on the last axis."""
    bits = jnp.asarray(bits, jnp.int32)
    return jnp.sum(bits << np.arange(bits.shape[-1], dtype=np.int32)[::-1], axis=-1)
