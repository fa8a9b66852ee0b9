"""Iterative detection and decoding, in which both start afresh in each pass."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from scma_jax.codebook import Codebook
from scma_jax.coding import Code
from scma_jax.detect import Detector
from scma_jax.detect.batches import extrinsic_llrs
from scma_jax.errors import ScmaError
from scma_jax.link.interleaver import Interleaver
from scma_jax.link.observation import Observation


class Reception(NamedTuple):
    bits: Int[Array, "J transmissions k"]
    passed: Bool[Array, "J transmissions"] | None
    """Whether each block passed its code's check."""
    work: dict[str, Float[Array, " transmissions"]]
    """What a run reports the mean of: `passes`, `detector_iterations` and `decoder_iterations`."""
    soft_values: Array
    """Searched for NaN where a user's own part is in the link."""


@dataclass(frozen=True, kw_only=True)
class Turbo:
    name: ClassVar[str] = "turbo"
    early_stop: bool = True

    def check(self, detector: Detector, code: Code, passes: int) -> None:
        """Refuse a detector or a code that this receiver cannot use."""

    def receive(
        self,
        detector: Detector,
        code: Code,
        passes: int,
        codebook: Codebook,
        observation: Observation,
        interleaver: Interleaver,
    ) -> Reception:
        def one_pass(priors: Array | None) -> tuple[Array, Array]:
            """The decided bits, and the next pass's priors."""
            llrs = interleaver.to_blocks(extrinsic_llrs(detector, codebook, observation, priors))
            decoded = code.decode(llrs)
            decided = decoded.bits.astype(jnp.int32)
            if priors is None:
                return decided, llrs
            if decoded.llrs is None:
                raise ScmaError("this code's decoder gives no LLRs for the detector to use: set passes=1")
            return decided, interleaver.to_frames(decoded.llrs - llrs)

        if passes == 1:
            decided, llrs = one_pass(None)
        else:
            no_bits = jnp.zeros((*interleaver.rotations.shape, code.k), jnp.int32)
            no_priors = jnp.zeros((codebook.users, codebook.bits_per_symbol, observation.frames), jnp.float32)
            decided, llrs = lax.fori_loop(0, passes, lambda _, last: one_pass(last[1]), (no_bits, no_priors))
        return Reception(decided, None, {}, llrs)
