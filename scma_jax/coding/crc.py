"""The cyclic redundancy checks of 3GPP TS 38.212, clause 5.1."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Int


@dataclass(frozen=True)
class Crc:
    """Parity bits that make a block a multiple of g(D), with its first bit as the highest power.

    Attributes:
        powers: the powers of D in the generator polynomial g(D), highest first.
    """

    powers: tuple[int, ...]

    @property
    def length(self) -> int:
        """The number of parity bits."""
        return self.powers[0]

    @partial(jax.jit, static_argnums=0)
    def attach(self, payload: Int[Array, "*batch k"]) -> Int[Array, "*batch k+length"]:
        """The payload, followed by its parity bits."""
        remainder = _sum_where(payload, self.remainders(payload.shape[-1] + self.length)[: -self.length])
        parity = remainder[..., None] >> np.arange(self.length, dtype=np.int32)[::-1] & 1
        return jnp.concatenate([payload.astype(jnp.int32), parity], axis=-1)

    @partial(jax.jit, static_argnums=0)
    def holds(self, bits: Int[Array, "*batch k+length"]) -> Bool[Array, "*batch"]:
        """Whether each block's parity bits fit its payload."""
        return _sum_where(bits, self.remainders(bits.shape[-1])) == 0

    def remainders(self, count: int) -> Int[np.ndarray, " count"]:
        """D^(count − 1 − i) mod g(D) for each bit i of a block, with the coefficients as binary digits."""
        generator, rising = sum(1 << power for power in self.powers), [1]
        for _ in range(count - 1):
            shifted = rising[-1] << 1
            rising.append(shifted ^ generator if shifted >> self.length else shifted)
        return np.array(rising[::-1], np.int32)


def _sum_where(bits: Array, remainders: np.ndarray) -> Array:
    return lax.reduce(jnp.where(bits != 0, remainders, 0), np.int32(0), lax.bitwise_xor, [bits.ndim - 1])


CRC11 = Crc((11, 10, 9, 5, 0))
CRC16 = Crc((16, 12, 5, 0))
CRC24A = Crc((24, 23, 18, 17, 14, 11, 10, 7, 6, 5, 4, 3, 1, 0))
