"""Detection of any number of frames on the last axis, and the detector's half of the coded loop."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from scma_jax.codebook import Codebook
from scma_jax.detect.algebra import LOG, MAX_LOG
from scma_jax.detect.base import Detector
from scma_jax.detect.decisions import bit_llrs, codeword_log_priors, extrinsic_bit_llrs
from scma_jax.link.observation import Observation
from scma_jax.xla.chunks import map_tiles

Result = TypeVar("Result")
PerBit = Float[Array, "J bits frames"]
_LARGEST_LLR = 1e9
"""Far beyond any doubt, and small enough for a decoder to add up."""


def in_chunks(
    detect: Callable[[Observation, Array | None], Result],
    detector: Detector,
    codebook: Codebook,
    seen: Observation,
    priors: Array | None,
) -> Result:
    """`detect(seen, priors)` on chunks that suit the detector, with its `noise_scale` applied."""
    width = detector.chunk_frames(codebook, jax.default_backend(), seen.antennas)
    seen = replace(seen, n0=seen.n0 * detector.noise_scale)
    return map_tiles(detect, width, seen, priors)


def extrinsic_llrs(
    detector: Detector, codebook: Codebook, seen: Observation, prior_llrs: PerBit | None
) -> PerBit:
    """What the observation and all other bits' priors say of each bit, as log P(0)/P(1).

    A bit's own prior is left out and not subtracted, so that no saturation lets it through.
    """
    detector = detector.for_decoder()

    def detect(chunk: Observation, llrs: PerBit | None) -> PerBit:
        if llrs is None:
            return bit_llrs(detector.algebra, detector.beliefs(codebook, chunk, None))
        llrs = jnp.clip(llrs, -detector.largest_prior_llr, detector.largest_prior_llr)
        logs = detector.log_extrinsics(codebook, chunk, codeword_log_priors(llrs))
        return extrinsic_bit_llrs(MAX_LOG if detector.algebra is MAX_LOG else LOG, logs, llrs)

    return jnp.clip(in_chunks(detect, detector, codebook, seen, prior_llrs), -_LARGEST_LLR, _LARGEST_LLR)
